"""The posterior of a searched parameter and the next one, such as the lifetime, which a signal's events share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paramhunt.quantities import Array, Parameter
from paramhunt.stats.evidence import log_sum
from paramhunt.stats.intervals import quantiles

_POINTS = 57  # along the first parameter: as many follow its posterior, and as many lie evenly


@dataclass(frozen=True)
class Joint:
    grid: Array  # rising, and closest where the posterior is
    second_grid: Array  # bin centres
    log_density: Array  # (len(grid), len(second_grid))

    @property
    def probability(self) -> Array:
        """The posterior probability of each cell of the grid."""
        cells = np.exp(self.log_density - self.log_density.max()) * np.gradient(self.grid)[:, None]
        return np.asarray(cells / cells.sum())

    def quantiles(self, levels: list[float]) -> tuple[Array, Array]:
        """Return the quantiles of each parameter's marginal posterior."""
        first, second = self.probability.sum(axis=1), self.probability.sum(axis=0)
        half = (self.second_grid[1] - self.second_grid[0]) / 2
        edges = np.append(self.second_grid[0] - half, self.second_grid + half)
        return np.interp(levels, first.cumsum() - first / 2, self.grid), np.interp(
            levels, np.append(0, second.cumsum()), edges
        )


def joint_around(
    first: Parameter,
    grid: Array,
    log_posterior: Array,
    second_grid: Array,
    log_joint: Callable[[Array], Array],
    power: float = 1.0,
) -> Joint:
    """Evaluate `log_joint` around where the first parameter's posterior lies. A `power` below 1 widens it."""
    places = quantiles(log_posterior, grid, np.linspace(1e-4, 1 - 1e-4, _POINTS))
    margin = (places[-1] - places[0]) / 2  # one lifetime can move the mass by several of its widths
    low, high = np.clip([places[0] - margin, places[-1] + margin], *first.bounds)
    places = np.sort(np.append(places, np.linspace(low, high, _POINTS)))
    places = places[np.diff(places, prepend=-np.inf) > 1e-9 * first.span]
    values, cells = power * log_joint(places), np.gradient(places)[:, None] * (second_grid[1] - second_grid[0])
    return Joint(places, second_grid, values - log_sum((values + np.log(cells)).ravel()))
