"""Readers of NumPy, Parquet and ROOT files. Each learns the number of rows before it loads any."""

import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from paramhunt.errors import InputError, require, unknown
from paramhunt.io.columns import Table, too_many
from paramhunt.quantities import Array

Useful = Callable[[str], bool]


def _check_rows(path: Path, rows: int, limit: int | None) -> None:
    if limit is not None and rows > limit:
        raise too_many(path, limit)


def _table(path: Path, names: Sequence[str], rows: int, load: Callable[[str], Any], useful: Useful) -> Table:
    """Columns that nobody asks for keep their names only, so their type and size cannot matter."""
    columns = []
    for name in names:
        column = np.asarray(load(name)) if useful(name) else np.broadcast_to(0.0, rows)
        if column.ndim == 0 or len(column) != rows:
            raise InputError(f"{path}, column {name}: it does not have {rows} rows like the others. Correct the file.")
        if column.dtype.kind in "OSU" and all(isinstance(cell, str | bytes | None) for cell in column):
            columns.append(
                [cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell or "") for cell in column]
            )
        else:
            columns.append(column)  # type: ignore[arg-type]
    return Table(path, list(names), columns)


def _from_array(
    path: Path, array: Array, positions: Sequence[Sequence[str]], limit: int | None, useful: Useful
) -> Table:
    if array.dtype.names:
        _check_rows(path, array.size, limit)
        return _table(path, array.dtype.names, array.size, lambda name: np.array(array[name]).ravel(), useful)
    array = array[None] if array.ndim == 1 else array
    names = next((list(names) for names in positions if array.ndim == 2 and array.shape[1] == len(names)), None)
    if names is None:
        raise InputError(
            f"{path} has the shape {array.shape}. Give named fields, or the columns {', '.join(positions[0])}."
        )
    _check_rows(path, len(array), limit)
    return _table(path, names, len(array), lambda name: np.array(array[:, names.index(name)]), useful)


def read_npy(path: Path, positions: Sequence[Sequence[str]], limit: int | None, useful: Useful) -> Table:
    """`positions` are the orders of columns that an array without names may have."""
    return _from_array(path, np.load(path, mmap_mode="r"), positions, limit, useful)


def read_npz(path: Path, positions: Sequence[Sequence[str]], limit: int | None, useful: Useful) -> Table:
    """One array for each column, or one array of events."""
    shapes = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            with archive.open(member) as file:
                old = np.lib.format.read_magic(file) == (1, 0)
                header = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
                shapes[member.removesuffix(".npy")] = header[0]
    whole = "events" if "events" in shapes else next(iter(shapes)) if len(shapes) == 1 else None
    rows = max((shape[0] for name, shape in shapes.items() if shape and (name == whole or useful(name))), default=0)
    _check_rows(path, rows, limit)
    with np.load(path) as arrays:
        if whole is None:
            return _table(path, list(shapes), rows, arrays.__getitem__, useful)
        table = _from_array(path, arrays[whole], positions, limit, useful)
        extra = _table(path, [name for name in shapes if name != whole], len(table), arrays.__getitem__, useful)
        return Table(path, table.headers + extra.headers, table.columns + extra.columns)


def read_parquet(path: Path, limit: int | None, useful: Useful) -> Table:
    with require("pyarrow.parquet", "parquet").ParquetFile(path) as file:
        rows = file.metadata.num_rows
        _check_rows(path, rows, limit)
        return _table(path, file.schema_arrow.names, rows, lambda name: file.read([name])[name].to_numpy(), useful)


def read_root(path: Path, limit: int | None, useful: Useful, tree: str | None) -> Table:
    with path.open("rb") as handle, require("uproot", "root").open(handle) as file:
        trees = [
            name
            for name, kind in file.classnames(cycle=False).items()
            if kind in ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple")
        ]
        if tree is not None and tree not in trees:
            raise unknown(f"tree of {path}", tree, trees)
        if tree is None and len(trees) != 1:
            raise InputError(f"{path} holds {len(trees)} trees: {', '.join(trees)}. Choose one with tree=NAME.")
        chosen = file[tree or trees[0]]
        _check_rows(path, chosen.num_entries, limit)
        return _table(path, chosen.keys(), chosen.num_entries, lambda name: chosen[name].array(library="np"), useful)
