"""What the hunts of a plan found. The attributes are the numbers of result.json; most are computed on first use."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from paramhunt.analysis.combined.steps import CombinedSteps
from paramhunt.analysis.diagnostics.problems import Problem
from paramhunt.analysis.duplicates import duplicate_events
from paramhunt.analysis.event_checks import unusual_events
from paramhunt.analysis.excesses import Excesses, NamedExcess
from paramhunt.analysis.export.bins import spectrum_rows
from paramhunt.analysis.export.workspace import check_can_export, workspace
from paramhunt.analysis.fields import (
    Excess,
    Exclusion,
    GoodnessOfFit,
    Local,
    MassError,
    Preferred,
    SourceCost,
    Test,
    TiltedTest,
    UpperLimit,
)
from paramhunt.analysis.histograms import is_binned, of_single_events
from paramhunt.analysis.hunt import Hunt, Steps
from paramhunt.analysis.inference.posterior import Posterior
from paramhunt.analysis.inference.second_parameter import Joint
from paramhunt.analysis.joint_steps import steps_of
from paramhunt.analysis.limits.limits import Limits
from paramhunt.analysis.limits.preferred import CouplingFit
from paramhunt.analysis.methods.choice import max_events
from paramhunt.analysis.plan import Plan
from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.analysis.signal import Signal
from paramhunt.errors import InputError
from paramhunt.io.counted import counted, counts_of, size_of
from paramhunt.moved import retired_members, retired_names
from paramhunt.quantities import Array
from paramhunt.stats.calibration import EVIDENCE, HINT, one_sided_z
from paramhunt.stats.intervals import Interval

__getattr__ = retired_names(__name__)


def check_size(plan: Plan, events: Array) -> None:
    """Refuse more single events in range than the plan's method takes."""
    detector, method = plan.detector, plan.method.name
    if (n := int(detector.in_range(events).sum())) > (most := max_events(method, detector)) and not is_binned(events):
        where = f" in {len(detector.searched)} parameters" if len(detector.searched) > 1 else ""
        raise InputError(f"method={method} takes at most {most} events{where}, not {n}. Select fewer.")


def as_test(steps: Steps | CombinedSteps) -> Test:
    statistic, p, _ = steps.test
    return Test(
        test_statistic=statistic,
        p_value=p.value,
        p_value_error=p.error,
        p_value_is_bound=p.is_bound,
        significance=steps.significance,
    )


@retired_members
class Result:
    """`own`, `robust_steps` and `verdict_steps` are the steps of the plan's hunts, and each has its `background`.

    Where a shape that nobody stated does not fit, `shape_was_replaced`: the plan is then that of a smooth background.

    Events go by their numbers in the input, from 1. `events` are those that enter the own hunt, and `numbers` theirs.
    A histogram or a long list `is_counted`: its rows are bins, and the fields that name events are None.
    `detector` is a name, as in result.json; `experiment` is the `Detector` itself.
    """

    def __init__(
        self,
        hunter: Plan,
        events: Array,
        event_ids: Sequence[str] | None = None,
        input_level: str = "measured",
        notes: Sequence[str] = (),
    ) -> None:
        self.plan, self.input_level, self.notes = hunter, input_level, list(notes)
        self.is_counted = is_binned(events)
        self.input_events = counted(np.array(events), counts_of(events)) if self.is_counted else np.array(events)
        self.method = self.plan.method.name
        self.models = {model.kind: model.source for model in self.plan.method.models}
        self.event_ids = None if event_ids is None else list(event_ids)
        self.experiment = self.plan.detector
        self.detector, self.space = self.experiment.name, self.plan.method.posterior.search_space
        self.search, self.named_mass = list(self.experiment.search), self.plan.mass
        self.systematics_in_words = self.plan.systematics_in_words
        self.parameter = {"name": self.experiment.parameter.name, "unit": self.experiment.parameter.unit}

        inside = self.experiment.in_range(self.input_events)
        self.in_range, self.n_events = np.flatnonzero(inside) + 1, size_of(self.input_events[inside])
        check_size(self.plan, self.input_events)

        self._steps: dict[Hunt, Steps] = {}
        plain = self._plain(self.plan.own_hunt)
        self.shape_was_replaced = self.plan.assumes_shape and plain.check.has_wrong_shape
        if self.shape_was_replaced:
            self.plan = self.plan.smoothed()
        is_verdict = self.plan.own_hunt is self.plan.verdict_hunt and self.plan.has_likelihood
        self.own = self.verdict_steps if is_verdict else plain
        self.events, self.numbers = self.own.events, self.own.numbers
        self.test_statistic, (self.p_value, self.p_value_error, self.p_value_is_bound), self.null = self.own.test
        self.significance = self.own.significance

    def __repr__(self) -> str:
        return f"Result(method={self.method!r}, n_events={self.n_events}, p_value={self.p_value:.3g})"

    # The other tests

    def _plain(self, hunt: Hunt) -> Steps:
        """The steps of one of the plan's hunts, with no line in the background but the declared ones."""
        if hunt not in self._steps:
            self._steps[hunt] = steps_of(hunt, self.input_events)
        return self._steps[hunt]

    def _excesses_of(self, plain: Steps, beside: Callable[[tuple[float, ...]], Hunt]) -> Excesses:
        return (Excesses if self.named_mass is None else NamedExcess)(plain, beside, self.input_events)

    @cached_property
    def _excesses(self) -> Excesses:
        if self.plan.verdict_hunt is self.plan.robust_hunt:
            return self._robust_excesses
        return self._excesses_of(self._plain(self.plan.own_hunt), lambda masses: self.plan.beside(masses).own_hunt)

    @cached_property
    def _robust_excesses(self) -> Excesses:
        return self._excesses_of(self.smooth_steps, lambda masses: self.plan.beside(masses).robust_hunt)

    @property
    def smooth_steps(self) -> Steps:
        """The hunt over a smooth background, before any line is found."""
        return self._plain(self.plan.robust_hunt)

    @property
    def robust_steps(self) -> Steps:
        return self._robust_excesses.strongest

    @property
    def verdict_steps(self) -> Steps:
        return self._excesses.strongest

    @property
    def verdict(self) -> Any:
        """The same as `verdict_steps`. A `PresentedResult` adds its words."""
        return self.verdict_steps

    @property
    def robust(self) -> Test:
        return as_test(self.robust_steps)

    @cached_property
    def tilted(self) -> list[TiltedTest]:
        tests = [(tilt, steps_of(hunt, self.events).test.p) for tilt, hunt in self.plan.tilted_hunts]
        return [
            {"tilt": tilt, "p_value": p.value, "p_value_is_bound": p.is_bound, "significance": one_sided_z(p.value)}
            for tilt, p in tests
        ]

    @cached_property
    def local(self) -> Local:
        """The local significance at each mass. At each excess, it has the others in the background."""
        if self.named_mass is not None:
            return CombinedSteps.of_one(self.verdict_steps).scan.local
        scan = self.verdict_steps.scan
        significance = scan.local()
        for other in self._excesses.others if self.has_excess else ():
            near = np.flatnonzero(other.scan.peak.covers(scan.grid))
            significance[near] = np.maximum(significance[near], other.scan.local(near))
        local: Local = {
            "mass": scan.masses.tolist(),
            "significance": significance.tolist(),
            "best_mass": float(scan.masses[significance.argmax()]),
            "best_significance": float(significance.max()),
        }
        if self.space.is_joint:
            local["axes"] = self.space.axes_by_name
            local["best_point"] = self.space.named(self.space.points[significance.argmax()])
        return local

    @property
    def goodness_of_fit(self) -> GoodnessOfFit | None:
        """Where the background's shape does not fit, no excess is reported, so none helps the fit."""
        check = self._excesses.plain.check
        return check.goodness_without_lines if self.problem and self.problem.kind != "rate" else check.goodness_of_fit

    @cached_property
    def problem(self) -> Problem | None:
        """Why the verdict's background does not fit, if it does not."""
        if self.is_out_of_range:
            return None
        return self._excesses.plain.problem(self.verdict_steps.significance >= EVIDENCE)

    @property
    def has_excess(self) -> bool:
        return self.verdict_steps.significance >= EVIDENCE and self.problem is None

    @cached_property
    def excesses(self) -> list[Excess]:
        return self._excesses.listed() if self.has_excess else []

    @property
    def whole_bump(self) -> float | None:
        """The events of the verdict's excess, if it is much wider than a signal."""
        return self._excesses.whole_bump if self.has_excess else None

    @property
    def displaced_peaks(self) -> list[float]:
        """Where the data have a line that a declared peak covers, but does not describe."""
        return [line[0] for line in self._excesses.on_declared_peaks]

    @property
    def other_lines(self) -> list[float]:
        """Where the data have a line away from the named mass, which the background takes up."""
        check = self._excesses.plain.check
        return [] if self.named_mass is None or self.problem else list(check.lines.apart_from(self.named_mass))

    # The events

    @property
    @of_single_events
    def out_of_range(self) -> list[int]:
        return list(np.setdiff1d(np.arange(len(self.input_events)) + 1, self.in_range).tolist())

    @cached_property
    @of_single_events
    def unusual(self) -> list[int]:
        real = self.experiment.varied(self.plan.systematics)
        rows = unusual_events(real, self.input_events[self.in_range - 1], self.plan.budget.cache)
        return list(self.in_range[rows].tolist())

    @cached_property
    @of_single_events
    def duplicates(self) -> list[list[int]]:
        groups = duplicate_events(self.experiment, self.input_events[self.in_range - 1])
        return [self.in_range[rows].tolist() for rows in groups]

    @cached_property
    @of_single_events
    def vetoed(self) -> list[int]:
        """The events that no signal explains. They leave the smooth test only."""
        return list(np.setdiff1d(self.in_range, self.robust_steps.numbers).tolist())

    @property
    def is_out_of_range(self) -> bool:
        """Whether there are events, and none lies in the searched range."""
        return not self.n_events and len(self.input_events) > 0

    @property
    def is_mostly_vetoed(self) -> bool:
        return len(self.vetoed or ()) > self.n_events / 2

    @property
    @of_single_events
    def selected(self) -> list[int]:
        return list(self.numbers[self.own.selection.kept].tolist())

    @property
    @of_single_events
    def signal_probability(self) -> list[float] | None:
        """The probability that each event of the input is signal; 0 for one that does not enter the test."""
        if "signal_probability" not in self.own.selection.details:
            return None
        probability = np.zeros(len(self.input_events))
        probability[self.numbers - 1] = self.own.selection.details["signal_probability"]
        return list(probability.tolist())

    def name(self, number: int) -> str:
        """An event's number, with its id if it has one."""
        own = self.event_ids[number - 1] if self.event_ids else None
        return f"{number} ({own})" if own else str(number)

    # The signal

    @property
    def mass(self) -> Interval | None:
        """The hunted parameter, whatever its name."""
        return self.own.mass

    def in_units(self, error: float, along: int = 0) -> float:
        """Turn an error on a searched parameter's axis into one in its unit, at the signal."""
        parameter = self.space.parameters[along]
        interval = (self.joint or {})[parameter.name] if along else self.mass
        assert interval is not None
        low, high = parameter.from_axis(parameter.to_axis(interval["median"]) + np.array([-error, error]))
        return float(high - low) / 2

    @property
    def mass_error(self) -> MassError | None:
        if (errors := self.own.mass_errors) is None:
            return None
        return {"statistical": self.in_units(errors.statistical), "systematic": self.in_units(errors.systematic)}

    @property
    def systematics(self) -> list[SourceCost]:
        costs: list[SourceCost] = []
        for name, size in self.plan.systematics:
            on_axes = enumerate(self.own.source_errors.get(name, ()))
            errors = {self.search[along]: self.in_units(error, along) for along, error in on_axes}
            first, rise = errors.get(self.search[0]), self.limits.costs[name]
            costs.append(SourceCost(source=name, size=size, mass_error=first, errors=errors, limit_rise=rise))
        return costs

    @property
    def signal_yield(self) -> Interval | None:
        return self.own.selection.details.get("signal_yield")

    @property
    def joint_posterior(self) -> Joint | Posterior | None:
        return self.own.inference.joint if self.own.inference else None

    @property
    def joint(self) -> dict[str, Interval] | None:
        return self.own.intervals

    # For others to check

    def spectrum(self) -> list[dict[str, Any]]:
        """Return the rows of spectrum.csv: each bin's events, the verdict's fitted background, and the signal.

        The signal is the verdict's excess, the one at a named mass, or else the largest fluctuation.
        """
        plain = self._excesses.plain if self.verdict_steps.method.has_likelihood else self.smooth_steps
        point = self.space.points[[plain.scan.point]]
        if not self.space.is_joint:
            mass = self.excesses[0]["mass"] if self.excesses else self.local["best_mass"]
            point = self.space.parameter.to_axis([[mass]])
        scan = plain.scan if self.problem else plain.check.scan_beside(self.space.named(point[0])[self.search[0]])
        return spectrum_rows(Likelihood([scan], Signal(self.space), point), 0)

    def to_pyhf(self, mass: float) -> dict[str, Any]:
        """Return a pyhf workspace for a signal at this mass, whose `mu` counts the signal's events.

        It has the background that the limit assumes, with that background's freedom as nuisance parameters.

        Args:
            mass: The value of the searched parameter, in its unit.

        Returns:
            A dict that `pyhf.Workspace` takes. docs/named-mass.md describes it.
        """
        check_can_export([self.plan], mass)
        if self.problem or self.is_out_of_range:
            raise InputError("There is no workspace, since the background does not fit. The verdict says what to mend.")
        scans, point = [self.limits.steps.check.scan_beside(mass)], self.space.parameter.to_axis([[mass]])
        return workspace(Likelihood(scans, Signal(self.space), point), ["events"], self.plan.limits.signal_error)

    # The limits

    @cached_property
    def limits(self) -> Limits:
        return Limits(self._plain(self.plan.limit_hunt), self.plan.limits, self.plan.budget.seed, self.problem is None)

    @property
    def limit_background(self) -> str:
        """What the observed and the expected limits assume, in words."""
        return self.limits.background

    @property
    def upper_limit(self) -> UpperLimit | None:
        return self.limits.on_yield if self.plan.has_likelihood else None

    @cached_property
    def exclusion(self) -> Exclusion | None:
        exposure = self.plan.limits.exposure
        return self.limits.exclusion(exposure) if exposure else None

    @cached_property
    @of_single_events
    def coupling_fit(self) -> CouplingFit | None:
        """The fit of the coupling, if the limits' hunt sees an excess that does not rest on an unstated shape."""
        exposure, steps = self.plan.limits.exposure, self.limits.steps
        if exposure is None or exposure.model is None or steps.significance < HINT or steps.inference is None:
            return None
        if self.problem or self.verdict_steps.significance < HINT:
            return None
        return self.limits.coupling_fit(exposure)

    @property
    def preferred(self) -> Preferred | None:
        return self.coupling_fit.summary() if self.coupling_fit else None

    @property
    def settings(self) -> dict[str, Any]:
        plan = self.plan
        rate = {"mu_b": plan.rate.mu_b, "mu_b_error": plan.rate.error}
        calibration = {"calibration": self.null.kind, "robust_calibration": self.robust_steps.test.null.kind}
        toys = {"toys": self.null.toys, "seed": plan.budget.seed, **calibration}
        return {
            **rate,
            "background": plan.recorded | {"shape_was_replaced": self.shape_was_replaced},
            "systematics": dict(plan.systematics),
            **toys,
            **plan.method.settings,
        }
