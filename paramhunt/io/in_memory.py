"""Tables that are in memory already: DataFrames, Arrow tables, dicts, and structured and awkward arrays.

They are known by their members, so none of their libraries is needed.
"""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from paramhunt.errors import InputError
from paramhunt.io.binary import table_of_columns
from paramhunt.io.columns import Table
from paramhunt.io.totals import without_totals

Columns = tuple[list[Any], Callable[[int], Any]]  # the names, and the column at each place


def _of_pandas(frame: Any) -> Columns:
    if frame.ndim == 1:  # a row, whose index names the columns
        return list(frame.index), lambda k: [frame.iloc[k]]
    names = [*frame.columns, "row label" if frame.index.name in (None, *frame.columns) else frame.index.name]

    def column(k: int) -> Any:
        cells = frame.iloc[:, k] if k < frame.shape[1] else frame.index.to_series()
        return cells.to_numpy() if cells.dtype.kind == "f" and not cells.isna().any() else _or_none(cells)

    return names, column


def _or_none(cells: Any) -> list[Any]:
    return [None if missing else cell for cell, missing in zip(cells.tolist(), cells.isna(), strict=True)]


def _columns(data: Any) -> Columns | None:
    if hasattr(data, "iloc"):
        return _of_pandas(data)
    if hasattr(data, "column_names"):  # Arrow
        return list(data.column_names), data.column
    if isinstance(data, list | tuple) and data and all(isinstance(row, Mapping) for row in data):
        names = list(dict.fromkeys(name for row in data for name in row))
        return names, lambda k: [row.get(names[k]) for row in data]
    if isinstance(data, np.ndarray | np.void):
        names = list(data.dtype.names or ())
    else:  # a dict or an npz file, an awkward array, or another kind of DataFrame
        names = list(data if isinstance(data, Mapping) else getattr(data, "fields", getattr(data, "columns", ())))
    return (names, lambda k: data[names[k]]) if names else None


def named_table(data: Any, wanted: Sequence[str], optional: Sequence[str], source: str) -> Table | None:
    """None if the data's columns have no names."""
    found = _columns(data)
    if found is None or not any(isinstance(name, str) and name != "row label" for name in found[0]):
        return None
    names, column = [str(name) for name in found[0]], found[1]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"{source}: two columns are named {twice}. Rename or remove one.")
    table = table_of_columns(
        Path(source), names, lambda name: column(names.index(name)), [*wanted, *optional, "row label"]
    )
    return without_totals(table, wanted)
