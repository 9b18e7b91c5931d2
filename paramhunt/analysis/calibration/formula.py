"""The calibrations of the highest likelihood ratio, which is the statistic of many events."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from paramhunt.analysis.calibration.protocol import Calibrated, Calibration
from paramhunt.analysis.model.scan import Scan
from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.analysis.setup import ToyBudget
from paramhunt.analysis.statistics import HIGHEST_RATIO, LOG_SCALE
from paramhunt.io.counted import counted
from paramhunt.progress import progress
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.calibration import AsymptoticNull, NullDistribution, between

_TOYS = 2000  # which reach about 3σ


def fitted_toy(scan: Scan, shares: Array, seed: int) -> Array:
    """Draw a data set like the scanned one from the background whose components have these shares."""
    channel, rng, n = scan.channel, np.random.default_rng(seed), scan.n
    if (rate := channel.rate).mu_b is not None:
        n = rng.poisson(rng.gamma(rate.gamma[0], 1 / rate.gamma[1]) if rate.error else rate.mu_b)
    events, ratios, weights, is_simulated = channel.reference()
    if is_simulated:
        return channel.shape(shares).sample(channel.posterior.detector, int(n), seed)
    chances = weights * (channel.components(events, ratios) @ shares)
    return counted(events, rng.multinomial(n, chances / chances.sum()))


class Formula(Calibration):
    """The asymptotic formula of Gross and Vitells gives the p-value, without any toys."""

    @property
    def statistic_name(self) -> str:
        return HIGHEST_RATIO

    def null(self, likelihood: Likelihood) -> NullDistribution:
        return AsymptoticNull.of(LOG_SCALE, likelihood.path_length)

    def test(self, likelihood: Likelihood) -> Calibrated:
        null = self.null(likelihood)
        return Calibrated(likelihood.log_ratio, null.p_value(likelihood.log_ratio), null)


@dataclass(frozen=True)
class ScannedToys(Formula):
    """Toys check the formula. They come from the backgrounds as they are fitted beside the strongest signal."""

    budget: ToyBudget

    def null(self, likelihood: Likelihood) -> NullDistribution:
        best = likelihood.best_point
        fitted = [(scan, scan.yields_at(best).best.shares[0]) for scan in likelihood.scans]

        def highest(seed: int) -> float:
            toys = [Scan(scan.channel, fitted_toy(scan, shares, seed + k)) for k, (scan, shares) in enumerate(fitted)]
            return Likelihood(toys, likelihood.signal).log_ratio

        numbers = progress(range(self.budget.count or _TOYS), "background toys")
        values = np.array([highest(derive(self.budget.seed, "scan", number)) for number in numbers])
        return NullDistribution(LOG_SCALE, LOG_SCALE.tally(values)[None], weighted=False)


@dataclass(frozen=True)
class Handover(Calibration):
    """The significance is an average of the tests for few and for many events, so that it has no step between them."""

    few: Calibration
    many: Calibration
    share: float  # of the test for many

    @property
    def statistic_name(self) -> str:
        return self.many.statistic_name

    def test(self, likelihood: Likelihood) -> Calibrated:
        of_many = self.many.test(likelihood)
        return of_many._replace(p=between(self.few.test(likelihood).p, of_many.p, self.share))

    def in_words(self, null: NullDistribution) -> str:
        return f"{self.many.in_words(null)}, averaged with the toys of the Bayes factor"

    def toy_blocks(self) -> list[Callable[[], object]]:
        return self.few.toy_blocks()
