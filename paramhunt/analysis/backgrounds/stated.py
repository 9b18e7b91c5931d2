"""A background of known shape. Toys calibrate the test of few events, and a formula that of many."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from paramhunt.analysis.backgrounds.null_toys import NullToys, ToyBudget
from paramhunt.analysis.backgrounds.protocol import Background, Calibrated, Fit, Wording
from paramhunt.analysis.backgrounds.scan import MANY, Scan
from paramhunt.analysis.methods.protocol import Method
from paramhunt.analysis.shape import Shape
from paramhunt.io.counted import one_by_one, size_of
from paramhunt.physics.detector import Systematics
from paramhunt.quantities import Array, Parameter
from paramhunt.stats.calibration import Null, PValue, between
from paramhunt.stats.toys import Rate, Toys

MOST_SINGLE = 10_000  # events that the test of few can take one by one, as it does beside a large peak or signal
_HANDOVER = 20  # events, over which the toys give way to the formula. That is on the safe side there, by up to 0.4σ.


@dataclass(frozen=True)
class StatedBackground(Background):
    parameter: Parameter
    shape: Shape
    rate: Rate
    budget: ToyBudget
    systematics: Systematics = field(default=(), kw_only=True)

    @property
    def peaks_in_words(self) -> str:
        return ""

    @property
    def words(self) -> Wording:
        shape = self.shape.in_words(self.parameter) + self.peaks_in_words
        return Wording(
            name="the stated background",
            label="assumed shape",
            shape=shape,
            assumption=f"The background's shape is the stated one: {shape}. A wrong shape can fake a signal.",
            proviso=", over the assumed shape",
            otherwise="if the background may differ from the shape that you stated",
        )

    def method_for(self, method: Method, n: int) -> Method:
        return method.for_size(self.rate.mu_b or n, self.budget.cache)

    def fit(self, method: Method, events: Array) -> Fit:
        return Fit(self.method_for(method, size_of(events)), self.shape, self.rate)

    def toy_count(self, method: Method, size: float) -> int:
        return self.budget.count or min(160_000, max(4000 if method.weighted else 16_000, int(3e6 / max(size, 1))))

    def continuum_size(self, method: Method, n: int) -> float:
        """About how many of n events lie outside the known peaks, for a fit's `method`."""
        return self.rate.mu_b or n

    def share_of_scan(self, method: Method, n: int) -> float:
        """The weight of the scan's test in the significance of n events. The counting methods have no scan."""
        if not method.weighted or n > MOST_SINGLE:
            return float(method.weighted)
        return min(max((self.continuum_size(method, n) - MANY) / _HANDOVER, 0.0), 1.0)

    def takes_highest_ratio(self, method: Method, events: Array) -> bool:
        return self.share_of_scan(self.fit(method, events).method, size_of(events)) > 0

    def null_toys(self, method: Method, n: int) -> tuple[NullToys, int, float]:
        """The toys of a fit's `method`, how many blocks they have, and by how much the data's statistic is higher."""
        budget = self.budget
        per_block = math.ceil(self.toy_count(method, self.rate.mu_b or n) / budget.blocks)
        toys = NullToys(
            method, self.shape, self.rate, n, per_block, budget.seed, budget.cache, systematics=self.systematics
        )
        return toys, max(2, budget.blocks // budget.thinning), 0.0

    def toy_blocks(self, method: Method, events: Array) -> list[Callable[[], object]]:
        method = self.fit(method, events).method
        if self.share_of_scan(method, size_of(events)) == 1:
            return []
        toys, blocks, _ = self.null_toys(method, size_of(events))
        return [partial(toys.block, number) for number in range(blocks)]

    def null(self, method: Method, n: int) -> Null:
        toys, blocks, shift = self.null_toys(method, n)
        return toys.merged(blocks).shifted(shift)

    def _test_of_few(self, fit: Fit, events: Array) -> Calibrated:
        pool, n = fit.method.prepare(one_by_one(events), self.shape), size_of(events)
        statistic, null = fit.method.statistic(pool, Toys.of_all(n), self.rate).item(), self.null(fit.method, n)
        return Calibrated(statistic, null.p_value(statistic), null)

    def _test_of_scan(self, fit: Fit, events: Array) -> Calibrated:
        scan = Scan.of(self.likelihood(fit), events, self.rate)
        null = scan.simulated_null(self.budget) if self.budget.always else scan.asymptotic_null
        return Calibrated(scan.log_ratio, null.p_value(scan.log_ratio), null)

    def test(self, method: Method, events: Array) -> Calibrated:
        fit, n = self.fit(method, events), size_of(events)
        share = self.share_of_scan(fit.method, n)
        statistic, p, null = self._test_of_scan(fit, events) if share else self._test_of_few(fit, events)
        if 0 < share < 1:
            p, null = between(self._test_of_few(fit, events).p, p, share), replace(null, is_handing_over=True)
        # Without a rate, one event or none cannot speak for a signal, whatever the rounding of the statistic.
        trivial = n < (2 if self.rate.mu_b is None else 1)
        return Calibrated(statistic, PValue(1.0, 0.0, False) if trivial else p, null)
