"""A background that is fitted to the events: the stated shape times a smooth factor, beside any known peaks."""

import math
from dataclasses import dataclass
from typing import cast

from paramhunt.analysis.backgrounds.fitted_likelihood import FittedLikelihood, rounded_size
from paramhunt.analysis.backgrounds.null_toys import NullToys
from paramhunt.analysis.backgrounds.protocol import Fit, Wording
from paramhunt.analysis.backgrounds.stated import StatedBackground
from paramhunt.analysis.backgrounds.veto import Veto
from paramhunt.analysis.methods.protocol import Method
from paramhunt.io.counted import size_of
from paramhunt.quantities import Array

_PEAK_EVENTS = 40  # that a toy may hold even if it has fewer others
_NAMED_PEAKS = 6


@dataclass(frozen=True)
class SmoothBackground(StatedBackground):
    """Only a likelihood can fit it, so it takes no more of a method than its posterior model."""

    scale: float | None  # the factor's narrowest structure; None for no factor, so that only the peaks are fitted
    peaks: tuple[float, ...] = ()
    veto: Veto | None = None

    @property
    def peaks_in_words(self) -> str:
        if len(self.peaks) > _NAMED_PEAKS:
            return f"; {len(self.peaks)} peaks of any size"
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

    def method_for(self, method: Method, n: int) -> FittedLikelihood:
        size, likelihood = self.rate.mu_b or n, FittedLikelihood(method.posterior, self.shape, self.scale, self.peaks)
        return likelihood.for_size(size, self.budget.cache).changed(size=rounded_size(size))

    def fit(self, method: Method, events: Array) -> Fit:
        likelihood = self.method_for(method, size_of(events))
        share = likelihood.fitted_peak_share(events)
        others = (self.rate.mu_b or size_of(events)) * (1 - share)
        return Fit(likelihood.changed(share, size=rounded_size(others)), self.shape, self.rate)

    def likelihood(self, fit: Fit) -> FittedLikelihood:
        return cast(FittedLikelihood, fit.method)

    def continuum_size(self, method: Method, n: int) -> float:
        return self.rate.mu_b or n * (1 - cast(FittedLikelihood, method).peak_share)

    def toy_count(self, method: Method, size: float) -> int:
        return self.budget.count or max(4000, min(int(4e5 / max(size, 1)), 32_000))

    def null_toys(self, method: Method, n: int) -> tuple[NullToys, int, float]:
        """Events in a known peak say nothing of a signal elsewhere, so a toy has fewer of them.

        They only lower the statistic by the ln of the share of events that they leave.
        """
        likelihood, budget = cast(FittedLikelihood, method), self.budget
        share, size = likelihood.peak_share, n
        if self.rate.mu_b is None and n * share > _PEAK_EVENTS:
            size = round(n * (1 - share) + _PEAK_EVENTS)
            share = _PEAK_EVENTS / size
        shapes = likelihood.model.toy_shapes(share)
        blocks = len(shapes) * math.ceil(budget.blocks / len(shapes))
        per_block = math.ceil(self.toy_count(method, self.rate.mu_b or size) / blocks)
        settings = per_block, budget.seed, budget.cache, shapes, self.veto is not None, self.systematics
        toys = NullToys(likelihood.changed(share), self.shape, self.rate, size, *settings)
        return toys, blocks, math.log((1 - likelihood.peak_share) / (1 - share))
