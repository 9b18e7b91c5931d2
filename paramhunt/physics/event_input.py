"""From what a user hands in, files or data in memory, to the checked events that a hunt takes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from paramhunt.errors import InputError, OptionError, offering
from paramhunt.io.columns import Table, out_of_memory, too_many
from paramhunt.io.counted import Counted
from paramhunt.io.event_tables import Events, Reading, check_events, events_of_table
from paramhunt.io.histogram import Histogram, histogram
from paramhunt.io.paths import file_list
from paramhunt.io.weights import are_unequal, check_can_unweight, survives_unweighting
from paramhunt.physics.detector import Detector
from paramhunt.physics.samples.rows import HEAVY, distinct_rows
from paramhunt.physics.spectrum_input import MOST_VALUES, histogram_in_memory, read_spectrum

_ROWS_PER_EVENT = 20  # that a file may hold where most can be dropped
_OF_WEIGHTS = "The weights of"  # starts a note that holds for data, but not for a background sample
_MOST_IDS = 200_000  # a hunt names no events among more


def is_path(given: Any) -> bool:
    """Or a list of paths."""
    if isinstance(given, list | tuple):
        return bool(given) and all(isinstance(item, str | Path) for item in given)
    return isinstance(given, str | Path)


def most_rows(detector: Detector) -> int:
    """Of files of which only a part is used, such as a control sample's: as many numbers as the longest list has."""
    return MOST_VALUES // len(detector.features)


def _summed(parts: Sequence[Events], paths: Sequence[Path]) -> Events:
    for part, path in zip(parts, paths, strict=True):
        if part.shape != parts[0].shape or not isinstance(part, Histogram) or (part != parts[0])[:, :2].any():
            raise InputError(f"{paths[0]} and {path} are not histograms with the same bins. Give those, or lists.")
    notes = [note for part in parts for note in part.notes]
    return histogram(np.column_stack([parts[0][:, :2], sum(part[:, 2] for part in parts)]), paths[0], notes)


def _joined(parts: Sequence[Events], paths: Sequence[Path], most_ids: int | None) -> Events:
    if len(parts) == 1:
        return parts[0]
    if any(isinstance(part, Histogram) for part in parts):
        return _summed(parts, paths)
    levels = {part.level: path for part, path in zip(parts, paths, strict=True) if len(part)}
    if len(levels) > 1:
        raise InputError(f"{levels['truth']} is truth-level and {levels['measured']} is measured. Keep one kind.")
    names = (
        name
        for part, path in zip(parts, paths, strict=True)
        for name in part.ids or (f"{path.name}:{row + 1}" for row in range(len(part)))
    )
    ids = None if most_ids and sum(map(len, parts)) > most_ids else list(names)
    weights = np.concatenate([np.ones(len(part)) if part.weights is None else part.weights for part in parts])
    has_weights = any(part.weights is not None for part in parts)
    notes = [note for part in parts for note in part.notes]
    return Events.of(
        np.concatenate(parts), ids, next(iter(levels), "measured"), notes, weights if has_weights else None
    )


def _counted_once(events: Events, source: object, reading: Reading) -> Events:
    """Deals with the events' weights."""
    weights = events.weights
    if weights is None and reading.unweight:
        events.notes = [*events.notes, f"{source} has no weights, so none was dropped. columns.weight names them."]
    if weights is None or not len(events):
        return events
    if reading.unweight:
        check_can_unweight(weights, source)
        kept = survives_unweighting(weights, weights.max(), reading.seed)
        events = events.only(kept, f"Unweighting kept {kept.sum()} of {len(events)} events.", reading.most_ids)
        events.weights = None
    elif (weights <= 0).any():
        row = int(np.argmax(weights <= 0))
        raise OptionError(
            f"{source}: event {events.ids[row] if events.ids else row + 1} has the weight {weights[row]:g}, "
            f"and {(weights <= 0).sum()} of the weights are not above 0.",
            "unweight",
            "A hunt counts every event once. Remove those events; unweight=true drops weights of 0.",
            "A hunt counts every event once. Remove those events.",
        )
    elif are_unequal(weights):
        note = (
            f"{_OF_WEIGHTS} {source} differ, from {weights.min():.3g} to {weights.max():.3g}, but every event "
            "counts once. For a generator's output, read it with unweight=true."
        )
        events.notes = [*events.notes, note]
    return events


def checked_events(data: Any, detector: Detector, reading: Reading, source: str) -> Events:
    """Of data in memory. It is copied."""
    if isinstance(data, Counted):
        return data
    with offering("columns", "units"):
        if detector.offers.binned and (found := histogram_in_memory(data, detector, reading, source)) is not None:
            return found
        events = detector.named_events(data, reading, source)
        if events is not None:
            return events
    values = np.array(detector.as_events(data))
    if reading.units and not isinstance(data, Events):  # which `read_events` has converted already
        table = Table(Path(source), [feature.name for feature in detector.features], list(values.T))
        with offering("units"):
            return events_of_table(table, detector.features, replace(reading, columns={}))
    with offering(*([] if isinstance(data, Events) else ["units"])):
        check_events(values, detector.features, source)
    if isinstance(data, Events):
        notes = [note for note in data.notes if not note.startswith(_OF_WEIGHTS)]
        return Events.of(values, data.ids, data.level, notes, data.weights)
    return Events.of(values, None, "measured")


def _rows_to_read(detector: Detector, reading: Reading, limit: int | None) -> int | None:
    """More than the `limit` where events will be dropped."""
    ceiling = max(limit or 0, most_rows(detector))
    if reading.unweight:
        return ceiling
    if limit is not None and (detector.offers.in_range or reading.smear):
        return min(limit * _ROWS_PER_EVENT, ceiling)
    return limit


def _read_files(paths: Sequence[Path], detector: Detector, reading: Reading, most: int | None) -> Events:
    """`most` is on all of them together."""
    parts, rows = [], 0
    for path in paths:
        try:
            if detector.offers.binned:
                parts.append(read_spectrum(detector, path, reading, most))
            else:
                parts.append(detector.read_events(path, reading, most))
        except MemoryError as error:
            raise out_of_memory(path) from error
        rows += 0 if isinstance(parts[-1], Histogram) else len(parts[-1])
        if most is not None and rows > most:
            raise too_many(path if len(parts) == 1 else f"The set of files from {paths[0]} to {path}", most)
    return _joined(parts, paths, reading.most_ids)


def _loaded(given: Any, detector: Detector, reading: Reading, limit: int | None, source: str) -> tuple[Events, str]:
    """Return the events with their weights, and what messages call them."""
    if not is_path(given):
        return checked_events(given, detector, reading, source), source
    paths = file_list(given)
    reading = replace(reading, most_ids=_MOST_IDS) if limit == MOST_VALUES else reading
    events = _read_files(paths, detector, reading, _rows_to_read(detector, reading, limit))
    return events, str(paths[0]) if len(paths) == 1 else f"the set of {len(paths)} files"


def _measured(events: Events, detector: Detector, reading: Reading) -> Events:
    if not reading.smear:
        return events
    smeared = detector.smear(np.asarray(events), reading.seed)
    return Events.of(smeared, events.ids, "smeared", events.notes, events.weights)


def load_events(
    given: Any, detector: Detector, reading: Reading, limit: int | None = None, source: str = "The events"
) -> Events:
    """`limit` is on the events that are left to analyse. A much longer file is refused before it is read to its end."""
    events, source = _loaded(given, detector, reading, limit, source)
    events = _counted_once(events, source, reading)
    if limit is not None and detector.in_range(events).sum() > limit:
        raise too_many(source, limit)
    return _measured(events, detector, reading)


def _doubts_about_weights(events: Events) -> Iterator[str]:
    if events.weights is None or not len(events):
        return
    if (share := np.abs(events.weights).max() / np.abs(events.weights).sum()) > max(HEAVY, 10 / len(events)):
        yield f"One row has {share:.0%} of the background sample's weight, and makes it imprecise. Check that row."
    if copies := len(events) - len(distinct_rows(np.asarray(events))):
        yield f"{copies} rows of the background sample repeat others, and make it seem more precise. Keep each once."


def load_background(given: Any, detector: Detector, reading: Reading, weight: Any = None) -> Events:
    """Load a background sample with its weights. `weight` names their column, or holds them."""
    is_column = isinstance(weight, str)
    columns = {**reading.columns, **({"weight": weight} if is_column else {})}
    reading = replace(reading, columns=columns, unweight=False, takes_weights=weight is None)
    events, source = _loaded(given, detector, reading, most_rows(detector), "The background sample")
    if weight is not None and isinstance(events, Histogram | Counted):
        raise InputError(f"{source} is a histogram, which takes no background.weight. Give a list of events.")
    if weight is not None:
        weights = np.asarray(events.weights if is_column else weight)
        if weights.shape != (len(events),) or weights.dtype.kind not in "fiu" or not np.isfinite(weights).all():
            raise InputError(
                f"background.weight must name a column, or hold a finite number for each of the {len(events)} rows."
            )
        events.weights = weights.astype(float)
    events.notes = [*events.notes, *_doubts_about_weights(events)]
    return _measured(events, detector, reading)
