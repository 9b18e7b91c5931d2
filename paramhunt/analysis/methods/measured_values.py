"""The likelihood ratios of measured values, where the simulator knows their density K(x | m).

A signal's density is K over its integral in the cells that hold data. A stated continuum is the shape of the measured
values themselves, so only a background's peaks pass through K.
"""

from functools import lru_cache

import numpy as np

from paramhunt.analysis.shape import Shape
from paramhunt.errors import InputError
from paramhunt.models.trained import PosteriorModel
from paramhunt.quantities import Array

LEAST_SEEN = 0.25  # of a signal. A mass that lies so deep in a gap that less is seen is not searched.
_ROUNDING = 1e-7  # of a float32


class MeasuredValues:
    def __init__(self, model: PosteriorModel) -> None:
        assert model.detector.offers.values is not None
        self.model, self.axis = model, model.detector.offers.values
        self.grid = model.detector.parameter.grid(model.search_points)
        self._in_cells = model.log_likelihood(self.axis.events, self.grid)
        self._integrals = self.axis.widths @ np.exp(self._in_cells.clip(-80), dtype=float)

    def _density(self, events: Array, grid: Array) -> Array:
        if self.axis.is_binned and np.array_equal(grid, self.grid):
            log_density = self._in_cells[self.axis.cell_of(self.axis.places(events))]
        else:
            log_density = self.model.log_likelihood(events, grid)
        return np.asarray(np.exp(log_density.clip(-80), dtype=float))

    def _lines(self, events: Array, places: Array) -> Array:
        """The density of each event in a line at each place, normalised over the cells."""
        return np.asarray(self._density(events, places) / self._integrals_at(places))

    def _integrals_at(self, places: Array) -> Array:
        """Beside a gap they change quickly, and interpolation would make a signal there seem to explain many events."""
        integrals = np.interp(places, self.grid, self._integrals)
        if len(self.axis.gaps) and not np.array_equal(places, self.grid):
            slopes = np.interp(places, self.grid, np.abs(np.gradient(self._integrals)))
            if (near := slopes > _ROUNDING * self._integrals.max()).any():
                integrals[near] = self.axis.widths @ self._density(self.axis.events, places[near])
        return integrals

    def _background(self, events: Array, shape: Shape) -> Array:
        density = shape.continuum_at(self.axis, events)
        if shape.peaks:
            places, shares = np.array(shape.peaks).T
            density = density + self._lines(events, places) @ shares
        return density

    def seen(self, grid: Array) -> Array:
        """The share of a signal at each mass that falls outside the gaps."""
        return np.asarray(np.interp(grid, self.grid, self._integrals / self._integrals.max()))

    def ratios(self, events: Array, shape: Shape, grid: Array) -> Array:
        signals = self._lines(events, grid) * (self.seen(grid) > LEAST_SEEN)
        return np.asarray(signals / self._background(events, shape)[:, None])

    def cells(self, shape: Shape) -> tuple[Array, Array, Array]:
        """An event for each cell, its ratios, and the background's share there."""
        events = self.axis.events
        return events, self.ratios(events, shape, self.grid), self.axis.widths * self._background(events, shape)


@lru_cache(maxsize=2)
def measured_values(model: PosteriorModel) -> MeasuredValues | None:
    """None for other events, and for a trained model, whose densities lack their normalisation."""
    values = model.detector.offers.values
    if values and not model.is_exact and values.widths.sum() < 0.999 * values.parameter.span:
        raise InputError(
            "A trained model knows nothing of detector.gaps. Use method=likelihood or bump, and model=auto."
        )
    return MeasuredValues(model) if values and model.is_exact else None
