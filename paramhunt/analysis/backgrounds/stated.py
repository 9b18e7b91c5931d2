"""A background of known shape. Toys drawn from that shape calibrate the statistic."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from paramhunt.analysis.backgrounds.null_toys import NullToys, ToyBudget
from paramhunt.analysis.backgrounds.protocol import Background, Calibrated, Fit, Wording
from paramhunt.analysis.backgrounds.toy_plan import ToyPlan, smaller_toys
from paramhunt.analysis.methods.protocol import Method
from paramhunt.analysis.shape import Shape
from paramhunt.quantities import Array, Parameter
from paramhunt.stats.calibration import Null, PValue
from paramhunt.stats.toys import Rate, Toys


@dataclass(frozen=True)
class StatedBackground(Background):
    parameter: Parameter
    shape: Shape
    rate: Rate
    budget: ToyBudget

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
            otherwise="If the background may differ from the shape that you stated:",
        )

    def method_for(self, method: Method, n: int) -> Method:
        return method.for_size(self.rate.mu_b or n, self.budget.cache)

    def fit(self, method: Method, events: Array) -> Fit:
        return Fit(self.method_for(method, len(events)), self.shape, self.rate)

    def toy_count(self, method: Method, size: float) -> int:
        return self.budget.count or min(160_000, max(4000 if method.weighted else 16_000, int(3e6 / max(size, 1))))

    def null_toys(self, method: Method, n: int) -> tuple[NullToys, int, float]:
        """The toys of a fit's `method` for n events, how many blocks they have, and `ToyPlan.shift`."""
        plan, budget = smaller_toys(n, self.rate, 0.0) if method.weighted else ToyPlan(n, self.rate), self.budget
        per_block = math.ceil(self.toy_count(method, plan.rate.mu_b or plan.n) / budget.blocks)
        toys = NullToys(method, self.shape, plan.rate, plan.n, per_block, budget.seed, budget.cache)
        return toys, max(2, budget.blocks // budget.thinning), plan.shift

    def toy_blocks(self, method: Method, events: Array) -> list[Callable[[], object]]:
        toys, blocks, _ = self.null_toys(self.fit(method, events).method, len(events))
        return [partial(toys.block, number) for number in range(blocks)]

    def null(self, method: Method, n: int) -> Null:
        toys, blocks, shift = self.null_toys(method, n)
        return toys.merged(blocks).shifted(shift)

    def test(self, method: Method, events: Array) -> Calibrated:
        method, n = self.fit(method, events).method, len(events)
        statistic = method.statistic(method.prepare(events, self.shape), Toys.of_all(n), self.rate)[0].item()
        null = self.null(method, n)
        # Without a rate, one event or none cannot speak for a signal, whatever the rounding of the statistic.
        trivial = n < (2 if self.rate.mu_b is None else 1)
        return Calibrated(statistic, PValue(1.0, 0.0, False) if trivial else null.p_value(statistic), null)
