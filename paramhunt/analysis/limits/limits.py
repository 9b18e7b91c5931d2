"""The limits of a likelihood hunt, in one channel or in several. Each is computed when it is first read."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from paramhunt.analysis.combined.steps import CombinedSteps
from paramhunt.analysis.fields import Exclusion, UpperLimit
from paramhunt.analysis.hunt import Steps
from paramhunt.analysis.inference.systematics import mass_reach
from paramhunt.analysis.limits.cls import Conditions
from paramhunt.analysis.limits.exclusion import exclude
from paramhunt.analysis.limits.limit_map import LimitMap
from paramhunt.analysis.limits.points import limit_points
from paramhunt.analysis.limits.preferred import CouplingFit, best_coupling
from paramhunt.analysis.limits.sample import Sample
from paramhunt.analysis.limits.scan import LEVEL, LimitScan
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


def _identity(steps: Steps) -> tuple[object, ...]:
    """Return all that one channel's part in a limit depends on, as plain values."""
    channel, veto, events = steps.channel, steps.background.veto, steps.events
    data = channel.posterior.detector.fingerprint, array_digest(events), array_digest(counts_of(events))
    return data, veto and veto.cut, channel.key, astuple(channel.rate), steps.background.learnt_from, steps.systematics


class CombinedLimits:
    """Unless the backgrounds `fits` the data, the only limit is the one that holds for any background.

    `assumed` says in words what the backgrounds are.
    """

    def __init__(self, together: CombinedSteps, options: LimitOptions, seed: int, fits: bool, assumed: str) -> None:
        self.together, self.signal, self.options, self.seed, self.fits = together, together.signal, options, seed, fits
        self.conditions = Conditions(options.level, options.signal_error)
        self.background = assumed if fits else "any, since the fitted one does not describe the events"

    def _reach(self, axis: Array) -> Array:
        """Return how far from these places the detectors' errors may move a signal."""
        each = [mass_reach(steps.channel.posterior, steps.systematics, axis) for steps in self.together.each]
        return np.asarray(np.max(each, axis=0))

    def _background_counts(self) -> list[float]:
        scan = self.together.scan
        return [
            own.n - scan.signal_yield * share for own, share in zip(scan.scans, scan.shares[:, scan.point], strict=True)
        ]

    def scan_at(self, axis: Array) -> LimitScan:
        """Return the scan of limits at these places."""
        samples = [
            Sample(
                own.channel,
                own.events,
                count,
                axis,
                self.seed,
                own.background.learnt_from,
                own.background.veto,
                own.systematics,
            )
            for own, count in zip(self.together.each, self._background_counts(), strict=True)
        ]
        return LimitScan(samples, self.conditions, self.fits, self.signal.shares_at)

    @cached_property
    def _places(self) -> Array:
        """The places of the limits over the whole range."""
        space = self.signal.space
        scan = self.together.scan if self.signal.named is None else self.together.scan.at(space.points)
        return np.asarray(space.axis[limit_points(scan, self._reach(space.axis))])

    @cached_property
    def _scan(self) -> LimitScan:
        return self.scan_at(self._places)

    @cached_property
    def _map(self) -> LimitMap:
        return LimitMap(self.together, self.conditions, self.seed, self.fits)

    def near(self, masses: Sequence[float]) -> UpperLimit:
        """Return `on_yield` at those of its points that decide it at these masses, which is much quicker."""
        axis, places = self._places, self.signal.space.parameter.to_axis(masses)
        reach = self._reach(axis).max()
        beside = axis[(np.searchsorted(axis, places)[:, None] - [1, 0]).clip(0, len(axis) - 1)]
        stretches = np.searchsorted(axis, beside + np.array([-reach, reach])) + np.array([-2, 2])
        return self.scan_at(np.unique(np.concatenate([axis[max(a, 0) : b] for a, b in stretches]))).table()

    def at(self, mass: float) -> UpperLimit:
        """Return the limit at just this mass. It also holds wherever the detectors' errors may move that signal."""
        space = self.signal.space
        place, (step,), ((low, high),) = space.parameter.to_axis([mass]), space.steps, space.bounds
        most = np.ceil(self._reach(place).item() / step)
        offsets = np.arange(
            max(-most, np.ceil((low - place.item()) / step)), min(most, (high - place.item()) // step) + 1
        )
        row = slice(start := int(-offsets[0]), start + 1)
        table = self.scan_at(place + step * offsets).table()
        table["mass"], table["expected"] = [float(mass)], {band: own[row] for band, own in table["expected"].items()}
        table["observed"], table["any_background"] = table["observed"][row], table["any_background"][row]
        return table

    def _cached(self, name: str, compute: Callable[[], _Value]) -> _Value:
        signal = self.signal
        shares = [array_digest(signal.shares_at(signal.space.values[:, 0], second)) for second in signal.seconds]
        key = digest(
            list(map(_identity, self.together.each)), shares, signal.named, self.conditions, self.seed, self.fits
        )
        value: _Value = cached_json(self.together.each[0].cache, f"{name}-{key}", compute)
        return value

    def _on_yield(self) -> UpperLimit:
        if self.signal.named is not None:
            return self.at(self.signal.named)
        return self._map.table(self._background_counts()) if self.signal.space.is_joint else self._scan.table()

    @cached_property
    def on_yield(self) -> UpperLimit:
        """The limit against the mass or at the named one. In two or three parameters it is a map."""
        return self._cached("limit", self._on_yield)

    def exclusion(self, exposure: Exposure) -> Exclusion:
        return exclude(self._scan, exposure, self.background)


class Limits(CombinedLimits):
    """The limits of one channel, with what only one channel gives."""

    def __init__(self, steps: Steps, options: LimitOptions, seed: int, fits: bool = True) -> None:
        super().__init__(CombinedSteps.of_one(steps), options, seed, fits, steps.background.limits_assume)
        self.steps = steps

    def _background_counts(self) -> list[float]:
        return [float(counts_of(self.steps.events) @ (1 - self.steps.selection.details["signal_probability"]))]

    def _costs(self) -> dict[str, float]:
        if self.signal.space.is_joint:
            return self._map.costs()
        place = self.together.scan.points[self.together.scan.point]
        scan = self._scan if self.signal.named is None else self.scan_at(place)
        k = int(np.abs(scan.axis - place).argmin())
        return {name: scan.cost(k, ((name, size),)) for name, size in self.steps.systematics}

    @cached_property
    def costs(self) -> dict[str, float]:
        """By how much each systematic source raises the expected limit, where a signal is likeliest."""
        return self._cached("costs", self._costs)

    def coupling_fit(self, exposure: Exposure) -> CouplingFit:
        steps, error = self.steps, self.options.signal_error
        assert steps.inference is not None
        levelled = steps.channel.levelled(steps.cache)
        return best_coupling(levelled, steps.events, steps.inference, exposure, error, steps.mass_errors)
