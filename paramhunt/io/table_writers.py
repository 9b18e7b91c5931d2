"""Tables of numbers out, a piece at a time, so that memory does not grow with the file."""

import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO

import numpy as np

from paramhunt.errors import require, unknown
from paramhunt.io.atomic import atomic
from paramhunt.io.formats import ENDINGS, TABLE_FORMATS
from paramhunt.quantities import Array


def _text(path: Path, pieces: Iterable[Array], names: Sequence[str], delimiter: str) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.write(delimiter.join(names) + "\n")
        for piece in pieces:
            file.writelines(delimiter.join(map(repr, row.tolist())) + "\n" for row in piece)


def _npy(file: IO[bytes], pieces: Iterable[Array], names: Sequence[str], rows: int) -> None:
    header = {"descr": [(name, "<f8") for name in names], "fortran_order": False, "shape": (rows,)}
    np.lib.format.write_array_header_1_0(file, header)
    for piece in pieces:
        file.write(piece.astype("<f8").tobytes())


def _parquet(path: Path, pieces: Iterable[Array], names: Sequence[str]) -> None:
    arrow, parquet = require("pyarrow", "parquet"), require("pyarrow.parquet", "parquet")
    with parquet.ParquetWriter(
        path, arrow.schema([(name, arrow.float64()) for name in names]), use_dictionary=False
    ) as file:
        for piece in pieces:
            file.write_table(arrow.table(dict(zip(names, piece.T, strict=True))))


def _root(path: Path, pieces: Iterable[Array], names: Sequence[str]) -> None:
    with path.open("w+b") as handle, require("uproot", "root").recreate(handle) as file:
        tree = file.mktree("events", dict.fromkeys(names, "float64"))
        for piece in pieces:
            if len(piece):
                tree.extend(dict(zip(names, piece.T.copy(), strict=True)))


def write_table(path: Path, pieces: Iterable[Array], names: Sequence[str], rows: int) -> None:
    """`pieces` hold `rows` rows in all. The ending chooses the format."""
    endings = {ending: kind for ending, kind in ENDINGS.items() if kind in TABLE_FORMATS}
    kind = endings.get(path.suffix.lower())
    if kind is None:
        raise unknown("file ending", path.suffix, endings)
    with atomic(path) as partial:
        if kind in ("csv", "tsv"):
            _text(partial, pieces, names, "," if kind == "csv" else "\t")
        elif kind == "npy":
            with partial.open("wb") as file:
                _npy(file, pieces, names, rows)
        elif kind == "npz":
            with zipfile.ZipFile(partial, "w") as archive, archive.open("events.npy", "w", force_zip64=True) as member:
                _npy(member, pieces, names, rows)
        elif kind == "parquet":
            _parquet(partial, pieces, names)
        else:
            _root(partial, pieces, names)
