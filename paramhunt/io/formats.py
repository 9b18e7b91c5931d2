"""Which format a file has, and the one way in for every table."""

import codecs
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from paramhunt.errors import InputError
from paramhunt.io import binary
from paramhunt.io.atomic import note_input
from paramhunt.io.columns import ID_COLUMNS, Table, out_of_memory
from paramhunt.io.compression import open_content
from paramhunt.io.text import read_text
from paramhunt.io.totals import without_totals

ENDINGS = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".npy": "npy",
    ".npz": "npz",
    ".parquet": "parquet",
    ".pq": "parquet",
    ".root": "root",
    ".hepmc": "hepmc",
    ".hepmc3": "hepmc",
}
TABLE_FORMATS = ("csv", "tsv", "npy", "npz", "parquet", "root")  # a simulator may read others itself
_BINARY_MARKS = {b"\x93NUMPY": "npy", b"PK\x03\x04": "npz", b"PAR1": "parquet", b"root\x00": "root"}
_TEXT_MARKS = {rb"HepMC::": "hepmc", rb"Sampled \d": "eventcalc", rb"(?s)(.*[\n>] *)?<LesHouchesEvents": "lhe"}
_START = 1 << 16  # bytes, which leave room for a banner before the mark

__all__ = ["ENDINGS", "ID_COLUMNS", "TABLE_FORMATS", "format_of", "read_table"]


def format_of(path: Path) -> str:
    """By the content, which may be compressed. Any other file is taken for delimited text."""
    if not path.is_file():
        folder = path if path.is_dir() else path.parent
        near = sorted(other.name for other in folder.glob("*") if other.suffix.lower() in ENDINGS)[:12]
        choices = f"Tables in {folder}: {', '.join(near)}." if near else "Check the path."
        raise InputError(f"There is no file {path}. {choices}")
    note_input(path)
    with open_content(path) as file:
        start = file.read(_START)
    for mark, kind in _BINARY_MARKS.items():
        if start.startswith(mark):
            return kind
    text = start.removeprefix(codecs.BOM_UTF8).lstrip()
    return next((kind for mark, kind in _TEXT_MARKS.items() if re.match(mark, text)), "csv")


@contextmanager
def read_as(path: Path, kind: str) -> Iterator[None]:
    """Each library has its own errors for a damaged file. Within this, they become ours."""
    try:
        yield
    except InputError:
        raise
    except MemoryError as error:
        raise out_of_memory(path) from error
    except Exception as error:
        cause = (str(error).strip() or type(error).__name__).splitlines()[0][:100]
        raise InputError(
            f"{path} cannot be read as {kind} ({cause}). Check that it is whole and of that format."
        ) from error


def _read_binary(
    path: Path,
    kind: str,
    wanted: binary.Wanted,
    max_rows: int | None,
    positions: Sequence[Sequence[str]],
    tree: str | None,
) -> Table:
    if kind == "npy":
        return binary.read_npy(path, positions, max_rows, wanted)
    if kind == "npz":
        return binary.read_npz(path, positions, max_rows, wanted)
    if kind == "parquet":
        return binary.read_parquet(path, max_rows, wanted)
    return binary.read_root(path, max_rows, wanted, tree)


def read_table(
    path: Path,
    wanted: Sequence[str],
    *,
    max_rows: int | None = None,
    positions: Sequence[Sequence[str]] = (),
    encoding: str | None = None,
    tree: str | None = None,
    optional: Sequence[str] = (),
    id_column: str | None = None,
) -> Table:
    """`wanted` are the columns of numbers to look for, and `optional` further columns to keep if they are there.

    `id_column` may hold text.
    """
    kind = format_of(path)
    if kind not in TABLE_FORMATS:
        raise InputError(
            f"{path} is a generator's {kind} file, but a table is needed here: {', '.join(TABLE_FORMATS)}."
        )
    with read_as(path, kind):
        if kind == "csv":
            table = read_text(path, wanted, max_rows, encoding, optional, id_column)
        else:
            table = _read_binary(path, kind, binary.Wanted([*wanted, *optional]), max_rows, positions or [wanted], tree)
        return without_totals(table, wanted)
