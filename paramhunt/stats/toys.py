"""Toy experiments as lists of events from a pool, and the law of their background count."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from paramhunt.errors import InputError, check_number
from paramhunt.jit import jit
from paramhunt.quantities import Array
from paramhunt.random_streams import derive, stream, uniforms
from paramhunt.threads import in_threads

_NEGLIGIBLE = 1e-15
_LONGEST_TAIL = 15  # events, for error² / mu_b: the scale on which large counts die out


class Toys(NamedTuple):
    members: Array  # (toys, largest size) rows of the pool
    sizes: Array  # (toys,)

    @classmethod
    def of_all(cls, n: int, copies: int = 1) -> "Toys":
        """An experiment that holds a whole pool of n events: the observed data."""
        return cls(np.tile(np.arange(n, dtype=np.int32), (copies, 1)), np.full(copies, n))

    @property
    def is_member(self) -> Array:
        """Which entries of `members` stand for an event. The others fill up the rows of smaller toys."""
        return np.asarray(np.arange(self.members.shape[1]) < self.sizes[:, None])


def joined_toys(parts: Sequence[Toys], pool_sizes: Sequence[int]) -> tuple[Toys, Array]:
    """Join toys from several pools into toys from all those pools, one after the other.

    The second result says, for each entry of the joined toys, which column of the parts side by side it came from.

    >>> joined_toys([Toys(np.array([[1, 0]]), np.array([1])), Toys.of_all(2)], [5, 2])[0].members.tolist()
    [[1, 5, 6]]
    """
    starts, sizes = np.cumsum([0, *pool_sizes[:-1]]), np.sum([part.sizes for part in parts], axis=0)
    members = np.hstack([part.members + start for part, start in zip(parts, starts, strict=True)]).astype(np.int32)
    order = np.argsort(~np.hstack([part.is_member for part in parts]), axis=1, kind="stable")[:, : sizes.max()]
    return Toys(np.ascontiguousarray(np.take_along_axis(members, order, axis=1)), sizes), order


@dataclass(frozen=True)
class Rate:
    """The expected background count. None means unknown; an `error` makes it gamma-distributed."""

    mu_b: float | None = None
    error: float = 0.0

    def __post_init__(self) -> None:
        if self.mu_b is None:
            if self.error:
                raise InputError("mu_b_error needs mu_b. Give both, or neither.")
            return
        check_number("mu_b", self.mu_b, 1e-6)
        check_number("mu_b_error", self.error, 0, max(self.mu_b, math.sqrt(_LONGEST_TAIL * self.mu_b)))
        if self.error < 1e-4 * self.mu_b:  # indistinguishable from none, and the gamma functions would lose digits
            object.__setattr__(self, "error", 0.0)

    @classmethod
    def total(cls, rates: Sequence["Rate"]) -> "Rate":
        """Return the rate of several independent backgrounds together, which is unknown if any of theirs is."""
        known = [rate.mu_b for rate in rates if rate.mu_b is not None]
        if len(known) < len(rates):
            return cls()
        errors = [rate.error for rate in rates]
        return cls(sum(known), min(math.hypot(*errors), max(sum(known), *errors)))

    @property
    def in_words(self) -> str:
        return f"{self.mu_b:g} +- {self.error:g}" if self.error else f"{self.mu_b:g}"

    @property
    def gamma(self) -> tuple[float, float]:
        """Shape and rate of the distribution of mu_b."""
        assert self.mu_b is not None
        return (self.mu_b / self.error) ** 2, self.mu_b / self.error**2

    def counts(self, observed: int) -> Array:
        """P(n) for n = 0, 1, ...: Poisson, negative binomial, or all at `observed` if the rate is unknown."""
        if self.mu_b is None:
            return (np.arange(observed + 1) == observed).astype(float)
        n = np.arange(int(self.mu_b + 40 * (1 + max(self.error, self.error**2 / self.mu_b) + math.sqrt(self.mu_b))))
        if self.error:
            shape, rate = self.gamma
            log = gammaln(shape + n) - gammaln(shape) - shape * math.log1p(1 / rate) - n * math.log1p(rate)
        else:
            log = n * math.log(self.mu_b) - self.mu_b
        probability = np.exp(log - gammaln(n + 1))
        return probability[np.cumsum(probability[::-1])[::-1] > _NEGLIGIBLE]


def draw_counts(probability: Array, toys: int, seed: int) -> Array:
    return np.random.default_rng(seed).choice(len(probability), toys, p=probability / probability.sum())


@jit()
def _fill(
    start: int, stop: int, members: Array, first: Array, counts: Array, first_row: int, size: int, seed: int
) -> None:
    for t in range(start, stop):
        state, u, _ = uniforms(stream(seed, t))
        stride, offset = size // max(counts[t], 1), int(u * size)
        for i in range(counts[t]):
            state, u, _ = uniforms(state)
            members[t, first[t] + i] = first_row + (offset + i * stride + int(u * stride)) % size


def draw_toys(parts: list[tuple[Array, range]], seed: int) -> Toys:
    """For each part (counts, rows), toy t takes counts[t] of those rows of the pool.

    Each event of a toy comes from its own stretch of the rows, because a repeated event would fake a signal.
    """
    total = np.sum([counts for counts, _ in parts], axis=0)
    members, first = np.zeros((len(total), total.max(initial=0)), np.int32), np.zeros(len(total), np.int64)
    for number, (counts, rows) in enumerate(parts):
        if counts.max(initial=0) > len(rows):
            raise InputError(f"A toy needs {counts.max()} events from a pool of {len(rows)}. Make the pool larger.")
        part = counts, rows.start, len(rows), derive(seed, number)
        in_threads(_fill, len(members), members, first, *part, fewest=16_384)
        first += counts
    return Toys(members, total)
