"""Events at any mass between those of a few samples.

An event is a row of one of the two neighbouring samples, each with its nearness as the probability. It moves along the
line between the samples' means, and along the optimal-transport map between their covariances:

    x(t) = (1 − t) μ₀ + t μ₁ + [(1 − t) 1 + t T] (x − μ₀),    T C₀ T = C₁.

That keeps every linear relation between the features, but bends any other. A network could read from that how far a row
was moved, and would take real events for unmoved ones at the samples' masses. Noise in the training hides it.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from paramhunt.physics.samples.columns import Columns
from paramhunt.physics.samples.rows import Rows
from paramhunt.quantities import Array

NOISE = 0.3  # of each feature's spread at one mass. Half as much left intervals too short in a sample of 21 features.
_FITTED_ROWS = 50_000  # of a sample, which give its means to 0.5% of their spreads
_RIDGE = 1e-3  # of each variance, so that a direction in which no row varies is left as it is


class Sample(NamedTuple):
    """The rows at one point."""

    place: float  # on the searched parameter's axis
    rows: Rows
    effective_size: float
    efficiency: float | None


class _Moments(NamedTuple):
    mean: Array  # NaN for a feature of which no value moves
    covariance: Array
    spread: Array  # of each feature's core

    @classmethod
    def of(cls, scaled: Array, weights: Array) -> "_Moments":
        shares = ~np.isnan(scaled) * weights[:, None]
        totals = np.where(shares.any(axis=0), shares.sum(axis=0), np.nan)
        mean = np.nansum(scaled * shares, axis=0) / totals
        residuals = np.nan_to_num((scaled - mean) * np.sqrt(shares / totals))
        covariance = residuals.T @ residuals
        # A Gaussian's mean absolute deviation is √(2 / π) of its width. Long tails raise that less than the variance.
        spread = np.nansum(np.abs(scaled - mean) * shares, axis=0) / totals * np.sqrt(np.pi / 2)
        return cls(mean, covariance, np.nan_to_num(spread))


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * values.clip(1e-300) ** exponent @ vectors.T)


def transport(start: Array, end: Array) -> Array:
    """Return the map that takes rows with one covariance to the other, and moves them least in units of their spreads.

    >>> transport(np.diag([1.0, 4]), np.diag([9.0, 4])).round(1).tolist()
    [[3.0, 0.0], [0.0, 1.0]]
    """
    is_known = (start.diagonal() > 0) & (end.diagonal() > 0)
    units = np.where(is_known, (start.diagonal() * end.diagonal()) ** 0.25, np.inf)
    first, second = (matrix / np.outer(units, units) + _RIDGE * np.eye(len(units)) for matrix in (start, end))
    root, inverse = _power(first, 0.5), _power(first, -0.5)
    units = np.where(is_known, units, 1)
    return np.asarray(inverse @ _power(root @ second @ root, 0.5) @ inverse / units[:, None] * units)


class Bridge:
    """The `samples` lie in rising order. Their training rows alone determine how any row moves."""

    def __init__(self, events: Array, columns: Columns, samples: Sequence[Sample]) -> None:
        self.events, self.columns, self.samples = events, columns, list(samples)
        self.places = np.array([sample.place for sample in samples])

    @cached_property
    def _moments(self) -> list[_Moments]:
        each = [sample.rows.split("train") for sample in self.samples]
        return [
            _Moments.of(self.columns.scaled(self.events[numbers[:_FITTED_ROWS]]), weights[:_FITTED_ROWS])
            for numbers, weights in each
        ]

    @cached_property
    def _maps(self) -> dict[tuple[int, int], Array]:
        """From each sample to each of its neighbours."""
        pairs = [pair for k in range(len(self.samples) - 1) for pair in ((k, k + 1), (k + 1, k))]
        return {pair: transport(*(self._moments[k].covariance for k in pair)) for pair in pairs}

    def _moved(
        self, events: Array, start: int, end: int, shares: Array, noise: float, rng: np.random.Generator
    ) -> Array:
        """Move rows of one sample by these shares of the way to another."""
        here, there, scaled = self._moments[start], self._moments[end], self.columns.scaled(events)
        residuals, shares = np.nan_to_num(scaled - here.mean), shares[:, None]
        way = np.nan_to_num(there.mean - here.mean) + residuals @ self._maps[start, end] - residuals
        moved = scaled + shares * way
        if noise:
            moved += noise * ((1 - shares) * here.spread + shares * there.spread) * rng.normal(size=moved.shape)
        return np.where((shares > 0) | (noise > 0), self.columns.restored(events, moved, rng), events)

    def simulate(self, places: Array, split: str, rng: np.random.Generator, noise: float = 0.0) -> Array:
        """Return an event at each of these places, which lie between the first sample's and the last's."""
        position = np.interp(places, self.places, np.arange(len(self.places))).round(9)
        gap = position.astype(int).clip(max=len(self.places) - 2)
        source = gap + (rng.random(len(places)) < position - gap)
        events, other = np.empty((len(places), self.events.shape[1])), 2 * gap + 1 - source
        for k in np.unique(source).tolist():
            which = np.flatnonzero(source == k)
            events[which] = self.events[self.samples[k].rows.split(split).draw(len(which), rng)]
            for end in np.unique(other[which]).tolist():
                rows = which[other[which] == end]
                events[rows] = self._moved(events[rows], k, end, np.abs(position[rows] - k), noise, rng)
        return events
