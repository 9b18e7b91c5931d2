"""A background that is fitted to the events: the stated shape times a smooth factor, beside any known peaks."""

import math
from dataclasses import dataclass

from paramhunt.analysis.backgrounds.fitted_hunt import FittedHunt
from paramhunt.analysis.backgrounds.null_toys import NullToys
from paramhunt.analysis.backgrounds.protocol import Fit, Wording
from paramhunt.analysis.backgrounds.stated import StatedBackground
from paramhunt.analysis.backgrounds.toy_plan import smaller_toys
from paramhunt.analysis.backgrounds.veto import Veto
from paramhunt.analysis.methods.protocol import Method
from paramhunt.quantities import Array


@dataclass(frozen=True)
class SmoothBackground(StatedBackground):
    """Only a likelihood can fit it, so it takes no more of a method than its posterior model."""

    scale: float | None  # the factor's narrowest structure; None for no factor, so that only the peaks are fitted
    peaks: tuple[float, ...] = ()
    veto: Veto | None = None

    @property
    def peaks_in_words(self) -> str:
        places = ", ".join(f"{peak:g}" for peak in self.peaks)
        return f"; peaks of any size at {places} {self.parameter.unit}".rstrip() if places else ""

    @property
    def words(self) -> Wording:
        if self.scale is None:
            return super().words
        shape = f"any smooth shape: no structure narrower than {self.scale:.2g} in {self.parameter.axis_name}"
        shape += self.peaks_in_words
        assumption = (
            f"The background has {shape}. A narrower bump in it counts as a signal, unless it is a declared peak. "
            "This p-value is approximate: an unfavourable shape can give two to three times the nominal rate of false "
            "alarms."
        )
        return Wording("any smooth background", "smooth background", shape, assumption)

    def likelihood(self, method: Method) -> FittedHunt:
        return FittedHunt(method.posterior, self.shape, self.scale, self.peaks)

    def method_for(self, method: Method, n: int) -> FittedHunt:
        return self.likelihood(method).for_size(self.rate.mu_b or n, self.budget.cache)

    def fit(self, method: Method, events: Array) -> Fit:
        fitted = self.method_for(method, len(events))
        return Fit(fitted.with_peak_share(fitted.fitted_peak_share(events)), self.shape, self.rate)

    def toy_count(self, method: Method, size: float) -> int:
        return self.budget.count or max(4000, min(int(4e6 / max(size, 1)), 32_000 if size < 30 else 20_000))

    def null_toys(self, method: FittedHunt, n: int) -> tuple[NullToys, int, float]:  # type: ignore[override]
        plan, budget = smaller_toys(n, self.rate, method.peak_share), self.budget
        shapes = method.family.toy_shapes(plan.peak_share)
        blocks = len(shapes) * math.ceil(budget.blocks / len(shapes))
        per_block = math.ceil(self.toy_count(method, plan.rate.mu_b or plan.n) / blocks)
        method, vetoes = method.with_peak_share(plan.peak_share), self.veto is not None
        toys = NullToys(method, self.shape, plan.rate, plan.n, per_block, budget.seed, budget.cache, shapes, vetoes)
        return toys, blocks, plan.shift
