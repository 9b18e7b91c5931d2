"""The significant peaks of a data set. Each is judged with all the others in the background.

A smooth background bends to take up a peak, and would then hide the next. So candidates are collected from a mere hint
on, and those that are not significant beside the others are dropped again.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from paramhunt.analysis.diagnostics.problems import coarse_values
from paramhunt.analysis.model.background_model import Peak
from paramhunt.analysis.model.channel_model import ChannelModel, remembered
from paramhunt.analysis.model.scan import Scan
from paramhunt.io.counted import Counted, counted
from paramhunt.quantities import Array
from paramhunt.stats.calibration import EVIDENCE, HINT
from paramhunt.stats.toys import Rate

FoundPeak = tuple[float, ...]  # its mass, then those of any further components that its unexpected shape needs

_MOST_ROUNDS, _MOST_PEAKS = 12, 64  # end a search that a misfit would keep going
_TOGETHER = 0.25  # of the highest ln likelihood ratio. Lower hills may be that peak's side effects, and wait a round.
_FAR = 10  # widths of a peak
_OBVIOUS = 8.0  # a peak's events over the root of all events under it, from which it needs no second look


def masses_of(peaks: Sequence[FoundPeak]) -> tuple[float, ...]:
    return tuple(mass for peak in peaks for mass in peak)


class FoundPeaks:
    """`rest` is the scan with all the `found` peaks in the background, and `channel` is without them."""

    def __init__(self, channel: ChannelModel, events: Array, found: Sequence[FoundPeak], variance: float) -> None:
        channel = channel.with_rate(Rate())
        self.channel, self.events, self.found, self.variance = channel, events, list(found), variance
        self.rest = Scan.of(channel.with_peaks(masses_of(found)), events, variance)

    def changed(self, found: Sequence[FoundPeak]) -> "FoundPeaks":
        return FoundPeaks(self.channel, self.events, found, self.variance)

    def extent(self, peak: FoundPeak) -> Peak:
        return self.channel.peak_at(peak[0])

    def others(self, peak: FoundPeak) -> list[FoundPeak]:
        return [other for other in self.found if other != peak]

    def is_on_declared_peak(self, peak: FoundPeak) -> bool:
        """Return whether it only shows that a declared peak lies a little off, or has another shape."""
        return any(declared.covers(self.extent(peak).place) for declared in self.channel.background.peaks)

    def far_from(self, mass: float) -> list[FoundPeak]:
        """The peaks whose size has no bearing on a signal, an edge or a dip at this mass."""
        place, width = self.channel.peak_at(mass)
        return [peak for peak in self.found if abs(self.extent(peak).place - place) >= _FAR * width]

    @cached_property
    def counts(self) -> dict[FoundPeak, Array]:
        """The events that each peak takes of each row of the data."""
        background_fit = self.rest.background_fit
        parts = background_fit.rows.densities * background_fit.alone.shares[0] + 1e-300
        parts *= (background_fit.rows.weights / parts.sum(axis=1))[:, None]
        of_peaks = self.rest.channel.background.parts(parts).peaks[:, len(self.channel.background.peaks) :]
        ends = np.cumsum([0, *map(len, self.found)])
        return {peak: of_peaks[:, ends[k] : ends[k + 1]].sum(axis=1) for k, peak in enumerate(self.found)}

    def without(self, peaks: Sequence[FoundPeak]) -> Counted:
        """The data less these peaks."""
        rows = self.rest.events
        return counted(rows, np.maximum(rows.counts - sum(self.counts[peak] for peak in peaks), 0))

    def error(self, peak: FoundPeak) -> float:
        """Return the rough statistical error of a peak's events, which is that of all events under it."""
        counts = self.counts[peak]
        shares = counts / (self.rest.events.counts + 1e-30)
        return float(counts.sum() / np.sqrt(counts @ shares + 1e-30))

    def strength(self, peak: FoundPeak) -> float:
        return float(self.counts[peak].sum() / (self.error(peak) + 1e-30) / np.sqrt(self.variance))

    def is_obvious(self, peak: FoundPeak) -> bool:
        return self.strength(peak) > _OBVIOUS


def _with_candidates(peaks: FoundPeaks) -> FoundPeaks:
    """Add the hills of the scan as peaks. One within the reach of a known peak is a part of that."""
    scan, found = peaks.rest, list(peaks.found)
    for point in scan.hills(_TOGETHER):
        mass = scan.mass_near(point)
        place = scan.channel.parameter.to_axis(mass)
        parent = next((k for k, peak in enumerate(found) if peaks.extent(peak).covers(place)), None)
        if parent is None:
            found.append((mass,))
        elif scan.significance >= EVIDENCE:
            found[parent] += (mass,)
    return peaks if found == peaks.found else peaks.changed(found)


def _significance(peaks: FoundPeaks, peak: FoundPeak) -> float:
    scan = peaks.changed(peaks.others(peak)).rest
    return scan.significance if peaks.extent(peak).covers(scan.grid[scan.point]) else 0.0


def _with_doublets_apart(peaks: FoundPeaks) -> FoundPeaks:
    """A peak with further components is several peaks if its first is more significant beside them than alone."""
    for peak in peaks.found:
        if len(peak) > 1:
            others, parts = peaks.others(peak), [(mass,) for mass in peak]
            if peaks.changed(others + parts[1:]).rest.log_ratio > peaks.changed(others).rest.log_ratio:
                peaks = peaks.changed(others + parts)
    return peaks


def _search(channel: ChannelModel, events: Array, variance: float) -> FoundPeaks:
    peaks = FoundPeaks(channel, events, [], variance)
    # Peaks lie along one parameter, and each of some coarsely rounded values would be one.
    if channel.space.is_joint or coarse_values(channel.posterior.detector, events):
        return peaks
    for _ in range(_MOST_ROUNDS):
        more = _with_candidates(peaks) if peaks.rest.log_ratio > 0 else peaks
        if more is peaks or len(masses_of(peaks.found)) >= _MOST_PEAKS:
            break
        # Two peaks side by side pass for a hump, until one of them is in the background.
        if peaks.rest.significance < HINT and more.rest.significance < EVIDENCE:
            break
        peaks = more
    peaks = _with_doublets_apart(peaks)
    # The weakest go first, since a peak that is no peak may also weaken a true one.
    for peak in sorted(peaks.found, key=peaks.strength):
        if not peaks.is_obvious(peak) and _significance(peaks, peak) < EVIDENCE:
            peaks = peaks.changed(peaks.others(peak))
    return peaks


def find_peaks(channel: ChannelModel, events: Array, variance: float = 1.0) -> FoundPeaks:
    """The peaks that reach a global 3σ by the formula. `variance` is as in `Scan`."""
    key = "peaks", channel.with_rate(Rate()).identity, variance
    return remembered(key, events, lambda: _search(channel, events, variance))
