"""The likelihood hunt."""

from typing import Any

import numpy as np

from paramhunt.analysis.background import Background
from paramhunt.analysis.method import Finding
from paramhunt.analysis.posterior import zoomed
from paramhunt.models.trained import Model, PosteriorModel
from paramhunt.spec import Array
from paramhunt.stats.calibration import Scale
from paramhunt.stats.evidence import Quadrature, Ratios, log_evidence, log_sum
from paramhunt.stats.importance import weighted_null
from paramhunt.stats.intervals import central_levels, summary, weights
from paramhunt.stats.mixture import Mixture
from paramhunt.stats.toys import Rate, Toys

_POINTS = 401  # of the statistic's grid; inference uses the model's own


class LikelihoodHunt:
    """ln B, the evidence for a signal of any mass and strength."""

    name = "likelihood"
    scale = Scale(-10.0, 0.002, 25_001)
    weighted = True

    def __init__(self, posterior: PosteriorModel) -> None:
        self.posterior, self.parameter = posterior, posterior.detector.parameter
        self.grid = self.parameter.grid(min(_POINTS, len(posterior.grid)))

    @property
    def key(self) -> tuple[Any, ...]:
        return self.name, self.posterior.digest

    @property
    def models(self) -> list[Model]:
        return [self.posterior]

    def pool_size(self, largest: int) -> int:
        return max(4096, 12 * largest)

    def prepare(self, events: Array, background: Background) -> Ratios:
        """r(m) = p(x | m) / ∫ b(m') p(x | m') dm'. The prior is flat, so the posterior can stand for p(x | m)."""
        density, step = np.exp(self.posterior.coarse_log_posterior(events, len(self.grid))), weights(self.grid)
        expected = density @ (np.exp(background.log_density(self.parameter, self.grid)) * step).astype(np.float32)
        return Ratios(density / expected[:, None], step)

    def statistic(self, pool: Ratios, toys: Toys, rate: Rate) -> Array:
        return log_evidence(pool, toys, Quadrature.for_statistic(rate, int(toys.sizes.mean())))

    def null_toys(self, pool: Ratios, rate: Rate, n: int, count: int, seed: int) -> tuple[Array, Array]:
        return weighted_null(pool, rate.counts(n), Quadrature.for_statistic(rate, n), count, seed)

    def ratios(self, events: Array, background: Background, grid: Array) -> Array:
        """As `prepare`, at full resolution and on any grid."""
        model = self.posterior
        own = model.log_likelihood(events, model.grid)
        log_expected = log_sum(own + background.log_density(self.parameter, model.grid) + np.log(weights(model.grid)))
        return np.asarray(
            np.exp((own if grid is model.grid else model.log_likelihood(events, grid)) - log_expected[:, None])
        )

    def examine(self, events: Array, background: Background, rate: Rate) -> Finding:
        quadrature, mixtures = Quadrature.for_inference(rate, len(events)), []

        def log_posterior(grid: Array) -> Array:
            mixtures.append(Mixture(self.ratios(events, background, grid), grid, quadrature))
            return mixtures[-1].log_posterior

        grid, values = zoomed(log_posterior, self.posterior.grid)
        probability = mixtures[-1].signal_probabilities()
        signal_yield = summary(mixtures[-1].yield_quantiles(central_levels()))
        details = {"signal_probability": probability, "signal_yield": signal_yield}
        return Finding(probability > 0.5, grid, values if len(events) else None, details)
