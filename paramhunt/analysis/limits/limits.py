"""The limits of one likelihood hunt on one data set. Each is computed when it is first read."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from paramhunt.analysis.fields import Exclusion, UpperLimit
from paramhunt.analysis.hunt import Steps
from paramhunt.analysis.limits.exclusion import exclude
from paramhunt.analysis.limits.limit_map import LimitMap
from paramhunt.analysis.limits.points import limit_points
from paramhunt.analysis.limits.preferred import CouplingFit, best_coupling
from paramhunt.analysis.limits.scan import LEVEL, MassScan
from paramhunt.analysis.systematics import mass_reach
from paramhunt.errors import check_number
from paramhunt.io.cache import cached_json
from paramhunt.io.counted import counts_of
from paramhunt.physics.detector import array_digest, digest
from paramhunt.physics.exposure import Exposure
from paramhunt.quantities import Array

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class LimitOptions:
    level: float = LEVEL
    signal_error: float = 0.0  # of the signal's normalisation, in proportion
    exposure: Exposure | None = None

    def __post_init__(self) -> None:
        check_number("level", self.level, 0.5, 0.999)
        check_number("signal_error", self.signal_error, 0, 0.6)


class Limits:
    """Unless the background `fits` the data, the only limit is the one that holds for any background."""

    def __init__(self, steps: Steps, options: LimitOptions, seed: int, fits: bool = True) -> None:
        self.steps, self.options = steps, options
        self.background = steps.background.limits_assume if fits else "any, since the hunt's own does not fit"
        self._arguments: dict[str, Any] = {"seed": seed, "level": options.level, "signal_error": options.signal_error}
        self._arguments |= {"control": steps.background.learnt_from, "systematics": steps.systematics, "fits": fits}

    @cached_property
    def _points(self) -> Array:
        steps = self.steps
        return limit_points(steps.scan, mass_reach(steps.channel.posterior, steps.systematics, steps.scan.grid))

    def _scan_at(self, points: Array) -> MassScan:
        steps, veto = self.steps, self.steps.background.veto
        count = float(counts_of(steps.events) @ (1 - steps.selection.details["signal_probability"]))
        return MassScan(steps.channel, steps.events, count, points, veto=veto, **self._arguments)

    @cached_property
    def _scan(self) -> MassScan:
        return self._scan_at(self._points)

    def near(self, masses: Sequence[float]) -> UpperLimit:
        """`on_yield` at those of its points that decide it at these masses, which is much quicker."""
        channel = self.steps.channel
        axis, places = channel.space.axis[self._points], channel.parameter.to_axis(masses)
        reach = mass_reach(channel.posterior, self.steps.systematics, axis).max()
        beside = axis[(np.searchsorted(axis, places)[:, None] - [1, 0]).clip(0, len(axis) - 1)]
        stretches = np.searchsorted(axis, beside + np.array([-reach, reach])) + np.array([-2, 2])
        return self._scan_at(np.unique(np.concatenate([self._points[max(a, 0) : b] for a, b in stretches]))).table()

    def _cached(self, name: str, compute: Callable[[], _Value]) -> _Value:
        channel, veto, events = self.steps.channel, self.steps.background.veto, self.steps.events
        data = channel.posterior.detector.fingerprint, array_digest(events), array_digest(counts_of(events))
        key = digest(data, veto.cut if veto else None, channel.key, astuple(channel.rate), self._arguments)
        value: _Value = cached_json(self.steps.cache, f"{name}-{key}", compute)
        return value

    @cached_property
    def on_yield(self) -> UpperLimit:
        return self._cached("limit", lambda: self._scan.table())

    @cached_property
    def costs(self) -> dict[str, float]:
        """By how much each systematic source raises the expected limit, where a signal is likeliest."""

        def compute() -> dict[str, float]:
            k = int(np.abs(self._scan.points - self.steps.scan.point).argmin())
            return {name: self._scan.cost(k, ((name, size),)) for name, size in self.steps.systematics}

        return self._cached("costs", compute)

    def exclusion(self, exposure: Exposure) -> Exclusion:
        return exclude(self._scan, exposure, self.background)

    def coupling_fit(self, exposure: Exposure) -> CouplingFit:
        steps, error = self.steps, self.options.signal_error
        assert steps.inference is not None
        levelled = steps.channel.levelled(steps.cache)
        return best_coupling(levelled, steps.events, steps.inference, exposure, error, steps.mass_errors)


class JointLimits(Limits):
    """In two or three parameters, the limit on the yield is a map."""

    @cached_property
    def _map(self) -> LimitMap:
        arguments = (self._arguments[name] for name in ("level", "signal_error", "seed", "fits"))
        return LimitMap(self.steps, *arguments)

    @cached_property
    def on_yield(self) -> UpperLimit:
        return self._cached("limit", lambda: self._map.table())

    @cached_property
    def costs(self) -> dict[str, float]:
        return self._cached("costs", lambda: self._map.costs())
