"""The probability that a produced ALP decays in the volume and passes the selection.

For given momenta of the ALP and its photons, every cut is linear in the z of the decay. So the accepted decays form one
stretch (z1, z2), whose probability exp(−z1 / L) − exp(−z2 / L), with L = pz cτ/m, is exact. The momenta are averaged by
quasi-Monte Carlo, and the ends are tallied in z / pz, so that one pass serves every lifetime.
"""

import math
from collections.abc import Callable

import numpy as np

from paramhunt.jit import helper, jit
from paramhunt.moved import retired_names
from paramhunt.physics.alp.sections import Geometry
from paramhunt.physics.alp.two_photons import Selection
from paramhunt.quantities import Array
from paramhunt.threads import in_threads

__getattr__ = retired_names(__name__)
DRAWS = 200_000
_BINS = 4000
_FIRST, _LAST = math.log(1e-4), math.log(1e3)  # of ln(z / pz), in m/GeV
_STEPS = 1.1673039782614187 ** -np.arange(1.0, 5.0) % 1  # of a four-dimensional golden sequence


@helper()
def even_numbers(draw: int) -> tuple[float, float, float]:
    """For a source to make an ALP from: two numbers from 0 to 1, and an azimuth."""
    return (draw + 0.5) / DRAWS, (0.5 + draw * _STEPS[0]) % 1, 2 * math.pi * (draw * _STEPS[1] % 1)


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


@jit()
def _tally(tally: Array, alps: Array, mass: float, g: Geometry, s: Selection) -> None:
    for draw in range(len(alps)):
        q, px, py, weight = alps[draw, 0], alps[draw, 1], alps[draw, 2], alps[draw, 3]
        if weight == 0:
            continue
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
            _add(tally, first / pz, weight)
            _add(tally, last / pz, -weight)


def acceptance(alps_at: Callable[[float], Array], mass: Array, lifetime: Array, g: Geometry, s: Selection) -> Array:
    """For flat arrays of masses and lifetimes.

    `alps_at(mass)` has a row for each draw: q = E + pz, px, py, and the share of all ALPs that the row stands for.
    """
    masses, which = np.unique(mass, return_inverse=True)
    ratios, out = np.exp(np.linspace(_FIRST, _LAST, _BINS)), np.zeros(len(mass))
    tallies = np.zeros((len(masses), _BINS))

    def fill(start: int, stop: int) -> None:
        for k in range(start, stop):
            _tally(tallies[k], alps_at(masses[k]), masses[k], g, s)

    in_threads(fill, len(masses))
    for k, tally in enumerate(tallies):
        used = np.flatnonzero(tally)
        if len(used):
            exponent = -ratios[used] / lifetime[which == k, None]
            # The tally sums to 0, so for long lifetimes the 1 may be left out, which saves the digits.
            out[which == k] = np.where(exponent[:, :1] > -1, np.expm1(exponent), np.exp(exponent)) @ tally[used]
    return out.clip(0)
