"""The density of an event that is one measured value of the parameter, such as an invariant mass, or a bin of those.

A background's continuum is the shape of the measured values themselves, so nothing smears it, and a spectrum may go on
past the range's ends. A signal, or a peak of the background, is the line shape K(x | m) over its integral in the cells
that hold data.
"""

import math
from functools import cached_property, lru_cache, partial

import numpy as np

from paramhunt.analysis.model.background_model import BackgroundModel
from paramhunt.analysis.model.density import EventDensity, Reference
from paramhunt.analysis.model.posterior_density import PosteriorDensity
from paramhunt.analysis.shape import Shape
from paramhunt.io.counted import Counted
from paramhunt.models.trained import PosteriorModel
from paramhunt.quantities import Array
from paramhunt.search_space import SearchSpace
from paramhunt.stats.intervals import FULL_WIDTH, weights

_LEAST_SEEN = 0.25  # of a signal. A mass that lies so deep in a gap that less is seen is not searched.
_ROUNDING = 1e-7  # of a float32
_TABLE_POINTS = 4001  # of a fitted shape, so that a hundred million values do not show its corners


class _OfValues(EventDensity):
    """All that follows from the events being values, wherever their line shape comes from."""

    shoulder_widening = math.sqrt(2)  # since nothing smears the table later

    def __init__(self, model: PosteriorModel) -> None:
        super().__init__(model)
        assert model.detector.offers.values is not None
        self.values = model.detector.offers.values
        self.gaps = self.space.parameter.to_axis(self.values.gaps)

    def condensed(self, events: Array) -> tuple[Counted, Array]:
        return self.values.condensed(events)

    @property
    def bins(self) -> Array:
        return self.values.cells

    def places(self, events: Array, along: int = 0) -> Array:
        return np.asarray(self.values.cells.mean(axis=1)[self.values.cell_of(self.model.medians(events))])

    def ratios_for_fits(self, rows: Array, shape: Shape) -> Array:
        """Keep a line's far tails, which millions of events would notice."""
        return self.ratios(rows, shape, self.space.axis)

    def line_widths(self, log_posteriors: Array) -> Array:
        """A line's long tails would inflate its standard deviation, so the width of its core counts."""
        in_core = log_posteriors > log_posteriors.max(axis=1, keepdims=True) - math.log(2)
        return np.asarray(in_core @ weights(self.model.grid) / FULL_WIDTH)

    def log_yield_error(self, shape: Shape, n: float, grid: Array) -> Array:
        values, density = self.values, np.interp(grid, self.space.axis, shape.density_in(self.space))
        widths = np.hypot(2 * math.sqrt(math.pi) * values.resolution(grid), values.widths[values.cell_of(grid)])
        return np.asarray(np.log1p(n * density * widths) / 2)

    def _in_nominal_continuum(self, events: Array, shape: Shape) -> Array:
        density = partial(shape.continuum, self.space.parameter)
        return np.asarray(
            shape.continuum_share * self.values.at_events(density, events) / self.values.integral(density)
        )

    def in_background(self, events: Array, posteriors: Array, shape: Shape, space: SearchSpace) -> Array:
        continuum = self._in_nominal_continuum(events.reshape(-1, 1), shape).reshape(posteriors.shape[:-1])
        return np.asarray(continuum + posteriors @ (shape.spikes(space.axis) * space.weights))

    def _components(self, background: BackgroundModel, axis: Array) -> Array:
        return np.asarray(background.factors(axis) * background.nominal.continuum(self.space.parameter, axis))

    def areas(self, background: BackgroundModel) -> Array:
        nominal, areas = background.nominal, self.values.integral(partial(self._components, background))
        places, shares = np.reshape(nominal.peaks, (-1, 2)).T
        return np.asarray(nominal.continuum_share * areas / areas.sum() + background.factors(places) @ shares)

    def in_continuum(
        self, events: Array, ratios: Array, shape: Shape, background: BackgroundModel, areas: Array
    ) -> Array:
        """The factor acts on the measured value. A peak of the nominal shape is scaled as a whole."""
        nominal, components = background.nominal, self.values.at_events(partial(self._components, background), events)
        densities = (components / components.sum(axis=0) / areas[:, None]).T
        if nominal.peaks:
            places, shares = np.array(nominal.peaks).T
            in_peaks, at_peaks = self.ratios(events, nominal, places) * shares, background.factors(places).T / areas
            densities = (1 - in_peaks.sum(axis=1, keepdims=True)).clip(0) * densities + in_peaks @ at_peaks
        return np.asarray(
            densities if shape == nominal else densities * self._over(events, ratios, shape, nominal)[:, None]
        )

    def _over(self, events: Array, ratios: Array, shape: Shape, nominal: Shape) -> Array:
        """Return the events' density in the `nominal` shape, over that in the `shape` of their `ratios`."""
        flat = ratios @ np.float32(self.space.weights) + 1e-30  # the density in a flat background, over that in `shape`
        return np.asarray(flat * self.in_background(events, ratios / flat[:, None], nominal, self.space))

    def in_lines(self, events: Array, ratios: Array, shape: Shape, places: Array) -> Array:
        """Compute the lines anew, since one between two points of the search space would come out too wide."""
        return self.ratios(events, shape, places)

    @property
    def table_grid(self) -> Array:
        return self.space.parameter.grid(_TABLE_POINTS)


class MeasuredValues(_OfValues):
    """The simulator knows the line shape, so a sum over the cells takes the place of simulated events."""

    most_cells = 2_000_000  # since the search space already resolves every line

    @cached_property
    def _log_lines_in_cells(self) -> Array:
        return self.model.log_likelihood(self.values.events, self.space.axis)

    @cached_property
    def _integrals(self) -> Array:
        return np.asarray(self.values.widths @ np.exp(self._log_lines_in_cells.clip(-80), dtype=float))

    def _unnormalised_lines(self, events: Array, places: Array) -> Array:
        if self.values.is_binned and np.array_equal(places, self.space.axis):
            log_density = self._log_lines_in_cells[self.values.cell_of(self.values.places(events))]
        else:
            log_density = self.model.log_likelihood(events, places)
        return np.asarray(np.exp(log_density.clip(-80), dtype=float))

    def _integrals_at(self, places: Array) -> Array:
        """Return the lines' integrals. Where they fall, interpolation would let a signal explain too many events."""
        grid = self.space.axis
        integrals = np.interp(places, grid, self._integrals)
        if not np.array_equal(places, grid):
            slopes = np.interp(places, grid, np.abs(np.gradient(self._integrals)))
            if (near := slopes > _ROUNDING * self._integrals.max()).any():
                integrals[near] = self.values.widths @ self._unnormalised_lines(self.values.events, places[near])
        return integrals

    def _lines(self, events: Array, places: Array) -> Array:
        """Return the density of each event in a line at each place, normalised over the cells."""
        return np.asarray(self._unnormalised_lines(events, places) / self._integrals_at(places))

    def _background(self, events: Array, shape: Shape) -> Array:
        density = self._in_nominal_continuum(events, shape)
        if shape.peaks:
            places, shares = np.array(shape.peaks).T
            density = density + self._lines(events, places) @ shares
        return density

    def efficiencies(self, places: Array) -> Array:
        integrals, highest = np.interp(places, self.space.axis, self._integrals), self._integrals.max()
        shares = (integrals / (self.values.line_integral or highest)).clip(max=1)
        return np.asarray(shares * (integrals > _LEAST_SEEN * highest))

    def _over(self, events: Array, ratios: Array, shape: Shape, nominal: Shape) -> Array:
        return np.asarray(self._background(events, nominal) / self._background(events, shape))

    def ratios(self, events: Array, shape: Shape, grid: Array) -> Array:
        signals = self._lines(events, grid) * (self.efficiencies(grid) > 0)
        return np.asarray(signals / self._background(events, shape)[:, None])

    def search_ratios(self, events: Array, shape: Shape) -> Array:
        return self.ratios(events, shape, self.space.axis)

    def reference(self, shape: Shape, n: int = 0) -> Reference:
        return _cells(self, shape)


class ValuesWithLearntLine(_OfValues, PosteriorDensity):
    """A trained model gives the line shape. It knows neither bins nor gaps."""


@lru_cache(maxsize=2)
def _cells(density: MeasuredValues, shape: Shape) -> Reference:
    """Return an event for each cell, weighted by the background's share there."""
    events = density.values.events
    shares = density.values.widths * density._background(events, shape)
    return Reference(events, density.search_ratios(events, shape), shares, is_simulated=False)
