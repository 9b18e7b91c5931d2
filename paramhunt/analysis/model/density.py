"""An event's density: for a signal at each point of the search space, and in each component of a background.

The *ratios* divide each event's density for a signal by the same event's density in a background of a given shape:
r(m) = p(x | m) / b(x), with a row for each event and a column for each point.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from paramhunt.analysis.model.background_model import BackgroundModel
from paramhunt.analysis.shape import Shape
from paramhunt.io.counted import Counted
from paramhunt.models.trained import PosteriorModel
from paramhunt.quantities import Array
from paramhunt.search_space import SearchSpace

_ON_GRID = 1e-6  # of a step, by which rounding may put a point beside the grid


class Reference(NamedTuple):
    """Weighted events that stand for a background, so that a sum over them is an integral over all possible events."""

    events: Array
    ratios: Array
    weights: Array
    is_simulated: bool  # which gives such a sum a statistical error


class EventDensity(ABC):
    """`posterior_density.py` implements this for events of any kind, and `measured_values.py` for single values."""

    most_cells: int  # of (event, grid point) that the inference may hold in memory
    gaps: Array  # the stretches of the axis that hold no data, (gaps, 2)
    shoulder_widening: float  # of a peak's shoulders, where a fitted background is written as a table

    def __init__(self, model: PosteriorModel) -> None:
        self.model, self.detector, self.space = model, model.detector, model.search_space

    # The events

    @abstractmethod
    def condensed(self, events: Array) -> tuple[Counted, Array]:
        """Return weighted rows that stand for the events in a fit, and the row of each event."""

    @property
    @abstractmethod
    def bins(self) -> Array:
        """The bins in which data and fit are compared, as their ends on the axis, (bins, 2)."""

    def bin_of(self, events: Array) -> Array:
        """Return the number of each event's bin."""
        return np.asarray(np.searchsorted(self.bins[1:, 0], self.model.medians(events), "right"))

    @abstractmethod
    def places(self, events: Array, along: int = 0) -> Array:
        """Return where each event lies on a parameter's axis. Events that a fit cannot tell apart lie at one place."""

    @abstractmethod
    def reference(self, shape: Shape, n: int = 0) -> Reference:
        """Return events that stand for a background of this shape, and are enough to draw the spectrum of n."""

    # A signal

    @abstractmethod
    def ratios(self, events: Array, shape: Shape, grid: Array) -> Array:
        """Return the ratios at full resolution, on any grid."""

    def ratios_in(self, events: Array, shape: Shape, space: SearchSpace) -> Array:
        """Return the ratios at full resolution, at the points of any space."""
        return self.ratios(events, shape, space.axis)

    @abstractmethod
    def search_ratios(self, events: Array, shape: Shape) -> Array:
        """Return the ratios at the points of the search space, between which no signal can hide."""

    @abstractmethod
    def ratios_for_fits(self, rows: Array, shape: Shape) -> Array:
        """Return the ratios at those points as the fits to one data set take them."""

    def ratios_at(self, events: Array, ratios: Array, shape: Shape, points: Array) -> Array:
        """Return the ratios at any points, (points, parameters), from the events' `ratios` in the search space."""
        if np.array_equal(points, self.space.points):
            return ratios
        nearest = self.space.nearest(points)
        if (np.abs(self.space.points[nearest] - points) < _ON_GRID * self.space.steps).all():
            return ratios[:, nearest]
        return self.in_lines(events, ratios, shape, points if self.space.is_joint else points[:, 0])

    @abstractmethod
    def line_widths(self, log_posteriors: Array) -> Array:
        """Return the width of each event's posterior on the model's grid."""

    @abstractmethod
    def efficiencies(self, places: Array) -> Array:
        """Return the share of a signal at each place that is kept and falls where there are data, or 0 in a gap."""

    @abstractmethod
    def log_yield_error(self, shape: Shape, n: float, grid: Array) -> Array:
        """Return the ln of a signal yield's error on a grid, up to a constant, over n events of this shape.

        A flat prior in the yield would favour the masses where that error is large.
        """

    # A background

    @abstractmethod
    def in_background(self, events: Array, posteriors: Array, shape: Shape, space: SearchSpace) -> Array:
        """Return the events' density in this shape over that in a flat one, from their posteriors in the space."""

    @abstractmethod
    def areas(self, background: BackgroundModel) -> Array:
        """Return the share of the nominal shape that each of the continuum's components has."""

    @abstractmethod
    def in_continuum(
        self, events: Array, ratios: Array, shape: Shape, background: BackgroundModel, areas: Array
    ) -> Array:
        """Return the events' densities in the continuum's components, over that in the `shape` of their `ratios`."""

    @abstractmethod
    def in_lines(self, events: Array, ratios: Array, shape: Shape, places: Array) -> Array:
        """Return the same for the cores of peaks at these places."""

    @property
    @abstractmethod
    def table_grid(self) -> Array:
        """The grid on which a fitted background is written as a table."""
