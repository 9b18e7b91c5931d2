"""CLs at the points of a scan, for simulated signal events: exact for few events, and asymptotic for many."""

import math
from typing import NamedTuple

import numpy as np

from paramhunt.analysis.channels.channel import Channel, Pool
from paramhunt.analysis.channels.density import Reference
from paramhunt.analysis.limits.continuum import Continuum
from paramhunt.io.counted import counted
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.asymptotic_cls import Profile
from paramhunt.stats.cls_limit import Limit, upper_limit
from paramhunt.stats.ladder import Ladder
from paramhunt.stats.toys import Rate

FEWEST_BACKGROUND = 0.5  # events, where the fit finds none
_SIMULATED = 8192  # background events
_LINE_REACH = 4  # widths, within which a signal can take a line's events


class Conditions(NamedTuple):
    level: float
    signal_error: float
    control: int | None  # the number of events that the background was learnt from, if it was


def expected_profile(
    channel: Channel, ladder: Ladder, reference: Reference, points: Array, conditions: Conditions
) -> Profile:
    """Profile signals at these points over the Asimov data, which are just the background that the `ladder` fits."""
    (events, ratios, weights, _), (level, signal_error, control) = reference, conditions
    weights = weights * (channel.components(events, ratios) @ ladder.alone.shares[0])
    expected = counted(events, weights * ladder.background_count(ladder.alone) / weights.sum())
    asimov, variance = channel.fit_rows(expected, ratios).ladder, 1 + ladder.n / (control or math.inf)
    return Profile(asimov, ratios[:, points].T, level, signal_error, variance)


class _Cls:
    """The background is fitted beside a free signal, since one that took in part of it could give too low a limit."""

    def __init__(self, continuum: Continuum, points: Array) -> None:
        self.ladder, self.points, self.signals = continuum.ladder, points, continuum.ratios[:, points].T
        self.fits = self.ladder.beside(self.signals)
        self.backgrounds = self.ladder.background_count(self.fits)

    def ratios(self, k: int, pool: Pool) -> Array:
        """Return the events' ratios at point k, over the background that is fitted there."""
        return np.asarray(pool.values[:, self.points[k]] / (pool.components.densities @ self.fits.shares[k] + 1e-300))


class ExactCls(_Cls):
    """The fit's error under the signal goes into the rate's."""

    def __init__(self, continuum: Continuum, points: Array, conditions: Conditions, observed: Pool, seed: int) -> None:
        super().__init__(continuum, points)
        self.conditions, self.observed, channel = conditions, observed, continuum.channel
        # Background events are simulated from one fit, and reweighted to that of each mass.
        shape = channel.shape(self.ladder.alone.shares[0])
        events = shape.sample(channel.posterior.detector, _SIMULATED, derive(seed, "limit", 0))
        self.simulated = channel.pool(events)
        self.simulated_from = self.simulated.components.densities @ self.ladder.alone.shares[0] + 1e-300

    def limit(self, k: int, signal: Pool, nominal: Pool) -> Limit:
        """The distribution of the statistic comes from the `signal` itself, so the `nominal` one is not needed."""
        (level, signal_error, control), rate = self.conditions, self.ladder.rate
        variance = self.ladder.variance_under(self.signals[k], self.fits, k, signal.components.densities)
        if control is not None:  # of the control events, one in ⟨r⟩ lies under the signal
            variance += float(signal.values[:, self.points[k]].mean()) / control
        mu_b = rate.mu_b or max(self.ladder.n / (1 + self.fits.odds[k]), FEWEST_BACKGROUND)
        rate = Rate(mu_b, min(math.hypot(rate.error, mu_b * math.sqrt(max(variance, 0))), max(mu_b, rate.error)))
        ours, others, seen = (self.ratios(k, pool) for pool in (signal, self.simulated, self.observed))
        weights = self.simulated.components.densities @ self.fits.shares[k] / self.simulated_from
        return upper_limit(ours, others, seen, rate, level, weights, signal_error)


class AsymptoticCls(_Cls):
    """At a line, the limit is also found with that line's events put back, and the higher one holds."""

    def __init__(self, continuum: Continuum, points: Array, conditions: Conditions) -> None:
        super().__init__(continuum, points)
        channel, ladder = continuum.channel, self.ladder
        profile = expected_profile(channel, ladder, channel.reference(), points, conditions)
        self.expected, self.observed = profile.expected, profile.observed(ladder, self.signals, np.arange(len(points)))
        for (place, width), counts in continuum.lines.items():
            near = np.flatnonzero(np.abs(channel.space.axis[points] - place) < _LINE_REACH * width)
            if len(near):
                with_line = profile.observed(continuum.with_counts(continuum.counts + counts), self.signals[near], near)
                # A line that is wider than a signal leaves a part to the background's fit. All of it may be signal.
                is_on_line = np.abs(channel.space.axis[points[near]] - place) < width
                self.observed[near] = np.max([self.observed[near], with_line, is_on_line * counts.sum()], axis=0)

    def limit(self, k: int, signal: Pool, nominal: Pool) -> Limit:
        """The fit assumes the `nominal` signal. The limits are divided by the share that it finds of the real one."""
        limits = np.append(self.observed[k], self.expected[k])

        def found(pool: Pool) -> Array:
            odds = limits[:, None] / self.backgrounds[k] * self.ratios(k, pool)
            return np.average(odds / (1 + odds), axis=1, weights=pool.components.weights) + 1e-30

        limits *= found(nominal) / found(signal)
        return Limit(float(limits[0]), limits[1:])
