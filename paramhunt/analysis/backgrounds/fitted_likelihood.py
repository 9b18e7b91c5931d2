"""The likelihood hunt over a `SmoothModel`. The background is fitted anew beside a signal at each mass and strength."""

import copy
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import astuple, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from scipy.special import softmax

from paramhunt.analysis.backgrounds.smooth_model import Peak, SmoothModel
from paramhunt.analysis.methods.likelihood import LikelihoodHunt
from paramhunt.analysis.shape import Shape
from paramhunt.io.cache import Memory
from paramhunt.io.counted import Counted, counts_of, size_of
from paramhunt.models.trained import PosteriorModel
from paramhunt.physics.detector import array_digest
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.evidence import Quadrature, Ratios
from paramhunt.stats.importance import weighted_toys
from paramhunt.stats.intervals import FULL_WIDTH, spike, weights, width
from paramhunt.stats.ladder import Ladder, log_bayes_factors
from paramhunt.stats.signal_posterior import UNLIKELY, Mixture
from paramhunt.stats.smooth_fit import Components
from paramhunt.stats.toys import Rate, Toys

_FEWEST_OTHERS = 3  # events beside the known peaks
_PEAK_SUPPRESSION = 10.0  # of the mass prior on a known peak, so that a signal there does not dilute the others
_AT_ENDS = 3.0  # the test's weight of a mass there, where a trend takes up most of a signal. It evens out the power.
_FEWEST_FITS, _MOST_FITS = 17, 201  # of strengths or masses, between which the fit is interpolated
_Value = TypeVar("_Value")
_memories: dict[str, Memory] = defaultdict(lambda: Memory(8))  # of each kind, as many as a hunt with a few lines makes


class Pool(Ratios):
    components: Components  # over the same background density as the ratios


class Rows(NamedTuple):
    """One data set, with its fits."""

    events: Counted
    ratios: Array  # over the stated shape, on the search grid
    ladder: Ladder


def remembered(key: tuple[Any, ...], events: Array, compute: Callable[[], _Value]) -> _Value:
    """Return what was lately computed for this key and these events, or compute it. A key starts with its kind."""
    return _memories[key[0]].get((key, array_digest(events), array_digest(counts_of(events))), compute)


def rounded_size(size: float) -> float:
    """Up to a power of √2, so that similar samples share their model."""
    return float(2 ** (math.ceil(2 * math.log2(max(size, 1)) - 1e-6) / 2))


@lru_cache(maxsize=256)
def peak_at(posterior: PosteriorModel, value: float) -> Peak:
    detector, parameter = posterior.detector, posterior.detector.parameter
    events = detector.sample(128, seed=derive("peak"), **{parameter.name: value})
    rows, which = LikelihoodHunt(posterior).condensed(events)
    log_posterior, grid = posterior.log_posterior(rows), posterior.grid
    widths = width(log_posterior, grid)
    if detector.offers.values:  # a line's long tails would inflate that standard deviation, so its core counts
        widths = (log_posterior > log_posterior.max(axis=1, keepdims=True) - math.log(2)) @ weights(grid) / FULL_WIDTH
    typical = float(np.median(widths[which]))
    return Peak(float(parameter.to_axis(value)), max(typical, parameter.span / (posterior.search_points - 1)))


def _some(first: int, last: int, most: int) -> Array:
    return np.unique(np.linspace(first, last, most).round().astype(int))


class FittedLikelihood(LikelihoodHunt):
    def __init__(
        self, posterior: PosteriorModel, stated: Shape, scale: float | None = None, peaks: Sequence[float] = ()
    ) -> None:
        super().__init__(posterior)
        known = tuple(peak_at(posterior, value) for value in peaks)
        self.model = SmoothModel(
            self.parameter, len(self.grid), stated, scale, known, values=posterior.detector.offers.values
        )
        self.peak_share = 0.0  # of the events, roughly

    @property
    def key(self) -> tuple[Any, ...]:
        return *super().key, astuple(replace(self.model, values=None)), self.peak_share

    def changed(self, peak_share: float | None = None, **of_model: Any) -> Self:
        other = copy.copy(self)
        other.model = replace(self.model, **of_model)
        other.peak_share = self.peak_share if peak_share is None else peak_share
        return other

    @property
    def identity(self) -> Hashable:
        """All that a fit depends on. Unlike `key`, it holds within one process only, and is quick."""
        return self.posterior, self.posterior.digest, self.model

    def with_peaks(self, masses: Sequence[float]) -> Self:
        """The same likelihood with further peaks in the background."""
        return self.changed(peaks=(*self.model.peaks, *(peak_at(self.posterior, mass) for mass in masses)))

    def smoothed(self, n: int) -> Self:
        """The same likelihood with a smooth factor on the background of n events, unless it has one."""
        if self.model.scale is not None:
            return self
        return self.changed(scale=self.posterior.detector.smooth_scale, size=rounded_size(n))

    def fitted_peak_share(self, events: Array) -> float:
        """Rounded to steps of √2 in the number of other events, so that similar samples share their toys."""
        if not self.model.peaks or size_of(events) <= _FEWEST_OTHERS:
            return 0.0
        shares = self.rows(events, Rate()).ladder.alone.shares[0]
        others = max(shares[: -self.model.peak_components].sum(), _FEWEST_OTHERS / size_of(events))
        return 1 - 2 ** (round(2 * math.log2(others)) / 2)

    def _signal_prior(self, grid: Array) -> Array:
        """A signal at a known peak could take over any part of it, and outweigh all others without any evidence."""
        near = sum((np.exp(-0.5 * ((grid - place) / w) ** 2) for place, w in self.model.peaks), np.zeros(len(grid)))
        return np.asarray(1 / (1 + _PEAK_SUPPRESSION / (1 - self.peak_share) * near))

    def _value_factors(self, events: Array) -> Array:
        """The components' densities of measured values over the stated one. A stated peak is scaled as a whole."""
        model, of_continuum = self.model, self.model.value_factors(events).T
        if not model.stated.peaks:
            return of_continuum
        places, shares = np.array(model.stated.peaks).T
        in_peaks = self.ratios(events, model.stated, places) * shares
        return np.asarray(
            (1 - in_peaks.sum(axis=1, keepdims=True)).clip(0) * of_continuum + in_peaks @ model.factors(places).T
        )

    def densities(self, events: Array, ratios: Array, background: Shape | None = None) -> Array:
        """Of the events in the model's components, over the `background` of their `ratios`, or the stated one.

        Where an event is a measured value, the factor acts on that, so that a spectrum may go on past the range's ends.
        """
        model, step = self.model, weights(self.grid).astype(np.float32)
        stated, places = np.float32(model.stated_density) * step, np.array([peak.place for peak in model.peaks])
        if not model.values:
            continuum = ratios @ (np.float32(model.factors(self.grid)) * stated).T
        elif background is None or background == model.stated:
            continuum = self._value_factors(events)
        else:
            flat = ratios @ step + 1e-30  # the density in a flat background, over that in this one
            over = flat * model.stated.density_at(self.posterior.detector, events, ratios / flat[:, None], self.grid)
            continuum = self._value_factors(events) * over[:, None]
        if not model.peaks:
            return np.ascontiguousarray(continuum, dtype=float)
        shoulders = ratios @ (np.float32(model.shoulders(self.grid)) * step).reshape(-1, len(step)).T
        if model.values:  # where a line between two points of the grid would come out too wide
            cores = self.ratios(events, background or model.stated, places)
        else:
            cores = ratios @ (np.array([spike(self.grid, place) for place in places], np.float32) * step).T
        of_peaks = np.dstack([cores, shoulders[:, ::2], shoulders[:, 1::2]]).reshape(len(ratios), model.peak_components)
        return np.hstack([continuum, of_peaks], dtype=float)

    def _ratios(self, events: Array) -> tuple[Counted, Array]:
        rows = self.condensed(events)[0]
        if self.model.values:  # `prepare` drops a line's far tails, which millions of events would notice
            return rows, self.ratios(rows, self.model.stated, self.grid)
        return rows, LikelihoodHunt.prepare(self, rows, self.model.stated).values

    def rows(self, events: Array, rate: Rate) -> Rows:
        """The test, the check, the inference and the limits all start from this fit, so it is remembered."""

        def fitted() -> Rows:
            key = "ratios", self.posterior, self.posterior.digest, self.model.stated
            return self.refitted(*remembered(key, events, lambda: self._ratios(events)), rate)

        return remembered(("rows", self.identity, rate), events, fitted)

    def refitted(self, rows: Counted, ratios: Array, rate: Rate) -> Rows:
        components = Components(self.densities(rows, ratios), rows.counts)
        penalty = partial(self.model.penalty_for_bumps, n=size_of(rows))
        return Rows(rows, ratios, Ladder(components, self.model.priors, rate, penalty))

    # The test of few events

    def pool_size(self, largest: int) -> int:
        return max(2048, 12 * largest)

    def prepare(self, events: Array, background: Shape) -> Pool:
        prior = weights(self.grid) * self._signal_prior(self.grid)
        if self.model.scale is not None:
            prior *= 1 + (_AT_ENDS - 1) * np.linspace(-1, 1, len(prior)) ** 2
        pool = Pool(super().prepare(events, background).values, prior)
        pool.components = Components(self.densities(events, pool.values, background), counts_of(events))
        return pool

    def _quadrature(self, rate: Rate, n: int) -> Quadrature:
        """Half the usual nodes, since every prior needs two sums."""
        usual = Quadrature.for_statistic(rate, n)
        return replace(usual, nodes=usual.nodes // 2)

    def statistic(self, pool: Pool, toys: Toys, rate: Rate) -> Array:  # type: ignore[override]
        quadrature = self._quadrature(rate, int(toys.sizes.mean()))
        return log_bayes_factors(pool, pool.components, self.model.priors, toys, quadrature)

    def null_toys(self, pool: Pool, rate: Rate, n: int, count: int, seed: int) -> tuple[Array, Array]:  # type: ignore[override]
        toys, _, toy_weights = weighted_toys(pool, rate.counts(n), self._quadrature(rate, n), count, seed)
        return self.statistic(pool, toys, rate), toy_weights

    # Selection and inference

    def _log_yield_error(self, ladder: Ladder, grid: Array) -> Array:
        """Roughly. Along a steep spectrum, a flat prior in the yield would favour the masses where that is large."""
        if (values := self.model.values) is None:
            return np.zeros(len(grid))
        density = np.exp(self.model.shape(ladder.alone.shares[0]).log_density(self.parameter, self.grid))
        widths = np.hypot(2 * math.sqrt(math.pi) * values.resolution(grid), values.widths[values.cell_of(grid)])
        return np.asarray(np.log1p(ladder.n * np.interp(grid, self.grid, density) * widths) / 2)

    def refitted_ratios(self, events: Array, background: Shape, rate: Rate, grid: Array) -> tuple[Array, Array]:
        fits = np.clip(3 * np.ptp(grid) / (self.grid[1] - self.grid[0]), _FEWEST_FITS, _MOST_FITS)
        stated, rows, some = self.model.stated, self.rows(events, rate), _some(0, len(grid) - 1, int(fits))
        signals = self.ratios(rows.events, stated, grid[some]).T
        mean = rows.ladder.beside(signals)
        shares = np.array([np.interp(grid, grid[some], column) for column in mean.shares.T])
        fitted = self.prepare(events, stated).components.densities @ shares + 1e-300
        log_prior = np.interp(grid, grid[some], rows.ladder.log_priors(signals, mean))
        log_prior += np.log(self._signal_prior(grid)) - self._log_yield_error(rows.ladder, grid)
        ratios = self.ratios(events, stated, grid) / fitted
        return ratios, counts_of(events) @ np.log(fitted, out=fitted) + log_prior

    def strength_probabilities(self, events: Array, background: Shape, mixture: Mixture) -> Array:
        """A stronger signal leaves less to the background. So that is refitted for each strength at the best mass,
        which stands for the masses around it.
        """
        rows, point = self.rows(events, mixture.quadrature.rate), mixture.log_posterior.argmax()
        at_best, odds = mixture.probability[:, point], mixture.quadrature.odds
        nodes = np.flatnonzero(at_best > UNLIKELY)
        some = odds[_some(nodes[0], nodes[-1], _FEWEST_FITS)]
        signals = self.ratios(rows.events, self.model.stated, mixture.grid[[point]]).T.repeat(len(some), axis=0)
        unchanged = rows.ladder.beside(signals, some)._replace(shares=rows.ladder.beside(signals[:1]).shares)
        log = np.log(at_best[nodes]) + np.interp(odds[nodes], some, rows.ladder.log_priors(signals, unchanged))

        is_near = peak_at(self.posterior, self.mass_at(mixture.grid[point])).covers(mixture.grid)
        chances = mixture.probability[:, ~is_near].sum(axis=1)
        chances[nodes] += (1 - chances.sum()) * softmax(log)
        return np.asarray(chances)

    def mass_at(self, axis: float) -> float:
        return float(self.parameter.from_axis(axis).clip(self.parameter.low, self.parameter.high))
