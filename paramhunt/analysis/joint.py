"""The posterior in mass and lifetime. Signal events share both, so they are combined before marginalising."""

from dataclasses import dataclass

import numpy as np

from paramhunt.analysis.background import Background
from paramhunt.analysis.likelihood_hunt import LikelihoodHunt
from paramhunt.analysis.method import Finding, Method
from paramhunt.quantities import Array
from paramhunt.stats.evidence import Quadrature, log_sum
from paramhunt.stats.intervals import quantiles
from paramhunt.stats.signal_posterior import log_products
from paramhunt.stats.toys import Rate

_POINTS = 57
_PIECE = 500  # events
_NEGLIGIBLE_RATIO = 1e-9


@dataclass(frozen=True)
class Joint:
    grid: Array  # rising, and closest where the posterior is
    second_grid: Array  # bin centres
    log_density: Array  # (len(grid), len(second_grid))

    @property
    def probability(self) -> Array:
        """Of each cell."""
        cells = np.exp(self.log_density - self.log_density.max()) * np.gradient(self.grid)[:, None]
        return np.asarray(cells / cells.sum())

    def quantiles(self, levels: list[float]) -> tuple[Array, Array]:
        """Of each marginal."""
        first, second = self.probability.sum(axis=1), self.probability.sum(axis=0)
        half = (self.second_grid[1] - self.second_grid[0]) / 2
        edges = np.append(self.second_grid[0] - half, self.second_grid + half)
        return np.interp(levels, first.cumsum() - first / 2, self.grid), np.interp(
            levels, np.append(0, second.cumsum()), edges
        )


def _nodes(n: int) -> int:
    if n <= 30:
        return 24
    return 48 if n <= 2000 else 96


def joint_posterior(
    method: Method, events: Array, finding: Finding, background: Background, rate: Rate, power: float = 1.0
) -> Joint | None:
    """From the mixture for the likelihood hunt, and from the selected events for the others.

    A `power` of the likelihood below 1 widens it.
    """
    model = method.posterior
    if not model.has_joint or finding.log_posterior is None:
        return None
    grid = quantiles(finding.log_posterior, finding.grid, np.linspace(1e-4, 1 - 1e-4, _POINTS))
    margin = (grid[-1] - grid[0]) / 2  # one lifetime can move the mass by several of its widths
    low, high = np.clip([grid[0] - margin, grid[-1] + margin], *model.detector.parameter.bounds)
    grid = np.unique(np.append(grid, np.linspace(low, high, _POINTS)).round(9))
    if isinstance(method, LikelihoodHunt):
        ratios, log_background = method.refitted_ratios(events, background, rate, grid)
        quadrature = Quadrature.for_inference(rate, len(events), _nodes(len(events)))
        terms = np.zeros((quadrature.nodes, len(grid) * len(model.second_grid)))
        telling = np.flatnonzero(ratios.max(axis=1, initial=0) > _NEGLIGIBLE_RATIO)
        for rows in np.array_split(telling, 1 + len(telling) // _PIECE):
            both = ratios[rows, :, None] * np.exp(model.log_conditional(events[rows], grid))
            terms += log_products(both.reshape(len(rows), terms.shape[1]), quadrature.odds)
        values = log_sum(terms.T + quadrature.log_weights(np.array([len(events)]))).reshape(len(grid), -1)
        values += log_background[:, None]
    else:
        values = model.log_joint(events[finding.kept], grid).sum(axis=0, dtype=float)
    values *= power
    cell = np.gradient(grid)[:, None] * (model.second_grid[1] - model.second_grid[0])
    return Joint(grid, model.second_grid, values - log_sum((values + np.log(cell)).ravel()))
