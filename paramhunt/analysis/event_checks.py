"""Warnings about events that would make a result misleading."""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from paramhunt.analysis.duplicates import duplicate_events as duplicate_events  # a released path
from paramhunt.io.cache import cached_json
from paramhunt.physics.detector import Detector
from paramhunt.quantities import Array
from paramhunt.random_streams import derive

_REFERENCE = 50_000
_MARGIN = 0.05  # of a quantity's range


class _Cloud(NamedTuple):
    """Where some events' quantities lie."""

    mean: Array
    std: Array
    precision: Array  # of the standardised quantities

    @classmethod
    def of(cls, seen: Array) -> "_Cloud":
        mean, std = seen.mean(axis=0), np.where(np.ptp(seen, axis=0) > 0, seen.std(axis=0), np.inf)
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
    cloud = _Cloud.of(detector.all_inputs(reference))
    return lambda events: cloud.distance(detector.all_inputs(events))


@lru_cache(maxsize=16)
def _usual(detector: Detector, cache: Path | None) -> tuple[_Cloud, Array, Array]:
    """Of training events, with the lowest and the highest of each quantity and of their distance."""

    def measure() -> list[list[float]]:
        seed = derive("reference")
        seen = detector.all_inputs(detector.simulate(detector.draw(_REFERENCE, seed), seed, "train"))
        cloud = _Cloud.of(seen)
        reference = cloud.with_distance(seen)
        margin = _MARGIN * np.ptp(reference, axis=0)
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
    values = cloud.with_distance(detector.all_inputs(events))
    is_within = ((values >= low) & (values <= high)).all(axis=1)
    return [int(row) for row in np.flatnonzero(~is_within | detector.outside(events))]
