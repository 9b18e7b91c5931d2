"""The Gaussian processes among which the events choose, for the logarithm of a smooth background.

Each gives the covariance between the knots of the background's splines, on the parameter's axis u from 0 to 1.

- A *gentle* process rises and falls by a few e-folds, which is all that a handful of events can show.
- A *steep* one follows a collider's spectrum over many decades. Its kernel is Matérn's with ν = 7/2. A Gaussian kernel
  allows nothing below its length, so with millions of events it leaves a misfit there, which passes for a signal.
- A steep process also comes on two *bent* axes, since a turn-on bends fastest at the low end of a range and a
  kinematic limit at the high one.

These constants set the test's power. Toys or the formula set its p-value, which docs/results-calibration.md checks.
"""

import itertools
import math
from collections.abc import Callable
from functools import lru_cache, reduce

import numpy as np

from paramhunt.quantities import Array

AMPLITUDE = 4.0  # e-folds, of a gentle process: a hump or a turn-on can rise from next to nothing
_SLOPE = 1.0  # e-folds across the range, of its straight trend
_LONGEST_GENTLE = 1.5  # its lengths double until they pass this, where it is as good as flat

_STEEP = 20.0  # e-folds: a collider's spectra fall by about so much
_SHORTEST_STEEP = 4.0  # times the shortest gentle length. It then bends about as sharply as that process.
_LONGEST_STEEP = 5.0  # where it is as good as a parabola
_STEP = 1.5  # between its lengths. Across a wider step, a signal is cheaper than the next shorter length.
_BEND = 8.0  # a bent axis is ln(1 + 8u) / ln 9, so that one end is stretched nine times as much as the other
_SHORTEST_BENT = 2 * _SHORTEST_STEEP  # its stretched end would otherwise follow a peak
_EVEN_AT = 300  # events, at which a steep process has a gentle one's weight. For a handful, it only hides a signal.
_STEEP_FROM, _BENT_FROM = 10, 100  # events. Fewer cannot tell, and the toys would take longer.
_SMALLEST_MODE = 0.02  # a mode's variance, over that of measuring it


def knots(splines: int) -> Array:
    return np.arange(-1, splines + 2) / splines


def _mirrored(places: Array, length: float) -> Array:
    """Return a Gaussian kernel that is mirrored at the range's ends, so that it has no slope there."""
    left, right, turns = places[:, None], places, 2 * np.arange(-6, 7)[:, None, None]
    images = np.concatenate([left - right + turns, left + right + turns])
    return np.asarray(np.exp(-0.5 * (images / length) ** 2).sum(axis=0))


def _gentle(places: Array, length: float) -> Array:
    return np.asarray(_SLOPE**2 * places[:, None] * places + AMPLITUDE**2 * _mirrored(places, length))


def gentle_product(places: Array, length: float, count: int) -> Array:
    """Return the gentle kernel between the points of a grid that has these places along each of `count` parameters.

    Along any one of them it varies as much as the kernel in one parameter does.
    """
    along, points = _mirrored(places, length), np.array(list(itertools.product(places, repeat=count)))
    product = reduce(np.kron, [along] * count) / along.diagonal().mean() ** (count - 1)
    return np.asarray(_SLOPE**2 * points @ points.T + AMPLITUDE**2 * product)


def _steep(places: Array, length: float) -> Array:
    apart = math.sqrt(7) * np.abs(places[:, None] - places) / length
    return np.asarray(_STEEP**2 * (1 + apart + 2 / 5 * apart**2 + apart**3 / 15) * np.exp(-apart))


def _bent_low(places: Array, length: float) -> Array:
    """Below the range, where the first knot lies, the axis goes straight on."""
    return _steep((np.log1p(_BEND * places.clip(0)) + _BEND * places.clip(max=0)) / math.log1p(_BEND), length)


def _bent_high(places: Array, length: float) -> Array:
    return _bent_low(1 - places, length)


def modes_of(kernel: Array, size: float) -> Array:
    """Return the kernel's modes that so many events can measure. A constant changes no share, so it is taken out."""
    variances, modes = np.linalg.eigh(kernel - kernel.mean(axis=0) - kernel.mean(axis=1)[:, None] + kernel.mean())
    return np.asarray((modes * np.sqrt(variances.clip(0)))[:, variances / len(kernel) * size > _SMALLEST_MODE])


def _lengths(first: float, last: float, step: float) -> Array:
    return np.asarray(first * step ** np.arange(1 + max(math.ceil(math.log(last / first, step)), 0)))


@lru_cache(maxsize=32)
def processes(splines: int, shortest: float, size: float) -> list[tuple[Array, float]]:
    """The modes of each process at the knots, and its weight, for about `size` events and the `shortest` length."""
    kinds: list[tuple[Callable[[Array, float], Array], Array, float]] = []
    kinds.append((_gentle, _lengths(shortest, _LONGEST_GENTLE, 2), 1.0))
    if size > _STEEP_FROM:
        kinds.append((_steep, _lengths(_SHORTEST_STEEP * shortest, _LONGEST_STEEP, _STEP), size / _EVEN_AT))
    if size > _BENT_FROM:
        lengths = _lengths(_SHORTEST_BENT * shortest, _LONGEST_STEEP, _STEP)
        kinds += [(kernel, lengths, size / _EVEN_AT) for kernel in (_bent_low, _bent_high)]
    places = knots(splines)
    return [(modes_of(kernel(places, length), size), weight) for kernel, lengths, weight in kinds for length in lengths]
