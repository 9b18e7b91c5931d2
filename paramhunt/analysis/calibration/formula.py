"""The calibrations of the highest likelihood ratio, which is the statistic of many events."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from paramhunt.analysis.calibration.protocol import Calibrated, Calibration
from paramhunt.analysis.calibration.toys import ToyBudget
from paramhunt.analysis.model.scan import Scan
from paramhunt.analysis.statistics import LOG_SCALE, HighestRatio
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


def scanned_null(highest: Callable[[int], float], budget: ToyBudget) -> NullDistribution:
    """Tally the highest ln likelihood ratio of many toys, each of which `highest` draws from a seed and scans."""
    numbers = progress(range(budget.count or _TOYS), "background toys")
    values = np.array([highest(derive(budget.seed, "scan", number)) for number in numbers])
    return NullDistribution(LOG_SCALE, LOG_SCALE.tally(values)[None], weighted=False)


@dataclass(frozen=True)
class _OfHighestRatio(Calibration):
    statistic: HighestRatio

    @property
    def statistic_name(self) -> str:
        return self.statistic.statistic_name

    @abstractmethod
    def null(self, scan: Scan) -> NullDistribution: ...

    def test(self, events: Array) -> Calibrated:
        value, null = self.statistic.of(events), self.null(self.statistic.scan(events))
        return Calibrated(value, null.p_value(value), null)


class Formula(_OfHighestRatio):
    """The asymptotic formula of Gross and Vitells gives the p-value, without any toys."""

    def null(self, scan: Scan) -> NullDistribution:
        return AsymptoticNull.of(LOG_SCALE, scan.path_length)


@dataclass(frozen=True)
class ScannedToys(_OfHighestRatio):
    """Toys check the formula. They come from the background as it is fitted beside the strongest signal."""

    budget: ToyBudget

    def null(self, scan: Scan) -> NullDistribution:
        def highest(seed: int) -> float:
            return Scan(scan.channel, fitted_toy(scan, scan.best.shares[0], seed)).log_ratio

        return scanned_null(highest, self.budget)


@dataclass(frozen=True)
class Handover(Calibration):
    """The significance is an average of the tests for few and for many events, so that it has no step between them."""

    few: Calibration
    many: Calibration
    share: float  # of the test for many

    @property
    def statistic_name(self) -> str:
        return self.many.statistic_name

    def test(self, events: Any) -> Calibrated:
        of_many = self.many.test(events)
        return of_many._replace(p=between(self.few.test(events).p, of_many.p, self.share))

    def in_words(self, null: NullDistribution) -> str:
        return f"{self.many.in_words(null)}, averaged with the toys of the Bayes factor"

    def toy_blocks(self) -> list[Callable[[], object]]:
        return self.few.toy_blocks()
