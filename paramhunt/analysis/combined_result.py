"""What several channels found together. The attributes are the numbers of result.json, computed on first use."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from paramhunt.analysis.channel import Member, shared_signal
from paramhunt.analysis.combined.steps import CombinedSteps, common_edge
from paramhunt.analysis.combined_excesses import CombinedExcesses
from paramhunt.analysis.diagnostics.problems import Problem
from paramhunt.analysis.export.bins import spectrum_rows
from paramhunt.analysis.export.workspace import check_can_export, workspace
from paramhunt.analysis.fields import Excess, Exclusion, Local, Test, UpperLimit, YieldAgreement
from paramhunt.analysis.hunt import Hunt, Steps
from paramhunt.analysis.inference.systematics import mass_reach
from paramhunt.analysis.joint_steps import steps_of
from paramhunt.analysis.limits.limits import CombinedLimits
from paramhunt.analysis.plan import Plan
from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.analysis.result import as_test
from paramhunt.analysis.shares import TotalExposure
from paramhunt.errors import InputError
from paramhunt.io.counted import size_of
from paramhunt.stats.calibration import EVIDENCE, MANY
from paramhunt.stats.intervals import Interval


class Combination:
    """Each channel has the background of its own verdict: the one that was given, or else any smooth one.

    A signal's yield counts its events in all channels together.
    """

    method = "likelihood"
    preferred = coupling_fit = None  # only one channel fits a coupling to its excess

    def __init__(self, members: Mapping[str, Member]) -> None:
        self.signal = shared_signal(members)
        self.members = {
            name: member._replace(plan=member.plan.smoothed()) if member.plan.assumes_shape else member
            for name, member in members.items()
        }
        self.plans = [member.plan for member in self.members.values()]
        exposures = [plan.limits.exposure for plan in self.plans if plan.limits.exposure]
        self.exposure = TotalExposure.of(exposures) if exposures else None
        self.space, self.named_mass, first = self.signal.space, self.signal.named, self.signal.space.parameters[0]
        self.search = [own.name for own in self.space.parameters]
        self.parameter = {"name": first.name, "unit": first.unit}
        self.experiment = self.plans[0].detector  # which stands for all where they must agree, as in their model
        self.detector = ", ".join(dict.fromkeys(plan.detector.name for plan in self.plans))
        self.systematics_in_words = self.by_channel([plan.systematics_in_words for plan in self.plans])
        self.n_events = sum(member.n_events for member in self.members.values())

    def by_channel(self, texts: Sequence[str]) -> str:
        """Join a text of each channel, with the channels' names unless all are the same."""
        if len(set(texts)) == 1:
            return texts[0]
        return "; ".join(f"{name} ({text})" for name, text in zip(self.members, texts, strict=True))

    # The test

    def _excesses_of(self, hunt_of: Callable[[Plan], Hunt]) -> CombinedExcesses:
        def beside(member: Member, peaks: tuple[float, ...]) -> Steps:
            return steps_of(hunt_of(member.plan.beside(peaks) if peaks else member.plan), member.events)

        return CombinedExcesses([partial(beside, member) for member in self.members.values()], self.signal)

    @cached_property
    def rivals(self) -> CombinedExcesses:
        return self._excesses_of(lambda plan: plan.own_hunt)

    @property
    def plain(self) -> CombinedSteps:
        """The steps with no line in the backgrounds but the declared ones."""
        return self.rivals.plain

    @property
    def verdict_steps(self) -> CombinedSteps:
        return self.rivals.tried[0]

    @cached_property
    def robust_steps(self) -> CombinedSteps:
        """The same with a smooth background in every channel, whatever was given."""
        if all(plan.robust_hunt is plan.own_hunt for plan in self.plans):
            return self.verdict_steps
        return self._excesses_of(lambda plan: plan.robust_hunt).tried[0]

    @property
    def robust(self) -> Test:
        return as_test(self.robust_steps)

    @property
    def test_statistic(self) -> float:
        return self.verdict_steps.test.statistic

    @property
    def p_value(self) -> float:
        return self.verdict_steps.test.p.value

    @property
    def p_value_error(self) -> float:
        return self.verdict_steps.test.p.error

    @property
    def p_value_is_bound(self) -> bool:
        return self.verdict_steps.test.p.is_bound

    @property
    def significance(self) -> float:
        return self.verdict_steps.significance

    @cached_property
    def local(self) -> Local:
        return self.rivals.local

    @property
    def out_of_range(self) -> list[str]:
        """The channels that have events, of which none lies in the searched range."""
        return [name for name, member in self.members.items() if len(member.events) and not member.n_events]

    @cached_property
    def problem(self) -> tuple[str, Problem] | None:
        """The first channel whose background does not fit, with the reason."""
        for name, steps in zip(self.members, self.plain.each, strict=True):
            if problem := steps.problem(has_excess=False):
                return name, problem
        if self.significance < EVIDENCE or self.space.is_joint:
            return None
        scan = self.verdict_steps.scan
        edge = common_edge(self.plain.each, float(scan.masses[scan.point]))
        return None if edge is None else (list(self.members)[edge[0]], edge[1])

    @property
    def mostly_vetoed(self) -> list[str]:
        """The channels of whose events more than half fit no signal."""
        pairs = zip(self.members.items(), self.plain.each, strict=True)
        return [name for (name, member), steps in pairs if size_of(steps.events) < member.n_events / 2]

    @property
    def has_verdict(self) -> bool:
        """Whether the test means anything. Where most of a channel's events were vetoed, only an excess does."""
        is_sound = not self.out_of_range and self.problem is None
        return is_sound and (not self.mostly_vetoed or self.significance >= EVIDENCE)

    @property
    def has_excess(self) -> bool:
        return self.has_verdict and self.significance >= EVIDENCE

    @property
    def rests_on_few_events(self) -> bool:
        """Whether the p-value is the formula's for many events, while channels with few have most sensitivity."""
        steps = self.verdict_steps
        if steps.test.null.toys or steps.share_of_formula < 1 or not self.n_events:
            return False
        sizes = np.array([own.n for own in steps.scan.scans]).clip(1)
        return bool(1 / np.sum(steps.scan.sensitivities**2 / sizes) < MANY)

    # The signal

    @property
    def joint(self) -> dict[str, Interval] | None:
        return self.verdict_steps.inference.intervals if self.n_events else None

    @property
    def mass(self) -> Interval | None:
        """The first searched parameter, whatever its name. It is None if a mass was named."""
        return self.joint[self.search[0]] if self.joint else None

    @property
    def signal_yield(self) -> Interval:
        return self.verdict_steps.inference.signal_yield

    @cached_property
    def best(self) -> Likelihood:
        """The fits beside the excess, or else beside a line that only some channels show, or the best fluctuation."""
        scan = self.verdict_steps.scan
        if self.has_excess and self.mass and not self.space.is_joint:
            return scan.at(self.space.parameter.to_axis([[self.mass["median"]]]))
        if self.named_mass is None and not self.has_excess and (lines := self.rivals.lines):
            return scan.at(self.space.parameter.to_axis([lines[:1]]))
        return scan.at(scan.points[[scan.point]])

    @cached_property
    def excesses(self) -> list[Excess]:
        if not self.has_excess:
            return []
        mass, events = float(self.best.masses[0]), self.signal_yield["median"]
        return [Excess(mass=mass, significance=self.significance, signal_yield=events), *self.rivals.further()]

    @property
    def may_appear_apart(self) -> bool:
        """Whether some detector's declared errors shift a signal by more than the width that it has there."""
        if self.space.is_joint:
            return False
        place, mass = self.best.points[0], float(self.best.masses[0])
        return any(
            mass_reach(steps.channel.posterior, steps.systematics, place).item() > steps.channel.peak_at(mass).width
            for steps in self.plain.each
            if steps.systematics
        )

    @property
    def yield_agreement(self) -> YieldAgreement:
        return self.best.agreement

    def spectrum(self) -> list[dict[str, Any]]:
        """Return the rows of spectrum.csv: each bin's events, fitted background and signal, channel by channel."""
        return [
            {"channel": name, **row}
            for number, name in enumerate(self.members)
            for row in spectrum_rows(self.best, number)
        ]

    def to_pyhf(self, mass: float) -> dict[str, Any]:
        """Return a pyhf workspace of all channels for a signal at this mass, whose `mu` counts the signal's events.

        Args:
            mass: The value of the searched parameter, in its unit.

        Returns:
            A dict that `pyhf.Workspace` takes. docs/named-mass.md describes it.
        """
        check_can_export(self.plans, mass)
        if not self.has_verdict:
            raise InputError("There is no workspace, since there is no verdict. Its text says what to mend.")
        scans = [steps.check.scan_beside(mass) for steps in self.plain.each]
        scan = Likelihood(scans, self.signal, self.space.parameter.to_axis([[mass]]))
        return workspace(scan, list(self.members), self.plans[0].limits.signal_error)

    # The limits

    @cached_property
    def limits(self) -> CombinedLimits:
        options = replace(self.plans[0].limits, exposure=self.exposure)
        assumed = self.by_channel([steps.background.limits_assume for steps in self.plain.each])
        return CombinedLimits(self.plain, options, self.plans[0].budget.seed, self.problem is None, assumed)

    @property
    def limit_background(self) -> str:
        """What the observed and the expected limits assume, in words."""
        return self.limits.background

    @property
    def upper_limit(self) -> UpperLimit | None:
        return None if self.out_of_range else self.limits.on_yield

    @cached_property
    def exclusion(self) -> Exclusion | None:
        return self.limits.exclusion(self.exposure) if self.exposure and not self.out_of_range else None
