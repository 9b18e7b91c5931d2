"""The axis of a detector whose event is one measured value of the parameter."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from paramhunt.io.counted import Counted, counted, counts_of
from paramhunt.quantities import Array, Parameter

_NODES_IN_RANGE = 400  # of an integral over cells: a few for each spline of a smooth background
_FEWEST_NODES = 2  # in a cell, which makes a cubic exact
_gauss_legendre = cache(np.polynomial.legendre.leggauss)


@dataclass(frozen=True, eq=False)
class ValueAxis:
    """Its `cells` cover all that can hold data. They are a histogram's bins, or else finer than the resolution."""

    parameter: Parameter
    cells: Array  # their ends on the axis, (cells, 2), in rising order
    resolution: Callable[[Array], Array]  # at places on the axis
    is_binned: bool = False  # so that a value says no more than its cell
    line_integral: float | None = None  # of the likelihood over all values; None takes its highest in the cells

    @property
    def widths(self) -> Array:
        return np.asarray(self.cells[:, 1] - self.cells[:, 0])

    @property
    def gaps(self) -> Array:
        """The ends of each stretch between the cells, (gaps, 2), as values of the parameter."""
        between = np.column_stack([self.cells[:-1, 1], self.cells[1:, 0]])
        return self.parameter.from_axis(between[between[:, 1] - between[:, 0] > 1e-3 * self.widths[1:]])

    @property
    def events(self) -> Array:
        """One in the middle of each cell."""
        return self.parameter.from_axis(self.cells.mean(axis=1))[:, None]

    def cell_of(self, axis: Array) -> Array:
        """Outside all, that is the one below, or the first."""
        return np.asarray(np.searchsorted(self.cells[1:, 0], axis, "right"))

    def places(self, events: Array) -> Array:
        """Where each event lies on the axis. One of a histogram lies in the middle of its bin."""
        axis = self.parameter.to_axis(events[:, 0])
        return np.asarray(self.cells.mean(axis=1)[self.cell_of(axis)] if self.is_binned else axis)

    def _cell_means(self, function: Callable[[Array], Array], cells: Array) -> Array:
        """By Gauss–Legendre quadrature."""
        count = max(math.ceil(_NODES_IN_RANGE * self.widths.max() / self.parameter.span), _FEWEST_NODES)
        middles, halves = cells.mean(axis=1), (cells[:, 1] - cells[:, 0]) / 2
        nodes = zip(*_gauss_legendre(count), strict=True)
        return np.asarray(sum(weight / 2 * function(middles + node * halves) for node, weight in nodes))

    def at_events(self, density: Callable[[Array], Array], events: Array) -> Array:
        """A density on the axis at each event, or its mean over the event's bin. The events are its last dimension."""
        places = self.places(events)
        return self._cell_means(density, self.cells[self.cell_of(places)]) if self.is_binned else density(places)

    def integral(self, density: Callable[[Array], Array]) -> Array:
        """The integral of a density on the axis over all that can hold data."""
        return np.asarray(self._cell_means(density, self.cells) @ self.widths)

    def condensed(self, events: Array) -> tuple[Counted, Array]:
        """A row at the mean of each bin, or of each half of a cell, that has events; and the row of each event."""
        counts, axis = counts_of(events), self.parameter.to_axis(events[:, 0])
        cell = self.cell_of(axis)
        which = cell if self.is_binned else 2 * cell + (axis > self.cells.mean(axis=1)[cell])
        totals, sums = np.bincount(which, counts), np.bincount(which, counts * events[:, 0])
        used = totals > 0
        return counted((sums[used] / totals[used])[:, None], totals[used]), (used.cumsum() - 1)[which]


def even_cells(windows: Array, step: float) -> Array:
    """Of about this width, in each of the (windows, 2)."""
    edges = [np.linspace(low, high, 1 + max(round((high - low) / step), 1)) for low, high in windows]
    return np.concatenate([np.column_stack([window_edges[:-1], window_edges[1:]]) for window_edges in edges])


def joined_cells(cells: Array, width: float) -> Array:
    """Cells that touch are joined for as long as that brings them nearer to this width.

    >>> joined_cells(np.array([[0, 1], [1, 2], [2, 3], [4, 5]]), 2).tolist()
    [[0, 2], [2, 3], [4, 5]]
    """
    joined = [cells[0].tolist()]
    for low, high in cells[1:].tolist():
        if low - joined[-1][1] <= 1e-3 * (high - low) and (low + high) / 2 - joined[-1][0] < width:
            joined[-1][1] = high
        else:
            joined.append([low, high])
    return np.array(joined)
