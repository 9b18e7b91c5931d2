"""The posterior of the searched parameters, on a grid that closes in on it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paramhunt.models.grids import shape_for
from paramhunt.models.trained import PosteriorModel
from paramhunt.quantities import Array, Parameter
from paramhunt.search_space import SearchSpace
from paramhunt.stats.intervals import normalise, quantiles, weights

# Of the posterior, that a finer grid may leave out on each side, by the number of parameters. Several cannot afford as
# many points along each, and a 95% interval then covers 94.9%.
_TAILS = {1: 1e-6, 2: 5e-4, 3: 5e-4}
_POINTS = 401  # of a finer grid in one parameter
_MOST_ZOOMS = 4  # each gains a factor of about ten
_WORTH_A_ZOOM = 1.4  # times as many points along some parameter
_FEWEST_STEPS = 16  # that count as the posterior's extent along a parameter, so that a narrow one gets enough points
_CELLS = 3_000_000  # of (event, grid point), up to which few events get a grid that is twice as fine as the search's


@dataclass(frozen=True)
class Posterior:
    space: SearchSpace
    log_density: Array  # at its points, up to a constant

    @classmethod
    def along(cls, parameter: Parameter, grid: Array, log_density: Array) -> "Posterior":
        """Return the posterior of one parameter, which is given on an even grid."""
        return cls(SearchSpace((parameter,), (len(grid),), ((float(grid[0]), float(grid[-1])),)), log_density)

    def to_the_power(self, power: float) -> "Posterior":
        return Posterior(self.space, power * self.log_density)

    @cached_property
    def probability(self) -> Array:
        """The probability of each cell, in the shape of the grid."""
        cells = np.exp(np.maximum(self.log_density - self.log_density.max(), -200)) * self.space.weights
        return np.asarray(cells / cells.sum()).reshape(self.space.shape)

    def summed(self, *kept: int) -> Array:
        """Return the probabilities of the cells in these parameters, which are given by their rising numbers."""
        return np.asarray(self.probability.sum(axis=tuple(set(range(len(self.space.shape))) - set(kept))))

    def marginal(self, along: int) -> tuple[Array, Array]:
        """Return the grid along one parameter, and that parameter's ln posterior density on it."""
        grid = self.space.axes[along]
        return grid, normalise(np.log(self.summed(along) / weights(grid) + 1e-300), grid)

    def quantiles(self, levels: Sequence[float]) -> list[Array]:
        """Return the quantiles of each parameter's marginal posterior."""
        marginals = map(self.marginal, range(len(self.space.shape)))
        return [quantiles(log_density, grid, levels) for grid, log_density in marginals]

    def at_end(self, along: int, end: int) -> "Posterior":
        """Return the posterior if one parameter lies at the first point of its grid, `end` 0, or at the last, -1."""
        is_there = self.space.points[:, along] == self.space.axes[along][end]
        return Posterior(self.space, np.where(is_there, self.log_density, -np.inf))

    @property
    def best_point(self) -> Array:
        """The place where the posterior is highest."""
        return np.asarray(self.space.points[self.log_density.argmax()])

    @property
    def moments(self) -> tuple[Array, Array]:
        """The mean and the standard deviation of each parameter, on its axis."""
        mean = self.probability.ravel() @ self.space.points
        return mean, np.sqrt(self.probability.ravel() @ (self.space.points - mean) ** 2)


def grown(space: SearchSpace, below: Array, above: Array) -> SearchSpace:
    """Return a grid of the same shape that reaches so much further, within the priors."""
    priors = np.transpose([parameter.bounds for parameter in space.parameters])
    ends = np.clip(np.transpose(space.bounds) + np.array([-below, above]), *priors)
    return SearchSpace(space.parameters, space.shape, tuple(map(tuple, ends.T.tolist())))


def _closer(posterior: Posterior, points: int) -> SearchSpace | None:
    """Return a grid of so many points over where the posterior lies, unless that would hardly be finer."""
    space, steps, tail = posterior.space, posterior.space.steps, _TAILS[len(posterior.space.shape)]
    lows, highs = np.transpose(posterior.quantiles([tail, 1 - tail]))
    ends = np.clip([lows - steps, highs + steps], *np.transpose([parameter.bounds for parameter in space.parameters]))
    shape = shape_for(np.maximum((ends[1] - ends[0]) / steps, _FEWEST_STEPS).tolist(), points)
    closer = SearchSpace(space.parameters, tuple(shape), tuple(map(tuple, ends.T.tolist())))
    return closer if (steps > _WORTH_A_ZOOM * closer.steps).any() else None


def resolved(rough: Posterior, log_density: Callable[[SearchSpace], Array], n: int) -> Posterior:
    """Evaluate a posterior on ever finer grids, with as many points as that of n events can afford."""
    posterior, size = rough, len(rough.space)
    points = np.clip(_CELLS // max(n, 1), size, 2 ** len(rough.space.shape) * size) if rough.space.is_joint else _POINTS
    for _ in range(_MOST_ZOOMS):
        if (space := _closer(posterior, int(points))) is None:
            break
        posterior = Posterior(space, log_density(space))
    return posterior


def on_resolving_grid(model: PosteriorModel, events: Array) -> tuple[SearchSpace, Array]:
    """Return a grid over the priors that misses no event, and each event's ln likelihood on it."""
    if (space := model.search_space).is_joint:
        return space, model.log_posterior_in(events, space)
    return model.fine_space, model.log_likelihood(events, model.grid)


def product_posterior(model: PosteriorModel, events: Array) -> Posterior:
    """Return the posterior of events that are all signal, which is the product of their likelihoods."""
    space, each = on_resolving_grid(model, events)
    rough = Posterior(space, each.sum(axis=0, dtype=float))
    return resolved(rough, lambda closer: model.log_likelihood_in(events, closer).sum(axis=0, dtype=float), len(events))
