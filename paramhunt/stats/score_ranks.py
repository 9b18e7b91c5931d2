"""The rank of a signal's score among random data sets, in any number of channels and at any points.

An event of channel c adds ln(1 + μ s_c r / n_c) to the score at each point, where the channel has n_c background events
and the share s_c of a signal of μ events that could just be seen. The statistic is the highest score, less half its
variance. So it is nearly that signal's highest ln likelihood ratio, and yet a sum over the events, which makes it quick
to rank and gives a bound beyond the reach of the random data sets.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln, logsumexp

from paramhunt.quantities import Array

_AT_ONCE, _CELLS = 256, 5_000_000  # random data sets, and their (data set, row) in memory
_TILTS = 1.5 ** np.arange(-2, 9)  # of the bound. The best is about the signal over one that could just be seen.
_FULLEST = 0.47  # over its spread, the highest chance of any one sum of tosses. Poisson's law can reach 0.469.


class Rows(NamedTuple):
    counts: Array
    ratios: Array  # r, (rows, points)


class Freedom(NamedTuple):
    """The ways in which a fit has changed a background. They take up a part of any score."""

    slopes: Array  # of each row's ln count, (rows, parameters)
    precisions: Array  # of the parameters' Gaussian priors

    @classmethod
    def of_the_rate(cls, rows: int) -> "Freedom":
        return cls(np.ones((rows, 1)), np.zeros(1))


class _Score(NamedTuple):
    """Under background alone, it is the sum of the `terms` over the counts' fluctuations, plus a Gaussian part."""

    observed: Array
    terms: Array  # (rows, points)
    gaussian: Array  # (independent standard errors, points)
    variances: Array


class Counts(ABC):
    """The law of one channel's counts under background alone. They scatter about the `expected` ones."""

    noise: Array | float = 0.0  # of the expected counts themselves
    in_data: Array | None = None  # the part of each row that is data, where data sets are drawn from the data too

    def __init__(self, data: Rows, expected: Rows, variances: Array, freedom: Freedom) -> None:
        self.data, self.expected, self.variances, self.freedom = data, expected, variances, freedom
        self.size = float(expected.counts.sum())
        self.events_under = self.size**2 / (expected.counts @ expected.ratios**2 + 1e-30 * self.size)

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Return the counts of random data sets, (count, rows)."""

    @abstractmethod
    def log_generating(self, terms: Array) -> Array:
        """Return ln ⟨exp(counts · terms)⟩ at each point, or a bound on it."""

    def score(self, yields: Array) -> _Score:
        """Return the score of a signal that puts so many events into this channel at each point."""
        seen, terms = (np.log1p(yields / self.size * rows.ratios) for rows in (self.data, self.expected))
        observed, (slopes, precisions) = self.data.counts @ seen - self.expected.counts @ terms, self.freedom
        weighted = slopes.T * self.variances
        taken = np.linalg.solve(weighted @ slopes + np.diag(precisions), weighted @ terms)
        of_noise = np.linalg.norm(np.reshape(self.noise, (-1, 1)) * (terms - taken[-1]), axis=0)
        terms, gaussian = terms - slopes @ taken, np.vstack([np.sqrt(precisions)[:, None] * taken, of_noise])
        gaussian = gaussian[gaussian.any(axis=1)]
        return _Score(observed, terms, gaussian, self.variances @ terms**2 + (gaussian**2).sum(axis=0))


def _log_generating_of_tosses(trials: Array, chances: Array, terms: Array) -> Array:
    return np.asarray(trials @ np.logaddexp(np.log1p(-chances), np.log(chances) + terms))


class Subsets(Counts):
    """The data are a random subset of the `pooled` events of data and control, whatever their distribution is.

    Unless the bound `is_sharp`, it is higher by about the root of the number of events.
    """

    def __init__(self, data: Array, pooled: Rows, is_sharp: bool = True) -> None:
        self.pooled, self.n, self.is_sharp = pooled.counts, round(data.sum()), is_sharp
        self.share, self.in_data = self.n / self.pooled.sum(), data / self.pooled
        expected = pooled._replace(counts=self.share * self.pooled)
        variances = (1 - self.share) * expected.counts
        super().__init__(Rows(data, pooled.ratios), expected, variances, Freedom.of_the_rate(len(data)))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        pooled = self.pooled.astype(int)
        return rng.multivariate_hypergeometric(pooled, self.n, count, "count" if pooled.max() == 1 else "marginals")

    def log_generating(self, terms: Array) -> Array:
        """Take each event into the subset by a toss of its own, and then ask that the tosses give n events."""
        total, n, share = self.pooled.sum(), self.n, self.share
        of_n = gammaln(total + 1) - gammaln(n + 1) - gammaln(total - n + 1)
        of_n += n * math.log(share) + (total - n) * math.log1p(-share)
        tilted = expit(math.log(share / (1 - share)) + terms)
        of_n_if_tilted = np.minimum(_FULLEST / np.sqrt(self.pooled @ (tilted * (1 - tilted)) + 1e-30), 1)
        tosses = _log_generating_of_tosses(self.pooled, np.array(share), terms)
        return np.asarray(tosses - of_n + self.is_sharp * np.log(of_n_if_tilted))


class Tosses(Counts):
    """Each of the `pooled` events is data by a chance that changes smoothly. A logistic regression gives that.

    The regression starts from the ln odds `offsets`, which are the ln weights of a weighted control sample.
    """

    def __init__(self, data: Array, pooled: Rows, freedom: Freedom, offsets: Array | float = 0.0) -> None:
        from scipy.optimize import minimize  # slow to import

        self.pooled, (slopes, precisions) = pooled.counts, freedom
        self.in_data = data / self.pooled

        def cost(theta: Array) -> tuple[float, Array]:
            log_odds = offsets + slopes @ theta
            value = self.pooled @ np.logaddexp(0, log_odds) - data @ log_odds + precisions @ theta**2 / 2
            return value, (self.pooled * expit(log_odds) - data) @ slopes + precisions * theta

        def curvature(theta: Array) -> Array:
            chances = expit(offsets + slopes @ theta)
            return np.asarray(slopes.T * (self.pooled * chances * (1 - chances)) @ slopes + np.diag(precisions))

        best = minimize(cost, np.zeros(len(precisions)), method="trust-exact", jac=True, hess=curvature).x
        self.chances = expit((offsets + slopes @ best).clip(-30, 30))
        expected = pooled._replace(counts=self.chances * self.pooled)
        super().__init__(Rows(data, pooled.ratios), expected, (1 - self.chances) * expected.counts, freedom)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return rng.binomial(self.pooled.astype(int), self.chances, (count, len(self.pooled)))

    def log_generating(self, terms: Array) -> Array:
        return _log_generating_of_tosses(self.pooled, self.chances[:, None], terms)


class FittedCounts(Counts):
    """The events come from a fitted background. Their number is that of the data, unless the rate is known."""

    def __init__(self, data: Rows, expected: Rows, freedom: Freedom, is_simulated: bool) -> None:
        super().__init__(data, expected, expected.counts, freedom)
        self.has_rate, self.noise = freedom.precisions[-1] > 0, is_simulated * expected.counts

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        sizes = rng.poisson(self.size, count) if self.has_rate else np.full(count, round(self.size))
        return rng.multinomial(sizes, self.expected.counts / self.size)

    def log_generating(self, terms: Array) -> Array:
        of_one_event = logsumexp(terms, axis=0, b=self.expected.counts[:, None] / self.size)
        return np.asarray(self.size * (np.expm1(of_one_event.clip(max=300)) if self.has_rate else of_one_event))


class ScoreRanks:
    """The `channels` take these `shares` of a signal at each point, (channels, points)."""

    def __init__(self, channels: Sequence[Counts], shares: Array) -> None:
        events_under = 1 / (np.sum(shares**2 / [counts.events_under for counts in channels], axis=0) + 1e-30)
        yields = shares * (3 + 3 * np.sqrt(events_under))  # 3 events, and 3 standard deviations
        self._each = [(counts, counts.score(part)) for counts, part in zip(channels, yields, strict=True)]
        self._offsets = np.sum([score.variances for _, score in self._each], axis=0) / 2
        self.statistic = float(np.max(np.sum([score.observed for _, score in self._each], axis=0) - self._offsets))

    def of_random_data(self, count: int, seed: int) -> tuple[Array, Array]:
        """Return the statistic of random data sets, and how many of the data's own events each of them holds."""
        rng, statistics, overlaps = np.random.default_rng(seed), np.empty(count), np.zeros(count)
        at_once = int(np.clip(_CELLS // max(len(score.terms) for _, score in self._each), 1, _AT_ONCE))
        for start in range(0, count, at_once):
            scores = np.tile(-self._offsets, (min(at_once, count - start), 1))
            for counts, score in self._each:
                drawn = counts.draw(rng, len(scores))
                scores += (drawn - counts.expected.counts) @ score.terms
                scores += rng.normal(size=(len(scores), len(score.gaussian))) @ score.gaussian
                overlaps[start : start + at_once] += 0 if counts.in_data is None else drawn @ counts.in_data
            statistics[start : start + at_once] = scores.max(axis=1)
        return statistics, overlaps

    def bound(self) -> float:
        """Return an upper bound on the chance of so high a statistic: Chernoff's at each point, summed over those."""
        log_chances = -_TILTS[:, None] * (self.statistic + self._offsets)
        for counts, score in self._each:
            log_chances += [counts.log_generating(tilt * score.terms) for tilt in _TILTS]
            log_chances -= _TILTS[:, None] * (counts.expected.counts @ score.terms)
            log_chances += _TILTS[:, None] ** 2 * (score.gaussian**2).sum(axis=0) / 2
        return float(np.exp(min(logsumexp(log_chances.min(axis=0)), 0)))
