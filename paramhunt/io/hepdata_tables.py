"""A histogram from one of HEPData's tables, in YAML or CSV as its own writers make them."""

import csv
import math
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from paramhunt.errors import InputError, OptionError, unknown
from paramhunt.io.columns import Table, split_unit
from paramhunt.io.event_tables import Reading
from paramhunt.io.histogram import bins_around
from paramhunt.io.units import standard
from paramhunt.quantities import Array

_TEX = re.compile(r"\\(?:text|mathrm|mathit|rm|[,;! ])|[${}~]")
_DESCRIPTION = re.compile(r"^#: description:.*?(?=^#: (data_file|keyword))", re.MULTILINE | re.DOTALL)
_RANGE = re.compile(r"([\d.]+) *(?:-|–|to) *([\d.]+)", re.IGNORECASE)  # a bin as text
_MISSING = ("-", "")
_MOST_FILLED = 1000  # empty bins in one stretch that the table omits


def _unit_in(heading: str) -> str | None:
    """The last square bracket holds the unit. Any other bracket may be a part of the name.

    >>> [_unit_in(heading) for heading in ("M(GAMMA GAMMA) [GEV]", "$m_{jj}$ (TeV)", "m(ee)")]
    ['GEV', 'TeV', None]
    """
    plain = _TEX.sub("", heading).strip()
    if found := re.search(r" \[([^\[\]]+)\]$", plain):
        return found[1]
    found = re.search(r"[\[(]([^\[\]()]+)[\])]$", plain)
    unit = found[1] if found else split_unit(plain)[1]
    return unit if unit and standard(unit) else None


def _chosen(path: Path, headings: Sequence[str], labels: Sequence[str], named: str | None) -> int:
    """Choose among a table's columns, which often has fits beside the data. A label adds qualifiers to a heading."""
    found = [k for k, label in enumerate(labels) if (named or "").lower() in label.lower()]
    found = [k for k in found if named in (labels[k], headings[k])] or found
    if not found:
        raise unknown(f"column of {path}", named, labels)
    if len(found) > 1:
        cause = f"{path} has several columns of values: {'; '.join(labels[k] for k in found)}."
        raise OptionError(cause, "columns", "Name a part of the data's with columns.count=NAME.", "Keep the data's.")
    return found[0]


def _not_over_one_variable(path: Path) -> InputError:
    return InputError(f"{path} is no histogram over one variable. Take the table of the mass spectrum.")


def _omitted(bins: Array) -> Array:
    """Bins for the stretches between these, about as wide as their neighbours."""
    ordered, filled = bins[np.argsort(bins[:, 0])], [np.zeros((0, 2))]
    for (start, low), (high, end) in pairwise(ordered):
        if (width := (low - start + end - high) / 2) > 0 and high - low > 1e-6 * width:
            edges = np.linspace(low, high, 1 + int(np.clip(round((high - low) / width), 1, _MOST_FILLED)))
            filled.append(np.column_stack([edges[:-1], edges[1:]]))
    return np.concatenate(filled)


class _Values(NamedTuple):
    heading: str
    counts: Sequence[Any]
    errors: Sequence[Any]  # the first that each count has


def _table(
    path: Path, unit: str | None, places: Sequence[Sequence[Any]], values: _Values, missing: str | None
) -> Table:
    """`places` are each bin's two edges, or its centre.

    HEPData asks for empty bins to be omitted, and its "-" may stand for an empty bin or a blinded one. Unless the user
    says what is `missing`, the first are empty and the second are gaps.
    """
    heading, counts, errors = values
    if len(places) != len(counts):
        raise InputError(f"{path} has {len(counts)} values for {len(places)} bins. Check that it is whole.")
    places = [found.groups() if (found := _RANGE.fullmatch(str(place[0]))) else place for place in places]
    try:
        given = np.array(places, dtype=float).reshape(len(counts), -1)
    except ValueError as error:
        raise InputError(f"{path}: not all its bins are numbers. Take the table of the mass spectrum.") from error
    if (bins := given if given.shape[1] == 2 else bins_around(given[:, 0], may_omit=True)) is None:
        raise InputError(f"{path}: the bins' centres are unevenly spaced. Give a table with the edges of its bins.")
    cells, is_finite = np.array([str(count).strip() for count in counts]), np.isfinite(bins).all(axis=1)
    is_missing, empty = np.isin(cells, _MISSING) & is_finite, _omitted(bins[is_finite])
    notes = [
        f"{path.name} has no count from {low:g} to {high:g}, so that bin is a gap. If it is empty, give "
        "missing_bins=empty."
        for low, high in bins[is_missing & (missing is None)]
    ]
    if missing:
        empty = np.vstack([empty, bins[is_missing]]) if missing == "empty" else empty[:0]
    elif len(empty):
        notes.append(
            f"{path.name} omits {len(empty)} bins between {empty.min():g} and {empty.max():g}, which are taken as "
            "empty. If they were blinded, give missing_bins=blinded, or name them in detector.gaps."
        )
    kept, unit = is_finite & ~is_missing, f" [{_TEX.sub('', unit).strip()}]" if unit else ""
    texts = [[*column[kept].tolist(), *["0"] * len(empty)] for column in (cells, np.array(list(map(str, errors))))]
    headers = [f"low{unit}", f"high{unit}", f"count [{_TEX.sub('', heading)}]", "error"]
    return Table(path, headers, [*np.vstack([bins[kept], empty]).T, *texts], notes=notes, omits_empty_bins=True)


def _first_error(cell: dict[str, Any]) -> Any:
    error: dict[str, Any] = next(iter(cell.get("errors") or ()), {})
    return error.get("symerror", error.get("asymerror", {}).get("plus", 0))


def table_of_yaml(path: Path, text: str, reading: Reading) -> Table:
    content = yaml.safe_load(text)
    if len(content["independent_variables"]) != 1:
        raise _not_over_one_variable(path)
    (axis,), columns = content["independent_variables"], content["dependent_variables"]
    headings = [f"{column['header']['name']} {column['header'].get('units') or ''}".strip() for column in columns]
    labels = [
        " ".join([heading, *(str(qualifier["value"]) for qualifier in column.get("qualifiers") or ())])
        for heading, column in zip(headings, columns, strict=True)
    ]
    k = _chosen(path, headings, labels, reading.columns.get("count"))
    has_edges = any("low" in place for place in axis["values"])  # a label such as ">1000" among those is an overflow
    places = [
        (place.get("low", math.inf), place.get("high", math.inf)) if has_edges else (place["value"],)
        for place in axis["values"]
    ]
    unit = axis["header"].get("units") or _unit_in(axis["header"]["name"])
    cells = columns[k]["values"]
    values = _Values(headings[k], [cell["value"] for cell in cells], list(map(_first_error, cells)))
    return _table(path, unit, places, values, reading.missing_bins)


def table_of_csv(path: Path, text: str, reading: Reading) -> Table:
    """The file has a block for each column of values: lines that start with #:, a header, and the rows.

    A binned variable takes three columns. The errors follow the values, and their headings end in + or -.
    """
    choices, labels, named = [], [], reading.columns.get("count")
    for block in re.split(r"\n[\s,]*\n", _DESCRIPTION.sub("", text).strip()):
        rows = list(csv.reader(line for line in block.splitlines() if not line.startswith(("#", '"#'))))
        if rows:
            edges = [k for k, name in enumerate(rows[0]) if name.endswith((" LOW", " HIGH"))] or [0]
            of_axis = {*edges, max(edges[0] - 1, 0)}
            values = [k for k, name in enumerate(rows[0]) if k not in of_axis and not name.endswith((" +", " -"))]
            qualifiers = re.findall(r'^"?#:.*?,+([^,\n]+)$', block.rpartition("#: keyword")[2], re.MULTILINE)
            if len(edges) > 2 or not values or (len(values) > 1 and not named):
                raise _not_over_one_variable(path)
            choices += [(rows, edges, column) for column in values]
            labels += [" ".join([rows[0][column], *qualifiers]) for column in values]
    headings = [rows[0][column] for rows, _, column in choices]
    (header, *rows), edges, column = choices[_chosen(path, headings, labels, named)]
    places, unit = [[row[k] for k in edges] for row in rows], _unit_in(header[edges[0]].removesuffix(" LOW"))
    has_errors = "".join(header[column + 1 : column + 2]).endswith(" +")
    errors = ["".join(row[column + 1 : column + 2]) if has_errors else 0 for row in rows]
    counts = _Values(header[column], [row[column] for row in rows], errors)
    return _table(path, unit, places, counts, reading.missing_bins)
