"""The rows of one table of simulated events: their copies, their weights, and their three splits."""

from typing import NamedTuple

import numpy as np

from paramhunt.quantities import Array

SPLITS = {"train": (0.0, 0.6), "validation": (0.6, 0.7), "test": (0.7, 1.0)}
HEAVY = 0.05  # of a table's weight in one row, which then has at most 400 effective rows however many there are
_BY_CHANCE = 0.01  # of the repeats, if the columns were independent. Correlated ones give many more.
_SORTED_BY = 3  # columns, which nearly always order the rows as all columns would
_ROWS_IN_A_BIN, _MOST_BINS = 25, 32  # of a histogram whose signed sums the positive weights must keep
_SWEEPS = 3  # over all columns, after which those histograms agree to a small part of their errors


def effective_size(weights: Array) -> float:
    """Return the number of unweighted rows that would be as precise.

    >>> effective_size(np.array([1.0, 1, 1, -1]))
    1.0
    """
    return float(weights.sum() ** 2 / (weights @ weights + 1e-300))


def row_keys(values: Array) -> Array:
    """Return a number for each row that no other row has, unless it is a copy."""
    keys = np.zeros(len(values), np.uint64)
    for column in values.T:
        keys = (keys ^ (column + 0.0).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)  # the sum makes -0 into 0
        keys ^= keys >> np.uint64(29)
    return keys


def distinct_rows(values: Array) -> Array:
    """Return the numbers of the rows without their copies, in an order that the table's own has no bearing on.

    A copy must not reach two splits. But where columns are so coarse that rows repeat by chance, all rows stay.
    """
    keys = row_keys(values)
    order = np.lexsort([keys, *values.T[:_SORTED_BY][::-1]])
    distinct = order[np.append(True, np.diff(keys[order]) != 0)]
    repeats, chance_pairs = len(values) - len(distinct), len(values) ** 2 / 2
    for column in values.T if repeats else ():
        counts = np.unique(column[distinct], return_counts=True)[1].astype(float)
        chance_pairs *= counts @ (counts - 1) / len(distinct) ** 2
    return np.arange(len(values)) if repeats and chance_pairs > _BY_CHANCE * repeats else distinct


def without_signs(events: Array, weights: Array) -> Array:
    """Return positive weights that give each column nearly the histogram that the signed ones give it.

    Every row keeps the size of its weight, less the share of negative weight among the rows that resemble it.
    """
    if (weights >= 0).all():
        return weights
    positive, count = np.abs(weights), int(np.clip(effective_size(weights) // _ROWS_IN_A_BIN, 2, _MOST_BINS))
    for column in (*events.T,) * _SWEEPS:
        bins = np.searchsorted(np.quantile(column, np.arange(1, count) / count), column)
        wanted, held = np.bincount(bins, weights).clip(0), np.bincount(bins, positive)
        positive *= (wanted / (held + 1e-300))[bins]
    return positive


class Rows(NamedTuple):
    """Some rows of a table, by their numbers, with weights that are not negative."""

    numbers: Array
    weights: Array

    def split(self, name: str) -> "Rows":
        """Return one of the SPLITS of rows that are in random order, or "all" of them."""
        start, stop = (int(share * len(self.numbers)) for share in SPLITS.get(name, (0, 1)))
        return Rows(self.numbers[start:stop], self.weights[start:stop])

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return the numbers of so many rows, drawn by their weights. None comes twice as long as that is possible."""
        order = rng.permutation(len(self.numbers)) if len(self.numbers) < 100 * count else slice(None)
        totals = self.weights[order].cumsum()
        places = (rng.permutation(count) + rng.random()) / count * totals[-1]
        return np.asarray(self.numbers[order][np.searchsorted(totals, places).clip(max=len(totals) - 1)])
