"""A histogram of counts, from a table of bins or from a library's object."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from paramhunt.errors import InputError
from paramhunt.io.columns import ID_COLUMNS, Table, key
from paramhunt.io.event_tables import Events, Reading
from paramhunt.quantities import Array, Feature

# The usual names of each column.
NAMES = {
    "low": ("low", "lower", "xlow", "bin_low", "low_edge", "left"),
    "high": ("high", "upper", "xhigh", "bin_high", "high_edge", "right"),
    "value": ("value", "centre", "center", "bin_centre", "bin_center"),
    "count": ("count", "counts", "entries", "events", "content"),
    "variance": ("variance", "variances", "sumw2"),
}
_ROUNDING = 0.02  # of a bin's width, by which a printed centre may be off
_PER_UNIT = re.compile(r"(?:/|\bper\b)\s*\(?\s*([\d.]*)\s*[kMGT]?eV|\bd\S+\s*/\s*d\S|eV\W*-1|densit", re.IGNORECASE)
_FEWEST_CENTRES = 8  # so many even steps are no chance


class Histogram(Events):
    """An array with the rows `low, high, count`, in rising order."""


def histogram(rows: Array, source: object, notes: Sequence[str] = (), variances: Array | None = None) -> Events:
    """Refuses what is not Poisson counts in separate bins."""
    rows = np.asarray(rows, dtype=float)
    lows, highs, counts = rows.T
    order = np.argsort(lows)
    overlaps = np.zeros(len(rows), dtype=bool)
    overlaps[order[1:]] = lows[order[1:]] < (highs - 1e-6 * (highs - lows))[order[:-1]]
    raw = "Give the raw number of events in each bin."
    faults = [
        (~np.isfinite(rows).all(axis=1), "a number is not finite. Leave out that bin."),
        (highs <= lows, "its upper edge is not above the lower one. Check the columns."),
        (overlaps, "it overlaps another. Give each bin once."),
        (counts < 0, f"its count is negative, as if a background was subtracted. {raw}"),
        (~np.isclose(counts, counts if variances is None else variances), f"its events are weighted. {raw}"),
        (np.abs(counts - np.rint(counts)) > 1e-6, f"its count is no whole number, as for a density or weights. {raw}"),
    ]
    for is_wrong, cause in faults:
        if is_wrong.any():
            low, high, count = rows[is_wrong.argmax()]
            raise InputError(f"{source}, the bin from {low:g} to {high:g} with {count:g} events: {cause}")
    return Histogram.of(np.column_stack([lows, highs, np.rint(counts)])[order], None, "measured", notes)


def _bins_around(centres: Array) -> Array | None:
    """If they are evenly spaced, or evenly in their logarithm: (bins, 2)."""
    for is_log in (False, True) if centres.min() > 0 else (False,):
        axis = np.log(centres) if is_log else centres
        step = np.ptp(axis) / max(len(axis) - 1, 1)
        if step and np.abs(np.diff(np.sort(axis)) / step - 1).max() < _ROUNDING:
            bins = axis.min() + step * (np.rint((axis - axis.min()) / step)[:, None] + [-0.5, 0.5])
            return np.asarray(np.exp(bins) if is_log else bins)
    return None


def wanted_columns(reading: Reading) -> list[str]:
    return [*reading.columns.values(), *(name for names in NAMES.values() for name in names)]


def _check_is_no_density(table: Table, column: str, bins: Array) -> None:
    """A heading such as "Events / 40 GeV" holds counts only if every bin is that wide."""
    heading = table.headers[table.find(column, exact=True) or 0]
    if (found := _PER_UNIT.search(heading)) and (
        found[1] is None or not np.allclose(np.diff(bins), float(found[1] or 1))
    ):
        raise InputError(f"{table.path}, column {heading}: that is a density. Give the number of events in each bin.")


def histogram_of_table(table: Table, feature: Feature, reading: Reading) -> Events | None:
    """None if the table is a list of values."""
    names = {
        role: found
        for role, usual in NAMES.items()
        if (found := reading.columns.get(role) or next((name for name in usual if table.find(name) is not None), None))
    }

    def numbers(*roles: str, unit: str = feature.unit) -> Array:
        units = {**reading.units, **dict.fromkeys(roles, reading.units.get(feature.name, ""))} if unit else {}
        return table.numbers([Feature(role, unit) for role in roles], names, units)

    bins: Array | None
    if "low" in names and "high" in names and ("count" in names or "value" not in names):
        bins = numbers("low", "high")
    elif "value" in names and len(table) > 1 and len(table.headers) > 1:
        centres = numbers("value")[:, 0]
        bins = _bins_around(centres)
        if bins is None and "count" in names and abs(np.sign(np.diff(centres)).sum()) == len(table) - 1:
            raise InputError(f"{table.path}: the bins' centres are unevenly spaced. Give the columns low, high, count.")
        if bins is None and "count" in names:
            table.notes.append(f"{table.path.name} is taken as a list of values, and its column of counts is ignored.")
        others = {*table.keys} - {*map(key, ID_COLUMNS), "rowlabel"}
        if bins is None or ("count" not in names and (len(table) < _FEWEST_CENTRES or len(others) < 2)):
            return None
    else:
        return None
    if "count" not in names:
        raise InputError(
            f"{table.path} looks like a histogram, but has no column of counts. Name it with columns.count=NAME. It "
            "must hold the raw number of events in each bin, and no weights or densities."
        )
    counts = numbers("count", unit="")
    _check_is_no_density(table, names["count"], bins)
    variances = numbers("variance", unit="")[:, 0] if "variance" in names else None
    return histogram(np.hstack([bins, counts]), table.path, table.notes, variances)


def table_of_uhi(given: Any, source: object) -> Table:
    """Of hist, boost-histogram or uproot. What lies beyond its axis is left out."""
    if len(given.axes) != 1 or given.kind != "COUNT" or given.axes[0].traits.discrete:
        raise InputError(f"{source}: that is no histogram of counts over one numeric axis. Project it onto the mass.")
    counts, variances = np.asarray(given.values(), dtype=float), given.variances()
    if variances is None:
        raise InputError(f"{source}: the histogram was weighted or scaled. Give the raw number of events in each bin.")
    columns = [*np.array([tuple(ends) for ends in given.axes[0]], dtype=float).T, counts, np.asarray(variances)]
    return Table(Path(str(source)), ["low", "high", "count", "variance"], columns)


def with_our_names(reading: Reading) -> Reading:
    """For a table whose columns we have named ourselves."""
    return replace(reading, columns={})
