"""The point in the decay volume where two straight tracks meet best.

Let d be the difference of their hits and t that of their slopes. At a distance L before the tracker they are d − L t
apart, with the variance V = σd² + L² σt² in x and in y, so that χ²(L) = |d − L t|² / V. With tan φ = L σt / σd, that is
|cos φ · d / σd − sin φ · t / σt|², a sinusoid in 2φ, whose minimum has a closed form. Something unseen takes momentum
away, so the pair is not asked to point at the target.
"""

import math
from typing import NamedTuple

import numpy as np

from paramhunt.jit import helper, jit
from paramhunt.physics.beam_dump.flight import cross_section
from paramhunt.physics.dilepton.columns import HIT_X, HIT_Y, MOMENTUM, SLOPE_X, SLOPE_Y
from paramhunt.physics.dilepton.sections import Geometry, Resolution
from paramhunt.physics.dilepton.tracker import slope_variance
from paramhunt.quantities import Array

_LEAST_VARIANCE = 1e-18  # a nanometre or a nanoradian, squared, so that a perfect tracker divides by no zero


class VertexFit(NamedTuple):
    """A complex number holds an x and a y."""

    across: complex  # the vertex
    z: float
    z_error: float
    chi2: float  # of one degree of freedom, or of two where the fit ends at the volume's front or back
    slopes: tuple[complex, complex]  # of the two tracks, bent to pass through the vertex
    direction_error: float  # of the line from the target to the vertex, at a given z


@helper(_nrt=False)
def dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@helper(_nrt=False)
def _chi2(length: float, d: complex, t: complex, var_d: float, var_t: float) -> float:
    return dot(d - length * t, d - length * t) / (var_d + length**2 * var_t)


@helper(_nrt=False)
def _best_length(d: complex, t: complex, var_d: float, var_t: float, g: Geometry) -> float:
    angle = math.atan2(2 * dot(d, t) / math.sqrt(var_d * var_t), dot(t, t) / var_t - dot(d, d) / var_d) / 2
    length = math.tan(angle) * math.sqrt(var_d / var_t)
    shortest, longest = g.tracker_z - g.back_z, g.tracker_z - g.front_z
    if shortest <= length <= longest:
        return length
    return shortest if _chi2(shortest, d, t, var_d, var_t) < _chi2(longest, d, t, var_d, var_t) else longest


@helper(_nrt=False)
def fit_vertex(event: Array, r: Resolution, g: Geometry) -> VertexFit:
    hit1, hit2 = complex(event[HIT_X[0]], event[HIT_Y[0]]), complex(event[HIT_X[1]], event[HIT_Y[1]])
    slope1, slope2 = complex(event[SLOPE_X[0]], event[SLOPE_Y[0]]), complex(event[SLOPE_X[1]], event[SLOPE_Y[1]])
    var_hit = r.position**2 + _LEAST_VARIANCE
    var1 = slope_variance(event[MOMENTUM[0]], r) + _LEAST_VARIANCE
    var2 = slope_variance(event[MOMENTUM[1]], r) + _LEAST_VARIANCE
    d, t = hit1 - hit2, slope1 - slope2
    length = _best_length(d, t, 2 * var_hit, var1 + var2, g)

    # Each measurement closes a part of the gap, in proportion to its variance at the vertex.
    spread1, spread2 = var_hit + length**2 * var1, var_hit + length**2 * var2
    variance, gap, z = spread1 + spread2, d - length * t, g.tracker_z - length
    pull = gap * (1 / variance)
    anywhere = 12 / (g.back_z - g.front_z) ** 2  # the inverse variance of a z that is uniform in the volume
    return VertexFit(
        hit1 - length * slope1 - spread1 * pull,
        z,
        1 / math.sqrt(dot(t, t) / variance + anywhere),
        dot(gap, pull),
        (slope1 + length * var1 * pull, slope2 - length * var2 * pull),
        math.sqrt(spread1 * spread2 / variance) / z,
    )


@helper(_nrt=False)
def _beyond_wall(place: float, slope: float, size: float, widening: float, fit: VertexFit) -> float:
    """The squared pull of a vertex beyond a wall, in x or in y. An error in z moves it along its tracks."""
    approach = math.copysign(1, place) * slope - widening / 2
    variance = (fit.direction_error * fit.z) ** 2 + (approach * fit.z_error) ** 2
    return max(abs(place) - size / 2, 0) ** 2 / variance


@jit()
def misfits(events: Array, r: Resolution, g: Geometry) -> Array:
    """The fit's χ², which keeps z in the volume, plus the squared pulls of a vertex beyond its walls."""
    out, depth = np.empty(len(events)), g.back_z - g.front_z
    widening_x, widening_y = (g.back_width - g.front_width) / depth, (g.back_height - g.front_height) / depth
    for i, event in enumerate(events):
        fit = fit_vertex(event, r, g)
        width, height = cross_section((fit.z - g.front_z) / depth, g)
        slope = fit.slopes[0]  # the harder track is the better measured, so the vertex follows it
        out[i] = fit.chi2 + _beyond_wall(fit.across.real, slope.real, width, widening_x, fit)
        out[i] += _beyond_wall(fit.across.imag, slope.imag, height, widening_y, fit)
    return out
