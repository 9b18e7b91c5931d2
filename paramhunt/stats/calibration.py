"""From toys to p-values. Toys are tallied in a fixed histogram, so memory does not grow with their number."""

import math
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from paramhunt.moved import retired_members, retired_names
from paramhunt.quantities import Array

__getattr__ = retired_names(__name__)
HINT, EVIDENCE, DISCOVERY = 2.0, 3.0, 5.0  # significances; from the first on, an excess is looked into
MANY = 60  # events, above which the asymptotic formulae hold; docs/results-calibration.md has their rates
SMALLEST_P = 1e-12  # the toys leave out background counts rarer than 1e-15
_ENOUGH_TOYS = 30


@dataclass(frozen=True)
class Scale:
    """The values that a statistic is rounded to. A tie with the data counts against the signal."""

    low: float
    step: float
    bins: int

    def index(self, statistic: ArrayLike) -> Array:
        return np.rint((np.asarray(statistic) - self.low) / self.step).clip(0, self.bins - 1).astype(np.int64)

    def tally(self, statistic: Array, weights: Array | None = None) -> Array:
        """Return the number of toys at each value, and their weight, (2, bins)."""
        index = self.index(statistic)
        return np.stack([np.bincount(index, w, self.bins) for w in (None, weights)]).astype(float)


class PValue(NamedTuple):
    value: float
    error: float
    is_bound: bool


def between(first: PValue, second: PValue, share: float) -> PValue:
    """Average the significances of two tests, with this `share` for the second.

    The average scatters no more than either does, so a small p stays valid.

    >>> round(one_sided_z(between(PValue(ndtr(-3), 0, False), PValue(ndtr(-2), 0, False), 0.25).value), 3)
    2.75
    """
    weights, values = np.array([1 - share, share]), np.array([first.value, second.value])
    p = max(float(ndtr(weights @ ndtri(values.clip(max=1 - SMALLEST_P)))), SMALLEST_P)
    return PValue(p, p * float(weights @ ([first.error, second.error] / values)), first.is_bound or second.is_bound)


@retired_members
@dataclass(frozen=True)
class NullDistribution:
    """The distribution of a statistic under background alone, as the tallies of blocks of toys, (blocks, 2, bins).

    Blocks share no events, so their spread gives the error of a p-value.
    """

    scale: Scale
    tallies: Array
    weighted: bool  # whether the toys come from importance sampling
    lacks_control: bool = field(default=False, kw_only=True)  # they are subsets of too small a control sample

    kind: ClassVar[str] = "toys"

    @property
    def toys(self) -> int:
        return round(self.tallies[:, 0].sum(dtype=float))

    @property
    def in_words(self) -> str:
        return f"{self.toys} background toys" if self.toys else "the asymptotic formula"

    def shifted(self, by: float) -> Self:
        """Return the distribution of a statistic that is higher by so much."""
        return replace(self, scale=replace(self.scale, low=self.scale.low + by))

    def tail(self, statistics: ArrayLike) -> Array:
        """Return the share of the toys' weight at or above each value: many p-values, without errors or bounds."""
        beyond = self.tallies[:, 1, ::-1].cumsum(axis=1, dtype=float)[:, ::-1]
        return self._share(beyond[:, self.scale.index(statistics)], beyond[:, :1]).clip(SMALLEST_P)

    def _share(self, beyond: Array, total: Array) -> Array:
        """Pool the blocks' weights, (blocks, values) and (blocks, 1). Rounding could take the share past 1."""
        return np.asarray((beyond.sum(axis=0) / total.sum(axis=0)).clip(max=1))

    def p_value(self, statistic: float) -> PValue:
        """Return the chance of this value of the statistic or a higher one. It is a bound where the toys run out."""
        start, toys = int(self.scale.index(statistic)), self.toys
        beyond = np.cumsum(self.tallies[:, 0].sum(axis=0, dtype=float)[::-1])[::-1]
        if self.weighted:
            enough = int(np.flatnonzero(beyond >= min(_ENOUGH_TOYS, toys))[-1])
            bound, start = start > enough, min(start, enough)
        tail, total = (self.tallies[:, 1, first:].sum(axis=1, dtype=float) for first in (start, 0))
        spread = float(np.std(tail / total, ddof=1) / math.sqrt(len(tail))) if len(tail) > 1 else 0.0
        if self.weighted:
            p = self._share(tail[:, None], total[:, None]).item()
            error = max(spread, p * math.sqrt((1 - p) / beyond[start]))
            return PValue(p, error, bound) if p >= SMALLEST_P else PValue(SMALLEST_P, 0.0, True)
        p = float(beyond[start] + 1) / (toys + 1)
        return PValue(p, max(spread, math.sqrt(p * (1 - p) / toys)), bool(beyond[start] == 0))


def global_p(log_ratio: ArrayLike, path_length: float) -> Array:
    """The chance that a scan's ln likelihood ratio T = Z² / 2 gets so high: it starts there, or it crosses that height.

    It crosses upwards L e^(−T) / 2π times on average, with L the `path_length` (Gross and Vitells, arXiv:1005.1891).

    >>> round(float(global_p(4.5, 0.0)), 5)
    0.00135
    """
    height = np.maximum(log_ratio, 0)
    at_start, crossed = ndtr(-np.sqrt(2 * height)), -np.expm1(-path_length / (2 * np.pi) * np.exp(-height))
    return np.where(height > 0, at_start + crossed - at_start * crossed, 1.0)


@dataclass(frozen=True)
class AsymptoticNull(NullDistribution):
    """The distribution of the highest ln likelihood ratio as `global_p` gives it, without any toys."""

    path_length: float = 0.0
    kind: ClassVar[str] = "asymptotic"

    @classmethod
    def of(cls, scale: Scale, path_length: float) -> "AsymptoticNull":
        chances = -np.diff(global_p(scale.low + scale.step * np.arange(scale.bins), path_length), append=0)
        return cls(scale, np.array([[np.zeros(scale.bins), chances]]), True, path_length=path_length)

    def p_value(self, statistic: float) -> PValue:
        p = float(global_p(statistic, self.path_length))
        return PValue(max(p, SMALLEST_P), 0.0, p < SMALLEST_P)


def one_sided_z(p: float) -> float:
    """Φ⁻¹(1 − p), and 0 for p above ½: what particle physics quotes.

    >>> round(one_sided_z(2.8665e-7), 3)
    5.0
    """
    return max(0.0, -float(ndtri(p)))


def two_sided_z(p: Array) -> Array:
    """√2 erf⁻¹(1 − p): the paper's convention."""
    return np.abs(ndtri(p / 2))
