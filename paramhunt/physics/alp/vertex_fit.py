"""A kinematic fit of the decay vertex.

The ALP flies from the origin towards the momentum-weighted mean of the hits h1 and h2. With d = h1 − h2,
the first photon's momentum share f and v = z / (z_cal − z), the photons' slopes are

    (h2 + α d) / z_cal with α = 1 + v (1 − f),        (h2 + β d) / z_cal with β = −v f.

Each photon's angles measure one of α and β, the energies measure f, and Gauss–Newton steps combine them.
"""

import math
from typing import NamedTuple

from paramhunt.jit import helper, jit
from paramhunt.physics.alp.columns import E1, E2, ENERGY, PHI, THETA, X1, X2, Y1, Y2
from paramhunt.physics.alp.sections import Geometry, Resolution
from paramhunt.quantities import Array
from paramhunt.threads import in_threads

_STEPS = 4


class Angles(NamedTuple):
    """A photon's measured direction."""

    tan_theta: float
    cos_phi: float
    sin_phi: float


class Pointing(NamedTuple):
    """What one photon's angles say of α or β."""

    estimate: float
    weight: float  # its inverse variance
    chi2: float  # of the direction that is left over


class Slopes(NamedTuple):
    """A photon's fitted direction."""

    x: float  # dx/dz
    y: float
    size: float


class VertexFit(NamedTuple):
    v: float  # held inside the decay volume
    free_v: float  # where the last step would have gone
    f: float
    energy_share: float  # f from the energies alone
    variances: tuple[float, float]  # relative ones of the two energies
    angles: tuple[Angles, Angles]
    alpha: Pointing
    beta: Pointing
    slopes: tuple[Slopes, Slopes]
    h_vv: float  # the curvature of χ² / 2
    h_vf: float
    h_ff: float


@helper()
def depth_range(g: Geometry) -> tuple[float, float]:
    """v at the front and at the back of the decay volume."""
    return g.front_z / (g.calorimeter_z - g.front_z), g.back_z / (g.calorimeter_z - g.back_z)


@helper()
def _angles(event: Array, k: int) -> Angles:
    return Angles(math.tan(event[THETA[k]]), math.cos(event[PHI[k]]), math.sin(event[PHI[k]]))


@helper()
def _slopes(x: float, y: float) -> Slopes:
    return Slopes(x, y, math.sqrt(x**2 + y**2))


@helper()
def _pointing(event: Array, k: int, angles: Angles, slope: float, at: float, r: Resolution, z_cal: float) -> Pointing:
    """Of photon k. `slope` and `at`, which is α or β, are those of the fit so far."""
    tan, cos, sin = angles
    hits = r.position**2 * (at**2 + (1 - at) ** 2) / z_cal**2 + 1e-14
    angle = r.angle**2 + r.angle_stochastic**2 / event[ENERGY[k]]
    along, across = 1 / (angle + hits), 1 / (angle * (1.0 if r.isotropic else slope**2) + hits)
    dx, dy = (event[X1] - event[X2]) / z_cal, (event[Y1] - event[Y2]) / z_cal
    d_along, d_across = dx * cos + dy * sin, dy * cos - dx * sin
    y_along = tan - (event[X2] * cos + event[Y2] * sin) / z_cal
    y_across = (event[X2] * sin - event[Y2] * cos) / z_cal
    weight = along * d_along**2 + across * d_across**2 + 1e-6
    best = (along * d_along * y_along + across * d_across * y_across) / weight
    chi2 = along * (y_along - best * d_along) ** 2 + across * (y_across - best * d_across) ** 2
    return Pointing(best, weight, chi2)


@helper()
def fit_vertex(event: Array, r: Resolution, g: Geometry) -> VertexFit:
    z_cal = g.calorimeter_z
    v_low, v_high = depth_range(g)
    v_mid, v_weight = math.sqrt(v_low * v_high), 9 / (v_high - v_low) ** 2  # a weak prior keeps the fit regular
    dx, dy = event[X1] - event[X2], event[Y1] - event[Y2]
    var1 = r.energy**2 + r.energy_stochastic**2 / event[E1] + 1e-10
    var2 = r.energy**2 + r.energy_stochastic**2 / event[E2] + 1e-10
    angles1, angles2 = _angles(event, 0), _angles(event, 1)
    slope1, slope2 = angles1.tan_theta, angles2.tan_theta
    v, f = v_mid, event[E1] / (event[E1] + event[E2])
    for _ in range(_STEPS):
        alpha = _pointing(event, 0, angles1, slope1, 1 + v * (1 - f), r, z_cal)
        beta = _pointing(event, 1, angles2, slope2, -v * f, r, z_cal)
        share = 1 / (1 + event[E2] / event[E1] * math.sqrt((1 + slope1**2) / (1 + slope2**2)))
        w1, w2, w3 = alpha.weight, beta.weight, 1 / ((share * (1 - share)) ** 2 * (var1 + var2))
        r1, r2 = alpha.estimate - 1 - v * (1 - f), beta.estimate + v * f

        h_vv = w1 * (1 - f) ** 2 + w2 * f**2 + v_weight
        h_vf = v * (w2 * f - w1 * (1 - f))
        h_ff = (w1 + w2) * v**2 + w3
        g_v = w1 * r1 * (1 - f) - w2 * r2 * f + v_weight * (v_mid - v)
        g_f = -v * (w1 * r1 + w2 * r2) + w3 * (share - f)
        free_v = v + (h_ff * g_v - h_vf * g_f) / (h_vv * h_ff - h_vf**2)
        step = min(max(free_v, v_low), v_high) - v
        v, f = v + step, min(max(f + (g_f - h_vf * step) / h_ff, share / 2), (1 + share) / 2)

        first = _slopes((event[X1] + v * (1 - f) * dx) / z_cal, (event[Y1] + v * (1 - f) * dy) / z_cal)
        second = _slopes((event[X2] - v * f * dx) / z_cal, (event[Y2] - v * f * dy) / z_cal)
        slope1, slope2 = first.size, second.size
    return VertexFit(
        v, free_v, f, share, (var1, var2), (angles1, angles2), alpha, beta, (first, second), h_vv, h_vf, h_ff
    )


@helper()
def _chi2(fit: VertexFit) -> float:
    v, f, share, alpha, beta = fit.v, fit.f, fit.energy_share, fit.alpha, fit.beta
    depth = alpha.weight * (alpha.estimate - 1 - v * (1 - f)) ** 2 + beta.weight * (beta.estimate + v * f) ** 2
    energies = math.log(f / (1 - f) * (1 - share) / share) ** 2 / (fit.variances[0] + fit.variances[1])
    return depth + energies + alpha.chi2 + beta.chi2


@jit(_nrt=False)
def _fill_chi2(start: int, stop: int, events: Array, out: Array, r: Resolution, g: Geometry) -> None:
    for i in range(start, stop):
        out[i] = _chi2(fit_vertex(events[i], r, g))


def vertex_chi2(events: Array, out: Array, resolution: Resolution, geometry: Geometry) -> None:
    """How badly canonical events fit a decay, inside the volume, of a particle from the target."""
    in_threads(_fill_chi2, len(events), events, out, resolution, geometry, fewest=512)
