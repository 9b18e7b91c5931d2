"""A particle's flight to its decay, whatever made it and whatever it decays to.

A source draws particles in proportion to an upper bound on their probability of decaying in the volume, and `fly`
keeps each with the probability (true value / bound). That is exact, and wastes few tries even where only the hardest
particles arrive. Momenta are given by q = E + pz, px and py; a *rate* is 1 / (cτ/m).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from paramhunt.errors import InputError
from paramhunt.jit import helper
from paramhunt.physics.beam_dump.settings import Volume
from paramhunt.quantities import Array
from paramhunt.random_streams import uniforms
from paramhunt.threads import in_threads

MAX_TRIES = 20_000_000  # a second or two
# The rows of lifetimes change the speed and which events a seed gives, never their distribution.
_ROWS_PER_E_FOLD = 8
_ROW_LENGTH = 10  # rows are even in the rate while the hardest particle flies more than this many times front_z
_MIN_PROBABILITY = 1e-12


def peak_momentum(lifetime: Array, geometry: Volume) -> Array:
    """The pz at which a decay inside the volume is likeliest."""
    return (geometry.back_z - geometry.front_z) / (lifetime * math.log(geometry.back_z / geometry.front_z))


def decay_probability(length: Array, geometry: Volume) -> Array:
    """For a mean decay length along the beam, pz · cτ/m."""
    return -np.exp(-geometry.front_z / length) * np.expm1(-(geometry.back_z - geometry.front_z) / length)


def steepest_product(width: float, height: float, z: float, g: Volume) -> float:
    """An upper bound on the angle to the beam of a line from the volume to a plane of that size at z."""
    wall = math.hypot(max(g.front_width, g.back_width), max(g.front_height, g.back_height)) / 2
    return math.atan2(math.hypot(width, height) / 2 + wall, z - g.back_z)


def rate_edges_for(fastest: float, g: Volume) -> Array:
    """The edges of the rows of lifetimes. Beyond the last, no particle of that pz reaches the decay volume."""
    last = math.log1p(-math.log(_MIN_PROBABILITY) * _ROW_LENGTH)
    return np.asarray(fastest / g.front_z / _ROW_LENGTH * np.expm1(np.linspace(0, last, int(last * _ROWS_PER_E_FOLD))))


def decay_bound(rate_edges: Array, slowest: Array, fastest: Array, g: Volume) -> Array:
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
            f"No acceptance at ctau_over_mass={lifetime[~possible][0]:g} m/GeV: no particle reaches the decay volume. "
            f"Choose a finite value above {shortest:.2g}."
        )


@helper(_nrt=False)
def cross_section(along: float, g: Volume) -> tuple[float, float]:
    """The volume's width and height, where `along` is 0 at its front and 1 at its back."""
    return (
        g.front_width + along * (g.back_width - g.front_width),
        g.front_height + along * (g.back_height - g.front_height),
    )


@helper(_nrt=False, forceinline=True)
def fly(
    state: np.uint64, px: float, py: float, pz: float, lifetime: float, bound: float, g: Volume
) -> tuple[np.uint64, bool, float, float, float]:
    """Whether a particle of positive pz is kept and decays in the volume, and the x, y and z of that decay."""
    state, u, v = uniforms(state)
    depth, length = g.back_z - g.front_z, pz * lifetime
    inside = -math.expm1(-depth / length)
    if u * bound > lifetime * math.exp(-g.front_z / length) * inside:
        return state, False, 0.0, 0.0, 0.0
    along = -length * math.log1p(-v * inside) / depth
    z = g.front_z + along * depth
    x, y = px / pz * z, py / pz * z
    width, height = cross_section(along, g)
    return state, 2 * abs(x) <= width and 2 * abs(y) <= height, x, y, z


def accepted_events(kernel: Callable[..., None], columns: int, parameters: Array, *arguments: Any) -> Array:
    """One true event for each row of parameters, (n, columns).

    `kernel(start, stop, out, failed, parameters, *arguments)` fills rows of `out`, or puts one into `failed[0]`.
    """
    out, failed = np.empty((len(parameters), columns)), np.array([-1])
    in_threads(kernel, len(out), out, failed, parameters, *arguments, fewest=128)
    if failed[0] >= 0:
        mass, *_, lifetime = parameters[failed[0]]
        raise InputError(
            f"No acceptance at mass={mass:g} GeV, ctau_over_mass={lifetime:g} m/GeV: "
            f"none of {MAX_TRIES:,} decays passed the selection. Choose other parameters or looser cuts."
        )
    return out
