"""The probability that a produced ALP decays in the volume and passes the selection.

For given momenta of the ALP and its photons, every cut is linear in the z of the decay. So the accepted decays form one
stretch (z1, z2), whose probability exp(−z1 / L) − exp(−z2 / L), with L = pz cτ/m, is exact. The momenta are averaged by
quasi-Monte Carlo, and the ends are tallied in z / pz, so that one pass serves every lifetime. Hard mesons and hard ALPs
are drawn more often than they occur, because at short lifetimes only they reach the volume.
"""

import math

import numpy as np

from paramhunt.jit import helper, jit
from paramhunt.physics.alp.settings import Geometry, Selection
from paramhunt.quantities import Array
from paramhunt.threads import in_threads

_DRAWS = 200_000
_BINS = 4000
_FIRST, _LAST = math.log(1e-4), math.log(1e3)  # of ln(z / pz), in m/GeV
_RANK_SCALE = 3.0  # the favoured mesons are log-uniform in their rank plus this
_SHARE_POWER = 3  # the favoured ALPs lie this power of a uniform number below the hardest
_STEPS = 1.1673039782614187 ** -np.arange(1.0, 5.0) % 1  # of a four-dimensional golden sequence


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


@helper()
def _where_below(stretch: tuple[float, float], slope: float, offset: float) -> tuple[float, float]:
    """The part of a stretch in z where slope z + offset ≤ 0."""
    first, last = stretch
    if slope > 0:
        return first, min(last, -offset / slope)
    if slope < 0:
        return max(first, -offset / slope), last
    return first, last if offset <= 0 else first


@helper()
def _across(
    stretch: tuple[float, float],
    alp: float,
    photons: tuple[float, float],
    sizes: tuple[float, float, float],
    g: Geometry,
) -> tuple[float, float]:
    """The cuts in one transverse direction, from the slopes and the sizes of front, back and calorimeter."""
    front, back, calorimeter = sizes
    widening = (back - front) / (g.back_z - g.front_z)
    stretch = _where_below(stretch, 2 * abs(alp) - widening, widening * g.front_z - front)
    for photon in photons:
        for sign in (-1, 1):  # the hit lies at alp z + photon (z_cal − z)
            stretch = _where_below(stretch, sign * (alp - photon), sign * photon * g.calorimeter_z - calorimeter / 2)
    return stretch


@helper()
def _add(tally: Array, ratio: float, weight: float) -> None:
    """Shared between two bins."""
    place = min(max((math.log(ratio) - _FIRST) / (_LAST - _FIRST), 0), 1) * (_BINS - 1)
    left = min(int(place), _BINS - 2)
    tally[left] += weight * (left + 1 - place)
    tally[left + 1] += weight * (place - left)


@helper()
def _tally(tally: Array, mesons: Array, mass: float, recoil: float, b_mass: float, g: Geometry, s: Selection) -> None:
    root = math.sqrt((b_mass**2 - (recoil + mass) ** 2) * (b_mass**2 - (recoil - mass) ** 2))
    largest = (b_mass**2 + mass**2 - recoil**2 + root) / (2 * b_mass**2)
    for draw in range(_DRAWS):
        rank, meson_weight = _meson((draw + 0.5) / _DRAWS, len(mesons))
        softness, share_weight = _softness((0.5 + draw * _STEPS[0]) % 1)
        x, turn = largest - softness * root / b_mass**2, 2 * math.pi * (draw * _STEPS[1] % 1)
        kt = math.sqrt(max(x * (1 - x) * b_mass**2 - (1 - x) * mass**2 - x * recoil**2, 0))
        q, px, py = (
            x * mesons[rank, 0],
            x * mesons[rank, 1] + kt * math.cos(turn),
            x * mesons[rank, 2] + kt * math.sin(turn),
        )
        pz = (q - (mass**2 + px**2 + py**2) / q) / 2

        y, turn = (0.5 + draw * _STEPS[2]) % 1, 2 * math.pi * (draw * _STEPS[3] % 1)
        kt = mass * math.sqrt(y * (1 - y))
        px1, py1 = y * px + kt * math.cos(turn), y * py + kt * math.sin(turn)
        pz1 = (y * q - (px1**2 + py1**2) / (y * q)) / 2
        pz2 = pz - pz1
        if not min(pz1, pz2) > 0 or min(y * q - pz1, (1 - y) * q - pz2) < s.min_energy:
            continue

        in_x, in_y = (px1 / pz1, (px - px1) / pz2), (py1 / pz1, (py - py1) / pz2)
        opening = math.sqrt((in_x[0] - in_x[1]) ** 2 + (in_y[0] - in_y[1]) ** 2)
        stretch = _where_below((g.front_z, g.back_z), opening, s.min_separation - opening * g.calorimeter_z)
        stretch = _across(stretch, px / pz, in_x, (g.front_width, g.back_width, g.calorimeter_width), g)
        first, last = _across(stretch, py / pz, in_y, (g.front_height, g.back_height, g.calorimeter_height), g)
        if first < last:
            _add(tally, first / pz, meson_weight * share_weight / _DRAWS)
            _add(tally, last / pz, -meson_weight * share_weight / _DRAWS)


@jit()
def _tallies(
    start: int,
    stop: int,
    out: Array,
    mesons: Array,
    masses: Array,
    recoil: float,
    b_mass: float,
    g: Geometry,
    s: Selection,
) -> None:
    for k in range(start, stop):
        if masses[k] + recoil < b_mass:
            _tally(out[k], mesons, masses[k], recoil, b_mass, g, s)


def channel_acceptance(
    mesons: Array, mass: Array, lifetime: Array, recoil: float, b_mass: float, g: Geometry, s: Selection
) -> Array:
    """For B decays to the ALP and a meson of mass `recoil`. `mesons` are `hardest_first`; the rest are flat arrays."""
    masses, which = np.unique(mass, return_inverse=True)
    ratios, out = np.exp(np.linspace(_FIRST, _LAST, _BINS)), np.zeros(len(mass))
    tallies = np.zeros((len(masses), _BINS))
    in_threads(_tallies, len(masses), tallies, mesons, masses, recoil, b_mass, g, s)
    for k, tally in enumerate(tallies):
        used = np.flatnonzero(tally)
        if len(used):
            exponent = -ratios[used] / lifetime[which == k, None]
            # The tally sums to 0, so for long lifetimes the 1 may be left out, which saves the digits.
            out[which == k] = np.where(exponent[:, :1] > -1, np.expm1(exponent), np.exp(exponent)) @ tally[used]
    return out.clip(0)
