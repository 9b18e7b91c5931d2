"""The likelihood ratios of measured values, where the simulator knows their density K(x | m).

A signal's density is K over its integral in the cells that hold data. The background's is the stated one, averaged
over the masses that a value may come from. So a flat one is flat up to every end and gap, whatever the line's shape.
"""

from functools import lru_cache

import numpy as np

from paramhunt.analysis.shape import Shape
from paramhunt.errors import InputError
from paramhunt.models.trained import PosteriorModel
from paramhunt.quantities import Array
from paramhunt.stats.intervals import weights

LEAST_SEEN = 0.25  # of a signal. A mass that lies so deep in a gap that less is seen is not searched.


class MeasuredValues:
    def __init__(self, model: PosteriorModel) -> None:
        assert model.detector.offers.values is not None
        self.model, self.axis = model, model.detector.offers.values
        self.grid = model.detector.parameter.grid(model.search_points)
        self._in_cells = self._density(self.axis.events, self.grid)
        self._integrals = self.axis.widths @ self._in_cells
        self._normalisation = lru_cache(maxsize=16)(self._integral_of)

    def _density(self, events: Array, grid: Array) -> Array:
        return np.asarray(np.exp(self.model.log_likelihood(events, grid).clip(-80), dtype=float))

    def _background(self, density: Array, shape: Shape) -> Array:
        stated = np.exp(shape.log_density(self.axis.parameter, self.grid))
        return np.asarray(density @ (stated * weights(self.grid)) / (density @ weights(self.grid)))

    def _integral_of(self, shape: Shape) -> float:
        return float(self.axis.widths @ self._background(self._in_cells, shape))

    def seen(self, grid: Array) -> Array:
        """The share of a signal at each mass that falls outside the gaps."""
        return np.asarray(np.interp(grid, self.grid, self._integrals / self._integrals.max()))

    def ratios(self, events: Array, shape: Shape, grid: Array) -> Array:
        own, seen = self._density(events, self.grid), self.seen(grid)
        background = self._background(own, shape) / self._normalisation(shape)
        signals = own if np.array_equal(grid, self.grid) else self._density(events, grid)
        return np.asarray(signals * ((seen > LEAST_SEEN) / (seen * self._integrals.max())) / background[:, None])

    def cells(self, shape: Shape) -> tuple[Array, Array, Array]:
        """An event for each cell, its ratios, and the background's share there."""
        shares = self.axis.widths * self._background(self._in_cells, shape) / self._normalisation(shape)
        return self.axis.events, self.ratios(self.axis.events, shape, self.grid), shares


@lru_cache(maxsize=2)
def measured_values(model: PosteriorModel) -> MeasuredValues | None:
    """None for other events, and for a trained model, whose densities lack their normalisation."""
    values = model.detector.offers.values
    if values and model.kind != "exact" and values.widths.sum() < 0.999 * values.parameter.span:
        raise InputError(
            "A trained model knows nothing of detector.gaps. Use method=likelihood or bump, and model=auto."
        )
    return MeasuredValues(model) if values and model.kind == "exact" else None
