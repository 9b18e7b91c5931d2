"""The rows of totals that spreadsheets and DataFrames add to a table."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from paramhunt.io.columns import Table, key
from paramhunt.quantities import Array

_LABEL = re.compile(
    r"\s*((grand|sub)[ -]?)?(totals?|totale|sum|summe|somme|suma|gesamt|mean|average|mittelwert|moyenne)\s*:?\s*",
    re.IGNORECASE,
)
_ROUNDING = 2e-4  # of the sum of the sizes of a column's values
_FEWEST_VALUES = 6  # that a total is made of, or chance could give one


def _numbers(column: Any) -> Array:
    if not isinstance(column, list):
        return np.asarray(column, dtype=float)
    return np.array([float(cell.replace(",", ".").replace("−", "-")) for cell in column])


def _is_total(table: Table, row: int, columns: Sequence[int]) -> bool:
    """Whether the row holds the sums or the means of all others."""
    if (len(table) - 1) * len(columns) < _FEWEST_VALUES or len(table) < 3:
        return False
    is_sum, is_mean = True, len(columns) >= 3  # one value may well lie at the mean
    for k in columns:
        try:
            values = _numbers(table.columns[k])
        except (ValueError, TypeError):
            return False
        others = np.delete(values, row) if values.ndim == 1 else np.array([np.nan])
        if not np.isfinite(others).all():
            return False
        tolerance = _ROUNDING * np.abs(others).sum()
        is_sum &= bool(abs(values[row] - others.sum()) < tolerance)
        is_mean &= bool(abs(values[row] * len(others) - others.sum()) < tolerance and np.ptp(others) > 0)
        if not (is_sum or is_mean):
            return False
    return True


def _without(table: Table, rows: list[int]) -> Table:
    kept = np.delete(np.arange(len(table)), rows).tolist()
    columns = [[cells[k] for k in kept] if isinstance(cells, list) else cells[kept] for cells in table.columns]
    lines = [table.lines[k] for k in kept] if len(table.lines) else ()
    places = [f"Line {table.lines[row]}" if len(table.lines) else f"Row {row + 1}" for row in rows]
    notes = [f"{place} of {table.path.name} holds totals and was skipped." for place in places]
    return replace(table, columns=columns, lines=lines, notes=[*table.notes, *notes])


def without_totals(table: Table, wanted: Sequence[str]) -> Table:
    """Drops, with a note, each row that is labelled as a total, and a first or last row that is one of `wanted`."""
    numeric = [k for k, header in enumerate(table.keys) if header in map(key, wanted)]
    labels = [
        cells for k, cells in enumerate(table.columns) if isinstance(cells, list) and (k == 0 or k not in numeric)
    ]
    if labelled := sorted({row for cells in labels[:2] for row, cell in enumerate(cells) if _LABEL.fullmatch(cell)}):
        table = _without(table, labelled)
    for row in (len(table) - 1, 0):
        if _is_total(table, row, numeric):
            return _without(table, [row])
    return table
