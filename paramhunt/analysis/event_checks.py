"""Warnings about events that would make a result misleading."""

from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from paramhunt.io.cache import cached_json
from paramhunt.physics.detector import Detector
from paramhunt.physics.rounding import rounding_steps
from paramhunt.quantities import Array
from paramhunt.random_streams import derive

_REFERENCE = 50_000
_MARGIN = 0.05  # of a quantity's range
_NEIGHBOURS = 8  # on each side, which give the density of values
_CHANCE_MARGIN = 1.1


def _quantities(detector: Detector, events: Array) -> Array:
    return np.column_stack([detector.network_inputs(events), detector.sharp_inputs(events)]).astype(float)


class _Cloud(NamedTuple):
    """Where some events' quantities lie."""

    mean: Array
    std: Array
    precision: Array  # of the standardised quantities

    @classmethod
    def of(cls, seen: Array) -> "_Cloud":
        mean, std = seen.mean(axis=0), seen.std(axis=0) + 1e-6
        covariance = np.atleast_2d(np.cov((seen - mean) / std, rowvar=False))
        return cls(mean, std, np.linalg.inv(covariance + 1e-4 * np.eye(len(mean))))

    def distance(self, quantities: Array) -> Array:
        """Mahalanobis's."""
        scaled = (quantities - self.mean) / self.std
        return np.asarray(np.sqrt(((scaled @ self.precision) * scaled).sum(axis=1)))

    def with_distance(self, quantities: Array) -> Array:
        return np.column_stack([quantities, self.distance(quantities)])


def distance_from(detector: Detector, reference: Array) -> Callable[[Array], Array]:
    """The Mahalanobis distance of events from the `reference` ones, in the networks' inputs."""
    cloud = _Cloud.of(_quantities(detector, reference))
    return lambda events: cloud.distance(_quantities(detector, events))


@lru_cache(maxsize=16)
def _usual(detector: Detector, cache: Path | None) -> tuple[_Cloud, Array, Array]:
    """Of training events, with the lowest and the highest of each quantity and of their distance."""

    def measure() -> list[list[float]]:
        seed = derive("reference")
        seen = _quantities(detector, detector.simulate(detector.draw(_REFERENCE, seed), seed, "train"))
        cloud = _Cloud.of(seen)
        reference = cloud.with_distance(seen)
        margin = _MARGIN * np.ptp(reference, axis=0) + 1e-6
        low, high = reference.min(axis=0) - margin, reference.max(axis=0) + margin
        low[-1] = 0
        return [part.tolist() for part in (*cloud, low, high)]

    *cloud, low, high = map(np.array, cached_json(cache, f"usual-{detector.fingerprint}", measure))
    return _Cloud(*cloud), low, high


def unusual_events(detector: Detector, events: Array, cache: Path | None = None) -> list[int]:
    """The rows beyond every one of 50,000 training events, in a network input or in Mahalanobis distance."""
    if not len(events):
        return []
    cloud, low, high = _usual(detector, cache)
    values = cloud.with_distance(_quantities(detector, events))
    is_within = ((values >= low) & (values <= high)).all(axis=1)
    return [int(row) for row in np.flatnonzero(~is_within | detector.outside(events))]


def _chance_repeats(values: Array) -> float:
    """How many of these numbers should equal another just because they are rounded."""
    distinct, repeats = np.unique(values, return_counts=True)
    if len(distinct) < 2:
        return 0.0
    # The last digit that each is given to. One that ends in 0 hides a digit, so the finest of its neighbours counts.
    units = np.array([10.0 ** int(Decimal(f"{value:.6g}").as_tuple().exponent) for value in distinct])
    places = np.arange(len(distinct))
    below, above = np.maximum(places - _NEIGHBOURS, 0), np.minimum(places + _NEIGHBOURS, len(distinct) - 1)
    units = np.array([units[low : high + 1].min() for low, high in zip(below, above, strict=True)])
    steps, ordered = rounding_steps(distinct, repeats), np.sort(values)
    units = units if steps is None else np.maximum(units, steps)
    counts = np.searchsorted(ordered, distinct[above]) - np.searchsorted(ordered, distinct[below])
    mean = counts * units / (distinct[above] - distinct[below])  # of the events on each possible number
    return float(np.sum(mean / -np.expm1(-mean) - 1))


def duplicate_events(detector: Detector, events: Array) -> list[list[int]]:
    """Groups of rows that hold the same event to six digits, in its canonical form.

    Events of one number each also agree by chance, so they count only if they do that too often.
    """
    groups: dict[tuple[str, ...], list[int]] = {}
    for row, event in enumerate(detector.canonical(events)):
        groups.setdefault(tuple(f"{value:.6g}" for value in event), []).append(row)
    repeats = len(events) - len(groups)
    if repeats and events.shape[1] == 1 and gammainc(repeats, _CHANCE_MARGIN * _chance_repeats(events[:, 0])) > 0.01:
        return []
    return [rows for rows in groups.values() if len(rows) > 1]
