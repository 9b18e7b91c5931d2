"""The paper's bump hunt: the largest count in a window of three neighbouring bins."""

from collections.abc import Sequence

import numpy as np

from paramhunt.errors import check_number
from paramhunt.jit import jit
from paramhunt.quantities import Array
from paramhunt.stats.toys import Toys
from paramhunt.threads import in_threads

WINDOW = 3


def bin_numbers(values: Array, bounds: tuple[float, float], edges: int) -> Array:
    """From 0; −1 outside the range. The paper's N_bins counts the edges."""
    check_number("n_bins", edges, WINDOW + 1, 10_000, whole=True)
    numbers = np.digitize(values, np.linspace(*bounds, edges)[1:-1])
    return np.where((values >= bounds[0]) & (values <= bounds[1]), numbers, -1)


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
        in_threads(
            _largest, len(row), bin_numbers(values, bounds, count), toys.members, toys.sizes, count - WINDOW, row
        )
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
