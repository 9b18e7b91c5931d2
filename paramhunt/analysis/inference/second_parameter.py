"""A posterior in two parameters, such as mass and lifetime."""

from dataclasses import dataclass

import numpy as np

from paramhunt.quantities import Array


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
