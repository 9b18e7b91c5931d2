"""Histograms and long lists of values, for a detector that measures one value. A hunt takes both as `Counted` rows."""

import contextlib
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from paramhunt.errors import InputError, OptionError
from paramhunt.io.columns import Table
from paramhunt.io.counted import Counted, counted
from paramhunt.io.event_tables import Events, Reading, events_of_table
from paramhunt.io.formats import read_table
from paramhunt.io.histogram import (
    Histogram,
    histogram,
    histogram_of_table,
    table_of_uhi,
    wanted_columns,
    with_our_names,
)
from paramhunt.io.histogram_files import histogram_table
from paramhunt.io.in_memory import named_table
from paramhunt.physics.detector import Detector, array_digest
from paramhunt.physics.rounding import rounding_of
from paramhunt.quantities import Array, Parameter

MOST_VALUES = 10_000_000  # in a list, which then takes about 1 GB
_MOST_LISTED = 10_000  # values, up to which a hunt takes them one by one
_PIECE = 1_000_000
_MOST_ADDED = 100_000  # empty bins at an end of a table, which bounds the memory


def _table(detector: Detector, path: Path, reading: Reading, limit: int | None) -> Table:
    """A list's header is looked for first, since a title may hold a histogram's words, such as "events"."""
    name, further = detector.features[0].name, wanted_columns(reading)
    options: dict[str, Any] = {"encoding": reading.encoding, "tree": reading.tree, "max_rows": limit}
    options |= {"positions": [[name], [name, detector.parameter.name]], "optional": [*reading.optional, *further]}
    options |= {"id_column": reading.columns.get("id")}
    try:
        return read_table(path, reading.wanted(detector.features), **options)
    except OptionError:
        with contextlib.suppress(OptionError):
            table = read_table(path, further, **options)
            if sum(table.find(column) is not None for column in set(further)) > 1:
                return table
        raise


def _up_to_the_ends(found: Events, parameter: Parameter, path: Path, missing: str | None) -> Events:
    """A table that may omit empty bins cannot say whether its spectrum ends with its last bin. The user can."""
    rows, notes = np.asarray(found), list(found.notes)
    for (inner, outer), end in ((rows[0, 1::-1], parameter.low), (rows[-1, :2], parameter.high)):
        count = min(int((end - outer) / (outer - inner) + 1e-6), _MOST_ADDED)
        if count > 0 and missing == "empty":
            edges = np.sort(outer + (outer - inner) * np.arange(count + 1))
            rows = np.vstack([rows, np.column_stack([edges[:-1], edges[1:], np.zeros(count)])])
        elif count > 0 and missing is None:
            notes.append(
                f"{path.name} has no bins between {outer:g} and {end:g}, so the search ends at {outer:g}. If they are "
                "empty, which can raise a significance, give missing_bins=empty. Otherwise narrow detector.range."
            )
    return histogram(rows, path, notes)


def read_spectrum(detector: Detector, path: Path, reading: Reading, limit: int | None) -> Events:
    """A histogram, or a list of values."""
    try:
        table = histogram_table(path, reading)
        reading, table = (
            (with_our_names(reading), table) if table else (reading, _table(detector, path, reading, limit))
        )
    except OptionError:
        if reading.columns or not (table := histogram_table(path, reading, past_comments=True)):
            raise
    (feature,) = detector.features
    found = histogram_of_table(table, feature, reading)
    if found is None:
        return events_of_table(table, [feature], reading)
    may_go_on = table.omits_empty_bins and len(found)
    return _up_to_the_ends(found, detector.parameter, path, reading.missing_bins) if may_go_on else found


def histogram_in_memory(data: Any, detector: Detector, reading: Reading, source: str) -> Events | None:
    """None if the data are no histogram."""
    if isinstance(data, Histogram):
        return histogram(np.asarray(data), source, data.notes)
    if isinstance(data, tuple) and [np.ndim(part) for part in data] == [1, 1]:  # of np.histogram
        counts, edges = map(np.asarray, data)
        if len(edges) == len(counts) + 1:  # without the underflow and the overflow
            counts, edges = counts[~np.isinf(edges[:-1]) & ~np.isinf(edges[1:])], edges[~np.isinf(edges)]
        data = {"low": edges[:-1], "high": edges[1:], "count": counts}
    if hasattr(data, "axes") and hasattr(data, "variances"):
        return histogram_of_table(table_of_uhi(data, source), detector.features[0], with_our_names(reading))
    table = named_table(data, wanted_columns(reading), (), source)
    return None if table is None else histogram_of_table(table, detector.features[0], reading)


@lru_cache(maxsize=8)
def _binned(detector: Detector, edges: bytes) -> Detector:
    assert detector.offers.binned is not None
    bins = np.frombuffer(edges).reshape(-1, 2)
    config = detector.config | {"bins": array_digest(bins)}
    return Detector(detector.offers.binned(bins), detector.name, config, detector.arguments).in_first


@lru_cache(maxsize=64)
def _unfolded(detector: Detector) -> Detector:
    if not detector.offers.unfolded or "unfolded" in detector.config:
        return detector
    return Detector(detector.offers.unfolded(), detector.name, detector.config | {"unfolded": True}, detector.arguments)


def as_rows(events: Events, detector: Detector) -> Events:
    """Return a histogram or a long list of values as `Counted` rows, and other events as they are."""
    values = detector.offers.values
    if isinstance(events, Histogram):
        low, high, counts = np.asarray(events).T
        rows = counted(((low + high) / 2)[:, None], counts)[counts > 0]
    elif values and not isinstance(events, Counted) and (inside := detector.in_range(events)).sum() > _MOST_LISTED:
        if inside.sum() > MOST_VALUES:
            raise InputError(f"A list may hold {MOST_VALUES} values, not {inside.sum()}. Give their histogram.")
        pieces = np.array_split(np.asarray(events)[inside], 1 + len(events) // _PIECE)
        parts = [values.condensed(piece)[0] for piece in pieces]
        if not inside.all():  # one row stands for all that a hunt will drop
            parts.append(counted(np.asarray(events)[[inside.argmin()]], np.array([np.sum(~inside)])))
        rows = counted(np.concatenate(parts), np.concatenate([part.counts for part in parts]))
    else:
        return events
    rows.notes = events.notes
    return rows


def _bins_of_rounded(detector: Detector, events: Events | None) -> list[Array]:
    """The bins of a list whose rounding would show as structure. They leave out the steps that the range cuts."""
    if events is None or isinstance(events, Counted) or not detector.offers.binned:
        return []
    rounding = rounding_of(events[detector.in_range(events)], detector.offers.values)
    return [rounding.bins()] if rounding and rounding.is_visible and rounding.coarse_counts is None else []


def as_hunted(
    detector: Detector, events: Events, control: Events | None, method: str, models: Sequence[Any] = ()
) -> tuple[Detector, Events, Any]:
    """The detector with the bins of any histogram, and the data and the control sample as a hunt takes them.

    A rounded list is binned too, and lines are cut at the range's ends. A trained one among the chosen `models` knows
    neither.
    """
    is_exact = method in ("likelihood", "bump") and all(model in (None, "auto", "exact") for model in models)
    detector = _unfolded(detector) if is_exact else detector
    if method != "likelihood":
        if isinstance(events, Histogram) or isinstance(control, Histogram):
            raise InputError(
                f"method={method} needs single events, and cannot take a histogram. Use method=likelihood."
            )
        return detector, events, control
    bins = [np.asarray(sample)[:, :2] for sample in (events, control) if isinstance(sample, Histogram)]
    if len(bins) == 2 and not (bins[0].shape == bins[1].shape and np.allclose(bins[0], bins[1])):
        raise InputError("The control sample's histogram has other bins than the data's. Give both the same.")
    if not bins and is_exact:
        bins = _bins_of_rounded(detector, events) or _bins_of_rounded(detector, control)
    detector = _binned(detector, bins[0].tobytes()) if bins else detector
    control = as_rows(control, detector) if isinstance(control, Histogram) else control
    return detector, as_rows(events, detector), control
