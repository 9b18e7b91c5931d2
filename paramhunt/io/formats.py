"""Which format a file has, and the one way in for every table."""

import re
from collections.abc import Sequence
from pathlib import Path

from paramhunt.errors import InputError
from paramhunt.io import binary
from paramhunt.io.columns import Table, key
from paramhunt.io.text import read_text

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
ID_COLUMNS = ("id", "event_id", "event_number", "event", "evt")


def format_of(path: Path) -> str:
    """By the ending; any other file is taken for delimited text."""
    if not path.is_file():
        folder = path if path.is_dir() else path.parent
        near = sorted(other.name for other in folder.glob("*") if other.suffix.lower() in ENDINGS)[:12]
        choices = f"Tables in {folder}: {', '.join(near)}." if near else "Check the path."
        raise InputError(f"There is no file {path}. {choices}")
    return ENDINGS.get(path.suffix.lower(), "csv")


def read_table(
    path: Path,
    wanted: Sequence[str],
    *,
    max_rows: int | None = None,
    positions: Sequence[Sequence[str]] = (),
    encoding: str | None = None,
    tree: str | None = None,
) -> Table:
    """`wanted` are the columns to look for. One that ends in _0 stands for _1, _2 and so on too."""
    kind, positions = format_of(path), positions or [wanted]
    pattern = re.compile("|".join(key(n[:-2]) + r"\d+" if n.endswith("_0") else key(n) for n in (*wanted, *ID_COLUMNS)))

    def useful(name: str) -> bool:
        return bool(pattern.fullmatch(key(name)))

    try:
        if kind in ("npy", "npz"):
            return (binary.read_npy if kind == "npy" else binary.read_npz)(path, positions, max_rows, useful)
        if kind == "parquet":
            return binary.read_parquet(path, max_rows, useful)
        if kind == "root":
            return binary.read_root(path, max_rows, useful, tree)
        return read_text(path, wanted, max_rows, encoding)
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        cause = (str(error).strip() or type(error).__name__).splitlines()[0][:100]
        raise InputError(
            f"{path} cannot be read as {kind} ({cause}). Check that it is whole and of that format."
        ) from error
