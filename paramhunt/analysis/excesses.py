"""Every excess of a data set. Each is tested with the others as known peaks of the background."""

from collections.abc import Callable, Iterator
from functools import cached_property

from paramhunt.analysis import histograms
from paramhunt.analysis.diagnostics.edges import edge
from paramhunt.analysis.diagnostics.found_peaks import Line, masses_of
from paramhunt.analysis.fields import Excess
from paramhunt.analysis.hunt import Hunt, Steps
from paramhunt.analysis.joint_steps import steps_of
from paramhunt.io.counted import counted
from paramhunt.quantities import Array
from paramhunt.stats.calibration import EVIDENCE, HINT, SMALLEST_P
from paramhunt.stats.toys import Rate

_MOST_FITTED = 5  # further lines, which triple the time of a fit
_WIDER = 1.2  # times the yield. Real lines have some tails, and a yield that is so far off is worth a warning.
_RIVALS = 4  # lines that are tested for the verdict where one already has the smallest p-value that we quote


def _rank(steps: Steps) -> tuple[float, float]:
    return steps.significance, steps.scan.log_ratio


class Excesses:
    """`plain` is a hunt that knows of no line. `beside` gives the same hunt with peaks at further masses."""

    def __init__(self, plain: Steps, beside: Callable[[tuple[float, ...]], Hunt], events: Array) -> None:
        self.plain, self._beside, self._events = plain, beside, events
        self._steps: dict[Line, Steps] = {}

    @cached_property
    def _found(self) -> list[Line]:
        """The lines, plainest first. Few events without a hint of one are spared the search."""
        check = self.plain.check
        if self.plain.significance < HINT and not check.has_spectrum:
            return []
        return sorted(check.lines.found, key=check.lines.strength, reverse=True)

    @cached_property
    def on_declared_peaks(self) -> list[Line]:
        """FoundPeaks that only show that a declared peak lies a little off, or has another shape. They are no excess."""
        return [line for line in self._found if self.plain.check.lines.is_on_declared_peak(line)]

    def _each(self) -> Iterator[tuple[Line, Steps]]:
        """The lines with their hunts. A single line needs none of its own."""
        for line in self._found:
            if len(self._found) > 1 and line not in self.on_declared_peaks:
                if line not in self._steps:
                    self._steps[line] = self._hunt_for(line)
                yield line, self._steps[line]

    def _hunt_for(self, line: Line) -> Steps:
        """In a histogram with many plain lines, those far away leave the data. Fitting them would take minutes."""
        lines, events = self.plain.check.lines, self._events
        leaving = [other for other in lines.far_from(line[0]) if lines.is_plain(other)]
        if histograms.can_subtract_lines(events) and lines.is_plain(line) and len(leaving) > _MOST_FITTED:
            rest = lines.without(leaving)
            events = counted(rest, rest.counts.round())
        else:
            leaving = []
        fitted = [other for other in lines.others(line) if other not in leaving]
        return Steps(self._beside(masses_of(fitted)), events)

    @cached_property
    def strongest(self) -> Steps:
        """The hunt of the strongest excess, which gives the verdict.

        FoundPeaks hide each other from the plain hunt, so that wins only where there is one, or its rate adds evidence.
        """
        tested = []
        for _, steps in self._each():
            tested.append(steps)
            if len(tested) >= _RIVALS and min(own.test.p.value for own in tested) <= SMALLEST_P:
                break
        if self.on_declared_peaks and not tested:
            return Steps(self._beside(masses_of(self._found)), self._events)
        best = max(tested, key=_rank, default=self.plain)
        return self.plain if self.plain.significance > best.significance and not self.on_declared_peaks else best

    @cached_property
    def others(self) -> list[Steps]:
        """The hunts of the further excesses. One that was counted already, or that an edge explains, is none."""
        lines, found = self.plain.check.lines, []
        taken = [self.strongest.scan.peak] if self._found else []
        for line, steps in self._each():
            is_counted = any(abs(place - steps.scan.peak.place) < width for place, width in taken)
            if steps.significance < EVIDENCE or is_counted:
                continue
            if lines.is_plain(line) or edge(lines, line[0], Rate()) is None:
                found.append(steps)
                taken.append(steps.scan.peak)
        return sorted(found, key=_rank, reverse=True)

    @property
    def whole_bump(self) -> float | None:
        """The events of the strongest excess with its tails, if those are clearly more than a signal's shape takes."""
        lines, scan = self.plain.check.lines, self.strongest.scan
        line = next((line for line in self._found if scan.peak.covers(lines.peak(line).place)), None)
        if line is None or (events := float(lines.counts[line].sum())) < _WIDER * scan.signal_yield:
            return None
        return events if events - scan.signal_yield > EVIDENCE * lines.error(line) else None

    def listed(self) -> list[Excess]:
        """The first has the medians of its posteriors, and the others their best fits, which are much quicker."""
        first = self.strongest
        if first.mass is None:
            return []
        interval = first.selection.details.get("signal_yield")
        events = interval["median"] if interval else float(first.selection.kept.sum())
        return [
            Excess(mass=first.mass["median"], significance=first.significance, signal_yield=events),
            *(
                Excess(mass=s.scan.mass, significance=s.significance, signal_yield=s.scan.signal_yield)
                for s in self.others
            ),
        ]


class NamedExcess(Excesses):
    """Only the named mass is tested. FoundPeaks elsewhere are peaks of the background, and no excess."""

    @cached_property
    def strongest(self) -> Steps:
        others = self.plain.check.lines.apart_from(self.plain.hunt.mass)
        return steps_of(self._beside(others), self._events) if others else self.plain

    @cached_property
    def others(self) -> list[Steps]:
        return []

    @property
    def whole_bump(self) -> float | None:
        return None

    def listed(self) -> list[Excess]:
        steps, mass = self.strongest, self.plain.hunt.mass
        assert mass is not None
        events = steps.selection.details["signal_yield"]["median"]
        return [Excess(mass=mass, significance=steps.significance, signal_yield=events)]
