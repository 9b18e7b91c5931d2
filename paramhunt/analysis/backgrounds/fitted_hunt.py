"""The likelihood hunt over a background that is fitted to the events: a smooth one, or one with known peaks."""

import copy
import math
from collections.abc import Sequence
from dataclasses import astuple, replace
from functools import lru_cache
from typing import Any

import numpy as np

from paramhunt.analysis.backgrounds.family import BackgroundFamily, Components, Peak
from paramhunt.analysis.methods.likelihood import LikelihoodHunt
from paramhunt.analysis.shape import Shape
from paramhunt.models.trained import PosteriorModel
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.background_fit import fit_background
from paramhunt.stats.evidence import Quadrature, Ratios, log_sum
from paramhunt.stats.fitted_evidence import Shapes, best_shapes, log_fitted_evidence
from paramhunt.stats.fitted_importance import signal_tilts, tilted_toys
from paramhunt.stats.importance import weighted_toys
from paramhunt.stats.intervals import normalise, quantiles, weights, width
from paramhunt.stats.signal_posterior import Mixture
from paramhunt.stats.toys import Rate, Toys

_FEW = 80  # events
_BROAD = 0.15  # of the range, where a typical event's ratio is above 0
_ABSORBED_FROM = 40  # events, where the fit starts to absorb much of such a broad signal
_FEWEST_OTHERS = 3  # events beside the known peaks
_FITTED_POINTS = 201  # of a grid; the background is interpolated between them
_YIELD_MASSES = 5
_YIELD_FITS = 17  # for each of those


def _quadrature(rate: Rate, n: int) -> Quadrature:
    """Half the usual nodes for few events, where every simple shape needs its own sum."""
    usual = Quadrature.for_statistic(rate, n)
    return replace(usual, nodes=usual.nodes // 2) if (rate.mu_b or n) <= _FEW else usual


def _some(count: int, most: int) -> Array:
    """At most `most` of `count` places, evenly spread and with both ends."""
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


@lru_cache(maxsize=64)
def _peak(posterior: PosteriorModel, value: float) -> Peak:
    detector, parameter = posterior.detector, posterior.detector.parameter
    events = detector.sample(128, seed=derive("peak"), **{parameter.name: value})
    typical = float(np.median(width(posterior.log_posterior(events), posterior.grid)))
    step = parameter.span / (posterior.search_points - 1)
    return Peak(float(parameter.to_axis(value)), max(typical, step))


class FittedHunt(LikelihoodHunt):
    """`stats.fitted_evidence` has the statistic. Inference refits the background beside a signal at each mass."""

    def __init__(
        self, posterior: PosteriorModel, stated: Shape, scale: float | None, peaks: Sequence[float] = ()
    ) -> None:
        """Without a `scale`, the continuum has the stated shape."""
        super().__init__(posterior)
        self.family = BackgroundFamily(self.parameter, stated, scale, tuple(_peak(posterior, value) for value in peaks))
        self.peak_share = 0.0  # of the events, roughly; the others decide how flexible the continuum is

    @property
    def key(self) -> tuple[Any, ...]:
        family = self.family
        return *super().key, astuple(family.stated), family.scale, family.peaks, self.peak_share

    def around(self, stated: Shape) -> "FittedHunt":
        other = copy.copy(self)
        other.family = replace(self.family, stated=stated)
        return other

    def with_peak_share(self, share: float) -> "FittedHunt":
        other = copy.copy(self)
        other.peak_share = share
        return other

    def fitted_peak_share(self, events: Array) -> float:
        """Rounded to steps of √2 in the number of other events, so that similar samples share their toys."""
        n = len(events)
        if not self.family.peaks or n <= _FEWEST_OTHERS:
            return 0.0
        plain = self.with_peak_share(0.0)
        components = plain.components(Rate(), n).free_sum()
        densities = self.in_components(self.prepare(events, self.family.stated), components)
        shares = fit_background(densities, components.candidates[0].counts, Toys.of_all(n)).shares[0]
        others = max(shares[: components.peaks[0][0]].sum(), _FEWEST_OTHERS / n)  # the peaks come last
        return 1 - 2 ** (round(2 * math.log2(others)) / 2)

    def pool_size(self, largest: int) -> int:
        return max(2048, 12 * largest)

    def prepare(self, events: Array, background: Shape) -> Ratios:
        pool = super().prepare(events, background)
        pool.prior *= self.family.signal_prior(self.grid, self.peak_share)
        pool.prior /= pool.prior.sum()
        return pool

    def components(self, rate: Rate, n: int) -> Components:
        return self.family.components(self.grid, rate.mu_b or n, self.peak_share)

    def in_components(self, pool: Ratios, components: Components) -> Array:
        """Each event's density in each component, (events, components), over its density in the pool's background."""
        return np.asarray(pool.values @ (components.densities * weights(self.grid)).T.astype(np.float32), dtype=float)

    def statistic(self, pool: Ratios, toys: Toys, rate: Rate) -> Array:
        n = int(toys.sizes.mean())
        components = self.components(rate, n)
        densities = self.in_components(pool, components)
        return log_fitted_evidence(pool, densities, components.candidates, toys, _quadrature(rate, n))

    def null_toys(self, pool: Ratios, rate: Rate, n: int, count: int, seed: int) -> tuple[Array, Array]:
        counts, size = rate.counts(n), (rate.mu_b or n) * (1 - self.peak_share)
        is_broad = np.median(np.diff(pool.spans)) > _BROAD * len(self.grid)
        if self.family.scale and is_broad and size >= _ABSORBED_FROM:
            densities = self.in_components(pool, self.components(rate, n).free_sum())
            toys, toy_weights = tilted_toys(signal_tilts(pool, densities, counts), counts, count, seed)
        else:
            # Among many events, most signal fractions would be far more than can just be seen.
            proposal = _quadrature(Rate(n) if rate.mu_b is None and n > _FEW else rate, n)
            toys, _, toy_weights = weighted_toys(pool, counts, proposal, count, seed)
        return self.statistic(pool, toys, rate), toy_weights

    def _fit(
        self, events: Array, background: Shape, rate: Rate, signal: Array, signal_yield: Array | None = None
    ) -> tuple[Array, Shapes]:
        """The events' densities in the components, and the best background beside each row of `signal`."""
        components = self.components(rate, len(events))
        densities = self.in_components(self.prepare(events, background), components)
        return densities, best_shapes(densities, components.candidates, signal, signal_yield)

    def refitted_ratios(self, events: Array, background: Shape, rate: Rate, grid: Array) -> tuple[Array, Array]:
        ratios, some = self.ratios(events, background, grid), _some(len(grid), _FITTED_POINTS)
        densities, shapes = self._fit(events, background, rate, ratios[:, some].T)
        shapes = shapes.between(grid[some], grid)
        fitted = densities @ shapes.shares.T
        ratios /= fitted
        log_prior = shapes.log_prior + np.log(self.family.signal_prior(grid, self.peak_share))
        return ratios, np.log(fitted, out=fitted).sum(axis=0) + log_prior

    def strength_probabilities(self, events: Array, background: Shape, mixture: Mixture) -> Array:
        """A stronger signal leaves less to the background, so that is refitted at each strength too."""
        quadrature, n = mixture.quadrature, len(events)
        masses = quantiles(mixture.log_posterior, mixture.grid, (np.arange(_YIELD_MASSES) + 0.5) / _YIELD_MASSES)
        odds, some = quadrature.odds, _some(quadrature.nodes, _YIELD_FITS)
        yields, signals = n * odds / (1 + odds), self.ratios(events, background, masses).T
        densities, shapes = self._fit(
            events, background, quadrature.rate, signals.repeat(len(some), axis=0), np.tile(yields[some], len(masses))
        )
        total = np.zeros(quadrature.nodes)
        for rows, signal in zip(np.arange(len(shapes.shares)).reshape(len(masses), -1), signals, strict=True):
            own = Shapes(shapes.shares[rows], shapes.log_prior[rows]).between(yields[some], yields)
            log = np.log(own.shares @ densities.T + odds[:, None] * signal).sum(axis=1)
            log += own.log_prior + quadrature.log_weights(np.array([n]))[0]
            total += np.exp(log - log_sum(log))
        return total / len(masses)

    def fitted_background(self, events: Array, rate: Rate, mass: float | None = None) -> Shape:
        """The best shape beside a signal at `mass`, or without a signal."""
        stated, signal, signal_yield = self.family.stated, np.zeros((1, len(events))), np.zeros(1)
        if mass is None:
            shapes = self._fit(events, stated, rate, signal, signal_yield)[1]
        else:
            shapes = self._fit(events, stated, rate, self.ratios(events, stated, self.parameter.to_axis([mass])).T)[1]
        return self.components(rate, len(events)).background(shapes.shares[0])

    def examine_many(self, events: Array, log_posteriors: Array, background: Shape) -> tuple[Array, Array]:
        """Each toy needs fits of its own, so this is no faster than `examine`."""
        findings, grid = [self.examine(toy, background, Rate()) for toy in events], self.posterior.grid
        spread = [np.interp(grid, f.grid, np.asarray(f.log_posterior), left=-200, right=-200) for f in findings]
        return np.array([finding.kept for finding in findings]), normalise(np.array(spread), grid)
