"""The limits of a likelihood hunt, in one channel or in several. Each is computed when it is first read."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from paramhunt.analysis.channel_fit import ChannelFit
from paramhunt.analysis.excesses import Excesses
from paramhunt.analysis.fields import CrossSectionLimit, Exclusion, UpperLimit
from paramhunt.analysis.inference.corrections import prior_corrected
from paramhunt.analysis.inference.systematics import mass_reach
from paramhunt.analysis.limits.cls import Conditions, DataReading
from paramhunt.analysis.limits.cross_section import cross_section_limit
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
_ALIKE = 0.37  # the overlap at two resolutions. Nearer to a peak, a fit beside that has no best yield to start from.


@dataclass(frozen=True)
class LimitOptions:
    level: float = LEVEL
    signal_error: float = 0.0  # of the signal's normalisation, in proportion
    exposure: Exposure | None = None

    def __post_init__(self) -> None:
        check_number("level", self.level, 0.5, 0.999)
        check_number("signal_error", self.signal_error, 0, 0.6)


def _identity(fit: ChannelFit) -> tuple[object, ...]:
    """Return all that one channel's part in a limit depends on, as plain values."""
    model, veto, events = fit.model, fit.background.veto, fit.events
    data = model.posterior.detector.fingerprint, array_digest(events), array_digest(counts_of(events))
    return data, veto and veto.cut, model.key, astuple(model.rate), fit.background.learnt_from, fit.systematics


class Limits:
    """Unless the backgrounds `fits` the data, the only limit is the one that holds for any background."""

    def __init__(self, excesses: Excesses, options: LimitOptions, seed: int, fits: bool = True) -> None:
        self.excesses, hunt = excesses, excesses.first
        self.hunt, self.signal, self.options, self.seed, self.fits = hunt, hunt.signal, options, seed, fits
        self.conditions = Conditions(options.level, options.signal_error)
        assumed = hunt.by_channel([fit.background.limits_assume for fit in hunt.fits])
        self.background = assumed if fits else "any, since the fitted one does not describe the events"

    def _reach(self, axis: Array) -> Array:
        """Return how far from these places the detectors' errors may move a signal."""
        return np.asarray(np.max([mass_reach(fit.model.posterior, fit.systematics, axis) for fit in self.hunt.fits], 0))

    def _background_counts(self) -> list[float]:
        chances = self.hunt.in_channels(1 - self.hunt.selection.details["signal_probability"])
        return [float(counts_of(fit.events) @ each) for fit, each in zip(self.hunt.fits, chances, strict=True)]

    def _readings(self, axis: Array) -> Iterator[DataReading]:
        """Beside a found peak, that is background. Within its reach it may also be the signal, or hold some.

        No fit can tell how much, since a signal beside a peak only moves that a little, and a smooth background takes
        up what is misplaced. So a signal is allowed at least the events that its line shape shares with the peak.
        """
        excesses, is_beside = self.excesses, np.ones(len(axis), bool)
        for peak, which in excesses.stretches(axis).items():
            if peak:
                overlap = peak.extent.overlap(axis[which])
                is_beside[which] = overlap < _ALIKE
                yield DataReading(which, excesses.hunt_of(peak).likelihood.scans, excesses.events_in(peak) * overlap)
        if is_beside.any():
            yield DataReading(np.flatnonzero(is_beside), excesses.hunt_of(None).likelihood.scans)

    def scan_at(self, axis: Array) -> LimitScan:
        """Return the scan of limits at these places."""
        samples = []
        for fit, count in zip(self.hunt.fits, self._background_counts(), strict=True):
            known = fit.background.learnt_from, fit.background.veto, fit.systematics
            samples.append(Sample(fit.model, fit.events, count, axis, self.seed, *known))
        return LimitScan(samples, self.conditions, self.fits, self.signal.shares_at, self._readings(axis))

    @cached_property
    def _places(self) -> Array:
        """The places of the limits over the whole range."""
        axis = self.signal.space.axis
        return np.asarray(axis[limit_points(self.hunt.likelihood.everywhere, self._reach(axis))])

    @cached_property
    def _scan(self) -> LimitScan:
        return self.scan_at(self._places)

    @cached_property
    def _map(self) -> LimitMap:
        return LimitMap(self.hunt, self.conditions, self.seed, self.fits)

    def near(self, masses: Sequence[float]) -> UpperLimit:
        """Return `on_yield` at those of its points that decide it at these masses, which is much quicker."""
        axis, places = self._places, self.signal.space.parameter.to_axis(masses)
        reach = self._reach(axis).max()
        beside = axis[(np.searchsorted(axis, places)[:, None] - [1, 0]).clip(0, len(axis) - 1)]
        stretches = np.searchsorted(axis, beside + np.array([-reach, reach])) + np.array([-2, 2])
        return self.scan_at(np.unique(np.concatenate([axis[max(a, 0) : b] for a, b in stretches]))).table()

    def at(self, mass: float, second: float | None = None) -> UpperLimit:
        """Return the limit at just this mass. It also holds wherever the detectors' errors may move that signal."""
        space = self.signal.space
        place, (step,), ((low, high),) = space.parameter.to_axis([mass]), space.steps, space.bounds
        most = np.ceil(self._reach(place).item() / step)
        offsets = np.arange(
            max(-most, np.ceil((low - place.item()) / step)), min(most, (high - place.item()) // step) + 1
        )
        row = slice(start := int(-offsets[0]), start + 1)
        table = self.scan_at(place + step * offsets).table(second)
        table["mass"], table["expected"] = [float(mass)], {band: at[row] for band, at in table["expected"].items()}
        table["observed"], table["any_background"] = table["observed"][row], table["any_background"][row]
        return table

    def _cached(self, name: str, compute: Callable[[], _Value]) -> _Value:
        signal = self.signal
        shares = [array_digest(signal.shares_at(signal.space.values[:, 0], second)) for second in signal.seconds]
        key = digest(list(map(_identity, self.hunt.fits)), shares, signal.named, self.conditions, self.seed, self.fits)
        value: _Value = cached_json(self.hunt.budget.cache, f"{name}-{key}", compute)
        return value

    def _on_yield(self, second: float | None = None) -> UpperLimit:
        if self.signal.space.is_joint:
            return self._map.table(self._background_counts())
        return self.at(self.signal.named[0], second) if self.signal.named else self._scan.table(second)

    @cached_property
    def on_yield(self) -> UpperLimit:
        """The limit at the points where the signal is sought. In two or three parameters it is a map."""
        return self._cached("limit", self._on_yield)

    def _costs(self) -> dict[str, float]:
        sources = {name for fit in self.hunt.fits for name, _ in fit.systematics}
        if self.signal.space.is_joint:
            return {source: self._map.cost(source) for source in sources}
        place = self.hunt.likelihood.best_point[0]
        scan = self.scan_at(place) if self.signal.named else self._scan
        return {source: scan.cost(int(np.abs(scan.axis - place).argmin()), source) for source in sources}

    @cached_property
    def costs(self) -> dict[str, float]:
        """By how much each systematic source raises the expected limit, where a signal is likeliest."""
        return self._cached("costs", self._costs)

    def on_cross_section(self, exposure: Exposure) -> CrossSectionLimit:
        return cross_section_limit(lambda second: self.on_yield if second is None else self._on_yield(second), exposure)

    def exclusion(self, exposure: Exposure) -> Exclusion:
        return exclude(self._scan, exposure, self.background)

    def coupling_fit(self, exposure: Exposure) -> CouplingFit:
        hunt, error = self.hunt, self.options.signal_error
        assert hunt.inference is not None
        likelihood = prior_corrected(hunt.likelihood, hunt.budget.cache)
        return best_coupling(likelihood, hunt.inference.estimate, exposure, error, hunt.mass_errors)
