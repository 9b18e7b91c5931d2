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
_TOLERANCE = 0.02  # of a fitted yield, in standard deviations. It changes D by 0.0004.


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
        from scipy.optimize.elementwise import bracket_minimum, find_minimum  # slow to import

        def deviance(pulls: Array, signals: Array) -> Array:
            """A yield below 0 counts as its mirror image, so that 0 is a minimum like any other."""
            numbers = signals.astype(int).ravel()
            return self._deviance(numbers, np.abs(pulls.ravel()) * self.rough_errors[numbers]).reshape(pulls.shape)

        weighted = np.sum(self.shares * self.weights * [part.fitted for part in self.parts], axis=0)
        start = (weighted * self.rough_errors)[which]
        bracket = bracket_minimum(deviance, start, xl0=start - 1, xr0=start + 1, args=(which,)).bracket
        found = find_minimum(deviance, bracket, args=(which,), tolerances={"xatol": _TOLERANCE})
        is_excess = found.f_x < 2 * self.ceilings[which]
        self._yields[which] = np.where(is_excess, np.abs(found.x) * self.rough_errors[which], 0)
        self._least[which] = np.where(is_excess, found.f_x, 2 * self.ceilings[which])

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
