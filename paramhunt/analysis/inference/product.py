"""Posteriors of several events, on grids that are fine enough for them."""

from collections.abc import Callable

import numpy as np

from paramhunt.models.trained import PosteriorModel
from paramhunt.quantities import Array
from paramhunt.stats.intervals import combine, quantiles

_POINTS = 401


def zoomed_grid(log_posterior: Array, grid: Array, tail: float = 1e-6) -> Array:
    """`grid` itself, or a finer one where all but 2 `tail` of the posterior lies."""
    step = grid[1] - grid[0]
    low, high = quantiles(log_posterior, grid, [tail, 1 - tail])
    if high - low > step * _POINTS / 2:
        return grid
    return np.linspace(max(low - step, grid[0]), min(high + step, grid[-1]), _POINTS)


def zoomed(log_posterior: Callable[[Array], Array], grid: Array, tail: float = 1e-6) -> tuple[Array, Array]:
    """The `zoomed_grid` and the posterior on it."""
    values = log_posterior(grid)
    fine = zoomed_grid(values, grid, tail)
    return fine, values if fine is grid else log_posterior(fine)


def combined_posterior(model: PosteriorModel, events: Array) -> tuple[Array, Array]:
    """The paper's step three: the product of the events' ratios."""
    return zoomed(lambda grid: combine(model.log_likelihood(events, grid), grid), model.grid)
