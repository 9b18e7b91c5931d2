"""The significant lines of a data set. Each is judged with all the others as peaks of the background.

A smooth background bends to take up a line, and would then hide the next. So candidates are collected from a mere hint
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

Line = tuple[float, ...]  # its mass, then those of any further peaks that its unexpected shape needs

_MOST_ROUNDS, _MOST_PEAKS = 12, 64  # end a search that a misfit would keep going
_TOGETHER = 0.25  # of the highest ln likelihood ratio. Lower hills may be that line's side effects, and wait a round.
_FAR = 10  # widths of a line
_PLAIN = 8.0  # a line's events over the root of all events under it, from which it needs no second look


def masses_of(lines: Sequence[Line]) -> tuple[float, ...]:
    return tuple(mass for line in lines for mass in line)


class FoundPeaks:
    """`rest` is the scan with all the `found` lines in the background, and `channel` is without them."""

    def __init__(self, channel: ChannelModel, events: Array, found: Sequence[Line], variance: float) -> None:
        channel = channel.with_rate(Rate())
        self.channel, self.events, self.found, self.variance = channel, events, list(found), variance
        self.rest = Scan.of(channel.with_peaks(masses_of(found)), events, variance)

    def changed(self, found: Sequence[Line]) -> "FoundPeaks":
        return FoundPeaks(self.channel, self.events, found, self.variance)

    def peak(self, line: Line) -> Peak:
        return self.channel.peak_at(line[0])

    def others(self, line: Line) -> list[Line]:
        return [other for other in self.found if other != line]

    def is_on_declared_peak(self, line: Line) -> bool:
        """Return whether it only shows that a declared peak lies a little off, or has another shape."""
        return any(peak.covers(self.peak(line).place) for peak in self.channel.background.peaks)

    def apart_from(self, mass: float | None) -> tuple[float, ...]:
        """Return the masses of the lines that belong to the background, if a signal lies at this mass."""
        place = np.inf if mass is None else self.channel.parameter.to_axis(mass)
        return masses_of(
            [own for own in self.found if self.is_on_declared_peak(own) or not self.peak(own).covers(place)]
        )

    def far_from(self, mass: float) -> list[Line]:
        """The lines whose size has no bearing on a signal, an edge or a dip at this mass."""
        place, width = self.channel.peak_at(mass)
        return [line for line in self.found if abs(self.peak(line).place - place) >= _FAR * width]

    @cached_property
    def counts(self) -> dict[Line, Array]:
        """The events that each line takes of each row of the data."""
        background_fit = self.rest.background_fit
        parts = background_fit.rows.densities * background_fit.alone.shares[0] + 1e-300
        parts *= (background_fit.rows.weights / parts.sum(axis=1))[:, None]
        of_peaks = self.rest.channel.background.parts(parts).peaks[:, len(self.channel.background.peaks) :]
        ends = np.cumsum([0, *map(len, self.found)])
        return {line: of_peaks[:, ends[k] : ends[k + 1]].sum(axis=1) for k, line in enumerate(self.found)}

    def without(self, lines: Sequence[Line]) -> Counted:
        """The data less these lines."""
        rows = self.rest.events
        return counted(rows, np.maximum(rows.counts - sum(self.counts[line] for line in lines), 0))

    def error(self, line: Line) -> float:
        """Return the rough statistical error of a line's events, which is that of all events under it."""
        counts = self.counts[line]
        shares = counts / (self.rest.events.counts + 1e-30)
        return float(counts.sum() / np.sqrt(counts @ shares + 1e-30))

    def strength(self, line: Line) -> float:
        return float(self.counts[line].sum() / (self.error(line) + 1e-30) / np.sqrt(self.variance))

    def is_plain(self, line: Line) -> bool:
        return self.strength(line) > _PLAIN


def _with_candidates(lines: FoundPeaks) -> FoundPeaks:
    """Add the hills of the scan as lines. One within the reach of a known line is a part of that."""
    scan, found = lines.rest, list(lines.found)
    for point in scan.hills(_TOGETHER):
        mass = scan.mass_near(point)
        place = scan.channel.parameter.to_axis(mass)
        parent = next((k for k, line in enumerate(found) if lines.peak(line).covers(place)), None)
        if parent is None:
            found.append((mass,))
        elif scan.significance >= EVIDENCE:
            found[parent] += (mass,)
    return lines if found == lines.found else lines.changed(found)


def _significance(lines: FoundPeaks, line: Line) -> float:
    scan = lines.changed(lines.others(line)).rest
    return scan.significance if lines.peak(line).covers(scan.grid[scan.point]) else 0.0


def _with_doublets_apart(lines: FoundPeaks) -> FoundPeaks:
    """A line with further peaks is several lines if its first is more significant beside them than alone."""
    for line in lines.found:
        if len(line) > 1:
            others, parts = lines.others(line), [(mass,) for mass in line]
            if lines.changed(others + parts[1:]).rest.log_ratio > lines.changed(others).rest.log_ratio:
                lines = lines.changed(others + parts)
    return lines


def _search(channel: ChannelModel, events: Array, variance: float) -> FoundPeaks:
    lines = FoundPeaks(channel, events, [], variance)
    # Peaks lie along one parameter, and each of some coarsely rounded values would be one.
    if channel.space.is_joint or coarse_values(channel.posterior.detector, events):
        return lines
    for _ in range(_MOST_ROUNDS):
        more = _with_candidates(lines) if lines.rest.log_ratio > 0 else lines
        if more is lines or len(masses_of(lines.found)) >= _MOST_PEAKS:
            break
        # Two lines side by side pass for a hump, until one of them is in the background.
        if lines.rest.significance < HINT and more.rest.significance < EVIDENCE:
            break
        lines = more
    lines = _with_doublets_apart(lines)
    # The weakest go first, since a line that is no line may also weaken a true one.
    for line in sorted(lines.found, key=lines.strength):
        if not lines.is_plain(line) and _significance(lines, line) < EVIDENCE:
            lines = lines.changed(lines.others(line))
    return lines


def find_peaks(channel: ChannelModel, events: Array, variance: float = 1.0) -> FoundPeaks:
    """The lines that reach a global 3σ by the formula. `variance` is as in `Scan`."""
    key = "lines", channel.with_rate(Rate()).identity, variance
    return remembered(key, events, lambda: _search(channel, events, variance))
