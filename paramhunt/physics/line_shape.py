"""The distribution of a measured value around the true one, in units of the resolution.

It is a Gaussian, which may have a Crystal Ball's power-law tail below it, convolved with a Breit–Wigner.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from paramhunt.quantities import Array

Tail = tuple[float, float] | None  # a Crystal Ball's α and n
_PULLS = np.sinh(np.linspace(-10, 10, 1601))  # steps of 0.0125 at the peak, out to 11,000
_WIDTH_STEP = 0.03  # in ln, between the natural widths that have a table


def core_pulls(normal: Array, tail: Tail) -> Array:
    """From standard normal numbers."""
    return np.asarray(np.interp(ndtr(normal), _table(tail, None), _PULLS)) if tail else normal


@lru_cache(maxsize=256)
def _table(tail: Tail, log_width: float | None) -> Array:
    """The share below each of the _PULLS."""
    if log_width is not None:
        middles, shares = (_PULLS[1:] + _PULLS[:-1]) / 2, np.diff(_table(tail, None))
        # Each step of the core is spread over its own length at least, or a narrow line would leave it lumpy.
        half_widths = np.maximum(math.exp(log_width) / 2, np.diff(_PULLS) * (np.abs(middles) > 5))
        return np.asarray(0.5 + np.arctan((_PULLS[:, None] - middles) / half_widths) @ shares / np.pi)
    if tail is None:
        return np.asarray(ndtr(_PULLS))
    from scipy.stats import crystalball  # slow to import

    return np.asarray(crystalball.cdf(_PULLS, *tail))


def share_between(low: Array, high: Array, tail: Tail, widths: Array) -> Array:
    """Of each line, between two pulls, (values, lines). `widths` are the lines' full natural widths."""
    if tail is None and not widths.any():
        side = np.where(low > 0, -1, 1)  # the lower tail keeps its digits
        return np.asarray(np.abs(ndtr(side * high) - ndtr(side * low)))
    shares, steps = np.empty(low.shape), np.rint(np.log(widths + 1e-300) / _WIDTH_STEP)
    for step in np.unique(steps):
        table, at_step = _table(tail, step * _WIDTH_STEP if widths.any() else None), steps == step
        shares[:, at_step] = np.interp(high[:, at_step], _PULLS, table) - np.interp(low[:, at_step], _PULLS, table)
    return shares
