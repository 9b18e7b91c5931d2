"""Which format a file has, and the one way in for every table."""

import codecs
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from paramhunt.errors import InputError
from paramhunt.io import binary
from paramhunt.io.columns import ID_COLUMNS, Table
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
_TEXT_MARKS = {rb"HepMC::": "hepmc", rb"Sampled \d": "eventcalc", rb"(<[?!][^>]*>\s*)*<LesHouchesEvents": "lhe"}

__all__ = ["ENDINGS", "ID_COLUMNS", "TABLE_FORMATS", "format_of", "read_table"]


def format_of(path: Path) -> str:
    """By the content, which may be compressed. Any other file is taken for delimited text."""
    if not path.is_file():
        folder = path if path.is_dir() else path.parent
        near = sorted(other.name for other in folder.glob("*") if other.suffix.lower() in ENDINGS)[:12]
        choices = f"Tables in {folder}: {', '.join(near)}." if near else "Check the path."
        raise InputError(f"There is no file {path}. {choices}")
    with open_content(path) as file:
        start = file.read(1024)
    for mark, kind in _BINARY_MARKS.items():
        if start.startswith(mark):
            return kind
    text = start.removeprefix(codecs.BOM_UTF8).lstrip()
    return next((kind for mark, kind in _TEXT_MARKS.items() if re.match(mark, text)), "csv")


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """The libraries of the binary formats need a real file."""
    with path.open("rb") as raw, open_content(path) as content:
        start = content.read(64)
        if raw.read(64) == start:
            yield path
            return
        with tempfile.TemporaryDirectory() as folder:
            with (Path(folder) / path.name).open("wb") as copy:
                copy.write(start)
                shutil.copyfileobj(content, copy)
            yield Path(folder) / path.name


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
) -> Table:
    """`wanted` are the columns of numbers to look for, and `optional` further columns to keep if they are there."""
    kind = format_of(path)
    if kind not in TABLE_FORMATS:
        raise InputError(
            f"{path} is a generator's {kind} file, but a table is needed here: {', '.join(TABLE_FORMATS)}."
        )
    try:
        if kind == "csv":
            table = read_text(path, wanted, max_rows, encoding, optional)
        else:
            with unpacked(path) as real:
                table = _read_binary(
                    real, kind, binary.Wanted([*wanted, *optional]), max_rows, positions or [wanted], tree
                )
        return without_totals(replace(table, path=path), wanted)
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        cause = (str(error).strip() or type(error).__name__).splitlines()[0][:100]
        raise InputError(
            f"{path} cannot be read as {kind} ({cause}). Check that it is whole and of that format."
        ) from error
