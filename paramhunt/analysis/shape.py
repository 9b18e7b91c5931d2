"""The assumed distribution of the searched parameters in background events."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from paramhunt.analysis.shape_table import read_shape
from paramhunt.errors import check_number
from paramhunt.io.paths import user_path
from paramhunt.physics.detector import Detector
from paramhunt.quantities import Array, Parameter
from paramhunt.random_streams import derive
from paramhunt.search_space import SearchSpace
from paramhunt.stats.evidence import log_sum
from paramhunt.stats.intervals import normalise, quantiles, spike

_POINTS = 2001
_LEAST_DENSITY = 1e-100  # so that the square of a signal's density over it is still a number
_LINEAR_E_FOLDS = 4  # on a linear axis, an index of 1 tilts about as much as it does over 1.7 decades


@dataclass(frozen=True)
class Variation:
    """A smooth factor on a background: a slope, times a sum of Gaussian humps if there are any."""

    slope: float = 0.0  # e-folds across the range
    humps: tuple[float, ...] = ()  # their centres on the axis
    width: float = 1.0

    def log_factor(self, parameter: Parameter, grid: Array) -> Array:
        log = self.slope * parameter.to_unit(grid)
        if self.humps:
            log = log + log_sum(-0.5 * ((grid[:, None] - np.array(self.humps)) / self.width) ** 2)
        return log


@dataclass(frozen=True)
class SpaceTable:
    """A factor on a background in several parameters, as its logarithm at the points of a grid over their priors."""

    space: SearchSpace
    content: bytes = field(repr=False)  # in which the table is quick to compare and to hash

    @classmethod
    def of(cls, space: SearchSpace, log_factor: Array) -> "SpaceTable":
        return cls(space, np.asarray(log_factor - log_factor.max(), dtype=float).tobytes())

    def log_factor(self, points: Array) -> Array:
        return self.space.interpolated(np.frombuffer(self.content), points)


@dataclass(frozen=True)
class Shape:
    """dN/d ln m ∝ m^index, times a table of (m, dN per unit of the axis) if there is one. The paper's has index 0.

    Here m is the first searched parameter. The others follow their priors, unless a `factor` says otherwise.
    """

    index: float = 0.0
    table: tuple[tuple[float, float], ...] = ()
    variation: Variation = Variation()
    peaks: tuple[tuple[float, float], ...] = ()  # beside that continuum: (place on the axis, share of all events)
    factor: SpaceTable | None = None

    def __post_init__(self) -> None:
        check_number("background.index", self.index, -10, 10)

    @classmethod
    def of(
        cls,
        parameter: Parameter,
        index: float = 0.0,
        file: str | Path | None = None,
        gaps: Sequence[Sequence[float]] = (),
    ) -> "Shape":
        """`file` is a table of the parameter and either `dn_dm` or `dn_dlogm`. `gaps` are not searched."""
        return cls(index) if file is None else cls(index, read_shape(user_path(file), parameter, gaps))

    def in_words(self, parameter: Parameter, *others: Parameter) -> str:
        plain = "your table" if self.table else f"flat in {parameter.axis_name}"
        first = f"{plain}, times a power law of spectral index {self.index:g}" if self.index else plain
        return f"{first}; flat in {' and '.join(other.axis_name for other in others)}" if others else first

    def tilted(self, by: float) -> "Shape":
        return replace(self, index=self.index + by)

    @property
    def continuum_share(self) -> float:
        return 1 - sum(share for _, share in self.peaks)

    @cached_property
    def _log_table(self) -> Array:
        values, density = np.array(self.table).T
        return np.array([values, np.log(density / density.max())])

    def log_continuum(self, parameter: Parameter, axis: Array) -> Array:
        """The continuum's ln density at any places, up to a constant. A table is interpolated in ln density."""
        e_folds = np.log(10) * parameter.span if parameter.log else _LINEAR_E_FOLDS
        log = self.index * e_folds * parameter.to_unit(axis) + self.variation.log_factor(parameter, axis)
        if self.table:
            log = log + np.interp(axis, parameter.to_axis(self._log_table[0]), self._log_table[1])
        return np.asarray(log)

    def continuum(self, parameter: Parameter, axis: Array) -> Array:
        return np.asarray(np.exp(self.log_continuum(parameter, axis)) + _LEAST_DENSITY)

    def spikes(self, grid: Array) -> Array:
        """Return the peaks' part of the density on a grid."""
        return sum((share * spike(grid, place) for place, share in self.peaks), np.zeros(len(grid)))

    def log_density(self, parameter: Parameter, grid: Array) -> Array:
        """Normalised on `grid`, which spans the prior."""
        log = normalise(self.log_continuum(parameter, grid), grid)
        return np.log(np.exp(log) * self.continuum_share + self.spikes(grid) + 1e-300) if self.peaks else log

    def density_in(self, space: SearchSpace) -> Array:
        """Return the normalised density at the points of a space that spans the prior."""
        if not space.is_joint:
            return np.asarray(np.exp(self.log_density(space.parameter, space.axis)))
        log = self.log_continuum(space.parameters[0], space.points[:, 0])
        log = log + (self.factor.log_factor(space.points) if self.factor else 0)
        density = np.exp(log - log.max()) + _LEAST_DENSITY
        return np.asarray(density / (density @ space.weights))

    def _draw_in(self, space: SearchSpace, n: int, rng: np.random.Generator) -> dict[str, Array]:
        """Draw a point of the space for each event, and then a place in that point's cell."""
        cells = space.points[rng.choice(len(space), n, p=self.density_in(space) * space.weights)]
        shares = space.to_unit(cells + space.steps * rng.uniform(-0.5, 0.5, cells.shape))
        places = space.from_unit(1 - np.abs(1 - np.abs(shares)))  # the cells at a prior's end are half as wide
        return {
            parameter.name: parameter.from_axis(places[:, k]).clip(parameter.low, parameter.high)
            for k, parameter in enumerate(space.parameters)
        }

    def sample(self, detector: Detector, n: int, seed: int) -> Array:
        """Background events. The other parameters follow their priors. Of n, those in a detector's gaps are lost."""
        parameter, rng = detector.parameter, np.random.default_rng(derive(seed, "background"))
        if self.factor:
            return detector.sample(
                n, seed=derive(seed, "background events"), **self._draw_in(self.factor.space, n, rng)
            )
        grid = parameter.grid(_POINTS)
        axis = quantiles(self.log_continuum(parameter, grid), grid, rng.random(n))
        which = np.searchsorted(np.cumsum([share for _, share in self.peaks]), rng.random(n))
        for number, (place, _) in enumerate(self.peaks):
            axis[which == number] = place
        values = parameter.from_axis(axis)
        events = detector.sample(n, seed=derive(seed, "background events"), **{parameter.name: values})
        if not detector.offers.values:
            return events
        in_continuum = which == len(self.peaks)
        events[in_continuum, 0] = values[in_continuum].clip(parameter.low, parameter.high)
        return events[detector.in_range(events)]
