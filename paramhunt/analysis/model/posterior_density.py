"""The density of an event of any kind, from its posterior, which a network has learnt or the simulator knows.

The prior is flat, so the posterior p(m | x) can stand for p(x | m). A background is a mixture of signals, whose true
parameters have the background's shape b, so r(m) = p(m | x) / ∫ b(m') p(m' | x) dm'.
"""

import math
from functools import lru_cache

import numpy as np

from paramhunt.analysis.model.background_model import BackgroundModel
from paramhunt.analysis.model.density import EventDensity, Reference
from paramhunt.analysis.shape import Shape
from paramhunt.io.counted import Counted, counted, counts_of
from paramhunt.models.trained import PosteriorModel
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.search_space import SearchSpace
from paramhunt.stats.evidence import Ratios, log_sum
from paramhunt.stats.intervals import width

_PIECE = 500_000  # cells of (event, grid point) at a time
_REFERENCE = 2048  # events, which keep the noise of a path's length to a few per cent
_REFERENCE_FOR_EACH = 10  # event of a spectrum, so that their noise adds a tenth to its variance
_BINS = {1: (80,), 2: (10, 8), 3: (6, 5, 4)}  # along each parameter, by their number


class PosteriorDensity(EventDensity):
    most_cells = 12_000_000
    gaps = np.zeros((0, 2))
    shoulder_widening = 1.0

    def condensed(self, events: Array) -> tuple[Counted, Array]:
        return counted(events, counts_of(events)), np.arange(len(events))

    @property
    def bins(self) -> Array:
        """In several parameters, they are given by their ends in the first."""
        first, *others = _BINS[len(self.space.shape)]
        edges = self.space.parameters[0].grid(first + 1)
        return np.column_stack([edges[:-1], edges[1:]]).repeat(math.prod(others), axis=0)

    def bin_of(self, events: Array) -> Array:
        if not self.space.is_joint:
            return super().bin_of(events)
        shape = _BINS[len(self.space.shape)]
        numbers = (self.space.to_unit(self.model.joint_medians(events)) * shape).astype(int)
        return np.asarray(np.ravel_multi_index(tuple(numbers.T), shape, mode="clip"))

    def places(self, events: Array, along: int = 0) -> Array:
        return self.model.medians(events, along)

    def reference(self, shape: Shape, n: int = 0) -> Reference:
        return _simulated_reference(type(self), self.model, shape, max(_REFERENCE_FOR_EACH * n, _REFERENCE))

    def ratios(self, events: Array, shape: Shape, grid: Array) -> Array:
        model, out = self.model, np.empty((len(events), len(grid)))
        fine, rows = model.fine_space, max(1, _PIECE // len(model.grid))
        for start in range(0, len(events), rows):
            piece = events[start : start + rows]
            log_likelihood = model.log_likelihood(piece, model.grid)
            wanted = log_likelihood if grid is model.grid else model.log_likelihood(piece, grid)
            log_total = log_sum(log_likelihood + np.log(fine.weights))[:, None]
            in_background = self.in_background(piece, np.exp(log_likelihood - log_total), shape, fine)
            out[start : start + rows] = np.exp(wanted - log_total) / (in_background[:, None] + 1e-300)
        return out

    def ratios_in(self, events: Array, shape: Shape, space: SearchSpace) -> Array:
        if not space.is_joint:
            return super().ratios_in(events, shape, space)
        model, log_total = self.model, np.zeros(len(events))
        if not model.is_density:  # which the search space resolves, since nothing can widen its peaks
            log_total = log_sum(model.log_likelihood_in(events, self.space) + np.log(self.space.weights))
        in_background = self.in_background(
            events, np.exp(model.log_posterior_in(events, self.space)), shape, self.space
        )
        log_ratios = model.log_likelihood_in(events, space) - (log_total + np.log(in_background + 1e-30))[:, None]
        return np.asarray(np.exp(log_ratios.clip(-80, 80)))

    def search_ratios(self, events: Array, shape: Shape) -> Array:
        posteriors = np.exp(self.model.log_posterior_in(events, self.space))
        return np.asarray(posteriors / self.in_background(events, posteriors, shape, self.space)[:, None])

    def ratios_for_fits(self, rows: Array, shape: Shape) -> Array:
        return Ratios(self.search_ratios(rows, shape), self.space.weights).values

    def line_widths(self, log_posteriors: Array) -> Array:
        return width(log_posteriors, self.model.grid)

    def efficiencies(self, places: Array) -> Array:
        return self.detector.efficiencies(places)

    def log_yield_error(self, shape: Shape, n: float, grid: Array) -> Array:
        """Take the error as constant: a list of events spans too few decades of density for it to matter."""
        return np.zeros(len(grid))

    def in_background(self, events: Array, posteriors: Array, shape: Shape, space: SearchSpace) -> Array:
        return np.asarray(posteriors @ (shape.density_in(space) * space.weights).astype(posteriors.dtype))

    def areas(self, background: BackgroundModel) -> Array:
        return np.asarray(background.factors(self.space.points) @ (background.nominal_density * self.space.weights))

    def in_continuum(
        self, events: Array, ratios: Array, shape: Shape, background: BackgroundModel, areas: Array
    ) -> Array:
        nominal = np.float32(background.nominal_density) * np.float32(self.space.weights)
        return np.asarray(ratios @ (np.float32(background.factors(self.space.points) / areas[:, None]) * nominal).T)

    def in_lines(self, events: Array, ratios: Array, shape: Shape, places: Array) -> Array:
        return self.space.interpolated(ratios, places.reshape(len(places), -1))

    @property
    def table_grid(self) -> Array:
        return self.space.axis


@lru_cache(maxsize=2)
def _simulated_reference(kind: type[PosteriorDensity], model: PosteriorModel, shape: Shape, size: int) -> Reference:
    """Simulate events that lie evenly over the range, and weight them to the shape."""
    density, parameter = kind(model), model.detector.parameter
    masses = parameter.from_axis(parameter.grid(2 * size + 1)[1::2])
    events = model.detector.sample(size, seed=derive("reference"), **{parameter.name: masses})
    ratios = Ratios(density.search_ratios(events, shape), density.space.weights).values
    return Reference(events, ratios, 1 / (ratios @ density.space.weights + 1e-30), is_simulated=True)
