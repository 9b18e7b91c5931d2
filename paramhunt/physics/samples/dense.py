"""A table whose parameter fills its prior, so that a row lies close to any value."""

import logging

import numpy as np

from paramhunt.errors import InputError
from paramhunt.physics.samples.rows import Rows
from paramhunt.quantities import Array, Parameter

REACH = 0.02  # of the prior's range: how far a row's parameter may be from the one asked for
_NEIGHBOURS = 8
_WEIGHTED_NEIGHBOURS = 64  # among so few rows, weights of a usual spread keep all but a few per cent of their effect
_MANY = 256

log = logging.getLogger(__name__)


class NearestRows:
    """Answers a request with a row whose parameter is close. Equal requests get different rows while those last."""

    def __init__(self, values: Array, rows: Rows, parameter: Parameter) -> None:
        axis = parameter.to_axis(values[rows.numbers, -1])
        order = np.argsort(axis, kind="stable")
        self._values, self._numbers, self.axis = values, rows.numbers[order], axis[order]
        self.parameter, self._warned = parameter, False
        self._totals = np.append(0, rows.weights[order].cumsum()) if np.ptp(rows.weights[: len(axis) or 1]) else None

    @property
    def events(self) -> Array:
        return self._values[self._numbers, :-1]

    @property
    def widest_gap(self) -> Array:
        """The ends of the widest stretch of the prior without a row, on the axis."""
        low, high = self.parameter.bounds
        covered = np.concatenate([[low], self.axis.clip(low, high), [high]])
        return covered[np.diff(covered).argmax() :][:2]

    def _windows(self, asked: Array, counts: Array) -> tuple[Array, Array]:
        """Return the first row and the number of rows from which each request is answered."""
        reach = REACH * self.parameter.span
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
        wanted = (
            np.maximum(counts, _NEIGHBOURS) if self._totals is None else np.maximum(4 * counts, _WEIGHTED_NEIGHBOURS)
        )
        size = np.minimum(np.maximum(wanted, high - low), last - first)
        return np.clip((low + high - size) // 2, first, last - size), size

    def simulate(self, parameters: Array, seed: int) -> Array:
        asked, which, counts = np.unique(
            self.parameter.to_axis(parameters[:, 0]), return_inverse=True, return_counts=True
        )
        (start, size), rng, repeat = (
            self._windows(asked, counts),
            np.random.default_rng(seed),
            np.empty(len(which), int),
        )
        repeat[np.argsort(which, kind="stable")] = np.arange(len(which)) - np.repeat(counts.cumsum() - counts, counts)
        if self._totals is None:
            rows = start[which] + (rng.integers(size)[which] + repeat) % size[which]
        else:  # equal requests take even steps through their window's weights
            shares = (rng.random(len(asked))[which] + repeat / counts[which]) % 1
            below, above = self._totals[start][which], self._totals[start + size][which]
            rows = np.searchsorted(self._totals, below + shares * (above - below), "right") - 1
            rows = rows.clip(start[which], (start + size - 1)[which])
        return np.asarray(self._values[self._numbers[rows], :-1])
