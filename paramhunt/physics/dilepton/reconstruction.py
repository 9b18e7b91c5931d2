"""What two tracks say of their parent: the quantities that the networks, the bump hunt and the veto use.

The *corrected mass* is √(m² + p⊥²) + p⊥, where m is the pair's mass and p⊥ its momentum across the line from the target
to the vertex. It is the least mass that the parent can have had, and is reached if the unseen particle is massless.
"""

import math
from typing import NamedTuple

import numpy as np

from paramhunt.jit import helper, jit
from paramhunt.physics.beam_dump.flight import cross_section
from paramhunt.physics.dilepton.columns import HIT_X, HIT_Y, MOMENTUM
from paramhunt.physics.dilepton.sections import Geometry, Resolution
from paramhunt.physics.dilepton.vertex_fit import VertexFit, dot, fit_vertex
from paramhunt.quantities import Array
from paramhunt.threads import in_threads

_LEAST_MASS = 1e-4  # GeV, far below the resolution; added in quadrature, it keeps the logarithms finite
_LEAST_SLOPE = 1e-5  # likewise


class Reconstructed(NamedTuple):
    """Trained models rely on this order."""

    ln_corrected_mass: float
    ln_pair_mass: float
    ln_p_perp: float
    pair_mass_share: float  # of the corrected mass, as is the next
    p_perp_share: float
    ln_p_perp_error: float  # relative to the corrected mass
    ln_momentum_1: float
    ln_momentum_2: float
    ln_total_momentum: float
    momentum_share: float
    vertex_z: float
    ln_z_error: float
    ln_chi2: float  # ln(1 + χ²)
    ln_flight_slope: float
    ln_pair_slope: float
    # How near the event is to the cuts: 0 on the beam and 1 at the edge.
    vertex_to_side_wall: float
    vertex_to_top_wall: float
    hits_to_side: float
    hits_to_top: float


N_INPUTS = len(Reconstructed._fields)


@helper(_nrt=False)
def _norm(slope: complex) -> float:
    """p / pz."""
    return math.sqrt(1 + dot(slope, slope))


@helper(_nrt=False)
def _sine_squared(a: complex, b: complex) -> float:
    """Of the angle between two directions with these slopes, from the cross product, which is exact at small angles."""
    return (dot(a - b, a - b) + dot(a, 1j * b) ** 2) / ((1 + dot(a, a)) * (1 + dot(b, b)))


@helper(_nrt=False)
def _pair(p1: float, p2: float, slopes: tuple[complex, complex]) -> tuple[float, float, complex]:
    """The mass, the momentum and the slopes of two massless particles together."""
    z1, z2 = 1 / _norm(slopes[0]), 1 / _norm(slopes[1])
    chord = z1 * slopes[0] - z2 * slopes[1]
    mass = math.sqrt(p1 * p2 * (dot(chord, chord) + (z1 - z2) ** 2) + _LEAST_MASS**2)
    pz = p1 * z1 + p2 * z2
    slope = (p1 * z1 / pz) * slopes[0] + (p2 * z2 / pz) * slopes[1]
    return mass, pz * _norm(slope), slope


@helper(_nrt=False)
def _reconstructed(event: Array, fit: VertexFit, g: Geometry) -> Reconstructed:
    p1, p2, flight = event[MOMENTUM[0]], event[MOMENTUM[1]], fit.across * (1 / fit.z)
    mass, momentum, slope = _pair(p1, p2, fit.slopes)
    p_perp = math.sqrt(momentum**2 * _sine_squared(slope, flight) + _LEAST_MASS**2)
    corrected = math.sqrt(mass**2 + p_perp**2) + p_perp
    # A vertex that slides along the pair's line changes p⊥ as 1 / z.
    p_perp_error = math.sqrt((momentum * fit.direction_error) ** 2 + (p_perp * fit.z_error / fit.z) ** 2)
    width, height = cross_section((fit.z - g.front_z) / (g.back_z - g.front_z), g)
    return Reconstructed(
        math.log(corrected),
        math.log(mass),
        math.log(p_perp),
        mass / corrected,
        p_perp / corrected,
        math.log(p_perp_error / corrected),
        math.log(p1),
        math.log(p2),
        math.log(p1 + p2),
        p2 / (p1 + p2),
        fit.z,
        math.log(fit.z_error),
        math.log1p(fit.chi2),
        math.log(dot(flight, flight) + _LEAST_SLOPE**2) / 2,
        math.log(dot(slope, slope) + _LEAST_SLOPE**2) / 2,
        2 * abs(fit.across.real) / width,
        2 * abs(fit.across.imag) / height,
        2 * max(abs(event[HIT_X[0]]), abs(event[HIT_X[1]])) / g.tracker_width,
        2 * max(abs(event[HIT_Y[0]]), abs(event[HIT_Y[1]])) / g.tracker_height,
    )


@jit(_nrt=False)
def _fill(start: int, stop: int, out: Array, events: Array, r: Resolution, g: Geometry) -> None:
    for i in range(start, stop):
        for column, value in enumerate(_reconstructed(events[i], fit_vertex(events[i], r, g), g)):
            out[i, column] = value


def reconstruct(events: Array, r: Resolution, g: Geometry) -> Array:
    """(n, 10) canonical events -> (n, N_INPUTS), with the columns of `Reconstructed`."""
    out = np.empty((len(events), N_INPUTS))
    in_threads(_fill, len(events), out, events, r, g, fewest=2048)
    return out
