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
from paramhunt.io.units import conversions, standard
from paramhunt.quantities import Array, Feature

# The usual names of each column.
NAMES = {
    "low": ("low", "lower", "xlow", "bin_low", "low_edge", "left"),
    "high": ("high", "upper", "xhigh", "bin_high", "high_edge", "right"),
    "value": ("value", "centre", "center", "bin_centre", "bin_center"),
    "count": ("count", "counts", "entries", "events", "content"),
    "variance": ("variance", "variances", "sumw2"),
    "error": ("error", "errors", "uncertainty"),
}
_ROUNDING = 0.02  # of a bin's width, by which a printed centre may be off
_ROOT_ROUNDING = 0.05  # in proportion, of an error that is printed with two digits
_PER_UNIT = re.compile(
    r"(?:/|\bper\b)\s*\(?\s*(?P<size>[\d.]*)\s*(?P<unit>[kMGT]?eV)|\bd\S+\s*/\s*d\S|eV\W*-1|densit", re.IGNORECASE
)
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


def _share_of_even_steps(axis: Array) -> float:
    steps = np.diff(np.sort(axis))
    return float(np.mean(np.abs(steps - np.median(steps)) < _ROUNDING * np.median(steps))) if len(steps) else 0.0


def _axes(centres: Array) -> list[tuple[Array, bool]]:
    """The centres, and their logarithms where they have some, each with whether it is those."""
    return [(centres, False), *([(np.log(centres), True)] if centres.min() > 0 else [])]


def bins_around(centres: Array, may_omit: bool = False) -> Array | None:
    """The (bins, 2) of centres that lie in even steps, also on a log axis. Half the steps `may_omit` bins."""
    for axis, is_log in _axes(centres):
        if _share_of_even_steps(axis) >= (0.5 if may_omit else 1):
            gaps = np.diff(np.sort(axis))
            step = np.ptp(axis) / np.rint(gaps / np.median(gaps)).sum()
            if np.abs(gaps / step - np.rint(gaps / step).clip(1)).max() < _ROUNDING:
                bins = axis.min() + step * (np.rint((axis - axis.min()) / step)[:, None] + [-0.5, 0.5])
                return np.asarray(np.exp(bins) if is_log else bins)
    return None


def _look_like_centres(values: Array) -> bool:
    return len(values) >= _FEWEST_CENTRES and any(_share_of_even_steps(axis) > 0.5 for axis, _ in _axes(values))


def wanted_columns(reading: Reading) -> list[str]:
    return [*reading.columns.values(), *(name for names in NAMES.values() for name in names)]


def _has_poisson_errors(table: Table, counts: Array, column: str) -> bool:
    """Return whether the errors are the roots of the counts, to the digits that they are printed with."""
    try:
        errors = table.numbers([Feature(column, "")])[:, 0]
    except InputError:
        return False
    slack = 0.5 if (errors == np.rint(errors)).all() else 0.05
    return (
        np.allclose(errors[counts > 0], np.sqrt(counts[counts > 0]), rtol=_ROOT_ROUNDING, atol=slack)
        and errors.any().item()
    )


def _check_is_no_density(table: Table, column: str, bins: Array, unit: str) -> None:
    """A heading such as "Events / 40 GeV" holds counts only if every bin is that wide. The bins are in this unit."""
    heading = table.headers[table.find(column, exact=True) or 0]
    if found := _PER_UNIT.search(heading):
        width = float(found["size"] or 1) * conversions(unit).get(standard(found["unit"] or "") or "", 1.0)
        if not found["unit"] or not np.allclose(np.diff(bins), width, rtol=_ROUNDING, atol=0):
            raise InputError(
                f"{table.path}, column {heading}: that is a density. Give the number of events in each bin."
            )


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
        bins, others = bins_around(centres), {*table.keys} - {*map(key, [*ID_COLUMNS, names["value"]]), "rowlabel"}
        is_sorted = abs(np.sign(np.diff(centres)).sum()) == len(table) - 1
        if not (_look_like_centres(centres) and others) and not ("count" in names and (is_sorted or bins is not None)):
            if "count" in names:
                table.notes.append(
                    f"{table.path.name} is taken as a list of values, and its column of counts is ignored."
                )
            return None
    else:
        return None
    if "count" not in names:
        raise InputError(
            f"{table.path} looks like a histogram, but has no column of counts among {', '.join(table.headers[:12])}. "
            "Name it with columns.count=NAME. It must hold the raw number of events in each bin, and no weights or "
            "densities."
        )
    if bins is None:
        raise InputError(
            f"{table.path} has the column {names['count']}, but the bins' centres are unevenly spaced. Give every bin, "
            "the empty ones too, with the columns low, high, count."
        )
    counts = numbers("count", unit="")
    if not ("error" in names and _has_poisson_errors(table, counts[:, 0], names["error"])):
        _check_is_no_density(table, names["count"], bins, feature.unit)
    variances = numbers("variance", unit="")[:, 0] if "variance" in names else None
    return histogram(np.hstack([bins, counts]), table.path, table.notes, variances)


def table_of_uhi(given: Any, source: object, has_variances: bool = True) -> Table:
    """Of hist, boost-histogram or uproot. What lies beyond its axis is left out."""
    if len(given.axes) != 1 or given.kind != "COUNT" or given.axes[0].traits.discrete:
        raise InputError(f"{source}: that is no histogram of counts over one numeric axis. Project it onto the mass.")
    counts, variances, notes = np.asarray(given.values(), dtype=float), given.variances() if has_variances else None, []
    # A histogram without variances was weighted, scaled or merely added to another. Only its counts can tell which.
    if variances is None and (counts == np.rint(counts)).all() and (factor := np.gcd.reduce(counts.astype(int))) > 1:
        if counts.max() == factor:
            raise InputError(
                f"{source}: the histogram was weighted or scaled. Give the raw number of events in each bin."
            )
        notes.append(
            f"{source}: every count is a multiple of {factor}. Weights or copies of events would fake a signal."
        )
    columns = [*np.array([tuple(ends) for ends in given.axes[0]], dtype=float).T, counts]
    columns.append(counts if variances is None else np.asarray(variances))
    return Table(Path(str(source)), ["low", "high", "count", "variance"], columns, notes=notes)


def with_our_names(reading: Reading) -> Reading:
    """For a table whose columns we have named ourselves."""
    return replace(reading, columns={})
