"""CLs upper limits from the profile likelihood, by the asymptotic formulae of Cowan et al. (arXiv:1007.1727).

With q(μ) the statistic q̃ of the data for a yield μ, and A(μ) that of the expected background (the Asimov data),

    CLs = Φ(−a) / Φ(√A − a),    a = √q if q < A, and (q + A) / 2√A otherwise.

The formulae give too low a limit where next to no background lies under a signal. So no limit is lower than the exact
one for the fitted signal events alone.
"""

import copy
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from paramhunt.quantities import Array
from paramhunt.stats.cls_limit import BANDS
from paramhunt.stats.maximum_gap import counting_limit, normalisations
from paramhunt.stats.yield_fit import SharedYield

_YIELDS = 2.0 ** np.arange(-1, 4)  # times a guess of the expected limit, at which A is fitted
_FAR = 20.0  # e-folds beyond those, to which A is extrapolated
_TOLERANCE, _MOST_STEPS = 0.003, 8  # of a limit, in proportion


def _needed(background_pull: Array, level: float) -> Array:
    """The a at which CLs = 1 − level, where CLb = Φ(background_pull)."""
    return np.asarray(-ndtri_exp(math.log(1 - level) + log_ndtr(background_pull)))


def _with_error(limit: Array, width: Array, pull: Array, signal_error: float) -> Array:
    """The yield that is excluded as firmly on average over its normalisation. `limit` lies `pull` widths too high."""
    if not signal_error:
        return limit
    from scipy.optimize.elementwise import find_root  # slow to import

    def surplus(factor: Array, widths: Array, pull: Array) -> Array:
        pulls = pull[..., None] + widths[..., None] * (factor[..., None] * normalisations(signal_error) - 1)
        return np.asarray(ndtr(-pulls).mean(axis=-1) - ndtr(-pull))

    return np.asarray(limit * find_root(surplus, (0.5, 1e3), args=(limit / width, pull)).x)


class Profile:
    """The limits for several signals. `asimov` is the likelihood of their yields in the expected background."""

    def __init__(self, asimov: SharedYield, level: float, signal_error: float) -> None:
        self.level, self.signal_error = level, signal_error
        yields = 2 / np.sqrt(asimov.information + 1e-12)[:, None] * _YIELDS
        roots = np.column_stack([np.sqrt(asimov.q(asimov.all, signal_yields)) for signal_yields in yields.T])
        log_roots = np.maximum.accumulate(np.log(roots + 1e-3), axis=1)
        # √A grows as μ for a small yield, and at least as √μ for a large one.
        self._log_yields, self._log_roots = (
            np.column_stack([log[:, 0] - _FAR, log, log[:, -1] + _FAR * power])
            for log, power in ((np.log(yields), 1.0), (log_roots, 0.5))
        )
        pull = _needed(np.array(BANDS), level)
        rows = zip(self._log_roots, self._log_yields, strict=True)
        limits = np.exp([np.interp(np.log(pull + BANDS), *row) for row in rows])
        self._median = limits[:, BANDS.index(0)]
        self.expected = self._floored(_with_error(limits, limits / (pull + BANDS), pull, signal_error), 0)

    def interpolated(self, between: Array) -> "Profile":
        """Return the profile of further signals. `between` has a row of weights of these signals for each."""
        other = copy.copy(self)
        other._log_yields, other._log_roots = between @ self._log_yields, between @ self._log_roots
        other._median, other.expected = np.exp(between @ np.log(self._median)), np.exp(between @ np.log(self.expected))
        return other

    def _floored(self, limits: Array, fitted: ArrayLike) -> Array:
        return np.asarray(np.maximum(limits, counting_limit(fitted, self.level, self.signal_error)))

    def observed(self, data: SharedYield, which: Array) -> Array:
        """Return the limits for those of the signals that `which` lists. `data` is the likelihood of just those."""
        fitted = data.fitted(data.all)
        limit = fitted + np.hypot(self._median[which], ndtri(self.level) * np.sqrt(fitted))
        width, pull, left = np.ones(len(which)), np.ones(len(which)), np.arange(len(which))
        for _ in range(_MOST_STEPS):
            tables = zip(np.log(limit[left]), self._log_yields[which[left]], self._log_roots[which[left]], strict=True)
            root = np.exp([np.interp(*table) for table in tables])
            q = data.q(left, limit[left]) + 1e-6
            a = np.where(q < root**2, np.sqrt(q), (q + root**2) / (2 * root))
            # The step takes a as linear in the yield. Below a fit of 0 it starts at the deficit.
            pull[left], deficit = _needed(root - a, self.level), np.minimum(root - a, 0)
            width[left] = (limit[left] - fitted[left]) / (a + deficit)
            step = (width[left] * (pull[left] - a)).clip(-(limit - fitted)[left] / 2, limit[left])
            limit[left] += step
            left = left[np.abs(step) > _TOLERANCE * limit[left]]
            if not len(left):
                break
        return self._floored(_with_error(limit, width, pull, self.signal_error), fitted)
