"""The hunt's check of itself: whether its background, with the peaks that were found, describes the data."""

import math
from collections.abc import Sequence
from functools import cached_property

from scipy.special import chdtrc

from paramhunt.analysis import histograms
from paramhunt.analysis.diagnostics.edges import dip
from paramhunt.analysis.diagnostics.found_peaks import FoundPeaks, find_peaks
from paramhunt.analysis.diagnostics.problems import Problem
from paramhunt.analysis.diagnostics.residuals import Residuals, Stretch
from paramhunt.analysis.fields import GoodnessOfFit
from paramhunt.analysis.model.scan import Scan
from paramhunt.io.counted import counted
from paramhunt.quantities import Array
from paramhunt.stats.averaged_fit import BackgroundFit
from paramhunt.stats.smooth_fit import count_deviance
from paramhunt.stats.toys import Rate

UNLIKELY = 0.00135  # a p-value: the check then fails as often as background alone gives evidence
_BETTER_SHAPE = 3.0  # in ln evidence, of a smooth background over the nominal one
_CONTROL_NOISE = 15.0  # more for each data event per control event: χ² / 2 of some ten learnt parameters, at 3σ


class Check:
    """`scan` is of the `events` over the background, whose shape may have been learnt from a `control` sample."""

    def __init__(self, scan: Scan, events: Array, control: Array | None = None) -> None:
        self.scan, self.events, self.control = scan, events, control
        self.has_spectrum = histograms.has_spectrum(events)

    @cached_property
    def _smooth_peaks(self) -> FoundPeaks:
        return find_peaks(self.scan.channel.smoothed(self.scan.n), self.events, self.scan.variance)

    @cached_property
    def _beside_smooth_peaks(self) -> FoundPeaks:
        return FoundPeaks(self.scan.channel, self.events, self._smooth_peaks.found, self.scan.variance)

    @cached_property
    def has_wrong_shape(self) -> bool:
        """Whether a smooth factor on a fixed shape has clearly more evidence, when each gets the same peaks.

        All its priors count alike here: the test's own weights would overlook a slight tilt of many events.
        """
        if self.scan.channel.background.factor.is_free or not self.has_spectrum:
            return False
        fixed, smooth = self._beside_smooth_peaks.rest, self._smooth_peaks.rest
        priors = smooth.channel.priors
        even = BackgroundFit(
            smooth.background_fit.rows, [prior._replace(log_weight=-math.log(len(priors))) for prior in priors], Rate()
        )
        gain = even.beside(smooth.ratios.T[[smooth.point, fixed.point]]).log_evidence.max() - fixed.best.log_evidence[0]
        return bool(gain > _BETTER_SHAPE + _CONTROL_NOISE * (self.scan.variance - 1))

    @cached_property
    def found_peaks(self) -> FoundPeaks:
        """A wrong shape would give peaks without end, so there they are those over a smooth one."""
        if self.has_wrong_shape:
            return self._beside_smooth_peaks
        return find_peaks(self.scan.channel, self.events, self.scan.variance)

    def scan_beside(self, masses: Sequence[float]) -> Scan:
        """Return the scan with further peaks at these masses in the background, which leave its rate unknown."""
        if not masses:
            return self.scan
        return Scan.of(self.found_peaks.channel.with_peaks(masses), self.events, self.scan.variance)

    @cached_property
    def beside_signals(self) -> Scan:
        """The scan with the found peaks in the background.

        None are sought in several parameters. There each event counts with its chance of not being the best signal.
        """
        scan = self.scan
        if not scan.channel.space.is_joint:
            return self.found_peaks.rest
        background = scan.background_fit.rows.densities @ scan.best.shares[0] + 1e-300
        chances = background / (background + scan.best.odds[0] * scan.ratios[:, scan.point])
        return Scan.of(scan.channel.with_rate(Rate()), counted(scan.events, chances), scan.variance)

    @cached_property
    def _residuals(self) -> Residuals:
        return Residuals(self.beside_signals, self.control)

    @cached_property
    def goodness_of_fit(self) -> GoodnessOfFit | None:
        return self._residuals.goodness if self.has_spectrum else None

    @cached_property
    def goodness_without_peaks(self) -> GoodnessOfFit | None:
        return Residuals(self.scan, self.control).goodness if self.has_spectrum else None

    def _misfit(self, stretch: Stretch) -> Problem:
        from_axis = self.scan.channel.parameter.from_axis
        middle, low, high = from_axis([(stretch.low + stretch.high) / 2, stretch.low, stretch.high]).tolist()
        return Problem("misfit", middle, (low, high, stretch.pull))

    def wrong_shape(self) -> Problem | None:
        return self._misfit(self._residuals.worst()) if self.has_wrong_shape else None

    def wrong_rate(self) -> Problem | None:
        """Report a free rate that fits much better than `mu_b`. Each gets its best signal; other peaks are removed."""
        rate, peaks = self.scan.channel.rate, self.found_peaks
        if rate.mu_b is None:
            return None
        others = sorted(peaks.found, key=peaks.strength)[:-1]
        events = peaks.without(others) if others else self.events
        error = math.hypot(rate.error, *(peaks.error(peak) for peak in others))
        given = Rate(rate.mu_b, max(min(error, rate.mu_b), rate.error))
        free, held = (Scan.of(peaks.channel.with_rate(tried), events, self.scan.variance) for tried in (Rate(), given))
        q = 2 * (free.best.log_evidence[0] - held.best.log_evidence[0]) + count_deviance(free.background_fit.n, given)
        if chdtrc(1, max(q, 0)) > UNLIKELY:
            return None
        return Problem("rate", free.mass, (free.background_fit.n / (1 + float(free.best.odds[0])),))

    def _dip(self) -> Stretch | None:
        """Seek a dip with and without the peaks, since its two rims pass for those."""
        every = [self._residuals, *([Residuals(self.scan, self.control)] if self.found_peaks.found else [])]
        return next(filter(None, (dip(self.found_peaks, residuals) for residuals in every)), None)

    def misfit(self) -> Problem | None:
        if self.goodness_of_fit is None:
            return None
        if not self.scan.channel.space.is_joint and (found := self._dip()):
            return self._misfit(found)
        return self._misfit(self._residuals.worst()) if self.goodness_of_fit["p_value"] < UNLIKELY else None
