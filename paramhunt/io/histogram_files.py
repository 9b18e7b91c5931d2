"""The files that hold a spectrum but no header of ours: bare columns, HEPData's tables, and ROOT's TH1."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from paramhunt.errors import InputError, OptionError, require
from paramhunt.io.columns import NUMBER, Table
from paramhunt.io.compression import unpacked
from paramhunt.io.event_tables import Reading
from paramhunt.io.formats import format_of, read_as
from paramhunt.io.hepdata_tables import table_of_csv, table_of_yaml
from paramhunt.io.histogram import bins_around, table_of_uhi
from paramhunt.io.text import SPREADSHEET_ERROR, start_of_text

_START = 1 << 16  # characters, which tell the kind of a text file
_LARGEST = 1 << 25  # characters, of a histogram's text
_FEWEST_BELOW_COMMENTS = 5  # rows, which show whether they are a histogram's
_FROM_HEPDATA = re.compile(r"(.*/)?Hist1D_y\d+(?P<of_errors>_e.*)?")  # the names in its ROOT files
_DECIMAL_COMMA = re.compile(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?")


def _from_root(path: Path, name: str | None) -> Table | None:
    with unpacked(path) as real, real.open("rb") as handle, require("uproot", "root").open(handle) as file:
        kinds = file.classnames(cycle=False)
        found = [key for key, kind in kinds.items() if kind.startswith(("TH1", "TH2", "TH3", "TProfile"))]
        found = [key for key in found if not ((match := _FROM_HEPDATA.fullmatch(key)) and match["of_errors"])]
        has_trees = any("Tree" in kind or "tuple" in kind.lower() for kind in kinds.values())
        if name not in found and (has_trees or not found):
            return None
        if name not in found and (name or len(found) > 1):
            cause = f"{path} holds the histograms {', '.join(found)}."
            raise OptionError(cause, "tree", "Choose one with tree=NAME.", "Write a file with one.")
        # HEPData fills each bin once, with its count as the weight.
        chosen = name or found[0]
        return table_of_uhi(file[chosen], path, has_variances=not _FROM_HEPDATA.fullmatch(chosen))


def _cells(line: str) -> list[str]:
    """A comma separates the cells only where nothing else does.

    >>> _cells("101,25;3022"), _cells("101.25, 3022"), _cells("101,25  3022")
    (['101,25', '3022'], ['101.25', '3022'], ['101,25', '3022'])
    """
    cells = re.split(r"\s*[;|]\s*|,\s+|\s+", line.strip().rstrip(";,"))
    return [cell.strip('"') for cell in (cells if len(cells) > 1 else cells[0].split(","))]


def _is_comment(line: str) -> bool:
    return line.startswith(("#", "%")) and not SPREADSHEET_ERROR.fullmatch(_cells(line)[0])


def _numbered_lines(text: str) -> list[tuple[int, str]]:
    """Without comments and blank rows."""
    lines = enumerate(map(str.strip, text.splitlines()), 1)
    return [(number, line) for number, line in lines if line.strip(",; \t") and not _is_comment(line)]


def _is_list_with_decimal_commas(lines: list[str]) -> bool:
    """A line such as 120,5 could also be a bin's centre and its count. The centres then lie in even steps."""
    if not all(map(_DECIMAL_COMMA.fullmatch, lines)):
        return False
    whole_parts = np.array([float(line.partition(",")[0]) for line in lines])
    return not all("," in line for line in lines) or bins_around(whole_parts) is None


def _from_bare_columns(path: Path, text: str, reading: Reading) -> Table:
    """Centres and counts, or edges and counts."""
    numbers, lines = map(list, zip(*_numbered_lines(text), strict=True))
    if _is_list_with_decimal_commas(lines):
        return Table(path, ["value"], [lines], numbers, [f"The commas in {path.name} are taken as decimal marks."])
    rows = list(map(_cells, lines))
    for number, cells in zip(numbers, rows, strict=True):
        if len(cells) != len(rows[0]):
            raise InputError(f"{path}, line {number}: it has {len(cells)} values, unlike the first. Correct it.")
    if len(rows[0]) == 2 and len(rows) > 2 and all(row[1] == after[0] for row, after in pairwise(rows)):
        raise InputError(f"{path} holds the edges of bins, but no counts. Add those as a third column.")
    headers = ["low", "high", "count"] if len(rows[0]) == 3 else ["value", "count"]
    return Table(path, headers, [list(column) for column in zip(*rows, strict=True)], numbers)


def _has_bare_columns(text: str) -> bool:
    """Whether its rows hold only numbers, and two or three of those or one with a decimal comma."""
    lines = [line for _, line in _numbered_lines(text)]
    if not lines or re.search("[a-df-zA-DF-Z]", "".join(lines)):
        return False
    if "," in "".join(lines) and _is_list_with_decimal_commas(lines):
        return True
    return len(first := _cells(lines[0])) in (2, 3) and all(map(NUMBER.fullmatch, first))


def histogram_table(path: Path, reading: Reading, past_comments: bool = False) -> Table | None:
    """The table with our names for its columns, or None if the file is an ordinary one.

    A comment may be an ordinary table's header, so bare columns below one are read only `past_comments`.
    """
    kind = format_of(path)
    with read_as(path, kind):
        if kind != "csv":
            return _from_root(path, reading.tree) if kind == "root" else None
        start = start_of_text(path, _START, reading.encoding)
        is_long = len(_numbered_lines(start)) >= _FEWEST_BELOW_COMMENTS
        if re.search(r"^(in)?dependent_variables:", start, re.MULTILINE):
            read = table_of_yaml
        elif start.startswith(("#: ", '"#: ')):
            read = table_of_csv
        elif _has_bare_columns(start) and (
            not re.search("^ *[#%]", start, re.MULTILINE) or (past_comments and is_long)
        ):
            read = _from_bare_columns
        else:
            return None
        if len(text := start_of_text(path, _LARGEST, reading.encoding)) >= _LARGEST:
            raise InputError(f"{path} is too long for a histogram. For a list of values, add a header.")
        return read(path, text, reading)
