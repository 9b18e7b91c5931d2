"""The wide layout of the paper's authors: truth-level momenta and hits, several events to a row."""

import itertools
from collections.abc import Mapping

import numpy as np

from paramhunt.io.columns import Table
from paramhunt.physics.alp.columns import from_momenta
from paramhunt.quantities import Array, Feature


def wide_columns(event: int = 0) -> list[Feature]:
    parts = [("E", "GeV"), ("px", "GeV"), ("py", "GeV"), ("pz", "GeV"), ("chx", "m"), ("chy", "m")]
    return [Feature(f"{name}{photon}_{event}", unit) for photon in (1, 2) for name, unit in parts]


def events_per_row(table: Table) -> int:
    """0 if the table has another layout."""
    return next(k for k in itertools.count() if all(table.find(f"{name}1_{k}") is None for name in ("px", "chx")))


def read_wide(table: Table, units: Mapping[str, str]) -> Array:
    """(events, 10), row by row. The parameters, given once a row or for each event, are not needed."""
    columns = [column for event in range(events_per_row(table)) for column in wide_columns(event)]
    return from_momenta(np.reshape(table.numbers(columns, units=units), (-1, 2, 6)))
