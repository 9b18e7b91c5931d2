"""A user's table of B mesons."""

from pathlib import Path

import numpy as np

from paramhunt.errors import InputError
from paramhunt.io.formats import read_table
from paramhunt.quantities import Array, Feature

_COLUMNS = (Feature("id"), *(Feature(name, "GeV", -1e4, 1e4) for name in ("px", "py", "pz")))
_B_MESONS = (511, 521)


def read_mesons(path: Path) -> Array:
    """(n, 3) momenta in GeV, from the columns id, px, py and pz."""
    table = read_table(path, [column.name for column in _COLUMNS]).numbers(_COLUMNS)
    if not len(table):
        raise InputError(f"{path} holds no mesons. Give one row for each: id, px, py, pz.")
    is_b_meson = np.isin(np.abs(table[:, 0]), _B_MESONS)
    if not is_b_meson.all():
        row = np.argmin(is_b_meson)
        raise InputError(
            f"{path}, row {row + 1}, column id: {table[row, 0]:g} is no B0 or B±. Keep ±511 and ±521 only."
        )
    return np.ascontiguousarray(table[:, 1:])
