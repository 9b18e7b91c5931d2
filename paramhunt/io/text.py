"""Delimited text, as people and their programs save it."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from paramhunt.errors import InputError, OptionError
from paramhunt.io.binary import Wanted
from paramhunt.io.columns import ID_COLUMNS, NUMBER, Table, key, split_unit, too_many
from paramhunt.io.compression import blocks, open_content
from paramhunt.io.units import standard
from paramhunt.quantities import Array

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HEADER_WITHIN = 200
_LONGEST_LINE = 130_000  # characters. Under a wrong delimiter a line is one cell, and Python's csv takes 131,072.
_LONGEST_CELL = 10_000
_PIECE = 200_000  # rows. A table that may be longer is turned into numbers so many at a time.
_USUAL_COLUMNS = 12  # of such a piece. A table with more has fewer rows in each.
SPREADSHEET_ERROR = re.compile(r"###+|#[A-ZÀ-Ý/0]+[!?]?")  # such as #N/A
_INVISIBLE = str.maketrans({"\ufeff": None, "\u200b": None, "\x1a": None, "\xa0": " ", "\u202f": " "})


def _encoding(path: Path) -> str:
    with open_content(path) as file:
        start = file.read(4096)
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    if even or odd:
        raise InputError(f"{path} is not a text file, nor of any format that can be read. Save it as CSV.")
    return "utf-8"


def start_of_text(path: Path, characters: int, encoding: str | None = None) -> str:
    """So much of a text file, where letters beyond ASCII do not matter."""
    with (
        open_content(path) as content,
        io.TextIOWrapper(content, encoding or _encoding(path), errors="replace") as file,
    ):
        return file.read(characters).translate(_INVISIBLE)


def _lines(path: Path, file: IO[str]) -> Iterator[str]:
    while line := file.readline(_LONGEST_LINE + 1):
        if len(line) > _LONGEST_LINE:
            raise InputError(f"{path} has a line of more than {_LONGEST_LINE} characters. Give one event a line.")
        yield line.translate(_INVISIBLE)


def _reader(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _records(path: Path, lines: Iterator[tuple[int, str]], delimiter: str) -> Iterator[tuple[int, str]]:
    """Numbered lines, joined where a quoted cell holds a line break."""
    between = re.escape(delimiter)
    open_quote = re.compile(f'(?:(?> *"(?:[^"]|"")*+"[^{between}]*|(?! *")[^{between}]*){between})*+ *"(?:[^"]|"")*+')
    for number, line in lines:
        record = line
        while '"' in record and not record.startswith("#") and open_quote.fullmatch(record):
            more = next(lines, (0, ""))[1]
            if not more or len(record) > _LONGEST_CELL:
                raise InputError(f"{path}, line {number}: a quotation mark is never closed. Close or remove it.")
            record += more
        yield number, record


def _header(line: str, delimiter: str) -> list[str]:
    names: list[str] = []
    for cell in next(_reader([line.lstrip(" ").lstrip("#%")], delimiter), []):
        if delimiter == " " and names and re.fullmatch(r"[\[(].*[\])]", cell):
            names[-1] += f" {cell}"
        else:
            names.append(cell.strip())
    return names


def _is_bare_list(lines: Sequence[str]) -> bool:
    """Whether its first row is one number. A comma could also separate two."""
    first = next((line.strip() for line in lines if line.strip() and not line.lstrip().startswith("#")), "")
    first = first.rstrip(",").strip('"')
    return bool(NUMBER.fullmatch(first)) and "," not in first


def _find_header(path: Path, lines: Sequence[str], wanted: Sequence[str]) -> tuple[int, str]:
    """The line and delimiter that give the most wanted names. In a tie, a line that is no comment wins.

    A single column needs no header; its line is then -1.
    """
    keys = set(map(key, wanted))
    scores = {
        (number, delimiter): (
            len(keys & {key(name) for name in set(_header(line, delimiter)) if not NUMBER.fullmatch(name)}),
            not line.lstrip().startswith(("#", "%")),
        )
        for number, line in enumerate(lines)
        for delimiter in ",;\t| "
    }
    best = max(scores, key=scores.__getitem__, default=None)
    if best is None or not scores[best][0]:
        if len(wanted) == 1 and _is_bare_list(lines):
            return -1, ","
        first = next((f"Its first line is {line.strip()[:120]!r}" for line in lines if line.strip()), "It is empty")
        raise OptionError(
            f"{path} has no header that names the columns {', '.join(wanted[:10])}. {first}.",
            "columns",
            f"Add a header, or name your columns with columns.{wanted[0]}=NAME.",
            "Add such a header.",
        )
    for number, line in enumerate(lines[: best[0]]):
        if len(re.findall(r"\d[.,]\d", line)) >= max(3, scores[best][0] // 2) and not re.search(
            r"[#%a-df-zA-DF-Z]", line
        ):
            raise InputError(f"{path}, line {number + 1}: there are data above the header. Move the header to the top.")
    return best


def check_length(path: Path, max_rows: int, mark: bytes = b"\n") -> None:
    """Counting the `mark` that each row has is a hundred times as quick as reading the rows."""
    totals = itertools.accumulate(block.count(mark) for block in blocks(path))
    if any(total > max_rows + _HEADER_WITHIN for total in totals):
        raise too_many(path, max_rows)


def _table(path: Path, headers: list[str], rows: list[list[str]], lines: Sequence[int], rows_before: int) -> Table:
    columns = [[row[k] for row in rows] for k in range(len(headers))]
    return Table(path, headers, columns, lines, rows_before=rows_before)


def _kept_columns(headers: Sequence[str], names: Sequence[str], id_column: str | None) -> tuple[list[int], list[int]]:
    """The places of those that a long table keeps as numbers, and of its ids, which stay text."""
    ids = {key(id_column)} if id_column else set(map(key, ID_COLUMNS)) - set(map(key, names))
    text = [k for k, header in enumerate(headers) if key(header) in ids]
    is_numeric = Wanted(names, with_ids=False)
    return [k for k, header in enumerate(headers) if is_numeric(header) and k not in text], text


def _read(
    path: Path,
    encoding: str,
    wanted: Sequence[str],
    max_rows: int | None,
    optional: Sequence[str],
    id_column: str | None,
) -> Table:
    with open_content(path) as content, io.TextIOWrapper(content, encoding) as file:
        lines = _lines(path, file)
        top = list(itertools.islice(lines, _HEADER_WITHIN))
        start, delimiter = _find_header(path, top, wanted)
        headers, numbers, notes = _header(top[start], delimiter) if start >= 0 else list(wanted), [], []
        rows: list[list[str]] = []
        pieces: list[dict[int, Array]] = []
        count, in_pieces = 0, (max_rows or 0) > _PIECE
        while not headers[-1]:
            headers.pop()
        kept = _kept_columns(headers, [*wanted, *optional], id_column)
        piece_rows = _PIECE * _USUAL_COLUMNS // max(len(headers), _USUAL_COLUMNS)
        plain, first_is_number = list(headers), key(headers[0]) in map(key, wanted)
        for number, line in _records(path, enumerate(itertools.chain(top[start + 1 :], lines), start + 2), delimiter):
            cells = [cell.strip() for cell in next(_reader([line.rstrip("\n")], delimiter), [])]
            if not any(cells) or (
                cells[0].lstrip("#% ") in ("", plain[0]) and _header(line, delimiter)[: len(plain)] == plain
            ):
                continue  # a blank row, or the header again where files were joined
            if line.lstrip().startswith("#") and not (
                len(cells) >= len(headers) and SPREADSHEET_ERROR.fullmatch(cells[0])
            ):
                like_a_row = len(cells) >= len(headers) and sum(bool(re.search(r"\d", cell)) for cell in cells) > 1
                if like_a_row and not first_is_number:
                    raise InputError(
                        f"{path}, line {number}: a comment, or an id with #? Delete the line or quote the id."
                    )
                if like_a_row:
                    notes.append(f"Line {number} of {path.name} is a comment and was skipped.")
                continue
            if not count and sum(bool(standard(cell.strip("[]()"))) for cell in cells) > len(cells) / 2:
                units = [cell.strip("[]()") for cell in cells] + [""] * len(headers)
                headers = [
                    f"{h} [{u}]" if u and not split_unit(h)[1] else h for h, u in zip(headers, units, strict=False)
                ]
                continue
            if len(cells) < len(headers) or any(cells[len(headers) :]):
                cause = (
                    "Fill in what is missing"
                    if len(cells) < len(headers)
                    else "With decimal commas, separate columns by semicolons; else correct it"
                )
                raise InputError(
                    f"{path}, row {count + 1} (line {number}): {len(cells)} values under {len(headers)} columns "
                    f"({headers[0]} to {headers[-1]}). {cause}, or remove the line."
                )
            rows.append(cells)
            numbers.append(number)
            count += 1
            if max_rows is not None and count > max_rows:
                raise too_many(path, max_rows)
            if in_pieces and len(rows) == piece_rows:
                pieces.append(_table(path, headers, rows, numbers, count - len(rows)).compact(*kept))
                rows, numbers = [], []
    table = replace(_table(path, headers, rows, numbers, count - len(rows)), notes=notes)
    if not pieces:
        return table
    pieces.append(table.compact(*kept))
    columns = {k: np.concatenate([piece[k] for piece in pieces]) for k in pieces[0]}
    unread = np.broadcast_to(0.0, count)  # as in a binary file, the other columns keep their names only
    return Table(path, headers, [columns.get(k, unread) for k in range(len(headers))], (), notes)


def read_text(
    path: Path,
    wanted: Sequence[str],
    max_rows: int | None,
    encoding: str | None,
    optional: Sequence[str] = (),
    id_column: str | None = None,
) -> Table:
    """Reads no further than `max_rows`. A long table keeps the `wanted` and `optional` columns and ids only."""
    chosen = encoding or _encoding(path)
    if max_rows is not None and max_rows > _PIECE:
        check_length(path, max_rows)
    try:
        return _read(path, chosen, wanted, max_rows, optional, id_column)
    except (UnicodeError, LookupError) as error:
        if encoding or chosen != "utf-8":
            cause = f"{path} cannot be read as {chosen}."
            raise OptionError(
                cause, "encoding", "Name its encoding with encoding=NAME.", "Save it as UTF-8."
            ) from error
    try:
        table = _read(path, "cp1252", wanted, max_rows, optional, id_column)
    except UnicodeError:
        table = _read(path, "latin-1", wanted, max_rows, optional, id_column)
    # Numbers read the same in every legacy code page; only ids can come out wrong.
    table.guessed_encoding = True
    return table
