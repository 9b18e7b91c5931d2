"""Event weights. A hunt counts every event of its data once, so weighted data must be unweighted first."""

import re
from collections.abc import Sequence

import numpy as np

from paramhunt.errors import InputError
from paramhunt.io.columns import WEIGHT_COLUMNS, Table, key
from paramhunt.quantities import Array, Feature
from paramhunt.random_streams import derive

_LIKE_A_WEIGHT = re.compile(r"weight|wgt|^(w|wt|evtwt|sf)$|scalefactor")


def table_weights(table: Table, named: str | None = None, taken: Sequence[str] = ()) -> Array | None:
    """The column `named`, or else one with a usual name that is not `taken` for something else, if there is one."""
    usual = [name for name in WEIGHT_COLUMNS if key(name) not in map(key, taken) and table.find(name) is not None]
    name = named or next(iter(usual), None)
    return None if name is None else table.numbers([Feature("weight")], {"weight": name})[:, 0]


def unread_weight(table: Table, taken: Sequence[str]) -> str | None:
    """Return a column that looks like a weight, and is not `taken` for something else."""
    others = (name for name in table.headers if key(name) not in map(key, taken))
    return next((name for name in others if _LIKE_A_WEIGHT.search(key(name))), None)


def unread_weight_note(whose: str, name: str, option: str) -> str:
    return f"{whose} column {name} looks like a weight, but is not read. If it is one, give {option}={name}."


def are_unequal(weights: Array | None) -> bool:
    return weights is not None and len(weights) > 0 and bool(np.ptp(weights) > 1e-6 * np.abs(weights).max())


def check_can_unweight(weights: Array, source: object) -> None:
    if (weights < 0).any() or (len(weights) and not weights.any()):
        raise InputError(
            f"{source} has negative weights, or none above 0, so it cannot be unweighted. Give positive ones."
        )


def survives_unweighting(weights: Array, largest: Array | float, seed: int) -> Array:
    """A mask that keeps each event with the probability weight / largest."""
    return np.asarray(np.random.default_rng(derive(seed, "unweight")).random(len(weights)) * largest < weights)
