"""A background whose flexibility the events choose: a *ladder* of priors, summed by their evidence.

With Z_k the evidence of `smooth_fit` under prior k, a signal at the mass m has the ln likelihood ratio

    T(m) = ln Σ_k Z_k(m) − ln Σ_k Z_k,

where the first sum is fitted beside the best signal at that mass. The local significance is √(2T).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from paramhunt.quantities import Array
from paramhunt.stats.evidence import Quadrature, Ratios, log_sum, rescaled_evidence
from paramhunt.stats.smooth_fit import Components, Prior, count_prior, fit_smooth
from paramhunt.stats.toys import Rate, Toys

_HOPELESS = 7.0  # in ln evidence below a stiffer prior: 0.1% of the sum. A signal helps the stiffer one more.
_CELLS = 1_000_000  # of (signal, event) at a time
_HILLS = 4  # of a scan. The count ranks them only roughly, so the highest few are climbed.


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
        sizes, evidence = [prior.modes.shape[1] for prior in priors], np.array([fit.log_evidence[0] for fit in fits])
        best = evidence.argmax()
        kept = [k for k, size in enumerate(sizes) if size <= sizes[best] or evidence[k] > evidence[best] - _HOPELESS]
        self.priors, self._starts = [priors[k] for k in kept], [fits[k] for k in kept]
        self.alone = self.beside(np.zeros((1, len(rows.weights))))

    def beside(self, signals: Array, odds: Array | None = None, yields: Array | None = None) -> Mean:
        """Each signal's strength is fitted, unless it is given as in `fit_smooth`."""
        pieces = []
        for own in np.array_split(np.arange(len(signals)), 1 + signals.size // _CELLS):
            toys = Toys.of_all(signals.shape[1], len(own))
            given = [None if strength is None else strength[own] for strength in (odds, yields)]
            fits = [
                fit_smooth(self.rows, prior, toys, self.rate, signals[own], start, *given)
                for prior, start in zip(self.priors, self._starts, strict=True)
            ]
            evidence = np.column_stack([fit.log_evidence for fit in fits])
            chances = np.exp(evidence - log_sum(evidence)[:, None])
            shares = np.einsum("tk,ktj->tj", chances, [fit.shares for fit in fits])
            mean_odds = np.einsum("tk,kt->t", chances, [fit.odds for fit in fits])
            pieces.append((log_sum(evidence), shares, mean_odds, chances.argmax(axis=1)))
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

    def strongest(self, ratios: Array) -> tuple[int, float]:
        """The column of `ratios`, (rows, masses), with the highest T, and that T. It spares most of the fits.

        Counting the events under a signal, with no new fit, finds the highest hills. T is climbed there.
        """
        alpha, beta = count_prior(self.rate)
        over = ratios / (self.rows.densities @ self.alone.shares[0] + 1e-150)[:, None]
        first, second = self.rows.weights @ over + 1e-100, self.rows.weights @ over**2 + 1e-100
        seen, excess = first**2 / second, np.maximum(first * (beta + 1) / (alpha + self.n), 1)
        rough = np.pad(seen * (np.log(excess) - 1 + 1 / excess), 1, constant_values=-1)
        hills = np.flatnonzero((rough[1:-1] >= rough[:-2]) & (rough[1:-1] > rough[2:]))
        found, wanted = np.full(ratios.shape[1], -1.0), hills[np.argsort(-rough[hills + 1])[:_HILLS]]
        while len(wanted):
            found[wanted] = self.log_ratios(ratios[:, wanted].T)
            near = np.unique((found.argmax() + np.array([-1, 1])).clip(0, len(found) - 1))
            wanted = near[found[near] < 0]
        return int(found.argmax()), float(found.max())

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
