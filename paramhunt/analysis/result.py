"""What a hunt found. The attributes are the fields of result.json; the slower ones are computed on first use."""

from collections.abc import Sequence
from dataclasses import astuple
from functools import cached_property
from typing import Any

import numpy as np

from paramhunt import __version__
from paramhunt.analysis.cautions import HINT, cautions
from paramhunt.analysis.event_checks import duplicate_events, unusual_events
from paramhunt.analysis.exclusion import exclude
from paramhunt.analysis.fields import Exclusion, Preferred, Test, TiltedTest, UpperLimit
from paramhunt.analysis.fitted_hunt import FittedHunt
from paramhunt.analysis.hunter import Hunter, max_events
from paramhunt.analysis.joint import Joint
from paramhunt.analysis.likelihood_hunt import LikelihoodHunt
from paramhunt.analysis.limit_scan import MassScan
from paramhunt.analysis.mass import MassEstimate, estimate_mass
from paramhunt.analysis.method import Finding
from paramhunt.analysis.preferred import CouplingFit, fit_coupling
from paramhunt.analysis.veto import Veto, veto_of
from paramhunt.errors import InputError
from paramhunt.io.cache import cached_json
from paramhunt.physics.detector import Detector, array_digest, digest
from paramhunt.quantities import Array
from paramhunt.stats.calibration import PValue, one_sided_z
from paramhunt.stats.intervals import Interval, central_levels, summary

FORMAT = 1
FIELDS = (
    "n_events", "method", "detector", "test_statistic", "p_value", "p_value_error", "p_value_is_bound",
    "significance", "selected", "event_ids", "mass", "parameter", "joint", "signal_probability", "signal_yield",
    "upper_limit", "tilted", "unusual", "duplicates", "input_level", "warnings", "settings", "models",
    "robust", "out_of_range", "vetoed", "exclusion", "preferred",
)  # fmt: skip


def _as_test(statistic: float, p: PValue) -> Test:
    return Test(
        test_statistic=statistic,
        p_value=p.value,
        p_value_error=p.error,
        p_value_is_bound=p.is_bound,
        significance=one_sided_z(p.value),
    )


class Result:
    """Events go by their numbers in the input, from 1. `events` are those that enter the test, and `numbers` theirs.

    `detector` is a name, as in result.json; `experiment` is the `Detector` itself. `given` is the hunter as it was
    handed in, and `hunter` is the same adapted to the events.
    """

    def __init__(
        self,
        hunter: Hunter,
        events: Array,
        event_ids: Sequence[str] | None = None,
        input_level: str = "measured",
        notes: Sequence[str] = (),
    ) -> None:
        self.given, self.input_level, self._notes = hunter, input_level, list(notes)
        self.input_events = np.array(events)
        self.method = hunter.method.name
        self.models = {model.kind: model.source for model in hunter.method.models}
        self.event_ids = None if event_ids is None else list(event_ids)
        self.experiment = hunter.method.posterior.detector
        self.detector = self.experiment.name
        self.parameter = {"name": self.experiment.parameter.name, "unit": self.experiment.parameter.unit}

        inside = self.experiment.in_range(self.input_events)
        self.in_range, self.out_of_range = np.flatnonzero(inside) + 1, (np.flatnonzero(~inside) + 1).tolist()
        self.n_events, most = len(self.in_range), max_events(self.method)
        if self.n_events > most:
            raise InputError(f"method={self.method} takes at most {most} events, not {self.n_events}. Select fewer.")
        taken = hunter.takes(self.input_events)
        self.events, self.numbers = self.input_events[taken], np.flatnonzero(taken) + 1
        self.hunter = hunter.for_events(self.events)

        self.test_statistic, p, self.null = hunter.test(self.events)
        self.p_value, self.p_value_error, self.p_value_is_bound = p
        self.significance = one_sided_z(self.p_value)
        self.own_test = _as_test(self.test_statistic, p)

    @cached_property
    def unusual(self) -> list[int]:
        rows = unusual_events(self.experiment, self.input_events[self.in_range - 1], self.given.cache)
        return list(self.in_range[rows].tolist())

    @cached_property
    def duplicates(self) -> list[list[int]]:
        groups = duplicate_events(self.experiment, self.input_events[self.in_range - 1])
        return [self.in_range[rows].tolist() for rows in groups]

    @cached_property
    def vetoed(self) -> list[int]:
        """They leave the smooth test only."""
        passed = np.flatnonzero(self.given.robust.takes(self.input_events)) + 1
        return list(np.setdiff1d(self.in_range, passed).tolist())

    @property
    def is_mostly_vetoed(self) -> bool:
        return len(self.vetoed) > self.n_events / 2

    @property
    def simulator(self) -> Detector:
        """The earlier name of `experiment`."""
        return self.experiment

    def __repr__(self) -> str:
        return f"Result(method={self.method!r}, n_events={self.n_events}, p_value={self.p_value:.3g})"

    @cached_property
    def finding(self) -> Finding:
        return self.hunter.method.examine(self.events, self.hunter.background, self.hunter.rate)

    @property
    def selected(self) -> list[int]:
        return list(self.numbers[self.finding.kept].tolist())

    @cached_property
    def mass_estimate(self) -> MassEstimate | None:
        h = self.hunter
        return estimate_mass(h.method, self.events, self.finding, h.background, h.rate, h.cache)

    @property
    def mass(self) -> Interval | None:
        """The hunted parameter, whatever its name."""
        return self.mass_estimate.interval if self.mass_estimate else None

    @property
    def signal_probability(self) -> list[float] | None:
        """For each event of the input; 0 for one that does not enter the test."""
        if "signal_probability" not in self.finding.details:
            return None
        probability = np.zeros(len(self.input_events))
        probability[self.numbers - 1] = self.finding.details["signal_probability"]
        return list(probability.tolist())

    @property
    def signal_yield(self) -> Interval | None:
        return self.finding.details.get("signal_yield")

    @property
    def joint_posterior(self) -> Joint | None:
        return self.mass_estimate.joint if self.mass_estimate else None

    @property
    def joint(self) -> dict[str, Interval] | None:
        if self.joint_posterior is None:
            return None
        axes = self.joint_posterior.quantiles(central_levels())
        return {p.name: summary(p.from_axis(axis)) for p, axis in zip(self.experiment.parameters, axes, strict=False)}

    @cached_property
    def _limit_options(self) -> dict[str, Any]:
        h = self.hunter
        control = None if h.control is None else len(h.control)
        return {"seed": h.seed, "level": h.level, "signal_error": h.signal_error, "control": control}

    @property
    def _veto(self) -> Veto | None:
        return veto_of(self.experiment, self.hunter.cache) if self.hunter.is_smooth else None

    @cached_property
    def _scan(self) -> MassScan:
        h, probability = self.hunter, self.finding.details["signal_probability"]
        assert isinstance(h.method, LikelihoodHunt)
        return MassScan.around_signals(
            h.method, self.events, probability, h.background, h.rate, veto=self._veto, **self._limit_options
        )

    @cached_property
    def upper_limit(self) -> UpperLimit | None:
        h = self.hunter
        if not isinstance(h.method, LikelihoodHunt):
            return None
        data = self.experiment.fingerprint, array_digest(self.events), self._veto.cut if self._veto else None
        key = digest(data, h.method.key, astuple(h.background), astuple(h.rate), self._limit_options)
        limit: UpperLimit = cached_json(h.cache, f"limit-{key}", lambda: self._scan.table())
        return limit

    @property
    def limits_assume(self) -> str:
        """Of the background, in words."""
        h = self.given
        rate = "a fitted rate" if h.rate.mu_b is None else f"{h.rate.in_words} expected events"
        return f"{h.shape_in_words}; {rate}"

    @cached_property
    def exclusion(self) -> Exclusion | None:
        """A counting method has no limit of its own, and gives that of the smooth hunt."""
        if self.given.exposure is None:
            return None
        if not isinstance(self.hunter.method, LikelihoodHunt):
            return self.robust_result.exclusion
        return exclude(self._scan, self.given.exposure, self.limits_assume)

    @cached_property
    def coupling_fit(self) -> CouplingFit | None:
        h = self.hunter
        if h.exposure is None or h.exposure.model is None:
            return None
        if not isinstance(h.method, LikelihoodHunt):
            return self.robust_result.coupling_fit
        if self.significance < HINT or self.mass_estimate is None:
            return None
        if self.rests_on_robust and self.robust["significance"] < HINT:
            return None
        method = h.method.levelled(h.cache)
        return fit_coupling(method, self.events, h.background, h.rate, self.mass_estimate, h.exposure, h.signal_error)

    @property
    def preferred(self) -> Preferred | None:
        return self.coupling_fit.summary() if self.coupling_fit else None

    @cached_property
    def robust_result(self) -> "Result":
        """The hunt over a smooth background of unknown shape, which may be this very one."""
        return self if self.given.robust is self.given else Result(self.given.robust, self.input_events, self.event_ids)

    @property
    def robust(self) -> Test:
        return self.robust_result.own_test

    @property
    def rests_on_robust(self) -> bool:
        """Whether the verdict does."""
        if self.given.control is not None:
            return False
        ignores_peaks = bool(self.given.peaks) and not isinstance(self.given.method, FittedHunt)
        return self.given.is_smooth or ignores_peaks or not self.given.background_is_stated

    @cached_property
    def tilted(self) -> list[TiltedTest]:
        tests = [(tilt, self.hunter.test(self.events, tilt)[1]) for tilt in self.hunter.tilts]
        return [
            {"tilt": tilt, "p_value": p.value, "p_value_is_bound": p.is_bound, "significance": one_sided_z(p.value)}
            for tilt, p in tests
        ]

    @property
    def settings(self) -> dict[str, Any]:
        h = self.given
        background = {
            "index": h.background.index,
            "table": [list(row) for row in h.background.table] or None,
            "shape": "smooth" if h.is_smooth else "fixed",
            "scale": h.smooth.family.scale,
            "stated": h.background_is_stated,
            "peaks": list(h.peaks),
            "control_events": None if h.control is None else len(h.control),
        }
        return {
            "mu_b": h.rate.mu_b,
            "mu_b_error": h.rate.error,
            "background": background,
            "toys": self.null.toys,
            "seed": h.seed,
            **h.method.settings,
        }

    def name(self, number: int) -> str:
        """An event's number, with its id if it has one."""
        return (
            f"{number} ({self.event_ids[number - 1]})" if self.event_ids and self.event_ids[number - 1] else str(number)
        )

    @cached_property
    def warnings(self) -> list[str]:
        of_models = [model.warning for model in self.hunter.method.models if model.warning]
        return [*self._notes, *of_models, *cautions(self)]

    def to_dict(self) -> dict[str, Any]:
        fields = {"format": FORMAT, "version": __version__, **{name: getattr(self, name) for name in FIELDS}}
        return {self.parameter["name"]: self.mass, **fields} if self.parameter["name"] not in fields else fields
