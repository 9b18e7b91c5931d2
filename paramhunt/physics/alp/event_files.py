"""Files of diphoton events: plain tables, the authors' wide layout, and generators' output."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from paramhunt.errors import offering, unknown
from paramhunt.io.atomic import atomic
from paramhunt.io.columns import Table, too_many
from paramhunt.io.event_tables import Events, Reading, check_events, event_ids, events_of_table, read_event_table
from paramhunt.io.formats import ENDINGS, format_of
from paramhunt.io.table_writers import write_table
from paramhunt.io.text import check_length
from paramhunt.io.weights import table_weights
from paramhunt.physics.alp.columns import ENERGY, HIT_X, HIT_Y, X1, X2, Y1, Y2
from paramhunt.physics.alp.decays import events_of_decays
from paramhunt.physics.alp.eventcalc import read_eventcalc_decays
from paramhunt.physics.alp.hepmc import write_hepmc
from paramhunt.physics.alp.hepmc_parser import read_hepmc_decays
from paramhunt.physics.alp.lhe import read_lhe_decays
from paramhunt.physics.alp.sections import Geometry
from paramhunt.physics.alp.two_photons import Selection
from paramhunt.physics.alp.wide_layout import events_per_row, read_wide, wide_columns
from paramhunt.quantities import Array, Feature

_GENERATORS = {  # each format's reader, and the text that each of its records has once
    "hepmc": (read_hepmc_decays, b"\nE "),
    "eventcalc": (read_eventcalc_decays, b"\n"),
    "lhe": (read_lhe_decays, b"</event>"),
}
_DECAYS_PER_EVENT = 20  # that a generator's file may hold, since the selection drops some
_MOST_RECORDS = 1_000_000  # unless more events are asked for. They take 1.3 GB while they are read.
_ROUNDING = 1e-6

Cuts = tuple[Geometry, Selection]


def _selected(events: Events, cuts: Cuts | None, source: str) -> Events:
    """The true events that pass the detector's selection."""
    if cuts is None:
        return events
    (geometry, selection), values = cuts, np.asarray(events)
    with np.errstate(all="ignore"):
        within_x = np.abs(values[:, HIT_X]) <= geometry.calorimeter_width / 2 + _ROUNDING
        within_y = np.abs(values[:, HIT_Y]) <= geometry.calorimeter_height / 2 + _ROUNDING
        too_close = (
            np.hypot(values[:, X1] - values[:, X2], values[:, Y1] - values[:, Y2])
            < selection.min_separation - _ROUNDING
        )
    hard = values[:, ENERGY] >= selection.min_energy - _ROUNDING
    passes = {
        "a photon misses the calorimeter": (within_x & within_y).all(axis=1),
        f"a photon has less than {selection.min_energy:g} GeV": hard.all(axis=1),
        f"the hits are less than {selection.min_separation:g} m apart": ~too_close,
    }
    kept = np.all(list(passes.values()), axis=0)
    reasons = "; ".join(f"in {(~passed).sum()} {reason}" for reason, passed in passes.items() if not passed.all())
    return events.only(
        kept, f"The selection dropped {(~kept).sum()} of {len(kept)} true events of {source}: {reasons}."
    )


def _wide_events(table: Table, reading: Reading) -> Events:
    ids, per_row = event_ids(table, reading), events_per_row(table)
    weights = table_weights(table, reading.columns.get("weight"))
    with offering("units"):
        values = read_wide(table, reading.units)
    if ids:
        ids = [f"{name}_{k}" for name in ids for k in range(per_row)]
    return Events.of(values, ids, "truth", table.notes, None if weights is None else weights.repeat(per_row))


def _table_events(table: Table, features: Sequence[Feature], reading: Reading, cuts: Cuts | None) -> Events:
    is_plain = table.find(reading.columns.get(features[0].name, features[0].name)) is not None
    if not is_plain and events_per_row(table):
        events = _wide_events(table, reading)
    elif reading.smear:  # the user says that these are true values, and true photons may miss the calorimeter
        events = events_of_table(table, [replace(f, low=-math.inf, high=math.inf) for f in features], reading)
    else:
        return events_of_table(table, features, reading)
    selected = _selected(events, cuts, table.path.name)
    # If nothing passes, a wrong unit is the likelier cause.
    check_events(selected if len(selected) else events, features, table.path)
    return selected


def _possible(events: Events, features: Sequence[Feature], path: Path) -> Events:
    """Drops the odd event that cannot be. If most cannot, a wrong unit is the likelier cause."""
    low, high = np.transpose([(feature.low, feature.high) for feature in features])
    kept = ((events >= low) & (events <= high)).all(axis=1)
    if kept.all():
        return events
    if 2 * kept.sum() < len(kept):
        with offering():
            check_events(events, features, path)
    first = events.ids[kept.argmin()] if events.ids else kept.argmin() + 1
    return events.only(
        kept, f"{(~kept).sum()} events of {path.name} have an impossible value and were skipped, first event {first}."
    )


def _generator_events(
    path: Path, reading: Reading, calorimeter_z: float, limit: int | None, cuts: Cuts | None
) -> Events:
    read, mark = _GENERATORS[format_of(path)]
    if limit is not None:
        most = max(limit, _MOST_RECORDS)
        check_length(path, most, mark)
        limit = min(limit * _DECAYS_PER_EVENT, most)
    geometry, offset = cuts[0] if cuts else None, reading.z_offset or 0
    depths = (geometry.front_z - offset, geometry.back_z - offset) if geometry else None
    events = events_of_decays(read(path, limit, depths), calorimeter_z, geometry, reading.z_offset)
    return _selected(events, cuts, path.name) if events.level == "truth" or reading.smear else events


def read_event_file(
    path: Path,
    features: Sequence[Feature],
    reading: Reading,
    *,
    parameters: Sequence[str] = (),
    calorimeter_z: float | None = None,
    limit: int | None = None,
    cuts: Cuts | None = None,
) -> Events:
    """Without `calorimeter_z` only a plain table can be read. True events must pass the `cuts`."""
    if calorimeter_z is None:
        return events_of_table(read_event_table(path, features, reading, parameters, limit), features, reading)
    if format_of(path) in _GENERATORS:
        reading.check([feature.name for feature in features])
        events = _possible(_generator_events(path, reading, calorimeter_z, limit, cuts), features, path)
        if reading.units or reading.columns:
            events.notes = [
                *events.notes,
                f"{path.name} has its own layout and units, so `columns` and `units` were not used.",
            ]
    else:
        table = read_event_table(path, features, reading, parameters, limit, [column.name for column in wide_columns()])
        if reading.z_offset:
            table.notes.append(f"{path.name} holds hits rather than vertices, so z_offset was not used.")
        events = _table_events(table, features, reading, cuts)
    if limit is not None and len(events) > limit:
        raise too_many(path, limit)
    return events


def write_event_file(
    path: Path, pieces: Iterable[Array], names: Sequence[str], rows: int, calorimeter_z: float | None = None
) -> None:
    """The ending chooses the format. Without `calorimeter_z` only a plain table can be written."""
    if calorimeter_z is not None and path.suffix.lower() not in ENDINGS:
        raise unknown("file ending", path.suffix, ENDINGS)
    if calorimeter_z is not None and ENDINGS[path.suffix.lower()] == "hepmc":
        with atomic(path) as partial:
            write_hepmc(partial, pieces, names, calorimeter_z)
    else:
        write_table(path, pieces, names, rows)
