"""The likelihood hunt."""

import copy
from pathlib import Path
from typing import Any, Self

import numpy as np

from paramhunt.analysis.methods.combination import zoomed_grid
from paramhunt.analysis.methods.mass import covering_mass
from paramhunt.analysis.methods.measured_values import measured_values
from paramhunt.analysis.methods.protocol import Details, Finding, MassEstimate
from paramhunt.analysis.shape import Shape
from paramhunt.io.counted import Counted, counted, counts_of, size_of
from paramhunt.models.levelled import levelled
from paramhunt.models.trained import Model, PosteriorModel
from paramhunt.quantities import Array
from paramhunt.stats.calibration import Scale
from paramhunt.stats.evidence import Quadrature, Ratios, log_evidence, log_sum
from paramhunt.stats.importance import weighted_null
from paramhunt.stats.intervals import central_levels, summary, weights
from paramhunt.stats.signal_posterior import Mixture, log_products, small_mixtures
from paramhunt.stats.toys import Rate, Toys

_ROUGH_NODES = 48  # enough to find where the posterior lies
_MOST_CELLS = 12_000_000  # of (event, grid point) in memory
_MOST_VALUE_CELLS = 2_000_000  # the same for measured values, whose search grid already resolves every line
_PIECE = 500_000  # such cells at a time
_JOINT_PIECE = 500  # events
_NEGLIGIBLE_RATIO = 1e-9
_LEVEL_FROM = 200  # events, where a network's small bias starts to pass for a signal


class LikelihoodHunt:
    """ln B, the evidence for a signal of any mass and strength."""

    name = "likelihood"
    scale = Scale(-10.0, 0.002, 25_001)
    weighted = True

    def __init__(self, posterior: PosteriorModel) -> None:
        self.posterior, self.parameter = posterior, posterior.detector.parameter
        self.grid = self.parameter.grid(posterior.search_points)

    @property
    def key(self) -> tuple[Any, ...]:
        return self.name, self.posterior.digest

    @property
    def models(self) -> list[Model]:
        return [self.posterior]

    @property
    def settings(self) -> dict[str, float]:
        return {}

    def levelled(self, cache: Path | None = None) -> Self:
        """The same hunt on the `levelled` model."""
        other = copy.copy(self)
        other.posterior = levelled(self.posterior, cache)
        return other

    def for_size(self, size: float, cache: Path | None) -> Self:
        return self if size < _LEVEL_FROM else self.levelled(cache)

    def pool_size(self, largest: int) -> int:
        return max(4096, 12 * largest)

    def condensed(self, events: Array) -> tuple[Counted, Array]:
        """Rows that stand for the events, and the row of each. Measured values are binned, which saves time."""
        values = self.posterior.detector.offers.values
        return values.condensed(events) if values else (counted(events, counts_of(events)), np.arange(len(events)))

    def _over_background(self, events: Array, density: Array, background: Shape, grid: Array) -> Array:
        """r(m) = p(x | m) / ∫ b(m') p(x | m') dm'. The prior is flat, so the posterior can stand for p(x | m)."""
        return np.asarray(density / background.density_at(self.posterior.detector, events, density, grid)[..., None])

    def prepare(self, events: Array, background: Shape) -> Ratios:
        if values := measured_values(self.posterior):
            return Ratios(values.ratios(events, background, self.grid), weights(self.grid))
        density = np.exp(self.posterior.coarse_log_posterior(events, len(self.grid)))
        return Ratios(self._over_background(events, density, background, self.grid), weights(self.grid))

    def statistic(self, pool: Ratios, toys: Toys, rate: Rate) -> Array:
        return log_evidence(pool, toys, Quadrature.for_statistic(rate, int(toys.sizes.mean())))

    def tie_break(self, pool: Ratios, members: Array, statistic: float) -> Array:
        """Ties are rare, and count against the signal."""
        return np.zeros(len(members))

    def null_toys(self, pool: Ratios, rate: Rate, n: int, count: int, seed: int) -> tuple[Array, Array]:
        return weighted_null(pool, rate.counts(n), Quadrature.for_statistic(rate, n), count, seed)

    def ratios(self, events: Array, background: Shape, grid: Array) -> Array:
        """As `prepare`, at full resolution and on any grid."""
        if values := measured_values(self.posterior):
            return values.ratios(events, background, grid)
        model, out = self.posterior, np.empty((len(events), len(grid)))
        rows = max(1, _PIECE // len(model.grid))
        for start in range(0, len(events), rows):
            piece = events[start : start + rows]
            own = model.log_likelihood(piece, model.grid)
            wanted = own if grid is model.grid else model.log_likelihood(piece, grid)
            log_total = log_sum(own + np.log(weights(model.grid)))[:, None]
            in_background = background.density_at(model.detector, piece, np.exp(own - log_total), model.grid)
            out[start : start + rows] = np.exp(wanted - log_total) / (in_background[:, None] + 1e-300)
        return out

    def refitted_ratios(self, events: Array, background: Shape, rate: Rate, grid: Array) -> tuple[Array, Array]:
        """The ratios over the background that goes with a signal at each point, and that background's ln likelihood.

        A fixed shape is the same at all points.
        """
        return self.ratios(events, background, grid), np.zeros(len(grid))

    def strength_probabilities(self, events: Array, background: Shape, mixture: Mixture) -> Array:
        return mixture.strength_probabilities

    def examine(self, events: Array, background: Shape, rate: Rate) -> Finding:
        rows, which = self.condensed(events)

        def mixture_on(grid: Array, nodes: int = 0) -> Mixture:
            ratios, log_background = self.refitted_ratios(rows, background, rate, grid)
            quadrature = Quadrature.for_inference(rate, size_of(rows), nodes)
            return Mixture.resolved(ratios, grid, quadrature, log_background, rows.counts)

        grid, most = self.posterior.grid, _MOST_VALUE_CELLS if measured_values(self.posterior) else _MOST_CELLS
        if len(rows) * len(grid) > most:
            grid = self.parameter.grid(max(most // len(rows), len(self.grid)))
        mixture = mixture_on(zoomed_grid(mixture_on(grid, _ROUGH_NODES).log_posterior, grid))
        probability = mixture.signal_probabilities()[which]
        strengths = self.strength_probabilities(rows, background, mixture)
        signal_yield = summary(mixture.yield_quantiles(central_levels(), strengths))
        details = Details(signal_probability=probability, signal_yield=signal_yield)
        return Finding(probability > 0.5, mixture.grid, mixture.log_posterior if len(events) else None, details)

    def log_joint(self, events: Array, finding: Finding, background: Shape, rate: Rate, grid: Array) -> Array:
        model, n = self.posterior, len(events)
        ratios, log_background = self.refitted_ratios(events, background, rate, grid)
        quadrature = Quadrature.for_inference(rate, n, 24 if n <= 30 else 48 if n <= 2000 else 96)
        terms = np.zeros((quadrature.nodes, len(grid) * len(model.second_grid)))
        telling = np.flatnonzero(ratios.max(axis=1, initial=0) > _NEGLIGIBLE_RATIO)
        for rows in np.array_split(telling, 1 + len(telling) // _JOINT_PIECE):
            both = ratios[rows, :, None] * np.exp(model.log_conditional(events[rows], grid))
            terms += log_products(both.reshape(len(rows), terms.shape[1]), quadrature.odds)
        values = log_sum(terms.T + quadrature.log_weights(np.array([n]))).reshape(len(grid), -1)
        return np.asarray(values + log_background[:, None])

    def infer(self, events: Array, finding: Finding, background: Shape, rate: Rate, cache: Path | None) -> MassEstimate:
        return covering_mass(self.levelled(cache), events, finding, background, rate)

    def examine_many(self, events: Array, log_posteriors: Array, background: Shape) -> tuple[Array, Array]:
        grid = self.posterior.grid
        ratios = self._over_background(events, np.exp(log_posteriors), background, grid)
        probability, log_posterior = small_mixtures(ratios, grid)
        return probability > 0.5, log_posterior
