"""The files that hold a histogram but no header of ours: bare columns, HEPData's tables, and ROOT's TH1."""

import csv
import io
import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from paramhunt.errors import InputError, OptionError, require, unknown
from paramhunt.io.columns import NUMBER, Table, split_unit
from paramhunt.io.compression import open_content, unpacked
from paramhunt.io.event_tables import Reading
from paramhunt.io.formats import format_of, read_as
from paramhunt.io.histogram import table_of_uhi

_START = 1 << 16  # bytes, which tell the kind of a text file
_LARGEST = 1 << 26  # bytes, of a histogram's text
_TEX = re.compile(r"\\(?:text|mathrm|rm)|[${}]")


def _from_root(path: Path, name: str | None) -> Table | None:
    with unpacked(path) as real, real.open("rb") as handle, require("uproot", "root").open(handle) as file:
        kinds = file.classnames(cycle=False)
        found = [own for own, kind in kinds.items() if kind.startswith(("TH1", "TH2", "TH3", "TProfile"))]
        has_trees = any("Tree" in kind or "tuple" in kind.lower() for kind in kinds.values())
        if name not in found and (has_trees or not found):
            return None
        if name not in found and (name or len(found) > 1):
            cause = f"{path} holds the histograms {', '.join(found)}."
            raise OptionError(cause, "tree", "Choose one with tree=NAME.", "Write a file with one.")
        return table_of_uhi(file[name or found[0]], path)


def _chosen(path: Path, labels: Sequence[str], named: str | None) -> int:
    """Among the columns of a HEPData table, which often has fits beside the data."""
    found = [k for k, label in enumerate(labels) if (named or "").lower() in label.lower()]
    found = [k for k in found if labels[k] == named] or found
    if not found:
        raise unknown(f"column of {path}", named, labels)
    if len(found) > 1:
        cause = f"{path} has several columns of values: {'; '.join(labels[k] for k in found)}."
        raise OptionError(cause, "columns", "Name a part of the data's with columns.count=NAME.", "Keep the data's.")
    return found[0]


def _table(path: Path, unit: str | None, places: Sequence[Sequence[Any]], heading: str, counts: Sequence[Any]) -> Table:
    """`places` are each bin's two edges, or its centre."""
    if len(places) != len(counts):
        raise InputError(f"{path} has {len(counts)} values for {len(places)} bins. Check that it is whole.")
    names = ["low", "high"] if places and len(places[0]) == 2 else ["value"]
    headers = [f"{name} [{_TEX.sub('', unit).strip()}]" if unit else name for name in names]
    columns = [[str(cell) for cell in column] for column in (*zip(*places, strict=True), counts)]
    return Table(path, [*headers, f"count [{_TEX.sub('', heading)}]"], columns)


def _from_yaml(path: Path, text: str, named: str | None) -> Table:
    content = yaml.safe_load(text)
    if len(content["independent_variables"]) != 1:
        raise InputError(f"{path} is no histogram over one variable. Take the table of the mass spectrum.")
    (axis,), columns = content["independent_variables"], content["dependent_variables"]
    headings = [f"{own['header']['name']} {own['header'].get('units', '')}".strip() for own in columns]
    labels = [
        " ".join([heading, *(str(qualifier["value"]) for qualifier in own.get("qualifiers", ()))])
        for heading, own in zip(headings, columns, strict=True)
    ]
    k = _chosen(path, labels, named)
    places = [(own["low"], own["high"]) if "low" in own else (own["value"],) for own in axis["values"]]
    unit = axis["header"].get("units") or split_unit(axis["header"]["name"])[1]
    return _table(path, unit, places, headings[k], [own["value"] for own in columns[k]["values"]])


def _from_hepdata_csv(path: Path, text: str, named: str | None) -> Table:
    """It has a block for each column of values: lines that start with #:, a header, and the rows."""
    blocks, labels = [], []
    for block in re.split(r"\n\s*\n", text.strip()):
        rows = list(csv.reader(line for line in block.splitlines() if not line.startswith(("#", '"#'))))
        if rows:
            edges = [k for k, name in enumerate(rows[0]) if name.endswith((" LOW", " HIGH"))] or [0]
            qualifiers = re.findall(r'^"?#:.*?,+([^,\n]+)$', block.rpartition("#: keyword")[2], re.MULTILINE)
            blocks.append((rows, edges))
            labels.append(" ".join([rows[0][edges[-1] + 1], *qualifiers]))
    (header, *rows), edges = blocks[_chosen(path, labels, named)]
    if len(edges) > 2:
        raise InputError(f"{path} is no histogram over one variable. Take the table of the mass spectrum.")
    places, column = [[row[k] for k in edges] for row in rows], edges[-1] + 1
    unit = split_unit(header[edges[0]].removesuffix(" LOW"))[1]
    return _table(path, unit, places, header[column], [row[column] for row in rows])


def _cells(line: str) -> list[str]:
    return re.split(r"\s*[,;]\s*|\s+", line.strip())


def _from_bare_columns(path: Path, text: str, named: str | None) -> Table:
    """Centres and counts, or edges and counts."""
    numbered = [(k + 1, _cells(line)) for k, line in enumerate(text.splitlines()) if line.strip()]
    for number, cells in numbered:
        if len(cells) != len(numbered[0][1]):
            raise InputError(f"{path}, line {number}: it has {len(cells)} values, unlike the first. Correct it.")
    table = _table(path, None, [cells[:-1] for _, cells in numbered], "", [cells[-1] for _, cells in numbered])
    table.lines = [number for number, _ in numbered]
    return table


def _text(path: Path, size: int) -> str:
    with open_content(path) as content:
        return io.TextIOWrapper(io.BytesIO(content.read(size)), "utf-8-sig", errors="replace").read()


def histogram_table(path: Path, reading: Reading) -> Table | None:
    """With our names for its columns. None if the file is an ordinary table."""
    kind = format_of(path)
    with read_as(path, kind):
        if kind != "csv":
            return _from_root(path, reading.tree) if kind == "root" else None
        start = _text(path, _START)
        first = _cells(next(itertools.chain(filter(str.strip, start.splitlines()), [""])))
        if re.search(r"^(in)?dependent_variables:", start, re.MULTILINE):
            read = _from_yaml
        elif start.startswith(("#: ", '"#: ')):
            read = _from_hepdata_csv
        elif len(first) in (2, 3) and all(map(NUMBER.fullmatch, first)) and not re.search("[a-df-zA-DF-Z]", start):
            read = _from_bare_columns
        else:
            return None
        if len(text := _text(path, _LARGEST)) >= _LARGEST // 2:
            raise InputError(f"{path} is too long for a histogram. For a list of values, add a header.")
        return read(path, text, reading.columns.get("count"))
