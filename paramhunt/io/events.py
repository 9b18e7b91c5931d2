"""The one reader of event files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from paramhunt.errors import unknown
from paramhunt.io.columns import Table, check_values, too_many
from paramhunt.io.formats import ID_COLUMNS, format_of, read_table
from paramhunt.io.hepmc import read_hepmc
from paramhunt.io.units import UNITS
from paramhunt.io.wide import events_per_row, read_wide, wide_columns
from paramhunt.spec import Array, Feature


class Events(np.ndarray):
    """An (n, features) array that knows what its file said besides. Slices and copies keep only `level`."""

    ids: list[str] | None = None
    notes: Sequence[str] = ()
    level: str = "measured"  # or "truth", or "smeared": truth-level in the file, and smeared on request

    def __array_finalize__(self, source: object) -> None:
        self.level = getattr(source, "level", "measured")

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """Arithmetic gives plain arrays and numbers."""
        return array[()] if return_scalar else np.asarray(array)

    @classmethod
    def of(cls, values: Array, ids: list[str] | None, level: str, notes: Sequence[str] = ()) -> "Events":
        events = np.asarray(values).view(cls)
        events.ids, events.level, events.notes = ids, level, notes
        return events


@dataclass(frozen=True)
class Reading:
    """How to read a file: `columns` maps our names to the file's; `units` is by dimension or by our column name."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    encoding: str | None = None
    tree: str | None = None

    def check(self, names: Sequence[str]) -> None:
        for what, given, valid in (("columns", self.columns, [*names, "id"]), ("units", self.units, [*UNITS, *names])):
            for name in given.keys() - set(valid):
                raise unknown(f"key of {what}", name, valid)


def check_events(events: Array, features: Sequence[Feature], source: object) -> None:
    for values, feature in zip(events.T, features, strict=True):
        check_values(values, feature, lambda row, name=feature.name: f"{source}, row {row + 1}, column {name}")


def _ids(table: Table, named: str | None) -> list[str] | None:
    found = [k for name in ([named] if named else ID_COLUMNS) if (k := table.find(name, exact=True)) is not None]
    if named and not found:
        raise unknown(f"column of {table.path}", named, table.headers)
    if not found:
        return None
    cells = table.columns[found[0]]
    ids = [
        str(int(c) if isinstance(c, float) and c.is_integer() else c) for c in getattr(cells, "tolist", lambda: cells)()
    ]
    if table.guessed_encoding and not "".join(ids).isascii():
        table.notes.append(
            f"{table.path.name} is not UTF-8. Its ids were read as Windows-1252; encoding=NAME changes that."
        )
    return ids


def read_event_file(
    path: Path,
    features: Sequence[Feature],
    reading: Reading,
    *,
    parameters: Sequence[str] = (),
    calorimeter_z: float | None = None,
    limit: int | None = None,
) -> Events:
    """`calorimeter_z` marks a diphoton experiment, which the wide layout and HepMC3 need."""
    names = [feature.name for feature in features]
    reading.check(names)
    if format_of(path) == "hepmc":
        if calorimeter_z is None:
            raise unknown("format for this simulator", "hepmc", ("csv", "tsv", "npy", "npz", "parquet", "root"))
        values, numbers, truth = read_hepmc(path, calorimeter_z, limit)
        check_events(values, features, path)
        return Events.of(values, numbers, "truth" if truth else "measured")

    wanted = [reading.columns.get(name, name) for name in names]
    wanted += [column.name for column in wide_columns() if calorimeter_z is not None]
    wanted += [reading.columns["id"]] if "id" in reading.columns else []
    table = read_table(
        path,
        wanted,
        max_rows=limit,
        positions=[names, [*names, *parameters]],
        encoding=reading.encoding,
        tree=reading.tree,
    )
    ids = _ids(table, reading.columns.get("id"))
    wide = calorimeter_z is not None and table.find(wanted[0]) is None and events_per_row(table)
    if not wide:
        return Events.of(table.numbers(features, reading.columns, reading.units), ids, "measured", table.notes)
    if limit is not None and wide * len(table) > limit:
        raise too_many(path, limit)
    values = read_wide(table, reading.units)
    for k in range(wide):
        check_events(values[k::wide], features, f"{path}, event _{k}")
    return Events.of(values, ids and [f"{name}_{k}" for name in ids for k in range(wide)], "truth", table.notes)
