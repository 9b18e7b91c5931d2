"""Events from a table that has a column for each feature."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from paramhunt.errors import check_names, unknown
from paramhunt.io.columns import Table, check_values
from paramhunt.io.formats import ID_COLUMNS, TABLE_FORMATS, format_of, read_table
from paramhunt.io.units import UNITS
from paramhunt.quantities import Array, Feature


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
        check_names("key of columns", self.columns, [*names, "id"])
        check_names("key of units", self.units, [*UNITS, *names])


def _cell(source: object, column: str, row: int) -> str:
    return f"{source}, row {row + 1}, column {column}"


def check_events(events: Array, features: Sequence[Feature], source: object) -> None:
    for values, feature in zip(events.T, features, strict=True):
        check_values(values, feature, partial(_cell, source, feature.name))


def event_ids(table: Table, reading: Reading) -> list[str] | None:
    named = reading.columns.get("id")
    found = [k for name in ([named] if named else ID_COLUMNS) if (k := table.find(name, exact=True)) is not None]
    if named and not found:
        raise unknown(f"column of {table.path}", named, table.headers)
    if not found:
        return None
    cells = table.columns[found[0]]
    if isinstance(cells, np.ndarray):
        cells = cells.tolist()
    ids = [str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell) for cell in cells]
    if table.guessed_encoding and not "".join(ids).isascii():
        table.notes.append(
            f"{table.path.name} is not UTF-8. Its ids were read as Windows-1252; encoding=NAME changes that."
        )
    return ids


def read_event_table(
    path: Path,
    features: Sequence[Feature],
    reading: Reading,
    parameters: Sequence[str] = (),
    limit: int | None = None,
    further_columns: Sequence[str] = (),
) -> Table:
    """An array without names may have the `parameters` after the features."""
    names = [feature.name for feature in features]
    reading.check(names)
    if format_of(path) not in TABLE_FORMATS:
        raise unknown("format for this simulator", format_of(path), TABLE_FORMATS)
    wanted = [*(reading.columns.get(name, name) for name in names), *further_columns]
    if "id" in reading.columns:
        wanted.append(reading.columns["id"])
    positions = [names, [*names, *parameters]]
    return read_table(path, wanted, max_rows=limit, positions=positions, encoding=reading.encoding, tree=reading.tree)


def events_of_table(table: Table, features: Sequence[Feature], reading: Reading) -> Events:
    ids = event_ids(table, reading)
    return Events.of(table.numbers(features, reading.columns, reading.units), ids, "measured", table.notes)
