"""Events from a table that has a column for each feature."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from paramhunt.errors import InputError, check_names, check_number, unknown
from paramhunt.io.columns import WEIGHT_COLUMNS, Table, check_values
from paramhunt.io.formats import ID_COLUMNS, read_table
from paramhunt.io.units import UNITS
from paramhunt.io.weights import table_weights, unread_weight, unread_weight_note
from paramhunt.quantities import Array, Feature


class Events(np.ndarray):
    """An array of events with the shape (n, features), and what their file said about them.

    Slices and copies keep only `level`.

    Attributes:
        ids: Each event's id, or None if the file has no such column.
        notes: The warnings from reading the file.
        level: "measured", "truth", or "smeared" for truth-level events that were smeared on request.
    """

    ids: list[str] | None = None
    notes: Sequence[str] = ()
    level: str = "measured"
    weights: Array | None = None

    def __array_finalize__(self, source: object) -> None:
        self.level = getattr(source, "level", "measured")

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """Arithmetic gives plain arrays and numbers."""
        return array[()] if return_scalar else np.asarray(array)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return type(self).of, (np.array(self), self.ids, self.level, self.notes, self.weights)

    def __deepcopy__(self, memo: Any) -> Any:
        make, arguments = self.__reduce_ex__(0)
        return make(*copy.deepcopy(arguments))

    @classmethod
    def of(
        cls, values: Array, ids: list[str] | None, level: str, notes: Sequence[str] = (), weights: Array | None = None
    ) -> "Events":
        events = np.asarray(values).view(cls)
        events.ids, events.level, events.notes, events.weights = ids, level, notes, weights
        return events

    def only(self, kept: Array, note: str, most_ids: int | None = None) -> "Events":
        """Those of a mask. If that drops any, the note is added, and events without an id get their row as one."""
        if kept.all():
            return self
        names = (self.ids[row] if self.ids else f"row {row + 1}" for row in np.flatnonzero(kept))
        ids = None if most_ids and kept.sum() > most_ids else list(names)
        weights = None if self.weights is None else self.weights[kept]
        return Events.of(np.asarray(self)[kept], ids, self.level, [*self.notes, note], weights)


@dataclass(frozen=True)
class Reading:
    """How to read a file: `columns` maps our names to the file's; `units` is by dimension or by our column name."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    encoding: str | None = None
    tree: str | None = None
    z_offset: float | None = None  # metres to add to the z of a generator's vertices
    smear: bool = False
    unweight: bool = False
    seed: int = 0
    most_ids: int | None = None  # a longer table keeps no ids
    missing_bins: str | None = None  # "empty" or "blinded": those that a table of HEPData omits or marks with "-"
    takes_weights: bool = False  # as a background sample does, so that it must not lose them in silence

    def __post_init__(self) -> None:
        check_names("missing_bins", [] if self.missing_bins is None else [self.missing_bins], ("empty", "blinded"))
        for name, kind in {"encoding": str, "tree": str, "smear": bool, "unweight": bool}.items():
            if not isinstance(value := getattr(self, name), kind | None):
                raise InputError(f"{name}={value} is not valid. Give {'a name' if kind is str else 'true or false'}.")

    def check(self, names: Sequence[str]) -> None:
        check_names("key of columns", self.columns, [*names, "id", "weight", "low", "high", "count"])
        check_names("key of units", self.units, [*UNITS, *names])
        if self.z_offset is not None:
            check_number("z_offset", self.z_offset)

    def wanted(self, features: Sequence[Feature]) -> list[str]:
        """The names that the features' columns have in the input."""
        self.check([feature.name for feature in features])
        return [self.columns.get(feature.name, feature.name) for feature in features]

    @property
    def optional(self) -> list[str]:
        return [*WEIGHT_COLUMNS, *(self.columns[name] for name in ("id", "weight") if name in self.columns)]


def _cell(source: object, column: str, row: int) -> str:
    return f"{source}, row {row + 1}, column {column}"


def check_events(events: Array, features: Sequence[Feature], source: object) -> None:
    for values, feature in zip(events.T, features, strict=True):
        check_values(values, feature, partial(_cell, source, feature.name))


def _is_scalar(column: Array) -> bool:
    return column.ndim == 1 and column.dtype.kind != "O"


def _as_id(cell: float) -> str:
    if isinstance(cell, float) and math.isnan(cell):
        return ""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def event_ids(table: Table, reading: Reading) -> list[str] | None:
    named = reading.columns.get("id")
    if len(table) > (reading.most_ids or len(table)):
        return None
    found = [k for name in ([named] if named else ID_COLUMNS) if (k := table.find(name, exact=True)) is not None]
    if named and not found:
        raise unknown(f"column of {table.path}", named, table.headers)
    # A column that holds several values an event is no id.
    scalars = [k for k in found if isinstance(table.columns[k], list) or _is_scalar(table.columns[k])]
    if named and not scalars:
        raise InputError(f"{table.path}, column {named}: it holds several values an event. Name another as the id.")
    if not scalars:
        return None
    cells = table.columns[scalars[0]]
    ids = cells if isinstance(cells, list) else [_as_id(cell) for cell in cells.tolist()]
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
    return read_table(
        path,
        [*reading.wanted(features), *further_columns],
        max_rows=limit,
        positions=[names, [*names, *parameters]],
        encoding=reading.encoding,
        tree=reading.tree,
        optional=reading.optional,
        id_column=reading.columns.get("id"),
    )


def events_of_table(table: Table, features: Sequence[Feature], reading: Reading) -> Events:
    ids, values = event_ids(table, reading), table.numbers(features, reading.columns, reading.units)
    weights = table_weights(table, reading.columns.get("weight"), reading.wanted(features))
    if weights is None and reading.takes_weights and (unread := unread_weight(table, reading.wanted(features))):
        table.notes.append(unread_weight_note("The background sample's", unread, "background.weight"))
    return Events.of(values, ids, "measured", table.notes, weights)
