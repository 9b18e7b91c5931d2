"""A background of known shape. Toys calibrate the test of few events, and a formula that of many."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from paramhunt.analysis.backgrounds.null_toys import NullToys, ToyBudget
from paramhunt.analysis.backgrounds.protocol import Background, Calibrated, Fit, Wording
from paramhunt.analysis.backgrounds.scan import MANY, Scan
from paramhunt.analysis.methods.protocol import Method
from paramhunt.analysis.shape import Shape
from paramhunt.io.counted import one_by_one, size_of
from paramhunt.physics.detector import Systematics
from paramhunt.quantities import Array, Parameter
from paramhunt.stats.calibration import Null, PValue
from paramhunt.stats.toys import Rate, Toys

MOST_SINGLE = 10_000  # events that the test of few can take one by one, as it does beside a large peak or signal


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

    def is_many(self, method: Method, n: int) -> bool:
        """Whether a fit's `method` tests n events by its scan. The counting methods have none."""
        return method.weighted and ((self.rate.mu_b or n) > MANY or n > MOST_SINGLE)

    def takes_highest_ratio(self, method: Method, events: Array) -> bool:
        return self.is_many(self.fit(method, events).method, size_of(events))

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
        if self.is_many(method, size_of(events)):
            return []
        toys, blocks, _ = self.null_toys(method, size_of(events))
        return [partial(toys.block, number) for number in range(blocks)]

    def null(self, method: Method, n: int) -> Null:
        toys, blocks, shift = self.null_toys(method, n)
        return toys.merged(blocks).shifted(shift)

    def test(self, method: Method, events: Array) -> Calibrated:
        fit, n = self.fit(method, events), size_of(events)
        if self.is_many(fit.method, n):
            scan = Scan.of(self.likelihood(fit), events, self.rate)
            statistic = scan.log_ratio
            null = scan.simulated_null(self.budget) if self.budget.always else scan.asymptotic_null
        else:
            pool = fit.method.prepare(one_by_one(events), self.shape)
            statistic = fit.method.statistic(pool, Toys.of_all(n), self.rate).item()
            null = self.null(fit.method, n)
        # Without a rate, one event or none cannot speak for a signal, whatever the rounding of the statistic.
        trivial = n < (2 if self.rate.mu_b is None else 1)
        return Calibrated(statistic, PValue(1.0, 0.0, False) if trivial else null.p_value(statistic), null)
