"""The excesses of several channels. FoundPeaks hide each other, so each is tried with the others in the backgrounds."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from paramhunt.analysis.combined.steps import CombinedSteps
from paramhunt.analysis.fields import Excess, Local
from paramhunt.analysis.hunt import Steps
from paramhunt.analysis.signal import Signal
from paramhunt.quantities import Array
from paramhunt.stats.calibration import EVIDENCE

_RIVALS = 4  # lines that are tried, since each takes a scan of all channels


class CombinedExcesses:
    """Each of `beside` gives one channel's steps with peaks at some masses. `plain` has no peaks but the declared."""

    def __init__(self, beside: Sequence[Callable[[tuple[float, ...]], Steps]], signal: Signal) -> None:
        self._beside, self.plain = beside, CombinedSteps([own(()) for own in beside], signal)

    @cached_property
    def lines(self) -> list[float]:
        """The masses of the lines that any channel shows on its own in the common range, the plainest first."""
        first, every = self.plain.signal.space.parameters[0], [steps.check.lines for steps in self.plain.each]
        strengths = {
            line[0]: own.strength(line) for own in every for line in own.found if not own.is_on_declared_peak(line)
        }
        return sorted((mass for mass in strengths if first.low <= mass <= first.high), key=lambda own: -strengths[own])

    def _with_peaks(self, peaks: Sequence[tuple[float, ...]]) -> CombinedSteps:
        each = zip(self._beside, self.plain.each, peaks, strict=True)
        changed = [beside(own) if own else steps for beside, steps, own in each]
        return CombinedSteps(changed, self.plain.signal) if any(peaks) else self.plain

    @cached_property
    def tried(self) -> list[CombinedSteps]:
        """The steps for the named mass or for each line, the strongest first. Without either there is just one."""
        named, each = self.plain.signal.named, self.plain.each
        masses: list[float | None] = [*self.lines] if named is None and self.lines else [named]
        choices = dict.fromkeys(tuple(steps.check.lines.apart_from(mass) for steps in each) for mass in masses)
        tried = [self._with_peaks(peaks) for peaks in list(choices)[:_RIVALS]]
        return sorted(tried, key=lambda steps: -steps.scan.log_ratio) if len(tried) > 1 else tried

    @property
    def local(self) -> Local:
        """The local significance at each point. At each line, it has the others in the backgrounds."""
        first, *others = (steps.scan.local for steps in self.tried)
        first["significance"] = np.max([own["significance"] for own in (first, *others)], axis=0).tolist()
        return first

    @property
    def local_of_each(self) -> Array:
        """The same for each channel on its own, (channels, points)."""
        log_ratios = [[part.log_ratios for part in steps.scan.yields.parts] for steps in self.tried]
        return np.asarray(np.sqrt(2 * np.max(log_ratios, axis=0)))

    def further(self) -> list[Excess]:
        """Return the best fits of the excesses after the strongest. One that was listed already is left out."""
        channel, found = self.plain.each[0].channel, []
        masses = [float(steps.scan.masses[steps.scan.point]) for steps in self.tried]
        for number, (mass, steps) in list(enumerate(zip(masses, self.tried, strict=True)))[1:]:
            is_listed = channel.peak_at(mass).covers(channel.parameter.to_axis(masses[:number])).any()
            if not is_listed and steps.significance >= EVIDENCE:
                found.append(Excess(mass=mass, significance=steps.significance, signal_yield=steps.scan.signal_yield))
        return found
