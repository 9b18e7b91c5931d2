"""Every excess of a hunt. Peaks hide each other, so each is tested with the others in the backgrounds."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from paramhunt.analysis import histograms
from paramhunt.analysis.channel_fit import ChannelFit
from paramhunt.analysis.diagnostics.found_peaks import FoundPeak, masses_of
from paramhunt.analysis.diagnostics.problems import Problem
from paramhunt.analysis.fields import Excess
from paramhunt.analysis.hunt import Hunt
from paramhunt.analysis.model.background_model import Peak
from paramhunt.io.counted import counted
from paramhunt.quantities import Array
from paramhunt.stats.calibration import EVIDENCE, HINT, SMALLEST_P

_MOST_FITTED = 5  # further peaks, which triple the time of a fit
_WIDER = 1.2  # times the yield. Real peaks have some tails, and a yield that is so far off is worth a warning.
_RIVALS = 4  # candidates that are tested for the verdict where one already has the smallest p-value that we quote
_MOST_ROUNDS = 8  # of seeking a peak that only several channels together show, each of which fits them all anew
_MAY_BE_EXCESS = 2.5  # a local significance. A global one is lower, apart from the noise of few events.


@dataclass(eq=False)
class Candidate:
    """A peak that may be a signal. Some channels may show it on their own."""

    mass: float
    extent: Peak
    found_in: dict[ChannelFit, FoundPeak] = field(default_factory=dict)

    def is_only_hinted_at_in(self, fit: ChannelFit) -> bool:
        """Return whether a channel that does not show the peak has an excess of a standard deviation there."""
        return fit not in self.found_in and fit.scan.yields_at(np.array([[self.extent.place]])).log_ratios.item() > 0.5

    @property
    def is_obvious(self) -> bool:
        return any(fit.check.found_peaks.is_obvious(peak) for fit, peak in self.found_in.items())


def _rank(hunt: Hunt) -> tuple[float, float]:
    return hunt.significance, hunt.likelihood.log_ratio


class Excesses:
    """The `first` hunt has no peaks in its backgrounds but the declared ones."""

    def __init__(self, first: Hunt) -> None:
        self.first, self._hunts = first, dict[object, Hunt]()

    @cached_property
    def _found(self) -> dict[ChannelFit, list[FoundPeak]]:
        """The peaks of each channel on its own. Those of few events count only if the test shows a hint of one."""
        if not (first := self.first).method.has_likelihood:  # a count can put no peak into its background
            return {fit: [] for fit in first.fits}
        found = {fit: fit.check.found_peaks.found for fit in first.fits}
        is_doubtful = any(found.values()) and not (first.has_spectrum or first.signal.named or len(found) > 1)
        return {fit: [] for fit in found} if is_doubtful and first.significance < HINT else found

    def _merged(self) -> list[Candidate]:
        """Take the peaks of the channels that lie in one place as one. A peak on a declared one is no candidate."""
        parameter, candidates = self.first.signal.space.parameters[0], list[Candidate]()
        every = [(fit, fit.check.found_peaks, peak) for fit, peaks in self._found.items() for peak in peaks]
        for fit, peaks, peak in sorted(every, key=lambda found: -found[1].strength(found[2])):
            if peaks.is_on_declared_peak(peak) or not parameter.low <= peak[0] <= parameter.high:
                continue
            extent = peaks.extent(peak)
            near = [other for other in candidates if fit not in other.found_in and extent.covers(other.extent.place)]
            if not near:
                candidates.append(Candidate(peak[0], extent))
            min(near or candidates[-1:], key=lambda other: abs(other.extent.place - extent.place)).found_in[fit] = peak
        return candidates

    @cached_property
    def candidates(self) -> list[Candidate]:
        """The peaks that some channel shows, the strongest first, and then those that only all together show."""
        candidates, first = self._merged(), self.first
        for _ in range(_MOST_ROUNDS if len(first.fits) > 1 and not first.signal.space.is_joint else 0):
            rest = self.hunt_of(None, candidates).likelihood.everywhere
            known = [peak for scan in rest.scans for peak in scan.channel.background.peaks]
            is_low = (candidates and rest.highest_score < EVIDENCE) or rest.significance < EVIDENCE
            if is_low or any(peak.covers(rest.peak.place) for peak in known):
                break
            candidates.append(Candidate(rest.mass, rest.peak))
        return candidates

    def _peaks(self, fit: ChannelFit, tested: Candidate | None, known: Sequence[Candidate]) -> list[FoundPeak]:
        """Return the peaks of a channel's background: those that it shows or hints at, apart from the tested one."""
        leaving = tested and tested.found_in.get(fit)
        hinted = [(other.mass,) for other in known if other is not tested and other.is_only_hinted_at_in(fit)]
        return [peak for peak in self._found[fit] if peak != leaving] + hinted

    def _fit_for(self, fit: ChannelFit, tested: Candidate | None, known: Sequence[Candidate]) -> ChannelFit:
        """In a histogram with many obvious peaks, those far from a tested one leave the data, which saves minutes."""
        peaks, fitted, far = fit.check.found_peaks, self._peaks(fit, tested, known), []
        peak = tested.found_in.get(fit) if tested else None
        if histograms.can_subtract_peaks(fit.events) and peak and peaks.is_obvious(peak):
            far = [other for other in peaks.far_from(peak[0]) if peaks.is_obvious(other)]
        if len(far) <= _MOST_FITTED:
            return fit.with_peaks(masses_of(fitted))
        rest, near = peaks.without(far), [other for other in fitted if other not in far]
        return fit.with_peaks(masses_of(near), counted(rest, rest.counts.round()))

    def hunt_of(self, tested: Candidate | None, known: Sequence[Candidate] | None = None) -> Hunt:
        """Return the hunt in whose backgrounds lie all the `known` candidates but the tested one."""
        known = self.candidates if known is None else known
        if (key := (tested, tuple(known))) not in self._hunts:
            fits = [self._fit_for(fit, tested, known) for fit in self.first.fits]
            self._hunts[key] = self.first if fits == list(self.first.fits) else Hunt(fits, self.first.signal)
        return self._hunts[key]

    def candidate_at(self, place: float) -> Candidate | None:
        """Return the peak whose events a signal at this place on the axis would take, if there is one."""
        near = [candidate for candidate in self.candidates if candidate.extent.covers(place)]
        return min(near, key=lambda candidate: abs(candidate.extent.place - place), default=None)

    def stretches(self, places: Array) -> dict[Candidate | None, Array]:
        """Sort the numbers of these places by their `candidate_at`."""
        each = list(map(self.candidate_at, places.tolist()))
        return {candidate: np.flatnonzero([other is candidate for other in each]) for candidate in dict.fromkeys(each)}

    def hunt_at(self, place: float) -> Hunt:
        """Return the hunt that tests a signal at this place. The local curve, the limit and a named mass share it."""
        return self.hunt_of(self.candidate_at(place))

    def events_in(self, candidate: Candidate) -> float:
        """Return the events of a peak with its tails, as far as the channels that lack it allow them to be signal."""
        yields = self.hunt_of(candidate).likelihood.at(np.array([[candidate.extent.place]])).yields
        allowed = yields.fitted(yields.all).item() / (sum(part.fitted.item() for part in yields.parts) + 1e-30)
        return min(allowed, 1) * sum(
            fit.check.found_peaks.counts[peak].sum() for fit, peak in candidate.found_in.items()
        )

    def peaks_beside(self, mass: float) -> list[tuple[float, ...]]:
        """Return the masses of the peaks that belong to each channel's background, if a signal lies at this mass."""
        tested = self.candidate_at(self.first.signal.space.parameters[0].to_axis(mass).item())
        return [masses_of(self._peaks(fit, tested, self.candidates)) for fit in self.first.fits]

    @cached_property
    def strongest(self) -> Hunt:
        """The hunt at the named point, or that of the strongest excess. It gives the verdict.

        Peaks hide each other from the first hunt, so that wins only where there is one, or its rate adds evidence.
        """
        if self.first.signal.named:
            return self.hunt_at(self.first.signal.axes[0].item())
        tested = []
        for candidate in self.candidates:
            tested.append(self.hunt_of(candidate))
            if len(tested) >= _RIVALS and min(hunt.test.p.value for hunt in tested) <= SMALLEST_P:
                break
        if len(tested) < 2:
            return tested[0] if tested else self.hunt_of(None)
        best = max(tested, key=_rank)
        only_candidates = sum(map(len, self._found.values())) == sum(len(each.found_in) for each in self.candidates)
        return self.first if only_candidates and self.first.significance > best.significance else best

    @cached_property
    def others(self) -> list[Hunt]:
        """The hunts of the further excesses. One that was counted already, or that an edge explains, is none."""
        if self.first.signal.named or len(self.candidates) < 2:
            return []
        found, taken = [], [self.strongest.likelihood.peak]
        for candidate in self.candidates:
            peak = (hunt := self.hunt_of(candidate)).likelihood.peak
            if any(abs(place - peak.place) < width for place, width in taken) or hunt.significance < EVIDENCE:
                continue
            if candidate.is_obvious or self.first.edge(candidate.mass) is None:
                found.append(hunt)
                taken.append(peak)
        return sorted(found, key=_rank, reverse=True)

    def edge(self) -> Problem | None:
        """Report an edge that explains the strongest excess, if that is significant. The toys are asked last."""
        likelihood = self.strongest.likelihood
        found = self.first.edge(likelihood.mass) if likelihood.log_ratio > _MAY_BE_EXCESS**2 / 2 else None
        return found if found and self.strongest.significance >= EVIDENCE else None

    @cached_property
    def local_significances(self) -> Array:
        """The local significance at each point: a row for all channels together, and then one for each alone."""
        places = self.first.signal.points[:, 0]
        values = np.empty((1 + len(self.first.fits), len(places)))
        for candidate, which in self.stretches(places).items():
            values[:, which] = self.hunt_of(candidate).likelihood.only(which).local_significances
        return values

    @property
    def displaced_peaks(self) -> list[float]:
        """The masses at which the data have a peak that a declared one covers, but does not describe."""
        each = [fit.check.found_peaks for fit in self.first.samples if fit.background.peaks]
        return [peak[0] for peaks in each for peak in peaks.found if peaks.is_on_declared_peak(peak)]

    @property
    def whole_bump(self) -> float | None:
        """The events of the strongest excess with its tails, if those are clearly more than a signal's shape takes."""
        if self.first.signal.space.is_joint:
            return None
        likelihood, events, in_signal, variance = self.strongest.likelihood, 0.0, 0.0, 0.0
        shares = {fit.names[0]: share for fit, share in zip(self.first.fits, likelihood.shares, strict=True)}
        for fit in self.first.samples:
            peaks = fit.check.found_peaks
            near = [peak for peak in peaks.found if likelihood.peak.covers(peaks.extent(peak).place)]
            if peak := max(near, key=peaks.strength, default=None):
                events, variance = events + float(peaks.counts[peak].sum()), variance + peaks.error(peak) ** 2
                in_signal += likelihood.signal_yield * sum(shares[name][likelihood.point] for name in fit.names)
        return events if events >= _WIDER * in_signal and events - in_signal > EVIDENCE * variance**0.5 else None

    def listed(self) -> list[Excess]:
        """The first has the medians of its posteriors, and the others their best fits, which are much quicker."""
        first, found = self.strongest, []
        if first.signal.named or first.mass:
            interval = first.selection.details.get("signal_yield")
            events = interval["median"] if interval else float(first.selection.kept.sum())
            found.append((first, first.mass["median"] if first.mass else first.signal.named[0], events))
            found += [(hunt, hunt.likelihood.mass, hunt.likelihood.whole_yield) for hunt in self.others]
        return [
            Excess(
                mass=mass, significance=hunt.significance, signal_yield=events, p_value_is_bound=hunt.test.p.is_bound
            )
            for hunt, mass, events in found
        ]
