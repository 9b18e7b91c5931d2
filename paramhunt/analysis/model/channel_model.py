"""The statistical model of one channel's events. Tests, inference and limits all read the events through it.

With μb background events and a signal of μs events at the point m, an event x has the density

    μb b(x) + μs p(x | m).

The channel's `density` gives p(x | m), its `background` says what b may be, and its `rate` what is known of μb.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from paramhunt.analysis.model.background_model import BackgroundModel, Dip, Edge, Parts, Peak
from paramhunt.analysis.model.density import EventDensity, Reference
from paramhunt.analysis.model.measured_values import MeasuredValues, ValuesWithLearntLine
from paramhunt.analysis.model.posterior_density import PosteriorDensity
from paramhunt.analysis.model.product_factor import ProductFactor
from paramhunt.analysis.model.smooth_factor import Factor, SmoothFactor
from paramhunt.analysis.shape import Shape, SpaceTable
from paramhunt.errors import InputError
from paramhunt.io.cache import Memory
from paramhunt.io.counted import Counted, counts_of, size_of
from paramhunt.models.levelled import levelled
from paramhunt.models.trained import PosteriorModel
from paramhunt.physics.detector import array_digest
from paramhunt.quantities import Array, Parameter
from paramhunt.random_streams import derive
from paramhunt.search_space import SearchSpace
from paramhunt.stats.averaged_fit import BackgroundFit
from paramhunt.stats.evidence import Ratios
from paramhunt.stats.smooth_fit import Components, Prior
from paramhunt.stats.toys import Rate

_PEAK_SUPPRESSION = 10.0  # of the mass prior on a known peak, so that a signal there does not dilute the others
_Value = TypeVar("_Value")
_memories: dict[str, Memory] = defaultdict(lambda: Memory(8))  # of each kind, as many as a hunt with a few peaks makes
_measured_values = lru_cache(maxsize=2)(MeasuredValues)  # which holds a table of each line in each cell


class Pool(Ratios):
    """Events as toys and limits read them: their ratios, and their densities in the background's components."""

    components: Components  # over the same background density as the ratios
    at: Callable[[Array], Array]  # gives the ratios at any points, (points, parameters)
    volumes: Array  # that the points stand for

    @cached_property
    def totals(self) -> Array:
        """The integral of each event's ratios over the search space."""
        return np.asarray(self.values @ self.volumes + 1e-300)


class Fitted(NamedTuple):
    """One data set, with the fits of the background to it."""

    events: Counted
    ratios: Array  # over the nominal shape, at the points of the search space
    background_fit: BackgroundFit


def remembered(key: tuple[Any, ...], events: Array, compute: Callable[[], _Value]) -> _Value:
    """Return what was lately computed for this key and these events, or compute it. A key starts with its kind."""
    return _memories[key[0]].get((key, array_digest(events), array_digest(counts_of(events))), compute)


def density_of(model: PosteriorModel) -> EventDensity:
    """Return the events' density that this model gives for its detector."""
    if (values := model.detector.offers.values) is None:
        return PosteriorDensity(model)
    if model.is_exact:
        return _measured_values(model)
    if values.widths.sum() < 0.999 * values.parameter.span:
        raise InputError(
            "A trained model knows nothing of detector.gaps. Use method=likelihood or bump, and model=auto."
        )
    return ValuesWithLearntLine(model)


def smooth_factor(space: SearchSpace, scale: float) -> Factor:
    """Return the factor that frees a background's shape in this space. Only one parameter has a choice of `scale`."""
    return ProductFactor(space) if space.is_joint else SmoothFactor(space.parameter, scale)


@lru_cache(maxsize=256)
def peak_at(model: PosteriorModel, value: float) -> Peak:
    """Return the place and the typical width of a peak at this value of the parameter."""
    density, parameter = density_of(model), model.detector.parameter
    rows, which = density.condensed(model.detector.sample(128, seed=derive("peak"), **{parameter.name: value}))
    typical = float(np.median(density.line_widths(model.log_posterior(rows))[which]))
    return Peak(float(parameter.to_axis(value)), max(typical, parameter.span / (len(density.space) - 1)))


@dataclass(frozen=True)
class ChannelModel:
    density: EventDensity
    background: BackgroundModel
    rate: Rate
    peak_share: float = 0.0  # roughly, of the events in the background's peaks. It shapes priors and toys, but no fit.

    @classmethod
    def of(cls, model: PosteriorModel, shape: Shape, rate: Rate) -> "ChannelModel":
        """Return the channel whose background has just this shape."""
        return cls(density_of(model), BackgroundModel(model.search_space, shape), rate)

    @property
    def posterior(self) -> PosteriorModel:
        return self.density.model

    @property
    def space(self) -> SearchSpace:
        return self.density.space

    @property
    def parameter(self) -> Parameter:
        """The first searched parameter."""
        return self.space.parameters[0]

    @property
    def nominal(self) -> Shape:
        return self.background.nominal

    @property
    def key(self) -> tuple[Any, ...]:
        """All that the channel depends on but its detector and its rate, as plain values for a cache on disk."""
        return self.posterior.digest, astuple(self.background), self.peak_share

    @property
    def identity(self) -> Hashable:
        """All that a fit depends on. Unlike `key`, it holds within one process only, and is quick."""
        return self.posterior, self.posterior.digest, self.background, self.rate

    # Other channels for the same events

    def changed(self, **of_background: Any) -> "ChannelModel":
        return replace(self, background=replace(self.background, **of_background))

    def with_rate(self, rate: Rate) -> "ChannelModel":
        return self if rate == self.rate else replace(self, rate=rate)

    def with_peaks(self, masses: Sequence[float]) -> "ChannelModel":
        """Return the channel with further peaks in its background."""
        return self.changed(peaks=(*self.background.peaks, *map(self.peak_at, masses))) if len(masses) else self

    def with_edge(self, edge: Edge | Dip) -> "ChannelModel":
        return self.changed(edge=edge)

    def smoothed(self, n: int) -> "ChannelModel":
        """Return the channel with a smooth factor on its background of n events, unless it has one."""
        if self.background.factor.is_free:
            return self
        return self.changed(factor=smooth_factor(self.space, self.posterior.detector.smooth_scale).for_size(n))

    def prior_corrected(self, cache: Path | None = None) -> "ChannelModel":
        """Return the channel with the network's bias divided out, as `models/levelled.py` does it."""
        return replace(self, density=density_of(levelled(self.posterior, cache)))

    # The signal

    def peak_at(self, mass: float) -> Peak:
        return peak_at(self.posterior, mass)

    def mass_at(self, axis: float) -> float:
        return float(self.parameter.from_axis(axis).clip(self.parameter.low, self.parameter.high))

    def ratios(self, events: Array, grid: Array) -> Array:
        """Return each event's density for a signal at each place of a grid, over that in the nominal shape."""
        return self.density.ratios(events, self.nominal, grid)

    def ratios_at(self, events: Array, ratios: Array, points: Array) -> Array:
        """Return the ratios at any points, (points, parameters), from the events' `ratios` in the search space."""
        return self.density.ratios_at(events, ratios, self.nominal, points)

    def signal_prior(self, grid: Array) -> Array:
        """Return the prior weight of a signal at each place, which is low on the background's peaks.

        A signal there could take over any part of the peak, and outweigh all others without any evidence.
        """
        bells = (np.exp(-0.5 * ((grid.ravel() - place) / width) ** 2) for place, width in self.background.peaks)
        return np.asarray(1 / (1 + _PEAK_SUPPRESSION / (1 - self.peak_share) * sum(bells, np.zeros(len(grid)))))

    # The background

    @cached_property
    def _areas(self) -> Array:
        return np.asarray(self.density.areas(self.background) + self.background.least_areas)

    @cached_property
    def priors(self) -> list[Prior]:
        """The priors on the components' shares, among which the events choose."""
        return self.background.priors(self._areas)

    def components(self, events: Array, ratios: Array, shape: Shape | None = None) -> Array:
        """Return the events' densities in the background's components, (events, components).

        Like the events' `ratios`, they are relative to the density in a `shape`, which is the nominal one by default.
        """
        background, shape = self.background, shape or self.nominal
        continuum = self.density.in_continuum(events, ratios, shape, background, self._areas)
        if not background.peaks:
            return np.ascontiguousarray(continuum, dtype=float)
        cores = self.density.in_lines(events, ratios, shape, np.array([peak.place for peak in background.peaks]))
        of_shoulders = np.float32(background.shoulders(self.space.axis)) * np.float32(self.space.weights)
        shoulders = ratios @ of_shoulders.reshape(-1, len(self.space)).T
        return np.ascontiguousarray(Parts(continuum, cores, shoulders.reshape(*cores.shape, 2)).row)

    def reference(self, n: int = 0) -> Reference:
        """Return weighted events that stand for the nominal shape, and are enough to draw the spectrum of n."""
        return self.density.reference(self.nominal, n)

    def shape(self, shares: Array) -> Shape:
        """Turn the fitted shares of the components into a shape, with the continuum as a table."""
        nominal, parts = self.nominal, self.background.parts(shares)

        def factor_at(axis: Array) -> Array:
            return np.asarray(parts.continuum @ (self.background.factors(axis) / self._areas[:, None]))

        if self.space.is_joint:
            density = self.background.nominal_density * factor_at(self.space.points)
            return Shape(factor=SpaceTable.of(self.space, np.log(density + 1e-300)))
        grid = self.density.table_grid
        density = nominal.continuum_share * np.exp(replace(nominal, peaks=()).log_density(self.parameter, grid))
        density *= factor_at(grid)
        density += np.einsum(
            "ps,psg->g", parts.shoulders, self.background.shoulders(grid, self.density.shoulder_widening)
        )
        peaks = [(place, share * factor_at(np.array([place])).item()) for place, share in nominal.peaks]
        peaks += [(peak.place, float(share)) for peak, share in zip(self.background.peaks, parts.cores, strict=True)]
        table = zip(self.parameter.from_axis(grid).tolist(), (density + 1e-300).tolist(), strict=True)
        return Shape(table=tuple(table), peaks=tuple(peaks))

    def edge_factor(self, shares: Array) -> float:
        """Return by how much a fit raises the background beyond its edge, or in its dip."""
        outside, inside = (self.background.parts(shares).continuum / self._areas).reshape(2, -1)
        nearest = self._areas[len(outside) :].argmax()
        return float(inside[nearest] / outside[nearest])

    def _continuum_with_data(self, axis: Array) -> Array:
        low, high = self.density.gaps.T[..., None]
        return np.asarray(self.nominal.continuum(self.parameter, axis) * ~((axis > low) & (axis < high)).any(axis=0))

    # Events

    def pool(self, events: Array, shape: Shape | None = None) -> Pool:
        """Prepare events from which many toys will be drawn. `shape` is the one that they were simulated from."""
        shape = shape or self.nominal
        prior = (
            self.space.weights
            * self.signal_prior(self.space.points)
            * self.background.factor.signal_weights(self.space)
        )
        pool = Pool(self.density.search_ratios(events, shape), prior)
        pool.components = Components(self.components(events, pool.values, shape), counts_of(events))
        pool.at, pool.volumes = partial(self.density.ratios_at, events, pool.values, shape), self.space.weights
        return pool

    def fit(self, events: Array) -> Fitted:
        """Fit the background to the events. The test, the checks, the inference and the limits share this fit."""

        def rows_and_ratios() -> tuple[Counted, Array]:
            rows = self.density.condensed(events)[0]
            return rows, self.density.ratios_for_fits(rows, self.nominal)

        def fitted() -> Fitted:
            key = "ratios", self.posterior, self.posterior.digest, self.nominal
            return self.fit_rows(*remembered(key, events, rows_and_ratios))

        return remembered(("fit", self.identity), events, fitted)

    def fit_rows(self, rows: Counted, ratios: Array) -> Fitted:
        """Fit the background to weighted rows whose ratios are known already."""
        components = Components(self.components(rows, ratios), rows.counts)
        penalty = self.background.factor.penalty(self._continuum_with_data, self._areas, size_of(rows))
        return Fitted(rows, ratios, BackgroundFit(components, self.priors, self.rate, penalty))
