"""What a hunt found in its channels. The attributes are the numbers of result.json, each computed when first read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from operator import attrgetter
from typing import Any, Self, TypeVar

import numpy as np

from paramhunt.analysis.channel import ONLY, Channel
from paramhunt.analysis.diagnostics.residuals import total_goodness
from paramhunt.analysis.excesses import Excesses
from paramhunt.analysis.export.bins import spectrum_rows
from paramhunt.analysis.export.workspace import check_can_export, workspace
from paramhunt.analysis.fields import (
    ChannelAtSignal,
    CrossSectionLimit,
    Excess,
    Exclusion,
    GoodnessOfFit,
    Local,
    MassError,
    Member,
    Preferred,
    Preselected,
    SourceCost,
    Test,
    TiltedTest,
    UpperLimit,
    YieldAgreement,
)
from paramhunt.analysis.hunt import Hunt
from paramhunt.analysis.hunts import Hunts
from paramhunt.analysis.inference.posterior import Posterior
from paramhunt.analysis.inference.second_parameter import Joint
from paramhunt.analysis.limits.limits import Limits
from paramhunt.analysis.limits.preferred import CouplingFit
from paramhunt.analysis.methods.choice import with_member
from paramhunt.analysis.plan import Plan, check_is_seen
from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.analysis.shares import TotalExposure
from paramhunt.errors import InputError, check_number
from paramhunt.io.counted import copied
from paramhunt.moved import retired_members, retired_names
from paramhunt.physics.selected import KNOTS
from paramhunt.progress import progress
from paramhunt.quantities import Array
from paramhunt.stats.calibration import HINT
from paramhunt.stats.intervals import Interval

__getattr__ = retired_names(__name__)
_Value = TypeVar("_Value")


def as_test(hunt: Hunt) -> Test:
    statistic, p, _ = hunt.test
    return Test(
        test_statistic=statistic,
        p_value=p.value,
        p_value_error=p.error,
        p_value_is_bound=p.is_bound,
        significance=hunt.significance,
    )


def _read_from(path: str) -> Any:
    return property(attrgetter(path))


def _of_single_events(read: Callable[["Result", Channel], Any]) -> Any:
    """Make a field that names events. It is None for a histogram, and for several channels."""
    return property(lambda self: None if self.has_several or self.only.is_counted else read(self, self.only))


@retired_members
class Result(Hunts):
    """`detector` is a name, as in result.json. `experiment` is the first `Detector`, which stands for all."""

    def __init__(
        self,
        hunter: Plan,
        events: Array,
        event_ids: Sequence[str] | None = None,
        input_level: str = "measured",
        notes: Sequence[str] = (),
    ) -> None:
        ids = None if event_ids is None else list(event_ids)
        self._start([Channel(ONLY, hunter, copied(events), ids=ids, level=input_level, notes=list(notes))])

    @classmethod
    def of(cls, channels: Sequence[Channel]) -> Self:
        """Hunt in channels that are all the data. One of them alone may well have the named mass in a gap."""
        result = cls.__new__(cls)
        result._start(channels)
        check_is_seen("mass", result.named_mass, [channel.plan for channel in result._telling])
        return result

    def _start(self, channels: Sequence[Channel]) -> None:
        super().__init__(channels)
        plan = self._telling[0].plan
        self.space, self.experiment, self.method = self.signal.space, plan.detector, plan.method.name
        self.detector = ", ".join(dict.fromkeys(channel.plan.detector.name for channel in channels))
        self.search, self.n_events = list(self.experiment.search), sum(channel.n_events for channel in channels)
        self.parameter = {"name": self.experiment.parameter.name, "unit": self.experiment.parameter.unit}
        self.named_mass = next(iter(self.signal.named), None)
        self.named_point = dict(zip(self.search, self.signal.named, strict=False)) or None
        exposures = [exposure for channel in channels if (exposure := channel.plan.limits.exposure)]
        self.exposure = TotalExposure.of(exposures) if exposures[1:] else next(iter(exposures), None)

    def __repr__(self) -> str:
        return f"Result(method={self.method!r}, n_events={self.n_events}, p_value={self.p_value:.3g})"

    def make_toys(self, job: int, jobs: int) -> int:
        """Put every `jobs`-th block of the hunts' toys into the cache, and return how many those were."""
        check_number("toys.jobs", jobs, 1, whole=True)
        check_number("toys.job", job, 0, jobs - 1, whole=True)
        results = self, *self.results.values()
        every = [excesses.first for result in results for excesses in (result.quoted, result.requested, result.smooth)]
        hunts = dict.fromkeys([*every, *self.tilted_hunts.values()])
        share = [make for hunt in hunts for make in hunt.calibration.toy_blocks()][job::jobs]
        for make in progress(share, "background toys"):
            make()
        return len(share)

    # The tests

    @property
    def verdict(self) -> Any:
        """The same as `hunt`. A `PresentedResult` adds its words."""
        return self.hunt

    test_statistic: float = _read_from("requested_hunt.test.statistic")
    p_value: float = _read_from("requested_hunt.test.p.value")
    p_value_error: float = _read_from("requested_hunt.test.p.error")
    p_value_is_bound: bool = _read_from("requested_hunt.test.p.is_bound")
    significance: float = _read_from("requested_hunt.significance")
    null = _read_from("requested_hunt.test.null")

    @property
    def robust(self) -> Test:
        return as_test(self.robust_hunt)

    @property
    def tilted(self) -> list[TiltedTest]:
        tests = [(tilt, hunt.test.p, hunt.significance) for tilt, hunt in self.tilted_hunts.items()]
        return [TiltedTest(tilt=by, p_value=p.value, p_value_is_bound=p.is_bound, significance=z) for by, p, z in tests]

    @cached_property
    def local(self) -> Local:
        significance, likelihood = self.fitted.local_significances[0], self.fitted.first.likelihood
        local: Local = {
            "mass": likelihood.masses.tolist(),
            "significance": significance.tolist(),
            "best_mass": float(likelihood.masses[significance.argmax()]),
            "best_significance": float(significance.max()),
        }
        if self.space.is_joint:
            local["axes"] = self.signal.axes_by_name
            local["best_point"] = self.space.named(likelihood.points[significance.argmax()])
        return local

    @property
    def goodness_of_fit(self) -> GoodnessOfFit | None:
        """Where the background's shape does not fit, no excess is reported, so none helps the fit."""
        checks = [fit.check for fit in self.fitted.first.samples]
        if self.problem and self.problem.kind != "rate":
            return total_goodness([check.goodness_without_peaks for check in checks])
        return total_goodness([check.goodness_of_fit for check in checks])

    @cached_property
    def excesses(self) -> list[Excess]:
        return self.quoted.listed() if self.has_excess else []

    @cached_property
    def ensemble(self) -> list[Member] | None:
        """Where several ensembles take part, their members go together by their numbers."""
        count, found = max(len(model.members) for one in self.inputs for model in one.plan.method.models), []
        for number in progress(range(count if self.has_fit else 0), "members of the ensemble"):
            plans = [replace(one.plan, method=with_member(one.plan.method, number)) for one in self.inputs]
            hunt = Hunts([replace(one, plan=plan) for one, plan in zip(self.inputs, plans, strict=True)]).hunt
            p, mass = hunt.test.p, hunt.mass["median"] if hunt.mass else self.named_mass
            found.append(
                Member(
                    significance=hunt.significance,
                    mass=mass,
                    p_value=p.value,
                    p_value_error=p.error,
                    p_value_is_bound=p.is_bound,
                )
            )
        return found or None

    # The events

    @property
    def only(self) -> Channel:
        """The channel of a result that has just one."""
        if self.has_several:
            raise AttributeError("Each of several channels has its own. Read it from result.results[name].")
        return self.inputs[0]

    plan: Plan = _read_from("only.plan")
    input_events: Array = _read_from("only.events")
    in_range: Array = _read_from("only.in_range")
    is_counted: bool = _read_from("only.is_counted")
    notes: Sequence[str] = _read_from("only.notes")

    @property
    def events(self) -> Array:
        """The events that enter the requested hunt. `numbers` are their numbers."""
        return self.input_events[self.numbers - 1]

    @property
    def numbers(self) -> Array:
        return self.requested_hunt.fits[self.inputs.index(self.only)].numbers

    def selected_in(self, channel: Channel, hunt: Hunt | None = None) -> list[int]:
        """Return the numbers of the events that a hunt takes for signal. The default is the requested one."""
        hunt, number = hunt or self.requested_hunt, self.inputs.index(channel)
        return list(hunt.fits[number].numbers[hunt.in_channels(hunt.selection.kept)[number]].tolist())

    def signal_probability_in(self, channel: Channel) -> list[float] | None:
        """Return the probability that each event of the input is signal; 0 for one that does not enter the test."""
        hunt, number, probability = self.requested_hunt, self.inputs.index(channel), np.zeros(len(channel.events))
        if (chances := hunt.selection.details.get("signal_probability")) is None:
            return None
        probability[hunt.fits[number].numbers - 1] = hunt.in_channels(chances)[number]
        return list(probability.tolist())

    selected: list[int] | None = _of_single_events(selected_in)
    signal_probability: list[float] | None = _of_single_events(signal_probability_in)
    out_of_range: list[int] | None = _of_single_events(lambda _, channel: channel.out_of_range)
    unusual: list[int] | None = _of_single_events(lambda _, channel: channel.unusual)
    duplicates: list[list[int]] | None = _of_single_events(lambda _, channel: channel.duplicates)
    vetoed: list[int] | None = _of_single_events(lambda _, channel: channel.vetoed)
    event_ids: Sequence[str] | None = _of_single_events(lambda _, channel: channel.ids)

    def name(self, number: int) -> str:
        """Return an event's number, with its id if it has one."""
        return self.only.event_name(number)

    @property
    def preselection(self) -> Preselected | None:
        """Of several channels, each counts with its share of the signal."""
        if not any(channel.plan.preselection for channel in self.inputs):
            return None
        axis = self.space.parameter.grid(KNOTS[0])
        masses, each = (
            self.signal.masses_at(axis[:, None]),
            [one.plan.detector.efficiencies(axis) for one in self.inputs],
        )
        shares = np.sum(self.signal.shares_at(masses) * each, axis=0)
        return Preselected(
            efficiency=float(np.trapezoid(shares, axis) / np.ptp(axis)),
            kept=sum(channel.n_kept for channel in self.inputs),
            mass=masses.tolist(),
            efficiency_at_mass=shares.tolist(),
        )

    # The signal

    mass: Interval | None = _read_from("requested_hunt.mass")  # the first searched parameter, whatever its name

    @property
    def joint(self) -> dict[str, Interval] | None:
        """The intervals of all parameters that were inferred together. Several channels give them for one, too."""
        hunt = self.requested_hunt
        return hunt.intervals or (hunt.inference.intervals if self.has_several and hunt.inference else None)

    @property
    def joint_posterior(self) -> Joint | Posterior | None:
        return inference.joint if (inference := self.requested_hunt.inference) else None

    @property
    def signal_yield(self) -> Interval | None:
        return self.requested_hunt.selection.details.get("signal_yield")

    def in_units(self, error: float, along: int = 0) -> float:
        """Turn an error on a searched parameter's axis into one in its unit, at the signal."""
        parameter, inference = self.space.parameters[along], self.requested_hunt.inference
        assert inference is not None
        place = parameter.to_axis(inference.intervals[parameter.name]["median"])
        return float(np.ptp(parameter.from_axis(place + np.array([-error, error])))) / 2

    @property
    def mass_error(self) -> MassError | None:
        if (errors := self.requested_hunt.mass_errors) is None:
            return None
        return {"statistical": self.in_units(errors.statistical), "systematic": self.in_units(errors.systematic)}

    @property
    def systematics(self) -> list[SourceCost]:
        """A source's size is the largest that any channel declares."""
        costs, declared = [], [source for channel in self.inputs for source in channel.plan.systematics]
        for name in dict(declared):
            on_axes = enumerate(self.requested_hunt.source_errors.get(name, ()))
            errors = {self.search[along]: self.in_units(error, along) for along, error in on_axes}
            size, first = max(size for source, size in declared if source == name), errors.get(self.search[0])
            rise = self.limits.costs[name]
            costs.append(SourceCost(source=name, size=size, mass_error=first, errors=errors, limit_rise=rise))
        return costs

    # Each channel

    @cached_property
    def results(self) -> dict[str, Self]:
        """The whole result of each channel's own hunt, by its name."""
        if not self.has_several:
            return {self.only.name: self}
        each = map(Channel.without_assumed_shape, self.all_inputs)
        return {
            channel.name: type(self)(channel.plan, channel.events, channel.ids, channel.level, channel.notes)
            for channel in each
        }

    def _at_the_signal(self, name: str) -> ChannelAtSignal:
        """A channel that the hunt leaves out has no part in the signal."""
        channel = next((channel for channel in self.inputs if channel.name == name), None)
        if channel is None:
            alone = self.results[name]
            point = np.clip(self.best.points[0], *np.transpose(alone.space.bounds))
            part, share = alone._fit_at(alone.fitted, point).yields.parts[0], 0.0
        else:
            number = self.inputs.index(channel)
            part, share = self.best.yields.parts[number], float(self.best.shares[number, 0])
        has_events = channel is not None and not channel.is_counted
        return ChannelAtSignal(
            share=share,
            local_significance=float(np.sqrt(2 * part.log_ratios[0])),
            signal_yield=float(part.fitted[0]),
            expected_yield=share * self.best.signal_yield,
            signal_probability=self.signal_probability_in(channel) if channel and has_events else None,
            selected=self.selected_in(channel) if channel and has_events else None,
        )

    @cached_property
    def channels(self) -> Mapping[str, ChannelAtSignal]:
        """What each channel says at the signal that all of them share, by its name."""
        return {channel.name: self._at_the_signal(channel.name) for channel in self.all_inputs}

    # The fit, for others to check

    def _fit_at(self, excesses: Excesses, point: Array) -> Likelihood:
        fits, mass = excesses.first.fits, self.signal.masses_at(point[None]).item()
        peaks = excesses.peaks_beside(mass) if self.has_fit else [()] * len(fits)
        scans = [fit.check.scan_beside(masses) for fit, masses in zip(fits, peaks, strict=True)]
        return Likelihood(scans, self.signal, point[None])

    @cached_property
    def best(self) -> Likelihood:
        """The fit beside the excess, or else beside a peak that only some channels show, or the largest fluctuation."""
        excesses = self.fitted
        (point,) = excesses.strongest.likelihood.best_point
        if not self.space.is_joint and not self.signal.named:
            in_some = [candidate.mass for candidate in excesses.candidates if len(self.inputs) > 1]
            masses = [*(excess["mass"] for excess in self.excesses), *in_some, self.local["best_mass"]]
            point = self.space.parameter.to_axis(masses[:1])
        return self._fit_at(excesses, point)

    yield_agreement: YieldAgreement = _read_from("best.agreement")

    def spectrum(self) -> list[dict[str, Any]]:
        """Return the rows of spectrum.csv: each bin's events, the verdict's fitted background, and the signal.

        The signal is the verdict's excess, the one at a named mass, or else the largest fluctuation.
        """
        return [
            {"channel": channel.name, **row} if self.has_several else row
            for number, channel in self.numbered_inputs
            for row in spectrum_rows(self.best, number)
        ]

    def to_pyhf(self, mass: float) -> dict[str, Any]:
        """Return a pyhf workspace for a signal at this mass, whose `mu` counts the signal's events in all channels.

        It has the backgrounds that the limit assumes, with their freedom as nuisance parameters.

        Args:
            mass: The value of the searched parameter, in its unit.

        Returns:
            A dict that `pyhf.Workspace` takes. docs/spectra.md describes it.
        """
        check_can_export([channel.plan for channel in self.inputs], mass)
        if not self.has_fit:
            raise InputError("There is no workspace, since the background does not fit. The verdict says what to mend.")
        likelihood = self._fit_at(self.of_limits, self.space.parameter.to_axis([mass]))
        names = {channel.name: number for number, channel in self.numbered_inputs}
        (limit,) = self.limits.at(mass)["observed"]
        return workspace(likelihood, names, self.limits.options.signal_error, limit or self.n_events)

    # The limits

    @cached_property
    def limits(self) -> Limits:
        plan = self.inputs[0].plan
        return Limits(self.of_limits, replace(plan.limits, exposure=self.exposure), plan.budget.seed, not self.problem)

    limit_background: str = _read_from("limits.background")  # what the observed and the expected limits assume

    @property
    def upper_limit(self) -> UpperLimit | None:
        return self.limits.on_yield if self.inputs[0].plan.has_likelihood and not self.is_out_of_range else None

    @cached_property
    def exclusion(self) -> Exclusion | None:
        exposure = None if self.is_out_of_range else self.exposure
        return self.limits.exclusion(exposure) if exposure and not exposure.is_luminosity else None

    @cached_property
    def cross_section_limit(self) -> CrossSectionLimit | None:
        exposure = None if self.is_out_of_range else self.exposure
        return self.limits.on_cross_section(exposure) if exposure and exposure.is_luminosity else None

    @cached_property
    def coupling_fit(self) -> CouplingFit | None:
        """The fit of the coupling to single events, if the limits' hunt and the verdict's both see an excess."""
        if self.exposure is None or self.exposure.model is None or any(channel.is_counted for channel in self.inputs):
            return None
        if min(self.limits.hunt.significance, self.hunt.significance) < HINT or not self.has_fit:
            return None
        return self.limits.coupling_fit(self.exposure) if self.limits.hunt.inference else None

    @property
    def preferred(self) -> Preferred | None:
        return self.coupling_fit.summary() if self.coupling_fit else None

    # What was asked for. Of several channels, it is None where they differ.

    def _if_alike(self, read: Callable[[Channel], _Value]) -> _Value | None:
        first, *others = map(read, self.inputs)
        return first if all(other == first for other in others) else None

    @property
    def input_level(self) -> str | None:
        return self._if_alike(lambda channel: channel.level)

    @property
    def models(self) -> dict[str, str] | None:
        return self._if_alike(lambda channel: {model.kind: model.source for model in channel.plan.models})

    @property
    def settings(self) -> dict[str, Any]:
        rate, plan = self.quoted.first.likelihood.rate, self.inputs[0].plan
        replaced = {"shape_was_replaced": self.shape_was_replaced}
        return {
            "mu_b": rate.mu_b,
            "mu_b_error": rate.error,
            "background": self._if_alike(lambda channel: channel.plan.recorded | replaced),
            "systematics": self._if_alike(lambda channel: dict(channel.plan.systematics)),
            "toys": self.null.toys,
            "seed": plan.budget.seed,
            "calibration": self.null.kind,
            "robust_calibration": self.robust_hunt.test.null.kind,
            **plan.method.settings,
        }
