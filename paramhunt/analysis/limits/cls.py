"""CLs at the points of a scan, for simulated signal events: exact for few events, and asymptotic for many.

Either takes one channel's sample, or those of several that share the signal.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from paramhunt.analysis.limits.sample import FEWEST_BACKGROUND, Sample, SignalPart, mixed
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.analysis.model.density import Reference
from paramhunt.analysis.model.scan import Scan
from paramhunt.io.counted import counted
from paramhunt.quantities import Array
from paramhunt.stats.asymptotic_cls import Profile
from paramhunt.stats.averaged_fit import BackgroundFit
from paramhunt.stats.cls_limit import Limit, upper_limit
from paramhunt.stats.toys import Rate
from paramhunt.stats.yield_fit import ChannelYield, SharedYield


class Conditions(NamedTuple):
    level: float
    signal_error: float


class DataReading(NamedTuple):
    """One way to read the data at some places: with a peak as background, or as the signal."""

    which: Array  # the numbers of those places
    scans: Sequence[Scan]  # of each channel
    least: Array | float = 0.0  # signal events that it allows, whatever the fit says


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


class AsymptoticCls:
    """The fit gives the channels these `shares` of a signal at each place, (channels, places).

    The expected limits are those of the continuum. The observed one is the highest that any of the `readings` gives.
    """

    def __init__(
        self, samples: Sequence[Sample], shares: Array, conditions: Conditions, readings: Iterable[DataReading]
    ) -> None:
        self.samples, self.shares = samples, shares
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
        profile = Profile(SharedYield.of_background(asimov, shares), *conditions)
        self.expected, self.observed = profile.expected, np.zeros(shares.shape[1])
        for which, scans, least in readings:
            parts = [sample.yields_of(scan, which) for sample, scan in zip(samples, scans, strict=True)]
            limits = profile.observed(SharedYield(parts, shares[:, which]), which)
            self.observed[which] = np.maximum(self.observed[which], np.maximum(limits, least))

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
