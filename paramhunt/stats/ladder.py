"""A background whose flexibility the events choose: a *ladder* of priors, summed by their evidence.

With Z_k the evidence of `smooth_fit` under prior k, a signal at the mass m has the ln likelihood ratio

    T(m) = ln Σ_k Z_k(m) − ln Σ_k Z_k,

where the first sum is fitted beside the best signal at that mass. The local significance is √(2T).
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from paramhunt.quantities import Array
from paramhunt.stats.evidence import Quadrature, Ratios, log_sum, rescaled_evidence
from paramhunt.stats.smooth_fit import Components, Prior, SmoothFit, count_prior, fit_smooth
from paramhunt.stats.toys import Rate, Toys

_HOPELESS = 7.0  # in ln evidence below another prior: 0.1% of the sum
_CELLS = 1_000_000  # of (signal, event) at a time
# An estimate of T times the first, plus the second, is taken as its ceiling. The random challenge checks that.
_GENEROUS, _SLACK = 1.3, 0.3
_AT_ONCE = 6  # masses that are fitted together, in the search for the highest T


class Mean(NamedTuple):
    """Of the fits, by their evidence. One row for each signal."""

    log_evidence: Array  # of the sum
    shares: Array
    odds: Array
    likeliest: Array  # of the priors

    def of(self, rows: Array) -> "Mean":
        return Mean(*(field[rows] for field in self))


def log_bayes_factors(
    ratios: Ratios, pool: Components, priors: Sequence[Prior], toys: Toys, quadrature: Quadrature
) -> Array:
    """The statistic of few events: e^T, averaged over the mass and the strength as in `evidence`, for each toy.

    The average takes the background as it is fitted beside a signal at the likeliest mass.
    """
    terms = []
    for prior in priors:
        alone = fit_smooth(pool, prior, toys, quadrature.rate)
        gain, points = rescaled_evidence(ratios, toys, quadrature, alone.densities)
        beside = fit_smooth(pool, prior, toys, quadrature.rate, ratios.values[toys.members, points[:, None]], alone)
        refitted = rescaled_evidence(ratios, toys, quadrature, beside.densities)[0]
        refitted += np.log(beside.densities).sum(axis=1) + beside.log_prior
        terms.append([alone.log_evidence, np.maximum(alone.log_evidence + gain, refitted)])
    without, with_signal = log_sum(np.moveaxis(np.array(terms), 0, -1))
    return np.asarray(with_signal - without).round(6)  # the fit's last bits depend on how it was compiled


class Ladder:
    """The fits of one data set. Signals are given by their density at each of its rows, (signals, rows)."""

    def __init__(self, rows: Components, priors: Sequence[Prior], rate: Rate) -> None:
        self.rows, self.rate, self.n = rows, rate, float(rows.weights.sum())
        fits = [fit_smooth(rows, prior, Toys.of_all(len(rows.weights)), rate) for prior in priors]
        # A signal helps a stiff prior more than a flexible one, so one of those that is hopeless now stays so.
        sizes, evidence = [prior.modes.shape[1] for prior in priors], np.array([fit.log_evidence[0] for fit in fits])
        best = evidence.argmax()
        kept = [k for k, size in enumerate(sizes) if size <= sizes[best] or evidence[k] > evidence[best] - _HOPELESS]
        self.priors, self._starts = [priors[k] for k in kept], [fits[k] for k in kept]
        self.alone = self._mean([(np.zeros(1, int), fit) for fit in self._starts], 1)

    def _mean(self, fits: Sequence[tuple[Array, SmoothFit] | None], count: int) -> Mean:
        """From each prior's fit, if it has one, with the numbers of the signals that it holds."""
        made = [(k, *pair) for k, pair in enumerate(fits) if pair]
        evidence = np.full((count, len(fits)), -np.inf)
        for k, which, fit in made:
            evidence[which, k] = fit.log_evidence
        chances = np.exp(evidence - log_sum(evidence)[:, None])
        shares, odds = np.zeros((count, self.rows.densities.shape[1])), np.zeros(count)
        for k, which, fit in made:
            shares[which] += chances[which, k, None] * fit.shares
            odds[which] += chances[which, k] * fit.odds
        return Mean(log_sum(evidence), shares, odds, chances.argmax(axis=1))

    @cached_property
    def _freedoms(self) -> list[Array]:
        """For each prior, the ways in which its fit can change the components' shares, in units of their errors."""
        found = []
        for prior, start in zip(self.priors, self._starts, strict=True):
            shares = start.shares[0]
            ways = shares[:, None] * np.column_stack([prior.modes - shares @ prior.modes, np.ones(len(shares))])
            slopes = self.rows.densities @ ways * (np.sqrt(self.rows.weights) / start.densities[0])[:, None]
            curvature = slopes.T @ slopes + np.diag(np.append(np.ones(ways.shape[1] - 1), count_prior(self.rate)[0]))
            found.append(solve_triangular(np.linalg.cholesky(curvature), ways.T, lower=True, check_finite=False).T)
        return found

    @property
    def fitted_parameters(self) -> float:
        """The effective number of parameters of the likeliest fit without a signal, with the rate."""
        k = self.alone.likeliest[0]
        slopes = self.rows.densities @ self._freedoms[k] / self._starts[k].densities[0, :, None]
        return float(self.rows.weights @ np.square(slopes).sum(axis=1))

    def _estimates(self, signals: Array) -> Array:
        """Roughly, by how much each signal can raise each prior's ln evidence, (signals, priors). It takes no new fit.

        It is the ln likelihood ratio of a count under the signal, raised by the share of that signal which the
        background has taken up.
        """
        (alpha, beta), squares, gains = count_prior(self.rate), signals**2, []
        for start, freedom in zip(self._starts, self._freedoms, strict=True):
            background = start.densities[0] + 1e-50
            over = self.rows.weights / background
            first, second = signals @ over + 1e-100, squares @ (over / background) + 1e-100
            taken = np.linalg.multi_dot([signals * (over / background), self.rows.densities, freedom])
            left = 1 - np.square(taken).sum(axis=1) / second
            excess = np.maximum(first * (beta + 1) / (alpha + self.n), 1)
            gains.append(first**2 / second * (np.log(excess) - 1 + 1 / excess) / left.clip(1e-9))
        return np.column_stack(gains)

    def _ceilings(self, estimates: Array, factor: float = _GENEROUS) -> Array:
        """The ln evidence that each prior can reach at most beside each signal."""
        return np.asarray(factor * estimates + _SLACK + [start.log_evidence[0] for start in self._starts])

    def _beside(self, signals: Array, odds: Array | None, yields: Array | None, ceilings: Array) -> Mean:
        """A prior is fitted only to those signals at which it can come near the best evidence so far."""
        fits: list[tuple[Array, SmoothFit] | None] = [None] * len(self.priors)
        best = np.full(len(signals), -np.inf)
        for k in np.argsort([-start.log_evidence[0] for start in self._starts]):
            if len(which := np.flatnonzero(ceilings[:, k] > best - _HOPELESS)):
                given = [None if strength is None else strength[which] for strength in (odds, yields)]
                toys = Toys.of_all(signals.shape[1], len(which))
                fit = fit_smooth(self.rows, self.priors[k], toys, self.rate, signals[which], self._starts[k], *given)
                fits[k], best[which] = (which, fit), np.maximum(best[which], fit.log_evidence)
        return self._mean(fits, len(signals))

    def beside(self, signals: Array, odds: Array | None = None, yields: Array | None = None) -> Mean:
        """Fit the background together with each signal. Its strength is free, unless it is given as in `fit_smooth`."""
        pieces = []
        for own in np.array_split(np.arange(len(signals)), 1 + signals.size // _CELLS):
            given = [None if strength is None else strength[own] for strength in (odds, yields)]
            pieces.append(self._beside(signals[own], given[0], given[1], self._ceilings(self._estimates(signals[own]))))
        return Mean(*map(np.concatenate, zip(*pieces, strict=True)))

    def log_ratios(self, signals: Array) -> Array:
        """T for each signal."""
        return np.asarray((self.beside(signals).log_evidence - self.alone.log_evidence).clip(0))

    def background_count(self, mean: Mean) -> Array:
        """μb in each fit."""
        alpha, beta = count_prior(self.rate)
        return np.asarray((alpha + self.n) / (beta + 1 + mean.odds))

    def q(self, signals: Array, best: Mean, yields: Array) -> Array:
        """−2 ln of the likelihood of each signal at a given yield, over that in its `best` fit."""
        given = self.beside(signals, yields / self.background_count(best), yields)
        return np.asarray(2 * (best.log_evidence - given.log_evidence).clip(0))

    def log_priors(self, signals: Array, mean: Mean) -> Array:
        """What the evidence holds beyond the likelihood of the mean fit."""
        alpha, beta = count_prior(self.rate)
        densities = mean.shares @ self.rows.densities.T + mean.odds[:, None] * signals
        count = (alpha + self.n) * np.log1p(mean.odds / (beta + 1))
        return np.asarray(mean.log_evidence - np.log(densities + 1e-300) @ self.rows.weights + count)

    def _slopes(self, densities: Array, shares: Array, likeliest: int) -> tuple[Array, Array]:
        """The background's density at some events, and the slopes of its ln in θ and in ln μb."""
        modes, background = self.priors[likeliest].modes, densities @ shares + 1e-300
        slopes = densities @ (shares[:, None] * (modes - shares @ modes)) / background[:, None]
        return background, np.column_stack([slopes, np.ones(len(slopes))])

    def variance_under(self, signal: Array, mean: Mean, k: int, in_signal: Array) -> float:
        """Of the ln of the background under signal k of `mean`. `in_signal` is C for simulated events of it.

        A known rate's own error is not included.
        """
        background, slopes = self._slopes(self.rows.densities, mean.shares[k], mean.likeliest[k])
        slopes = np.column_stack([slopes * background[:, None], signal]) / (background + mean.odds[k] * signal)[:, None]
        prior = np.append(np.ones(slopes.shape[1] - 2), [1.0 if self.rate.mu_b is None else 1e12, 1e-9])
        under = np.append(self._slopes(in_signal, mean.shares[k], mean.likeliest[k])[1].mean(axis=0), 0)
        return float(under @ np.linalg.solve(slopes.T * self.rows.weights @ slopes + np.diag(prior), under))

    def summits(self, ratios: Array, share: float = 1.0) -> Array:
        """T at each column of `ratios`, (rows, masses), where it may reach this `share` of the highest; −1 elsewhere.

        That spares most of the fits. Where one shows that the estimates are too low, all ceilings are raised.
        """
        signals, found, factor = np.ascontiguousarray(ratios.T, dtype=float), np.full(ratios.shape[1], -1.0), _GENEROUS
        estimates, alone = self._estimates(signals), self.alone.log_evidence[0]
        guesses = log_sum(self._ceilings(estimates, 1)) - _SLACK - alone
        while True:
            ceilings = self._ceilings(estimates, factor)
            hopes = (log_sum(ceilings) - alone) * (found < 0) * (guesses > 1e-9)
            wanted = np.argsort(-hopes)[:_AT_ONCE]
            if not len(wanted := wanted[hopes[wanted] > max(share * found.max(), 0)]):
                return found
            found[wanted] = (self._beside(signals[wanted], None, None, ceilings[wanted]).log_evidence - alone).clip(0)
            factor = max(factor, _GENEROUS * np.max(found[wanted] / (guesses[wanted] + _SLACK)))

    def path_length(self, ratios: Array, densities: Array, weights: Array) -> float:
        """Of the unit vector of a signal's score, as its mass crosses the range (Davies, Biometrika 74, 33).

        What the background's fit can take up is projected out of the score. The arguments are r, C and the weight of
        events that stand for the stated background.
        """
        background, slopes = self._slopes(densities, self.alone.shares[0], self.alone.likeliest[0])
        expected = self.n * weights * background / (weights @ background)
        scores, slopes = ratios * (np.sqrt(expected) / background)[:, None], slopes * np.sqrt(expected)[:, None]
        prior = np.append(np.ones(slopes.shape[1] - 1), count_prior(self.rate)[0])
        taken = np.linalg.solve(np.linalg.cholesky(slopes.T @ slopes + np.diag(prior)), slopes.T @ scores)

        def covariance(left: slice, right: slice) -> Array:
            own, lost = (np.einsum("im,im->m", part[:, left], part[:, right]) for part in (scores, taken))
            return np.asarray(own - lost)

        spread = np.sqrt(covariance(slice(None), slice(None)).clip(1e-300))
        correlation = covariance(slice(1, None), slice(None, -1)) / spread[1:] / spread[:-1]
        return float(np.arccos(correlation.clip(0, 1)).sum())
