"""Warnings about events that would make a result misleading."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from paramhunt.physics.detector import Detector
from paramhunt.spec import Array
from paramhunt.streams import derive

_REFERENCE = 50_000
_MARGIN = 0.05  # of a quantity's range


def _quantities(detector: Detector, events: Array) -> Array:
    return np.column_stack([detector.network_inputs(events), detector.sharp_inputs(events)]).astype(float)


@lru_cache(maxsize=16)
def _judge(detector: Detector) -> Callable[[Array], Array]:
    seed = derive("reference")
    events = detector.simulate(detector.draw(_REFERENCE, seed), seed, "train")
    seen = _quantities(detector, events)
    mean, std = seen.mean(axis=0), seen.std(axis=0) + 1e-6
    precision = np.linalg.inv(np.atleast_2d(np.cov((seen - mean) / std, rowvar=False)) + 1e-4 * np.eye(len(mean)))

    def measures(quantities: Array) -> Array:
        scaled = (quantities - mean) / std
        distance = np.sqrt(((scaled @ precision) * scaled).sum(axis=1))
        return np.column_stack([quantities, distance])

    reference = measures(seen)
    margin = _MARGIN * np.ptp(reference, axis=0) + 1e-6
    low, high = reference.min(axis=0) - margin, reference.max(axis=0) + margin
    low[-1] = 0

    def unusual(events: Array) -> Array:
        values = measures(_quantities(detector, events))
        outside = detector.simulator.outside(events) if hasattr(detector.simulator, "outside") else False
        return np.asarray(~((values >= low) & (values <= high)).all(axis=1) | outside)

    return unusual


def unusual_events(detector: Detector, events: Array) -> list[int]:
    """The rows beyond every one of 50,000 training events, in a network input or in Mahalanobis distance."""
    return [int(row) for row in np.flatnonzero(_judge(detector)(events))] if len(events) else []


def duplicate_events(detector: Detector, events: Array) -> list[list[int]]:
    """Groups of rows that hold the same event to six digits, in either photon order."""
    groups: dict[tuple[str, ...], list[int]] = {}
    for row, event in enumerate(detector.canonical(events)):
        groups.setdefault(tuple(f"{value:.6g}" for value in event), []).append(row)
    return [rows for rows in groups.values() if len(rows) > 1]
