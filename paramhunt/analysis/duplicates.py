"""Events that occur twice. Copies would fake a signal, but rounded or discrete values also agree by chance."""

from decimal import Decimal
from functools import lru_cache

import numpy as np
from scipy.special import gammainc

from paramhunt.physics.detector import Detector
from paramhunt.physics.rounding import rounding_steps
from paramhunt.quantities import Array
from paramhunt.random_streams import derive

_NEIGHBOURS = 8  # on each side, which give the density of values
_CHANCE_MARGIN = 1.1
_FAR = 10  # spreads from 0, beyond which six digits are too few to tell events apart
_TWINS = 2048  # events in each of two simulated samples, which show agreements of one pair in a million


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


def _keys(detector: Detector, events: Array) -> list[tuple[str, ...]]:
    """Each event in its canonical form, to six digits of what is left without its features' offsets."""
    return [tuple(f"{value:.6g}" for value in event) for event in detector.canonical(events) - _offsets(detector)]


@lru_cache(maxsize=16)
def _offsets(detector: Detector) -> Array:
    """A round number near each feature whose values lie far from 0, and else 0."""
    events = detector.canonical(detector.sample(64, seed=derive("offsets")))
    spreads = 10 ** np.ceil(np.log10(np.ptp(events, axis=0) + 1e-300))
    return np.asarray(np.where(np.abs(events[0]) > _FAR * spreads, events[0] - events[0] % spreads, 0))


@lru_cache(maxsize=16)
def _discrete_values(detector: Detector) -> list[set[str] | None] | None:
    """For each feature, the values that independent events share, or None if most do. None if no whole events agree."""
    values = np.vstack([detector.draw(_TWINS, 0), detector.draw(1, 0).repeat(_TWINS // 8, axis=0)])
    first, second = (_keys(detector, detector.simulate(values, derive("twins"), split)) for split in ("train", "test"))
    if not set(first) & set(second):
        return None
    columns = [
        (ours, np.isin(ours, theirs)) for ours, theirs in zip(np.array(first).T, np.array(second).T, strict=True)
    ]
    return [None if is_shared.mean() > 0.5 else set(ours[is_shared].tolist()) for ours, is_shared in columns]


def duplicate_events(detector: Detector, events: Array) -> list[list[int]]:
    """Groups of rows that hold the same event.

    Events whose features are all discrete agree by chance. So do those of one rounded number each, which count only if
    they agree too often.
    """
    groups: dict[tuple[str, ...], list[int]] = {}
    for row, key in enumerate(_keys(detector, events)):
        groups.setdefault(key, []).append(row)
    if not (repeats := len(events) - len(groups)):
        return []
    if (
        events.shape[1] == 1
        and gammainc(repeats, _CHANCE_MARGIN * _chance_repeats(events[:, 0] - _offsets(detector))) > 0.01
    ):
        return []
    discrete = None if detector.offers.values else _discrete_values(detector)

    def is_chance(key: tuple[str, ...]) -> bool:
        return discrete is not None and all(
            levels is None or value in levels for value, levels in zip(key, discrete, strict=True)
        )

    return [rows for key, rows in groups.items() if len(rows) > 1 and not is_chance(key)]
