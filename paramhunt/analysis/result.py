"""What a hunt found. The attributes are the fields of result.json; the slower ones are computed on first use."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from paramhunt import __version__
from paramhunt.analysis.event_checks import duplicate_events, unusual_events
from paramhunt.analysis.fields import Test, TiltedTest, UpperLimit
from paramhunt.analysis.hunter import Hunter, max_events
from paramhunt.analysis.joint import Joint, joint_posterior
from paramhunt.analysis.likelihood_hunt import LikelihoodHunt
from paramhunt.analysis.limit_scan import limit_scan
from paramhunt.analysis.method import Finding
from paramhunt.errors import InputError
from paramhunt.physics.detector import Detector
from paramhunt.quantities import Array
from paramhunt.stats.calibration import PValue, one_sided_z
from paramhunt.stats.intervals import Interval, central_levels, quantiles, summary

FORMAT = 1
_MOST_GROUPS = 10  # of duplicates that get a warning each
_DISAGREEMENT = 1.0  # in standard deviations, between the assumed shape and a smooth one
FIELDS = (
    "n_events", "method", "detector", "test_statistic", "p_value", "p_value_error", "p_value_is_bound",
    "significance", "selected", "event_ids", "mass", "parameter", "joint", "signal_probability", "signal_yield",
    "upper_limit", "tilted", "unusual", "duplicates", "input_level", "warnings", "settings", "models",
    "robust", "out_of_range",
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
    """Events go by their numbers in the input, from 1. `events` holds those in the detector's range.

    `detector` is a name, as in result.json; `experiment` is the `Detector` itself.
    """

    def __init__(
        self,
        hunter: Hunter,
        events: Array,
        event_ids: Sequence[str] | None = None,
        input_level: str = "measured",
        notes: Sequence[str] = (),
    ) -> None:
        self.input_level, self._notes = input_level, list(notes)
        self.method = hunter.method.name
        self.models = {model.kind: model.source for model in hunter.method.models}
        self.event_ids = None if event_ids is None else list(event_ids)
        self.experiment = hunter.method.posterior.detector
        self.detector = self.experiment.name
        self.parameter = {"name": self.experiment.parameter.name, "unit": self.experiment.parameter.unit}
        inside = self.experiment.in_range(events)
        self.numbers, self.out_of_range = np.flatnonzero(inside) + 1, (np.flatnonzero(~inside) + 1).tolist()
        self.events = events = events[inside]
        self.n_events = len(events)
        if len(events) > max_events(self.method):
            raise InputError(
                f"method={self.method} takes at most {max_events(self.method)} events, not {len(events)}. Select fewer."
            )
        self.hunter = hunter.for_sample(self.n_events)
        self.test_statistic, p, self.null = hunter.test(events)
        self.p_value, self.p_value_error, self.p_value_is_bound = p
        self.significance = one_sided_z(self.p_value)
        self.own_test = _as_test(self.test_statistic, p)
        self.unusual = self.numbers[unusual_events(self.experiment, events)].tolist()
        self.duplicates = [self.numbers[rows].tolist() for rows in duplicate_events(self.experiment, events)]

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

    @property
    def mass(self) -> Interval | None:
        """The hunted parameter, whatever its name."""
        return self.mass_of(self.finding)

    def mass_of(self, finding: Finding) -> Interval | None:
        if finding.log_posterior is None:
            return None
        axis = quantiles(finding.log_posterior, finding.grid, central_levels())
        return summary(self.experiment.parameter.from_axis(axis))

    @property
    def signal_probability(self) -> list[float] | None:
        """For each event of the input; 0 for one that is out of range."""
        if "signal_probability" not in self.finding.details:
            return None
        probability = np.zeros(self.n_events + len(self.out_of_range))
        probability[self.numbers - 1] = self.finding.details["signal_probability"]
        return list(probability.tolist())

    @property
    def signal_yield(self) -> Interval | None:
        return self.finding.details.get("signal_yield")

    @cached_property
    def joint_posterior(self) -> Joint | None:
        return joint_posterior(self.hunter.method, self.events, self.finding, self.hunter.background, self.hunter.rate)

    @property
    def joint(self) -> dict[str, Interval] | None:
        if self.joint_posterior is None:
            return None
        axes = self.joint_posterior.quantiles(central_levels())
        return {p.name: summary(p.from_axis(axis)) for p, axis in zip(self.experiment.parameters, axes, strict=False)}

    @cached_property
    def upper_limit(self) -> UpperLimit | None:
        h = self.hunter
        if not isinstance(h.method, LikelihoodHunt):
            return None
        return limit_scan(
            h.method, self.events, self.finding.details["signal_probability"], h.background, h.rate, h.seed
        )

    @property
    def is_smooth(self) -> bool:
        """Whether the hunt itself learns the background's shape, so that `robust` repeats its test."""
        return self.hunter.robust is self.hunter

    @cached_property
    def robust(self) -> Test:
        """The test under a smooth background of unknown shape."""
        if self.is_smooth:
            return self.own_test
        statistic, p, _ = self.hunter.robust.test(self.events)
        return _as_test(statistic, p)

    @cached_property
    def robust_finding(self) -> Finding:
        if self.is_smooth:
            return self.finding
        return self.hunter.robust.for_sample(self.n_events).method.examine(
            self.events, self.hunter.background, self.hunter.rate
        )

    @property
    def rests_on_robust(self) -> bool:
        """Whether the verdict does."""
        return self.is_smooth or not self.hunter.background_is_stated

    @cached_property
    def tilted(self) -> list[TiltedTest]:
        tests = [(tilt, self.hunter.test(self.events, tilt)[1]) for tilt in self.hunter.tilts]
        return [
            {"tilt": tilt, "p_value": p.value, "p_value_is_bound": p.is_bound, "significance": one_sided_z(p.value)}
            for tilt, p in tests
        ]

    @property
    def settings(self) -> dict[str, Any]:
        h = self.hunter
        background = {
            "index": h.background.index,
            "table": [list(row) for row in h.background.table] or None,
            "shape": "smooth" if self.is_smooth else "fixed",
            "scale": h.smooth.family.scale,
            "stated": h.background_is_stated,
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
        return f"{number} ({self.event_ids[number - 1]})" if self.event_ids else str(number)

    @property
    def warnings(self) -> list[str]:
        found = [*self._notes, *(model.warning for model in self.hunter.method.models if model.warning)]
        if self.out_of_range:
            parameter, count = self.experiment.parameter, len(self.out_of_range)
            found.append(
                f"Dropped {count} of {count + self.n_events} events, which lie outside the range "
                f"{parameter.low:g} to {parameter.high:g} {parameter.unit}".rstrip()
                + "."
            )
        if abs(self.significance - self.robust["significance"]) > _DISAGREEMENT:
            found.append(
                f"The significance is {self.significance:.1f} sigma under the assumed background shape, but "
                f"{self.robust['significance']:.1f} sigma under any smooth one. "
                "Unless you know that shape, quote the second, and use background.shape=smooth for mass and limit."
            )
        if self.input_level == "truth":
            found.append("These are truth-level events, analysed without smearing. Use smear=true to smear them.")
        for numbers in self.duplicates[:_MOST_GROUPS]:
            names = ", ".join(map(self.name, numbers))
            found.append(f"Events {names} are duplicates. Copies fake a signal: remove all but one.")
        if len(self.duplicates) > _MOST_GROUPS:
            found.append(f"{len(self.duplicates) - _MOST_GROUPS} more groups of duplicates are in `duplicates`.")
        if self.unusual:
            names = ", ".join(map(self.name, self.unusual))
            found.append(
                f"Unlike any event that the model was trained on: {names}. Check them, the units and the detector."
            )
        return found

    def to_dict(self) -> dict[str, Any]:
        fields = {"format": FORMAT, "version": __version__, **{name: getattr(self, name) for name in FIELDS}}
        return {self.parameter["name"]: self.mass, **fields} if self.parameter["name"] not in fields else fields
