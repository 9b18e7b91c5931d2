"""A file of simulated events in the place of a simulator."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from paramhunt.errors import InputError, offering
from paramhunt.io.columns import WEIGHT_COLUMNS
from paramhunt.io.formats import read_table
from paramhunt.io.paths import user_path
from paramhunt.io.weights import are_unequal, check_can_unweight, survives_unweighting, table_weights
from paramhunt.physics.detector import array_digest
from paramhunt.quantities import Array, Feature, Parameter

_SPLITS = {"train": (0.0, 0.6), "validation": (0.6, 0.7), "test": (0.7, 1.0)}
_NEIGHBOURS = 8
_REACH = 0.02  # of the prior's range: how far a row's parameter may be from the one asked for
_MANY = 256
_BY_CHANCE = 0.01  # of the repeats, if the columns were independent. Correlated ones give many more.

log = logging.getLogger(__name__)


def _unweighted(places: Array, weights: Array) -> Array:
    """A mask of rows. Only weights at similar `places` are compared, since the parameter is drawn from its prior."""
    bins = np.floor(places.clip(-_REACH, 1 + _REACH) / _REACH).astype(int) + 1
    largest = np.zeros(bins.max() + 1)
    np.maximum.at(largest, bins, weights)
    return survives_unweighting(weights, largest[bins], seed=0)


def _without_copies(values: Array, file: str) -> Array:
    """A copy must not reach two splits. But where columns are so coarse that rows repeat by chance, all rows stay."""
    distinct, chance_pairs = np.unique(values, axis=0), len(values) ** 2 / 2
    for column in distinct.T:
        counts = np.unique(column, return_counts=True)[1].astype(float)
        chance_pairs *= counts @ (counts - 1) / len(distinct) ** 2
    if (repeats := len(values) - len(distinct)) and chance_pairs > _BY_CHANCE * repeats:
        return values
    if repeats:
        log.warning("warning: %d rows of %s repeat earlier ones and count once.", repeats, file)
    return distinct


class _Rows:
    """Answers a request with a row whose parameter is close. Equal requests get different rows while those last."""

    def __init__(self, events: Array, axis: Array, parameter: Parameter) -> None:
        order = np.argsort(axis, kind="stable")
        self.events, self.axis, self.parameter, self._warned = events[order], axis[order], parameter, False

    def simulate(self, parameters: Array, seed: int) -> Array:
        asked, which, counts = np.unique(
            self.parameter.to_axis(parameters[:, 0]), return_inverse=True, return_counts=True
        )
        reach = _REACH * self.parameter.span
        first, last = np.searchsorted(self.axis, asked - reach), np.searchsorted(self.axis, asked + reach, "right")
        if (first == last).any():
            value = self.parameter.from_axis(asked[first == last][0])
            raise InputError(
                f"The file has no events near {self.parameter.name}={value:g}. Choose a value inside the prior."
            )
        if not self._warned and (counts > np.maximum(last - first, _MANY)).any():
            self._warned = True
            log.warning(
                "warning: the file has too few events at one %s, so some repeat. That flatters a signal.",
                self.parameter.name,
            )
        # Rows that share the nearest value are equally near, however many they are.
        right = np.searchsorted(self.axis, asked).clip(1, len(self.axis) - 1)
        nearest = self.axis[right - (asked - self.axis[right - 1] < self.axis[right] - asked)]
        low, high = np.searchsorted(self.axis, nearest), np.searchsorted(self.axis, nearest, "right")
        size = np.minimum(np.maximum(np.maximum(counts, _NEIGHBOURS), high - low), last - first)
        start = np.clip((low + high - size) // 2, first, last - size)
        repeat = np.empty(len(which), int)
        repeat[np.argsort(which, kind="stable")] = np.arange(len(which)) - np.repeat(counts.cumsum() - counts, counts)
        turn = np.random.default_rng(seed).integers(size)
        return np.asarray(self.events[start[which] + (turn[which] + repeat) % size[which]])


class TableSimulator:
    """Rows are split once and for all: 60% train, 10% validate, and 30% test and calibrate.

    Only the hunted parameter is read. Any others are marginalised as they occur in the file.
    """

    def __init__(
        self,
        file: str,
        features: Sequence[str | Mapping[str, Any] | Feature],
        parameter: Mapping[str, Any] | Parameter,
        columns: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        self.features = [
            f if isinstance(f, Feature) else Feature(f) if isinstance(f, str) else Feature(**f) for f in features
        ]
        hunted = parameter if isinstance(parameter, Parameter) else Parameter(**parameter)
        self.parameters = (hunted,)
        wanted = [*self.features, Feature(hunted.name, hunted.unit, 1e-300 if hunted.log else -np.inf)]
        names, weight = dict(columns or {}), (columns or {}).get("weight")
        with offering("columns", "units", prefix="+detector."):
            table = read_table(
                user_path(file),
                [names.get(column.name, column.name) for column in wanted],
                optional=[weight] if weight else WEIGHT_COLUMNS,
            )
            values = table.numbers(wanted, columns, units)
            weights = table_weights(table, weight, [names.get(column.name, column.name) for column in wanted])
        for note in table.notes:
            log.warning("warning: %s", note)
        self._digest, self._weights = array_digest(values), {}
        if weights is not None:
            check_can_unweight(weights, file)
            if are_unequal(weights):
                self._weights = {"weights": array_digest(weights)}
                values = values[_unweighted(hunted.to_unit(hunted.to_axis(values[:, -1])), weights)]
                log.info("Unweighting kept %d of the %d rows of %s.", len(values), len(table), file)
        values = np.random.default_rng(0).permutation(_without_copies(values, file))
        self._splits = {}
        for name, (start, stop) in _SPLITS.items():
            part = values[int(start * len(values)) : int(stop * len(values))]
            self._splits[name] = split = _Rows(part[:, :-1], hunted.to_axis(part[:, -1]), hunted)
            covered = np.concatenate([hunted.bounds[:1], split.axis.clip(*hunted.bounds), hunted.bounds[1:]])
            if (gaps := np.diff(covered)).max() > _REACH * hunted.span:
                low, high = hunted.from_axis(covered[gaps.argmax() : gaps.argmax() + 2])
                raise InputError(
                    f"{file} has too few events with {hunted.name} between {low:.3g} and {high:.3g}. "
                    f"Simulate across the whole prior, {hunted.low:g} to {hunted.high:g}, or narrow the prior."
                )

    def identity(self) -> dict[str, Any]:
        return {"file": self._digest, "features": [feature.name for feature in self.features], **self._weights}

    def split(self, name: str) -> _Rows:
        return self._splits[name]

    def simulate(self, parameters: Array, seed: int) -> Array:
        return self.split("test").simulate(parameters, seed)
