"""A background whose flexibility the events choose: fits under several priors, summed by their evidence.

With Z_k the evidence of `smooth_fit` under prior k, a signal at the mass m has the ln likelihood ratio

    T(m) = ln Σ_k Z_k(m) − ln Σ_k Z_k,

where the first sum is fitted beside the best signal at that mass. The local significance is √(2T).
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from paramhunt.quantities import Array
from paramhunt.stats.evidence import Quadrature, Ratios, log_sum, rescaled_evidence
from paramhunt.stats.signal_score import SignalScore
from paramhunt.stats.smooth_fit import Components, Prior, SmoothFit, count_cost, count_prior, fit_smooth
from paramhunt.stats.toys import Rate, Toys

_HOPELESS = 7.0  # in ln evidence below another prior: 0.1% of the sum
_CELLS = 1_000_000  # of (signal, event) at a time
# An estimate of T times the first, plus the second, is taken as its ceiling. The random challenge checks that.
_GENEROUS, _SLACK = 1.3, 0.3
_FITTED_ROWS = 200  # with more, fits at every mass take seconds, so an accurate estimate stands for one
_AT_ONCE = 6  # masses that are fitted together, in the search for the highest T


class Mean(NamedTuple):
    """The background fits, averaged with their evidence as weights. Each row belongs to one signal hypothesis."""

    log_evidence: Array  # of the sum
    shares: Array
    odds: Array
    likeliest: Array  # of the priors

    def of(self, rows: Array) -> "Mean":
        return Mean(*(field[rows] for field in self))


class Scores(NamedTuple):
    """The scatter of the ln likelihood's slope in a signal's yield, along a row of masses."""

    variances: Array
    covariances: Array  # of each mass with the next

    @property
    def path_length(self) -> float:
        """How far the score's unit vector moves across the range (Davies, Biometrika 74, 33)."""
        spread = np.sqrt(self.variances.clip(1e-300))
        return float(np.arccos((self.covariances / spread[1:] / spread[:-1]).clip(0, 1)).sum())


class _Part(NamedTuple):
    """The fits of one prior, beside the signals that `which` lists."""

    prior: int
    which: Array
    log_evidence: Array
    shares: Array
    odds: Array


def log_bayes_factors(
    ratios: Ratios, pool: Components, priors: Sequence[Prior], toys: Toys, quadrature: Quadrature
) -> Array:
    """Return the ln Bayes factor of each toy: e^T, averaged over the mass and the strength as in `evidence`.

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


class BackgroundFit:
    """The fits of one data set. Signals are given by their density at each of its rows, (signals, rows).

    `penalty` takes the shares of some fits, and gives the ln evidence that each loses for a shape that is ruled out.
    """

    def __init__(
        self,
        rows: Components,
        priors: Sequence[Prior],
        rate: Rate,
        penalty: Callable[[Array], Array | float] = lambda shares: 0.0,
    ) -> None:
        self.rows, self.rate, self.n, self.penalty = rows, rate, float(rows.weights.sum()), penalty
        fits = [fit_smooth(rows, prior, Toys.of_all(len(rows.weights)), rate) for prior in priors]
        sizes, unpenalised = [prior.modes.shape[1] for prior in priors], np.array([fit.log_evidence[0] for fit in fits])
        evidence = unpenalised - penalty(np.vstack([fit.shares for fit in fits]))
        # A signal helps a stiff prior more than a flexible one, so one of those that is hopeless now stays so.
        best = evidence.argmax()
        kept = [k for k, size in enumerate(sizes) if size <= sizes[best] or unpenalised[k] > evidence[best] - _HOPELESS]
        self.priors, self._starts = [priors[k] for k in kept], [fits[k] for k in kept]
        self._log_evidence, self._unpenalised = evidence[kept], unpenalised[kept]
        self.alone = self._mean([self._part(k, np.zeros(1, int), fit) for k, fit in enumerate(self._starts)], 1)

    def _part(self, prior: int, which: Array, fit: SmoothFit) -> _Part:
        return _Part(prior, which, fit.log_evidence - self.penalty(fit.shares), fit.shares, fit.odds)

    def _mean(self, parts: Sequence[_Part], count: int) -> Mean:
        evidence = np.full((count, len(self.priors)), -np.inf)
        for part in parts:
            evidence[part.which, part.prior] = part.log_evidence
        chances = np.exp(evidence - log_sum(evidence)[:, None])
        shares, odds = np.zeros((count, self.rows.densities.shape[1])), np.zeros(count)
        for part in parts:
            shares[part.which] += chances[part.which, part.prior, None] * part.shares
            odds[part.which] += chances[part.which, part.prior] * part.odds
        return Mean(log_sum(evidence), shares, odds, chances.argmax(axis=1))

    @cached_property
    def _score(self) -> SignalScore:
        return SignalScore(self.rows, self.priors, self._starts, self.rate)

    @property
    def fitted_parameters(self) -> float:
        """The effective number of parameters of the likeliest fit without a signal, with the rate."""
        return self._score.fitted_parameters[self.alone.likeliest[0]]

    def _ceilings(self, gains: Array, factor: float = _GENEROUS) -> Array:
        """The ln evidence that each prior can reach at most beside each signal, from its estimated gains."""
        return np.asarray(factor * gains + _SLACK + self._unpenalised)

    def _fitted(
        self, signals: Array, ceilings: Array, best: Array, odds: Array | None = None, yields: Array | None = None
    ) -> Iterator[_Part]:
        """Fit each prior to those signals at which it can come near the `best` evidence so far."""
        for k in np.argsort(-self._log_evidence):
            if len(which := np.flatnonzero(ceilings[:, k] > best - _HOPELESS)):
                given = [None if strength is None else strength[which] for strength in (odds, yields)]
                toys = Toys.of_all(signals.shape[1], len(which))
                fit = fit_smooth(self.rows, self.priors[k], toys, self.rate, signals[which], self._starts[k], *given)
                part = self._part(k, which, fit)
                best[which] = np.maximum(best[which], part.log_evidence)
                yield part

    def _beside(self, signals: Array, odds: Array | None, yields: Array | None) -> Mean:
        guess, parts = self._score.estimates(signals, odds), []
        may_stand = (signals.shape[1] > _FITTED_ROWS) & (self._log_evidence == self._unpenalised)
        evidence = np.where(guess.is_accurate & may_stand, guess.gains, -np.inf) + self._log_evidence
        best = evidence.max(axis=1)
        for k, estimated in enumerate(evidence.T):
            if len(which := np.flatnonzero(estimated > best - _HOPELESS)):
                shares = self._score.shares(guess, which, k)
                parts.append(_Part(k, which, estimated[which], shares, guess.odds[which, k]))
        ceilings = np.where(np.isfinite(evidence), -np.inf, self._ceilings(guess.highest_gains))
        return self._mean([*parts, *self._fitted(signals, ceilings, best, odds, yields)], len(signals))

    def beside(self, signals: Array, odds: Array | None = None, yields: Array | None = None) -> Mean:
        """Fit the background together with each signal. Its strength is free, unless it is given as in `fit_smooth`."""
        pieces = []
        for piece in np.array_split(np.arange(len(signals)), 1 + signals.size // _CELLS):
            given = [None if strength is None else strength[piece] for strength in (odds, yields)]
            pieces.append(self._beside(signals[piece], given[0], given[1]))
        return Mean(*map(np.concatenate, zip(*pieces, strict=True)))

    def log_ratios(self, signals: Array) -> Array:
        """Return the ln likelihood ratio T of each signal."""
        return np.asarray((self.beside(signals).log_evidence - self.alone.log_evidence).clip(0))

    def background_count(self, mean: Mean) -> Array:
        """Return the number of background events, μb, in each fit."""
        alpha, beta = count_prior(self.rate)
        return np.asarray((alpha + self.n) / (beta + 1 + mean.odds))

    def at_yields(self, signals: Array, best: Mean, yields: Array) -> Mean:
        """Fit the background together with each signal at a given yield. `best` are the fits with a free one."""
        count = self.background_count(best)
        given_back = (best.odds * count - yields).clip(0) / (count_prior(self.rate)[1] + 1)
        return self.beside(signals, yields / (count + given_back), yields)

    def log_priors(self, signals: Array, mean: Mean) -> Array:
        """Return what the evidence holds beyond the likelihood of the mean fit."""
        densities = mean.shares @ self.rows.densities.T + mean.odds[:, None] * signals
        count = count_cost(self.n, self.rate, mean.odds)
        return np.asarray(mean.log_evidence - np.log(densities + 1e-300) @ self.rows.weights + count)

    def slopes(self, densities: Array, shares: Array, likeliest: int) -> tuple[Array, Array]:
        """Return the background's density at some events, and the slopes of its ln in θ and in ln μb."""
        modes, background = self.priors[likeliest].modes, densities @ shares + 1e-300
        slopes = densities @ (shares[:, None] * (modes - shares @ modes)) / background[:, None]
        return background, np.column_stack([slopes, np.ones(len(slopes))])

    def variance_under(self, signal: Array, mean: Mean, k: int, in_signal: Array) -> float:
        """Return the variance of the ln of the background under signal k of `mean`.

        `in_signal` is C for simulated events of that signal. A known rate's own error is not included.
        """
        background, slopes = self.slopes(self.rows.densities, mean.shares[k], mean.likeliest[k])
        slopes = np.column_stack([slopes * background[:, None], signal]) / (background + mean.odds[k] * signal)[:, None]
        prior = np.append(np.ones(slopes.shape[1] - 2), [1.0 if self.rate.mu_b is None else 1e12, 1e-9])
        under = np.append(self.slopes(in_signal, mean.shares[k], mean.likeliest[k])[1].mean(axis=0), 0)
        return float(under @ np.linalg.solve(slopes.T * self.rows.weights @ slopes + np.diag(prior), under))

    def summits(self, ratios: Array, share: float = 1.0) -> Array:
        """Return T for each column of `ratios` that may reach this `share` of the highest, and −1 for the others.

        That spares most of the fits. Where one shows that the estimates are too low, all ceilings are raised.
        """
        signals, found, factor = np.ascontiguousarray(ratios.T, dtype=float), np.full(ratios.shape[1], -1.0), _GENEROUS
        estimates, alone = self._score.estimates(signals).highest_gains, self.alone.log_evidence[0]
        # A signal that lifts one prior's penalty also gains much under the others, so the hopes keep the penalties.
        penalties = self._unpenalised - self._log_evidence
        guesses = log_sum(self._ceilings(estimates, 1) - penalties) - _SLACK - alone
        while True:
            ceilings = self._ceilings(estimates, factor)
            hopes = (log_sum(ceilings - penalties) - alone) * (found < 0) * (guesses > 1e-9)
            wanted = np.argsort(-hopes)[:_AT_ONCE]
            if not len(wanted := wanted[hopes[wanted] > max(share * found.max(), 0)]):
                return found
            parts = list(self._fitted(signals[wanted], ceilings[wanted], np.full(len(wanted), -np.inf)))
            found[wanted] = (self._mean(parts, len(wanted)).log_evidence - alone).clip(0)
            factor = max(factor, _GENEROUS * np.max(found[wanted] / (guesses[wanted] + _SLACK)))

    def scores(self, ratios: Array, densities: Array, weights: Array) -> Scores:
        """Return how the score of a signal's yield scatters at each mass, under background alone.

        What the background's fit can take up is projected out of the score. The arguments are r, C and the weight of
        events that stand for the nominal background.
        """
        background, slopes = self.slopes(densities, self.alone.shares[0], self.alone.likeliest[0])
        expected = self.n * weights * background / (weights @ background)
        scores, slopes = ratios * (np.sqrt(expected) / background)[:, None], slopes * np.sqrt(expected)[:, None]
        prior = np.append(np.ones(slopes.shape[1] - 1), count_prior(self.rate)[0])
        taken = np.linalg.solve(np.linalg.cholesky(slopes.T @ slopes + np.diag(prior)), slopes.T @ scores)

        def covariance(left: slice, right: slice) -> Array:
            whole, lost = (np.einsum("im,im->m", part[:, left], part[:, right]) for part in (scores, taken))
            return np.asarray(whole - lost) / max(self.n, 1) ** 2

        return Scores(covariance(slice(None), slice(None)), covariance(slice(1, None), slice(None, -1)))
