"""The three steps for channels that share a signal. Each channel comes as the steps of its own hunt."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from paramhunt.analysis.calibration.choice import handed_over, share_for_size
from paramhunt.analysis.calibration.formula import fitted_toy, scanned_null
from paramhunt.analysis.calibration.protocol import Calibrated, Calibration
from paramhunt.analysis.calibration.shared_signal_toys import CombinedToys, background_size
from paramhunt.analysis.calibration.toys import ToyBudget
from paramhunt.analysis.combined.posterior import CombinedPosterior
from paramhunt.analysis.diagnostics.edges import edge_margin
from paramhunt.analysis.diagnostics.problems import Problem
from paramhunt.analysis.hunt import Steps
from paramhunt.analysis.model.scan import Scan
from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.analysis.signal import Signal
from paramhunt.analysis.statistics import LOG_SCALE, HighestRatio
from paramhunt.io.counted import size_of
from paramhunt.random_streams import derive
from paramhunt.stats.calibration import AsymptoticNull, NullDistribution, PValue, one_sided_z


@dataclass(frozen=True)
class _OfCombinedRatio(Calibration):
    """The highest ln likelihood ratio is calibrated by the formula, or by toys if the budget asks for those."""

    budget: ToyBudget

    @property
    def statistic_name(self) -> str:
        return HighestRatio.statistic_name

    def _null(self, scan: Likelihood) -> NullDistribution:
        if not self.budget.always:
            return AsymptoticNull.of(LOG_SCALE, scan.path_length)

        def highest(seed: int) -> float:
            toys = [
                Scan(own.channel, fitted_toy(own, part.best.shares[scan.point], derive(seed, number)))
                for number, (own, part) in enumerate(zip(scan.scans, scan.yields.parts, strict=True))
            ]
            return Likelihood(toys, scan.signal).log_ratio

        return scanned_null(highest, self.budget)

    def test(self, scan: Likelihood) -> Calibrated:
        null = self._null(scan)
        return Calibrated(scan.log_ratio, null.p_value(scan.log_ratio), null)


class CombinedSteps:
    """Each step is taken when it is first read."""

    def __init__(self, each: Sequence[Steps], signal: Signal) -> None:
        self.each, self.signal, self.n_events = each, signal, sum(size_of(steps.events) for steps in each)

    @classmethod
    def of_one(cls, steps: Steps) -> "CombinedSteps":
        return cls([steps], Signal(steps.channel.space, named=steps.hunt.mass))

    @cached_property
    def scan(self) -> Likelihood:
        return Likelihood([steps.scan for steps in self.each], self.signal)

    @property
    def share_of_formula(self) -> float:
        """The weight of the test for many events. As in one channel, that test serves one parameter only."""
        if not (size := sum(map(background_size, self.each))):  # no toy would have an event
            return 1.0
        return 0.0 if self.signal.space.is_joint else share_for_size(self.n_events, size)

    @cached_property
    def calibration(self) -> Calibration:
        many = _OfCombinedRatio(self.each[0].hunt.budget)
        return handed_over(CombinedToys(self.each, self.scan), many, self.share_of_formula)

    @cached_property
    def test(self) -> Calibrated:
        """Step one: can the backgrounds alone explain the events of all channels?"""
        tested = self.calibration.test(self.scan)
        # One event can speak for a signal only if the rate or the mass is known, whatever the statistic's rounding.
        knows_more = self.signal.named is not None or any(steps.background.rate.mu_b for steps in self.each)
        is_trivial = self.n_events < (1 if knows_more else 2)
        return tested._replace(p=PValue(1.0, 0.0, False)) if is_trivial else tested

    @property
    def significance(self) -> float:
        return one_sided_z(self.test.p.value)

    @cached_property
    def inference(self) -> CombinedPosterior:
        """Steps two and three: which events are signal, and what do they say of it?"""
        return CombinedPosterior(self.each, self.scan)


def common_edge(each: Sequence[Steps], mass: float) -> tuple[int, Problem] | None:
    """Report edges near this mass that explain the channels' events better than signals do, with the clearest's number.

    An edge is no problem where there is a control sample, since that has it too.
    """
    found = [
        edge_margin(steps.check.lines, mass, steps.background.rate, not steps.background.control) for steps in each
    ]
    margins = [margin for margin, _ in found]
    return (clearest := int(np.argmax(margins)), found[clearest][1]) if sum(margins) > 0 else None
