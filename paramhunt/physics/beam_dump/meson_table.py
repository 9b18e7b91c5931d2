"""A user's table of B mesons."""

import logging
from pathlib import Path

import numpy as np

from paramhunt.errors import InputError, offering
from paramhunt.io.columns import WEIGHT_COLUMNS
from paramhunt.io.formats import read_table
from paramhunt.io.weights import are_unequal, check_can_unweight, table_weights
from paramhunt.quantities import Array, Feature

_COLUMNS = (Feature("id"), *(Feature(name, "GeV", -1e4, 1e4) for name in ("px", "py", "pz")))
_B_MESONS = (511, 521)
_RESAMPLED = 500_000

log = logging.getLogger(__name__)


def read_meson_table(path: Path) -> tuple[Array, Array | None]:
    """(n, 3) momenta in GeV, from the columns id, px, py and pz, and their weights if those differ."""
    with offering():
        table = read_table(path, [column.name for column in _COLUMNS], optional=WEIGHT_COLUMNS)
        values, weights = table.numbers(_COLUMNS), table_weights(table)
    for note in table.notes:
        log.warning("warning: %s", note)
    if not len(values):
        raise InputError(f"{path} holds no mesons. Give one row for each: id, px, py, pz.")
    is_b_meson = np.isin(np.abs(values[:, 0]), _B_MESONS)
    if not is_b_meson.all():
        row = np.argmin(is_b_meson)
        raise InputError(
            f"{path}, row {row + 1}, column id: {values[row, 0]:g} is no B0 or B±. Keep ±511 and ±521 only."
        )
    if weights is not None:
        check_can_unweight(weights, path)
    return np.ascontiguousarray(values[:, 1:]), weights if are_unequal(weights) else None


def resampled(momenta: Array, weights: Array | None) -> Array:
    """Each meson as often as its weight asks, to within one copy."""
    if weights is None:
        return momenta
    size = max(_RESAMPLED, 2 * len(momenta))
    return momenta[np.searchsorted(weights.cumsum() / weights.sum(), (np.arange(size) + 0.5) / size)]
