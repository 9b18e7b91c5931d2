"""Weighted ALPs from B decays, for the acceptance.

Hard mesons and hard ALPs are drawn more often than they occur, because at short lifetimes only they reach the volume.
"""

import math

import numpy as np

from paramhunt.jit import helper, jit
from paramhunt.physics.alp.acceptance import DRAWS, even_numbers
from paramhunt.quantities import Array

_RANK_SCALE = 3.0  # the favoured mesons are log-uniform in their rank plus this
_SHARE_POWER = 3  # the favoured ALPs lie this power of a uniform number below the hardest


def hardest_first(momenta: Array, b_mass: float) -> Array:
    """(n, 3) of P+ = E + pz, px and py."""
    px, py, pz = momenta.T
    plus = np.sqrt(px**2 + py**2 + pz**2 + b_mass**2) + pz
    return np.column_stack([plus, px, py])[np.argsort(-plus)]


@helper()
def _meson(u: float, count: int) -> tuple[int, float]:
    """Its rank, and the weight that undoes the favour. Half of the draws are even."""
    span = math.log1p(count / _RANK_SCALE)
    place = 2 * u * count if u < 0.5 else _RANK_SCALE * math.expm1((2 * u - 1) * span)
    rank = min(int(place), count - 1)
    favoured = math.log1p(1 / (rank + _RANK_SCALE)) / span
    return rank, 2 / (1 + count * favoured)


@helper()
def _softness(u: float) -> tuple[float, float]:
    """How far the ALP's share of P+ lies below the largest, from 0 to 1, and its weight."""
    softness = 2 * u if u < 0.5 else (2 * u - 1) ** _SHARE_POWER
    return softness, 2 / (1 + max(softness, 1e-30) ** (1 / _SHARE_POWER - 1) / _SHARE_POWER)


@jit()
def weighted_alps(mass: float, mesons: Array, recoil: float, b_mass: float) -> Array:
    """As `acceptance` takes them, for decays to the ALP and a meson of mass `recoil`. `mesons` are `hardest_first`."""
    alps = np.zeros((DRAWS, 4))
    if mass + recoil >= b_mass:
        return alps
    root = math.sqrt((b_mass**2 - (recoil + mass) ** 2) * (b_mass**2 - (recoil - mass) ** 2))
    largest = (b_mass**2 + mass**2 - recoil**2 + root) / (2 * b_mass**2)
    for draw in range(DRAWS):
        u, v, turn = even_numbers(draw)
        rank, meson_weight = _meson(u, len(mesons))
        softness, share_weight = _softness(v)
        x = largest - softness * root / b_mass**2
        kt = math.sqrt(max(x * (1 - x) * b_mass**2 - (1 - x) * mass**2 - x * recoil**2, 0))
        alps[draw, 0] = x * mesons[rank, 0]
        alps[draw, 1] = x * mesons[rank, 1] + kt * math.cos(turn)
        alps[draw, 2] = x * mesons[rank, 2] + kt * math.sin(turn)
        alps[draw, 3] = meson_weight * share_weight / DRAWS
    return alps
