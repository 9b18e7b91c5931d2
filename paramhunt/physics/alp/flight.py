"""An ALP's flight, its decay to two photons and the selection, whatever made it.

A source draws ALPs in proportion to an upper bound on their probability of decaying in the volume, and `decay` keeps
each with the probability (true value / bound). That is exact, and wastes few tries even where only the hardest ALPs
arrive. Momenta are given by q = E + pz, px and py; a *rate* is 1 / (cτ/m).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from paramhunt.errors import InputError
from paramhunt.jit import helper
from paramhunt.physics.alp.columns import (
    E1,
    E2,
    PHI1,
    PHI2,
    THETA1,
    THETA2,
    TRUTH_COLUMNS,
    VERTEX_X,
    VERTEX_Y,
    VERTEX_Z,
    X1,
    X2,
    Y1,
    Y2,
)
from paramhunt.physics.alp.settings import Geometry, Selection
from paramhunt.quantities import Array
from paramhunt.random_streams import direction, uniforms
from paramhunt.threads import in_threads

MAX_TRIES = 20_000_000  # a second or two
# The rows of lifetimes change the speed and which events a seed gives, never their distribution.
_ROWS_PER_E_FOLD = 8
_ROW_LENGTH = 10  # rows are even in the rate while the hardest ALP flies more than this many times front_z
_MIN_PROBABILITY = 1e-12


def peak_momentum(lifetime: Array, geometry: Geometry) -> Array:
    """The pz at which a decay inside the volume is likeliest."""
    return (geometry.back_z - geometry.front_z) / (lifetime * math.log(geometry.back_z / geometry.front_z))


def decay_probability(length: Array, geometry: Geometry) -> Array:
    """For a mean decay length along the beam, pz · cτ/m."""
    return -np.exp(-geometry.front_z / length) * np.expm1(-(geometry.back_z - geometry.front_z) / length)


def steepest_slope(g: Geometry) -> float:
    """The largest pT / pz of an ALP whose photons both hit."""
    return math.hypot(g.calorimeter_width, g.calorimeter_height) / 2 / g.calorimeter_z


def least_momentum(energy: Array | float, g: Geometry, s: Selection) -> Array:
    """The smallest pz of an ALP of that energy or more whose photons both pass."""
    corner = math.hypot(g.calorimeter_width, g.calorimeter_height) / 2
    wall = math.hypot(max(g.front_width, g.back_width), max(g.front_height, g.back_height)) / 2
    cosine = math.cos(math.atan2(corner + wall, g.calorimeter_z - g.back_z))
    return np.asarray(np.maximum(np.maximum(energy, 2 * s.min_energy) * cosine, 1e-3))  # the floor keeps bounds finite


def rate_edges_for(fastest: float, g: Geometry) -> Array:
    """The edges of the rows of lifetimes. Beyond the last, no ALP of that pz reaches the decay volume."""
    last = math.log1p(-math.log(_MIN_PROBABILITY) * _ROW_LENGTH)
    return np.asarray(fastest / g.front_z / _ROW_LENGTH * np.expm1(np.linspace(0, last, int(last * _ROWS_PER_E_FOLD))))


def decay_bound(rate_edges: Array, slowest: Array, fastest: Array, g: Geometry) -> Array:
    """(rows, ranges of pz), on cτ/m times the decay probability.

    That product rises with cτ/m towards (length of the volume) / pz, so a row's long end bounds it.
    """
    lifetime = 1 / rate_edges[1:-1, None]
    best = np.clip(peak_momentum(lifetime, g), slowest, fastest)
    return np.vstack([(g.back_z - g.front_z) / slowest, lifetime * decay_probability(best * lifetime, g)])


def check_lifetimes(lifetime: Array, rate_edges: Array) -> None:
    shortest = 1 / rate_edges[-2]
    possible = (lifetime >= shortest) & np.isfinite(lifetime)
    if not possible.all():
        raise InputError(
            f"No acceptance at ctau_over_mass={lifetime[~possible][0]:g} m/GeV: no ALP reaches the decay volume. "
            f"Choose a finite value above {shortest:.2g}."
        )


@helper(_nrt=False)
def decay(
    out: Array,
    state: np.uint64,
    alp: tuple[float, float, float],
    mass: float,
    lifetime: float,
    bound: float,
    g: Geometry,
    s: Selection,
) -> tuple[np.uint64, bool]:
    """One try. If it is accepted, `out` holds the true event."""
    depth, z_cal = g.back_z - g.front_z, g.calorimeter_z
    half_x, half_y = g.calorimeter_width / 2, g.calorimeter_height / 2
    q, px, py = alp
    pz = (q - (mass**2 + px**2 + py**2) / q) / 2
    # The ALP's line of flight meets the calorimeter between the two hits, so it must hit it too.
    if min(half_x * pz - abs(px) * z_cal, half_y * pz - abs(py) * z_cal) <= 0:
        return state, False

    state, u, v = uniforms(state)
    length = pz * lifetime
    inside = -math.expm1(-depth / length)
    if u * bound > lifetime * math.exp(-g.front_z / length) * inside:
        return state, False
    along = -length * math.log1p(-v * inside) / depth
    z = g.front_z + along * depth
    vx, vy = px / pz * z, py / pz * z
    if 2 * abs(vx) > g.front_width + along * (g.back_width - g.front_width):
        return state, False
    if 2 * abs(vy) > g.front_height + along * (g.back_height - g.front_height):
        return state, False

    state, y, _ = uniforms(state)
    state, cos, sin = direction(state)
    kt = mass * math.sqrt(y * (1 - y))
    px1, py1 = y * px + kt * cos, y * py + kt * sin
    pz1 = (y * q - (px1**2 + py1**2) / (y * q)) / 2
    px2, py2, pz2 = px - px1, py - py1, pz - pz1
    e1, e2 = y * q - pz1, (1 - y) * q - pz2
    if min(pz1, pz2) <= 0 or min(e1, e2) < s.min_energy:
        return state, False
    t1, t2 = (z_cal - z) / pz1, (z_cal - z) / pz2
    x1, y1, x2, y2 = vx + t1 * px1, vy + t1 * py1, vx + t2 * px2, vy + t2 * py2
    if max(abs(x1), abs(x2)) > half_x or max(abs(y1), abs(y2)) > half_y:
        return state, False
    if (x1 - x2) ** 2 + (y1 - y2) ** 2 < s.min_separation**2:
        return state, False
    out[E1], out[X1], out[Y1] = e1, x1, y1
    out[E2], out[X2], out[Y2] = e2, x2, y2
    out[THETA1], out[PHI1] = math.atan(math.sqrt(px1**2 + py1**2) / pz1), math.atan2(py1, px1)
    out[THETA2], out[PHI2] = math.atan(math.sqrt(px2**2 + py2**2) / pz2), math.atan2(py2, px2)
    out[VERTEX_X], out[VERTEX_Y], out[VERTEX_Z] = vx, vy, z
    return state, True


def accepted_events(kernel: Callable[..., None], parameters: Array, *arguments: Any) -> Array:
    """(n, 2) masses and lifetimes -> (n, TRUTH_COLUMNS).

    `kernel(start, stop, out, failed, parameters, *arguments)` fills rows of `out`, or puts one into `failed[0]`.
    """
    out, failed = np.empty((len(parameters), TRUTH_COLUMNS)), np.array([-1])
    in_threads(kernel, len(out), out, failed, parameters, *arguments, fewest=128)
    if failed[0] >= 0:
        mass, lifetime = parameters[failed[0]]
        raise InputError(
            f"No acceptance at mass={mass:g} GeV, ctau_over_mass={lifetime:g} m/GeV: "
            f"none of {MAX_TRIES:,} decays passed the selection. Choose other parameters or looser cuts."
        )
    return out
