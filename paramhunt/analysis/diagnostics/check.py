"""The hunt's check of itself: whether its background, with the lines that were found, describes the data."""

import math
from functools import cached_property

from scipy.special import chdtrc

from paramhunt.analysis import histograms
from paramhunt.analysis.diagnostics.edges import dip, edge
from paramhunt.analysis.diagnostics.found_peaks import FoundPeaks, find_peaks
from paramhunt.analysis.diagnostics.problems import Problem
from paramhunt.analysis.diagnostics.residuals import Residuals, Stretch
from paramhunt.analysis.fields import GoodnessOfFit
from paramhunt.analysis.model.scan import Scan
from paramhunt.quantities import Array
from paramhunt.stats.averaged_fit import BackgroundFit
from paramhunt.stats.smooth_fit import count_deviance
from paramhunt.stats.toys import Rate

_UNLIKELY = 0.00135  # a p-value: the check then fails as often as background alone gives evidence
_BETTER_SHAPE = 3.0  # in ln evidence, of a smooth background over the stated one
_CONTROL_NOISE = 15.0  # more for each data event per control event: χ² / 2 of some ten learnt parameters, at 3σ


class Check:
    """`scan` is of the `events` over the background, whose shape may have been learnt from a `control` sample."""

    def __init__(self, scan: Scan, events: Array, control: Array | None = None) -> None:
        self.scan, self.events, self.control = scan, events, control
        self.has_spectrum = histograms.has_spectrum(events)

    @cached_property
    def _smooth_lines(self) -> FoundPeaks:
        return find_peaks(self.scan.channel.smoothed(self.scan.n), self.events, self.scan.variance)

    @cached_property
    def _beside_smooth_lines(self) -> FoundPeaks:
        return FoundPeaks(self.scan.channel, self.events, self._smooth_lines.found, self.scan.variance)

    @cached_property
    def has_wrong_shape(self) -> bool:
        """Whether a smooth factor on a fixed shape has clearly more evidence, when each gets the same lines.

        All its priors count alike here: the test's own weights would overlook a slight tilt of many events.
        """
        if self.scan.channel.background.factor.is_free or not self.has_spectrum:
            return False
        fixed, smooth = self._beside_smooth_lines.rest, self._smooth_lines.rest
        priors = smooth.channel.priors
        even = BackgroundFit(
            smooth.background_fit.rows, [prior._replace(log_weight=-math.log(len(priors))) for prior in priors], Rate()
        )
        gain = even.beside(smooth.ratios.T[[smooth.point, fixed.point]]).log_evidence.max() - fixed.best.log_evidence[0]
        return bool(gain > _BETTER_SHAPE + _CONTROL_NOISE * (self.scan.variance - 1))

    @cached_property
    def lines(self) -> FoundPeaks:
        """A wrong shape would give lines without end, so there they are those over a smooth one."""
        if self.has_wrong_shape:
            return self._beside_smooth_lines
        return find_peaks(self.scan.channel, self.events, self.scan.variance)

    def scan_beside(self, mass: float) -> Scan:
        """Return the scan for a signal at this mass. Other lines are peaks in it, and then leave the rate unknown."""
        others = self.lines.apart_from(mass)
        return Scan.of(self.lines.channel.with_peaks(others), self.events, self.scan.variance) if others else self.scan

    @cached_property
    def _residuals(self) -> Residuals:
        return Residuals(self.lines.rest, self.control)

    @cached_property
    def goodness_of_fit(self) -> GoodnessOfFit | None:
        return self._residuals.goodness if self.has_spectrum else None

    @cached_property
    def goodness_without_lines(self) -> GoodnessOfFit | None:
        return Residuals(self.scan, self.control).goodness if self.has_spectrum else None

    def _misfit(self, stretch: Stretch) -> Problem:
        from_axis = self.scan.channel.parameter.from_axis
        middle, low, high = from_axis([(stretch.low + stretch.high) / 2, stretch.low, stretch.high]).tolist()
        return Problem("misfit", middle, (low, high, stretch.pull))

    def wrong_shape(self) -> Problem | None:
        return self._misfit(self._residuals.worst()) if self.has_wrong_shape else None

    def wrong_rate(self) -> Problem | None:
        """Report a free rate that fits much better than `mu_b`. Each gets its best signal; other lines are removed."""
        rate, lines = self.scan.channel.rate, self.lines
        if rate.mu_b is None:
            return None
        others = sorted(lines.found, key=lines.strength)[:-1]
        events = lines.without(others) if others else self.events
        error = math.hypot(rate.error, *(lines.error(line) for line in others))
        given = Rate(rate.mu_b, max(min(error, rate.mu_b), rate.error))
        free, held = (Scan.of(lines.channel.with_rate(own), events, self.scan.variance) for own in (Rate(), given))
        q = 2 * (free.best.log_evidence[0] - held.best.log_evidence[0]) + count_deviance(free.background_fit.n, given)
        if chdtrc(1, max(q, 0)) > _UNLIKELY:
            return None
        return Problem("rate", free.mass, (free.background_fit.n / (1 + float(free.best.odds[0])),))

    def edge(self) -> Problem | None:
        """Report an edge that explains the strongest excess better than a signal does."""
        lines = self.lines
        mass = max(lines.found, key=lines.strength)[0] if lines.found else self.scan.mass
        return edge(lines, mass, self.scan.channel.rate)

    def _dip(self) -> Stretch | None:
        """Seek a dip with and without the lines, since its two rims pass for those."""
        every = [self._residuals, *([Residuals(self.scan, self.control)] if self.lines.found else [])]
        return next(filter(None, (dip(self.lines, residuals) for residuals in every)), None)

    def misfit(self) -> Problem | None:
        if self.goodness_of_fit is None:
            return None
        if found := self._dip():
            return self._misfit(found)
        return self._misfit(self._residuals.worst()) if self.goodness_of_fit["p_value"] < _UNLIKELY else None
