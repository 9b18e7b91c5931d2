"""The paper's bump hunt: the largest count in a window of three neighbouring bins."""

from collections.abc import Sequence

import numpy as np

from paramhunt.errors import check_number
from paramhunt.jit import jit
from paramhunt.quantities import Array
from paramhunt.stats.toys import Toys
from paramhunt.threads import in_threads

WINDOW = 3


@jit()
def _bins(values: Array, edges: Array) -> Array:
    """For equal bins. Several times faster than `np.digitize`, which searches the edges."""
    numbers, last = np.empty(len(values), np.int64), len(edges) - 2
    per_unit = (last + 1) / (edges[-1] - edges[0])
    for i, value in enumerate(values):
        number = -1
        if edges[0] <= value <= edges[-1]:
            number = min(max(int((value - edges[0]) * per_unit), 0), last)
            # Rounding can put a value beside an edge on its wrong side.
            if value < edges[number]:
                number -= 1
            elif number < last and value >= edges[number + 1]:
                number += 1
        numbers[i] = number
    return numbers


def bin_numbers(values: Array, bounds: tuple[float, float], edges: int) -> Array:
    """From 0; −1 outside the range. The paper's N_bins counts the edges."""
    check_number("n_bins", edges, WINDOW + 1, 10_000, whole=True)
    return np.reshape(_bins(np.ravel(values), np.linspace(*bounds, edges)), np.shape(values))


@jit()
def _largest(start: int, stop: int, bins: Array, members: Array, sizes: Array, windows: int, out: Array) -> None:
    counts = np.empty(windows, np.int16)
    for t in range(start, stop):
        counts[:] = 0
        for i in range(sizes[t]):
            number = bins[members[t, i]]
            for window in range(max(number - WINDOW + 1, 0), min(number + 1, windows)):
                counts[window] += 1
        out[t] = counts.max()


def bump_statistic(values: Array, toys: Toys, bounds: tuple[float, float], edges: Sequence[int]) -> Array:
    """(toys, len(edges))"""
    out = np.empty((len(edges), len(toys.sizes)), np.int16)
    for row, count in zip(out, edges, strict=True):
        bins = bin_numbers(values, bounds, count)
        in_threads(_largest, len(row), bins, toys.members, toys.sizes, count - WINDOW, row, fewest=4096)
    return out.T


def fullest_windows(values: Array, bounds: tuple[float, float], edges: int) -> tuple[Array, Array]:
    """For each row of (toys, n): which values lie in the first of its fullest windows, and that window's ends.

    >>> fullest_windows(np.array([[0.5, 4.2, 5.5, 9.0]]), (0, 6), 7)[0].tolist()
    [[False, True, True, False]]
    """
    offset = bin_numbers(values, bounds, edges)[:, None] - np.arange(edges - WINDOW)[:, None]
    inside = (offset >= 0) & (offset < WINDOW)
    best = inside.sum(axis=2).argmax(axis=1)
    return inside[np.arange(len(values)), best], np.linspace(*bounds, edges)[best[:, None] + [0, WINDOW]]
