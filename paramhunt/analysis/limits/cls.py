"""CLs at the points of a scan, for simulated signal events: exact for few events, and asymptotic for many.

Either takes one channel's sample, or those of several that share the signal.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from paramhunt.analysis.limits.sample import FEWEST_BACKGROUND, Sample, SignalPart, mixed
from paramhunt.analysis.model.background_model import Peak
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.analysis.model.density import Reference
from paramhunt.io.counted import counted
from paramhunt.quantities import Array
from paramhunt.stats.asymptotic_cls import Profile
from paramhunt.stats.averaged_fit import BackgroundFit
from paramhunt.stats.cls_limit import Limit, upper_limit
from paramhunt.stats.toys import Rate
from paramhunt.stats.yield_fit import ChannelYield, SharedYield

_PEAK_REACH = 4  # widths, within which a signal can take a peak's events


class Conditions(NamedTuple):
    level: float
    signal_error: float


def expected_yields(
    channel: ChannelModel, background_fit: BackgroundFit, reference: Reference, points: Array, variance: float
) -> ChannelYield:
    """Fit signals at these points to the Asimov data, which are just the background of the `background_fit`."""
    events, ratios, weights, _ = reference
    weights = weights * (channel.components(events, ratios) @ background_fit.alone.shares[0])
    expected = counted(events, weights * background_fit.background_count(background_fit.alone) / weights.sum())
    return ChannelYield(
        channel.fit_rows(expected, ratios).background_fit, channel.ratios_at(events, ratios, points).T, variance
    )


def _rate_under(sample: Sample, k: int, signal: SignalPart) -> Rate:
    """Return the background's rate beside signal k. The fit's error under that signal goes into the rate's."""
    fits, background_fit, rate = sample.yields.best, sample.yields.background_fit, sample.channel.rate
    variance = background_fit.variance_under(sample.yields.signals[k], fits, k, signal.pool.components.densities)
    if sample.control is not None:  # of the control events, one in ⟨r⟩ lies under the signal
        variance += float(sample.nominal_ratios(k, signal.pool).mean()) / sample.control
    mu_b = rate.mu_b or max(background_fit.n / (1 + fits.odds[k]), FEWEST_BACKGROUND)
    return Rate(mu_b, min(math.hypot(rate.error, mu_b * math.sqrt(max(variance, 0))), max(mu_b, rate.error)))


class ExactCls:
    """All events count as one sample. Each ratio is scaled by its channel's share of the signal and background."""

    def __init__(self, samples: Sequence[Sample], conditions: Conditions) -> None:
        self.samples, self.conditions = samples, conditions

    def limit(self, k: int, signal: list[SignalPart], nominal: list[SignalPart]) -> Limit:
        """The distribution of the statistic comes from the `signal` itself, so the `nominal` one is not needed."""
        rates = [_rate_under(sample, k, part) for sample, part in zip(self.samples, signal, strict=True)]
        counts, shares = np.array([rate.mu_b for rate in rates]), np.array([part.share for part in signal])
        ours, others, seen, weights = [], [], [], []
        for sample, part, count in zip(self.samples, signal, counts.tolist(), strict=True):
            (background, drawn_from), scale = sample.background, part.share * counts.sum() / count
            ours.append(scale * sample.ratios(k, part.pool))
            others.append(scale * sample.ratios(k, background))
            seen.append(scale * sample.ratios(k, sample.observed))
            reweighted = background.components.densities @ sample.yields.best.shares[k] / drawn_from
            weights.append(count * reweighted / reweighted.sum())
        # A channel's error counts as much as its share of the signal does.
        error = counts.sum() * np.linalg.norm(shares * [rate.error for rate in rates] / counts)
        rate = Rate(float(counts.sum()), min(float(error), max(counts.sum(), *(rate.error for rate in rates))))
        level, signal_error = self.conditions
        pooled = mixed(ours, signal), np.concatenate(others), np.concatenate(seen)
        return upper_limit(*pooled, rate, level, np.concatenate(weights), signal_error)


def _peaks_of_any(samples: Sequence[Sample]) -> list[Peak]:
    """Return the peaks that any sample has. One that an earlier sample has too, within its width, counts once."""
    found: list[Peak] = []
    for sample in samples:
        found += [peak for peak in sample.continuum.peaks if all(abs(peak.place - at) > width for at, width in found)]
    return found


def _events_in(sample: Sample, peak: Peak) -> Array:
    """Return the events that the sample's own peak takes of each row, if it has one at this place."""
    peaks = sample.continuum.peaks
    nearest = min(peaks, key=lambda other: abs(other.place - peak.place), default=None)
    is_there = nearest is not None and abs(nearest.place - peak.place) < _PEAK_REACH * peak.width
    return peaks[nearest] if nearest and is_there else np.zeros(len(sample.continuum.counts))


class AsymptoticCls:
    """The fit gives the channels these `shares` of a signal at each place, (channels, places).

    At a peak, the limit is also found with that peak's events put back, and the higher one holds.
    """

    def __init__(self, samples: Sequence[Sample], shares: Array, conditions: Conditions) -> None:
        self.samples, self.shares, axis = samples, shares, samples[0].axis
        asimov = [
            expected_yields(
                sample.channel,
                sample.continuum.background_fit,
                sample.channel.reference(),
                sample.points,
                sample.variance,
            )
            for sample in samples
        ]
        profile, data = (
            Profile(SharedYield.of_background(asimov, shares), *conditions),
            [sample.yields for sample in samples],
        )
        self.expected, self.observed = (
            profile.expected,
            profile.observed(SharedYield(data, shares), np.arange(len(axis))),
        )
        for peak in _peaks_of_any(samples):
            near = np.flatnonzero(np.abs(axis - peak.place) < _PEAK_REACH * peak.width)
            if not len(near):
                continue
            peaks = [_events_in(sample, peak) for sample in samples]
            data = [
                sample.yields_in(sample.continuum.with_counts(sample.continuum.counts + counts), near)
                for sample, counts in zip(samples, peaks, strict=True)
            ]
            yields = SharedYield(data, shares[:, near])
            with_peak = profile.observed(yields, near)
            # A peak that is wider than a signal leaves a part to the background's fit. All of it may be signal, as far
            # as the other channels allow that.
            alone = np.sum([part.fitted for part in data], axis=0)
            allowed = np.divide(yields.fitted(yields.all), alone, np.ones(len(near)), where=alone > 0).clip(max=1)
            whole = (np.abs(axis[near] - peak.place) < peak.width) * allowed * sum(counts.sum() for counts in peaks)
            self.observed[near] = np.max([self.observed[near], with_peak, whole], axis=0)

    def limit(self, k: int, signal: list[SignalPart], nominal: list[SignalPart]) -> Limit:
        """The fit assumes the `nominal` signal. The limits are divided by the share that it finds of the real one."""
        limits = np.append(self.observed[k], self.expected[k])

        def found(parts: list[SignalPart]) -> Array:
            total = np.full(len(limits), 1e-30)
            for sample, share, (pool, real_share) in zip(self.samples, self.shares[:, k], parts, strict=True):
                background = sample.yields.background_fit.background_count(sample.yields.best)[k]
                odds = share * limits[:, None] / background * sample.ratios(k, pool)
                total += real_share * np.average(odds / (1 + odds), axis=1, weights=pool.components.weights)
            return total

        limits *= found(nominal) / found(signal)
        return Limit(float(limits[0]), limits[1:])
