"""Measured values that were rounded. Such a list is a histogram, whose bins must hold whole steps."""

import math
from typing import NamedTuple

import numpy as np

from paramhunt.io.counted import counts_of
from paramhunt.physics.value_axis import ValueAxis
from paramhunt.quantities import Array

_FEWEST_STEPS, _OFF_STEP = 5, 0.02  # so many values lie so close to a lattice by chance once in 10,000 times
_COARSEST = 2.0  # resolutions. Such steps ripple a peak's count by 1.4%, and steps of three by 22%.
_COARSE_SHARE = 0.05  # of the events; fewer may be chance repeats in a thin tail
_FEWEST_EVENTS = 60  # up to which a hunt takes them one by one, and counts no cells
_VISIBLE = 0.02  # of a cell's variance, which moves the χ² of 200 cells by a fifth of its spread


def rounding_steps(distinct: Array, counts: Array) -> Array | None:
    """The step at each distinct value, if they are rounded or are the centres of bins."""
    if not _FEWEST_STEPS <= len(distinct) < counts.sum():
        return None
    for is_log in (False, True) if distinct[0] > 0 else (False,):
        gaps = np.diff(np.log(distinct) if is_log else distinct)
        if np.abs(gaps / gaps.min() - np.rint(gaps / gaps.min())).max() < _OFF_STEP:
            return np.asarray(gaps.min() * (distinct if is_log else np.ones(len(distinct))))
    # Uneven bins are told from copies by their uneven counts.
    if np.median(counts) < 3 or np.gcd.reduce(counts.astype(int)) > 1:
        return None
    gaps = np.pad(np.diff(distinct), 1, mode="edge")
    return np.asarray(np.minimum(gaps[1:], gaps[:-1]))


class Rounding(NamedTuple):
    """The distinct `values` of a list, with their `counts` and the `steps` to which they were rounded."""

    values: Array
    counts: Array
    steps: Array
    axis: ValueAxis

    @property
    def _on_axis(self) -> tuple[Array, Array]:
        places = self.axis.parameter.to_axis(self.values)
        return places, self.axis.parameter.to_axis(self.values + self.steps) - places

    @property
    def coarse_counts(self) -> Array | None:
        """The events of each value whose step is so wide that it looks like a peak; None if those are few."""
        places, widths = self._on_axis
        coarse = self.counts * (self.counts > 1) * (widths > _COARSEST * self.axis.resolution(places))
        return coarse if coarse.sum() > _COARSE_SHARE * self.counts.sum() else None

    @property
    def is_visible(self) -> bool:
        """Whether the axis's cells, which hold a step more or less, would scatter more than their counts explain."""
        places, widths = self._on_axis
        added_variance = (self.counts - 1) * widths / self.axis.widths[self.axis.cell_of(places)] / 6
        return bool(self.counts.sum() > _FEWEST_EVENTS and np.average(added_variance, weights=self.counts) > _VISIBLE)

    def bins(self) -> Array:
        """Bins of whole steps, (bins, 2), that are about half as wide as the axis's cells."""
        wanted = self.axis.parameter.from_axis(np.unique([*self.axis.cells.ravel(), *self.axis.cells.mean(axis=1)]))
        nearest = np.rint(np.interp(wanted, self.values, np.arange(len(self.values)))).astype(int)
        values, steps = self.values[nearest], self.steps[nearest]
        below = values + (np.floor((wanted - values) / steps + 0.5) - 0.5) * steps
        edges = np.sort(np.append(below, (below + steps)[[0, -1]]))
        edges = edges[np.diff(edges, prepend=-np.inf) > steps.min() / 2]
        return np.column_stack([edges[:-1], edges[1:]])


def rounding_of(events: Array, axis: ValueAxis | None) -> Rounding | None:
    """Find out how a list of measured values was rounded, if it was."""
    if axis is None or axis.is_binned:
        return None
    largest = max(abs(axis.parameter.low), abs(axis.parameter.high))  # twelve digits of which are no rounding error
    values, which = np.unique(events[:, 0].round(11 - math.floor(math.log10(largest))), return_inverse=True)
    counts = np.bincount(which, counts_of(events))
    steps = rounding_steps(values, counts)
    return None if steps is None else Rounding(values, counts, steps, axis)
