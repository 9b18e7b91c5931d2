"""The likelihood of a signal's yield, in one data set or in several that share the signal.

A yield μ puts μ s_c events into data set c, whose background is its own. So each data set is fitted apart, and with
q_c(y) = −2 ln of its likelihood at y signal events over that at its best number,

    D(μ) = Σ_c q_c(μ s_c).

The best μ makes D smallest. What is left of D says how well the data sets agree.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from paramhunt.quantities import Array
from paramhunt.stats.averaged_fit import BackgroundFit, Mean

_NO_SIGNAL = 1e-6  # events, which stand for none, since a fit takes a yield of 0 for a free one
_MOST_STEPS = 20  # of the search for a yield. A few events take up to ten, and many take one or two.
_NEARBY = 0.1  # standard deviations of a yield
_TOLERANCE = 0.04  # of a fitted yield, in standard deviations. It changes D by 0.002, as a fit's own tolerance does.


def _bottom(places: Array, values: Array) -> Array:
    """Return where each parabola through three points, (parabolas, 3), is lowest, within reach and not below 0."""
    (a, b, c), (at_a, at_b, at_c) = places.T, values.T
    slope = (at_b - at_a) / (b - a)
    bend = ((at_c - at_b) / (c - b) - slope) / (c - a)
    return np.asarray(((a + b) / 2 - slope / (2 * bend.clip(1e-9))).clip(0, 3 * places.max(axis=1)))


class ChannelYield:
    """The fits of one data set beside some signals, which are given by their densities at its rows, (signals, rows).

    An error of the background that the fits do not know raises the `variance` of the yield.
    """

    def __init__(
        self, background_fit: BackgroundFit, signals: Array, variance: float = 1.0, best: Mean | None = None
    ) -> None:
        self.background_fit, self.signals, self.variance = background_fit, signals, variance
        self.best = background_fit.beside(signals) if best is None else best
        self.fitted = self.best.odds * background_fit.background_count(self.best)
        self.log_ratios = (
            (self.best.log_evidence - background_fit.alone.log_evidence).clip(0) * (self.fitted > 0) / variance
        )

    @property
    def events_under(self) -> Array:
        """The effective number of events that lie under each signal."""
        rows, background_fit = self.background_fit.rows, self.background_fit
        ratios = self.signals / (rows.densities @ background_fit.alone.shares[0] + 1e-50)
        return np.asarray((ratios @ rows.weights) ** 2 / (ratios**2 @ rows.weights + 1e-100))

    @property
    def information(self) -> Array:
        """Roughly the inverse variance of each yield, if the data set is the expected background."""
        rows, signals = self.background_fit.rows, self.signals
        background = self.background_fit.n * rows.densities @ self.background_fit.alone.shares[0] + 1e-300
        return np.asarray(signals**2 / background / (background + 2 * signals) @ rows.weights)

    def fits_at(self, which: Array, yields: Array) -> Mean:
        """Fit the background beside each of the signals that `which` lists, at a given yield."""
        return self.background_fit.at_yields(self.signals[which], self.best.of(which), yields.clip(_NO_SIGNAL))

    def q(self, which: Array, yields: Array) -> Array:
        """Return −2 ln of those fits' likelihood, over that of the best ones."""
        drop = self.best.log_evidence[which] - self.fits_at(which, yields).log_evidence
        return np.asarray(2 * drop.clip(0) / self.variance)


class SharedYield:
    """Data sets that take these `shares` of each signal, (data sets, signals), which add up to 1.

    A signal's best yield is sought only when it is first asked for. Where one data set has the whole signal, its free
    fit stands for that, unless `always_seek` is set. In that fit each prior has a yield of its own, which raises a ln
    likelihood ratio near 0 slightly. A scan's highest ratio does not notice, but the p-value of a single signal does.
    """

    def __init__(self, parts: Sequence[ChannelYield], shares: Array, always_seek: bool = False) -> None:
        self.parts, self.shares, self.all = parts, shares, np.arange(shares.shape[1])
        self.ceilings = np.sum([part.log_ratios for part in parts], axis=0)  # of the ln likelihood ratios
        fitted = np.array([part.fitted for part in parts])
        is_known = ~fitted.any(axis=0) | ((shares.max(axis=0) == 1) & (not always_seek))
        self._yields = np.where(is_known, (shares * fitted).sum(axis=0), np.nan)
        self._least = 2 * np.sum([part.log_ratios for part in parts], axis=0, where=shares == 0)

    @classmethod
    def of_background(cls, parts: Sequence[ChannelYield], shares: Array) -> "SharedYield":
        """Return the likelihood of data sets that are just their expected backgrounds, which needs no search."""
        yields = cls(parts, shares)
        is_open = np.isnan(yields._yields)
        yields._yields[is_open], yields._least[is_open] = 0, 2 * yields.ceilings[is_open]
        return yields

    @property
    def information(self) -> Array:
        return np.asarray(np.sum(self.shares**2 * [part.information for part in self.parts], axis=0))

    @cached_property
    def weights(self) -> Array:
        """The inverse variance of each data set's own yield, roughly. Even one without events has an error of one."""
        return 1 / np.array([part.variance * (1 + part.events_under) for part in self.parts])

    @cached_property
    def rough_errors(self) -> Array:
        """The error of each yield if the backgrounds were known."""
        return np.asarray(np.sum(self.shares**2 * self.weights, axis=0) ** -0.5)

    def _deviance(self, which: Array, yields: Array) -> Array:
        pairs = zip(self.parts, self.shares, strict=True)
        return np.asarray(np.sum([part.q(which, yields * shares[which]) for part, shares in pairs], axis=0))

    def _seek(self, which: Array) -> None:
        """Go to the bottom of the parabola through the three best yields so far, in units of their rough error."""
        errors, weighted = self.rough_errors[which], self.shares * self.weights * [part.fitted for part in self.parts]
        start = np.maximum(weighted.sum(axis=0)[which] * errors, 1)
        pulls, left = start[:, None] * [0, 0.5, 1], np.arange(len(which))
        fitted = self._deviance(which.repeat(2), (pulls[:, 1:] * errors[:, None]).ravel()).reshape(-1, 2)
        values = np.column_stack([2 * self.ceilings[which], fitted])
        for step in range(_MOST_STEPS + 1):
            order = np.argsort(values, axis=1, kind="stable")[:, :3]
            pulls, values = (np.take_along_axis(each, order, axis=1) for each in (pulls, values))
            self._yields[which[left]], self._least[which[left]] = pulls[:, 0] * errors[left], values[:, 0]
            # A wide parabola may end on one of its own points by chance, so the best is then tried from nearby too.
            bottom, is_wide = _bottom(pulls, values), np.abs(pulls[:, 1:] - pulls[:, :1]).min(axis=1) > 2 * _NEARBY
            is_new = np.abs(bottom[:, None] - pulls).min(axis=1) > _TOLERANCE
            next_pulls, goes_on = np.where(is_new, bottom, pulls[:, 0] + _NEARBY), is_new | is_wide
            if step == _MOST_STEPS or not len(left := left[goes_on]):
                return
            pulls = np.column_stack([pulls, next_pulls])[goes_on]
            values = np.column_stack([values[goes_on], self._deviance(which[left], pulls[:, -1] * errors[left])])

    def fitted(self, which: Array) -> Array:
        """Return the best yield of each of the signals that `which` lists."""
        if len(unknown := which[np.isnan(self._yields[which])]):
            self._seek(unknown)
        return np.asarray(self._yields[which])

    def disagreement(self, which: Array) -> Array:
        """Return D at the best yields."""
        self.fitted(which)
        return np.asarray(self._least[which])

    def log_ratios(self, which: Array) -> Array:
        """Return the ln likelihood ratio of each signal at its best yield, over background alone."""
        return np.asarray(self.ceilings[which] - self.disagreement(which) / 2)

    def q(self, which: Array, yields: Array) -> Array:
        """Return −2 ln of the likelihood of each signal at a given yield, over that at its best."""
        return np.asarray((self._deviance(which, yields) - self.disagreement(which)).clip(0))
