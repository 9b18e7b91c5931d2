"""Readers of NumPy, Parquet and ROOT files. Each learns the number of rows before it loads any."""

import math
import re
import zipfile
from collections.abc import Callable, Sequence
from decimal import Decimal
from numbers import Integral, Real
from pathlib import Path
from typing import IO, Any

import numpy as np

from paramhunt.errors import InputError, OptionError, require, unknown
from paramhunt.io.columns import ID_COLUMNS, INDEXED, Table, key, too_many
from paramhunt.io.compression import check_unpacked_size, is_packed, open_content, unpacked
from paramhunt.quantities import Array

Useful = Callable[[str], bool]


def _check_rows(path: Path, rows: int, limit: int | None) -> None:
    if limit is not None and rows > limit:
        raise too_many(path, limit)


def _cells(column: Any) -> Any:
    """An array, or a list of text. A missing number is NaN; whole numbers with gaps are text, which is exact."""
    if isinstance(column, np.ndarray) and not np.ma.is_masked(column) and column.dtype.kind in "fiub":
        return np.atleast_1d(np.asarray(column))
    if hasattr(column, "layout") and column.layout.is_numpy:  # awkward
        return column.to_numpy()
    if getattr(column, "null_count", 1) == 0 and np.asarray(column).dtype.kind in "fiub":  # Arrow
        return np.asarray(column)
    as_list = next(
        (getattr(column, name) for name in ("to_pylist", "tolist", "to_list") if hasattr(column, name)), None
    )
    values = as_list() if as_list else column
    values = list(values) if isinstance(values, list | tuple | range) else [values]
    given = [value for value in values if value is not None]
    if all(isinstance(value, Real) for value in given) and not all(isinstance(value, Integral) for value in given):
        return np.array(values, dtype=float)
    if all(isinstance(value, str | bytes | Real | Decimal) for value in given):
        texts = [value.decode(errors="replace") if isinstance(value, bytes) else value for value in values]
        return ["" if text is None else str(text) for text in texts]
    return np.fromiter(values, dtype=object)


def _element(column: Any, index: int) -> Array:
    """Of each row of a vector column; NaN where the row is too short."""
    rows = [row if isinstance(row, list | tuple | np.ndarray) else () for row in _cells(column)]
    return np.array([row[index] if index < len(row) else np.nan for row in rows], dtype=float)


class Wanted:
    """Whether a column is one of those asked for. A name that ends in _0 stands for _1, _2 and so on too."""

    def __init__(self, names: Sequence[str], with_ids: bool = True) -> None:
        self.elements = [match for name in names if (match := INDEXED.fullmatch(name))]
        names = [*names, *ID_COLUMNS] if with_ids else names
        keys = [re.escape(key(n[:-2])) + r"\d+" if n.endswith("_0") else re.escape(key(n)) for n in names]
        self._pattern = re.compile("|".join(keys))

    def __call__(self, name: str) -> bool:
        return bool(self._pattern.fullmatch(key(name)))


def _table(path: Path, names: Sequence[str], rows: int | None, load: Callable[[str], Any], useful: Useful) -> Table:
    """Columns that nobody asks for keep their names only, so their type and size cannot matter."""
    loaded = {name: _cells(load(name)) for name in names if useful(name)}
    for element in useful.elements if isinstance(useful, Wanted) else ():
        vectors = [name for name in names if name == element[1]] or [
            name for name in names if key(name) == key(element[1])
        ]
        if vectors and element[0] not in names:
            loaded[element[0]] = _element(load(vectors[0]), int(element[2]))
    if rows is None:
        rows = max(map(len, loaded.values()), default=0)
    for name, column in loaded.items():
        if len(column) != rows:
            raise InputError(f"{path}, column {name}: it does not have {rows} rows like the others. Correct that.")
    headers = list(dict.fromkeys([*names, *loaded]))
    return Table(path, headers, [loaded.get(name, np.broadcast_to(0.0, rows)) for name in headers])


def table_of_columns(path: Path, names: Sequence[str], load: Callable[[str], Any], wanted: Sequence[str]) -> Table:
    return _table(path, names, None, load, Wanted(wanted))


def _from_array(
    path: Path, array: Array, positions: Sequence[Sequence[str]], limit: int | None, useful: Useful
) -> Table:
    if array.dtype.names:
        _check_rows(path, array.size, limit)
        return _table(
            path,
            array.dtype.names,
            array.size,
            lambda name: np.array(array[name]).reshape(array.size, *array.dtype[name].shape),
            useful,
        )
    if array.ndim == 1:  # a list of single values, or else one event
        array = array[:, None] if len(positions[0]) == 1 else array[None]
    names = next((list(names) for names in positions if array.ndim == 2 and array.shape[1] == len(names)), None)
    if names is None:
        raise InputError(
            f"{path} has the shape {array.shape}. Give named fields, or the columns {', '.join(positions[0])}."
        )
    _check_rows(path, len(array), limit)
    return _table(path, names, len(array), lambda name: np.array(array[:, names.index(name)]), useful)


def _array_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    old = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
    return shape, dtype


def read_npy(path: Path, positions: Sequence[Sequence[str]], limit: int | None, useful: Useful) -> Table:
    """`positions` are the orders of columns that an array without names may have."""
    with open_content(path) as file:
        shape, dtype = _array_header(file)
    is_one_event = len(shape) == 1 and not dtype.names and len(positions[0]) > 1
    _check_rows(path, 1 if is_one_event or not shape else shape[0], limit)
    if is_packed(path):
        check_unpacked_size(path, math.prod(shape) * dtype.itemsize)
    with unpacked(path) as real:
        return _from_array(path, np.load(real, mmap_mode="r"), positions, limit, useful)


def read_npz(path: Path, positions: Sequence[Sequence[str]], limit: int | None, useful: Useful) -> Table:
    """One array for each column, or one array of events."""
    with unpacked(path) as real, zipfile.ZipFile(real) as archive, np.load(real) as arrays:
        shapes, packed_sizes = {}, {}
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as file:
                shapes[name] = _array_header(file)[0]
            packed_sizes[name] = 0 if member.compress_type == zipfile.ZIP_STORED else member.file_size
        whole = "events" if "events" in shapes else next(iter(shapes)) if len(shapes) == 1 else None
        loaded = [name for name in shapes if name == whole or useful(name)]
        rows = max((shapes[name][0] for name in loaded if shapes[name]), default=0)
        _check_rows(path, rows, limit)
        check_unpacked_size(path, sum(packed_sizes[name] for name in loaded))
        if whole is None:
            return _table(path, list(shapes), rows, arrays.__getitem__, useful)
        table = _from_array(path, arrays[whole], positions, limit, useful)
        extra = _table(path, [name for name in shapes if name != whole], len(table), arrays.__getitem__, useful)
        return Table(path, table.headers + extra.headers, table.columns + extra.columns)


def _range_indexes(schema: Any, rows: int) -> dict[str, Array]:
    """pandas stores an evenly spaced index as its start, stop and step, and not as a column."""
    indexes = (schema.pandas_metadata or {}).get("index_columns", ())
    named = [index for index in indexes if isinstance(index, dict) and index["name"] not in (None, *schema.names)]
    ranges = {str(index["name"]): range(index["start"], index["stop"], index["step"]) for index in named}
    # Other programs may drop rows and keep that record.
    return {
        name: np.arange(index.start, index.stop, index.step) for name, index in ranges.items() if len(index) == rows
    }


def read_parquet(path: Path, limit: int | None, useful: Useful) -> Table:
    with unpacked(path) as real, require("pyarrow.parquet", "parquet").ParquetFile(real) as file:
        rows = file.metadata.num_rows
        _check_rows(path, rows, limit)
        indexes = _range_indexes(file.schema_arrow, rows)
        names = [*file.schema_arrow.names, *indexes]
        return _table(path, names, rows, lambda n: indexes[n] if n in indexes else file.read([n])[n], useful)


def read_root(path: Path, limit: int | None, useful: Useful, tree: str | None) -> Table:
    with unpacked(path) as real, real.open("rb") as handle, require("uproot", "root").open(handle) as file:
        trees = [
            name
            for name, kind in file.classnames(cycle=False).items()
            if kind in ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple")
        ]
        if tree is not None and tree not in trees:
            raise unknown(f"tree of {path}", tree, trees)
        if tree is None and len(trees) != 1:
            cause = f"{path} holds {len(trees)} trees: {', '.join(trees)}."
            raise OptionError(cause, "tree", "Choose one with tree=NAME.", "Write a file with one.")
        chosen = file[tree or trees[0]]
        _check_rows(path, chosen.num_entries, limit)
        return _table(path, chosen.keys(), chosen.num_entries, lambda name: chosen[name].array(), useful)
