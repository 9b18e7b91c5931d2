"""The upper limit on the signal yield against mass, from one channel or from several."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np

from paramhunt.analysis.backgrounds.veto import Veto
from paramhunt.analysis.fields import UpperLimit
from paramhunt.analysis.inference.systematics import mass_reach
from paramhunt.analysis.limits.cls import AsymptoticCls, Conditions, DataReading, ExactCls
from paramhunt.analysis.limits.points import envelope, lifted
from paramhunt.analysis.limits.sample import NO_LIMIT, Sample, SignalPart, mixed
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.analysis.model.scan import Scan
from paramhunt.analysis.signal import Signal, normalised
from paramhunt.physics.detector import Systematics
from paramhunt.progress import progress
from paramhunt.quantities import Array
from paramhunt.stats.calibration import MANY
from paramhunt.stats.cls_limit import BANDS, Limit
from paramhunt.stats.maximum_gap import maximum_gap_limit, window_limit

LEVEL = 0.95
_SECOND_VALUES = 3  # of the second parameter, from end to end of its prior
_GAPS_UP_TO = 10  # signal-like events. Gaps between more are too narrow for the simulated signal to measure.


def finite(yields: Iterable[float]) -> list[float | None]:
    return [float(value) if value < NO_LIMIT else None for value in yields]


class LimitScan:
    """Limits on the signal events in all `samples` together, at the places that those have in common.

    From some masses and a value of the second parameter, or None for its whole prior, `shares` gives each sample's part
    of the signal, (samples, masses). Unless the backgrounds `fits`, the observed limit is that for any background, and
    none is expected. Many events are fitted in each of the `readings`.
    """

    def __init__(
        self,
        samples: Sequence[Sample],
        conditions: Conditions,
        fits: bool,
        shares: Callable[[Array, float | None], Array],
        readings: Iterable[DataReading],
    ) -> None:
        self.samples, self.shares, (self.level, self.signal_error) = samples, shares, conditions
        self.axis, parameter = samples[0].axis, samples[0].channel.parameter
        self.masses = parameter.from_axis(self.axis).clip(parameter.low, parameter.high)
        self.second = next((sample.second for sample in samples if sample.second), None)
        self.mu_b, self.is_many = sum(sample.mu_b for sample in samples), sum(sample.size for sample in samples) > MANY
        # On a known peak a channel cannot tell a signal, which is then left to the others if any sees it.
        given = shares(self.masses, None) * [sample.channel.density.efficiencies(self.axis) for sample in samples]
        is_clear = ~np.array([sample.is_on_peak for sample in samples])
        self._is_hidden = ~(given * is_clear).any(axis=0) & ~is_clear.all(axis=0)
        self._takes_part = is_clear | self._is_hidden
        self.cls: AsymptoticCls | ExactCls | None = None
        if fits and self.is_many:
            self.cls = AsymptoticCls(samples, normalised(given * self._takes_part), conditions, readings)
        elif fits:
            self.cls = ExactCls(samples, conditions)

    def simulated(
        self, k: int, second: float | None, sources: Collection[str] | None = None
    ) -> tuple[list[SignalPart], float]:
        """Return a signal that appears at point k, and the share of its events that the gaps and vetoes leave.

        Each channel's detector is varied by its systematics, or by those among them that `sources` names.
        """
        pools, seen = [], self.shares(self.masses[[k]], second)[:, 0] * self._takes_part[:, k]
        for number, sample in enumerate(self.samples):
            variation = tuple(source for source in sample.systematics if sources is None or source[0] in sources)
            pool, efficiency = sample.signal(k, second if sample.second == self.second else None, variation)
            pools.append(pool)
            seen[number] *= efficiency
        parts = [SignalPart(pool, share) for pool, share in zip(pools, (seen / seen.sum()).tolist(), strict=True)]
        return parts, float(seen.sum())

    def for_any_background(self, k: int, signal: list[SignalPart]) -> float:
        """Return the limit that orders the events by their posterior density at point k, and assumes nothing else."""
        each = [
            sample.posterior_densities(k, pool).repeat(pool.components.weights.astype(int))
            for sample, (pool, _) in zip(self.samples, signal, strict=True)
        ]
        telling = [sample for sample, part in zip(self.samples, signal, strict=True) if part.share > 1 / NO_LIMIT]
        ours, seen = (
            mixed(each, signal),
            np.concatenate([sample.posterior_densities(k, sample.observed) for sample in telling]),
        )
        if self.is_many or not all(sample.has_gaps for sample in telling) or np.sum(seen > ours.min()) > _GAPS_UP_TO:
            counts = np.concatenate([sample.observed.components.weights for sample in telling])
            return window_limit(ours, seen, counts, self.level, self.signal_error)
        return maximum_gap_limit(ours, seen, self.level, self.signal_error)

    def for_signal(self, k: int, signal: list[SignalPart]) -> Limit:
        """Return CLs, on the signal events that pass the veto. On a known peak, all events may be signal."""
        if self.cls is None:
            return Limit(self.for_any_background(k, signal), np.full(len(BANDS), np.inf))
        if self._is_hidden[k]:
            safe = self.for_any_background(k, signal)
            return Limit(safe, np.full(len(BANDS), safe))
        return self.cls.limit(k, signal, self.simulated(k, None, ())[0] if self.is_many else signal)

    def _distinctness(self, k: int, signal: list[SignalPart]) -> float:
        """Return the mean ln likelihood ratio of an event of this signal, if it has about as many as can be seen."""
        size = 3 + math.sqrt(self.mu_b)
        return sum(
            share * float(np.log1p(share * size / sample.mu_b * sample.nominal_ratios(k, pool)).mean())
            for sample, (pool, share) in zip(self.samples, signal, strict=True)
        )

    def limit(self, k: int, at_second: float | None = None) -> tuple[Limit, float]:
        """Return CLs and the limit for any background, at one value of the second parameter or else at every one."""
        seconds = [at_second]
        if (second := self.second) and at_second is None:
            seconds = second.from_axis(second.grid(_SECOND_VALUES)).clip(second.low, second.high).tolist()
        signals, efficiencies = zip(*(self.simulated(k, value) for value in seconds), strict=True)
        observed, expected = self.for_signal(k, min(signals, key=lambda signal: self._distinctness(k, signal)))
        safe, efficiency = max(self.for_any_background(k, signal) for signal in signals), min(efficiencies)
        return Limit(observed / efficiency, expected / efficiency), safe / efficiency

    def cost(self, k: int, source: str) -> float:
        """Return by how much a systematic source raises the expected limit at a point, in proportion."""
        if self.cls is None:
            return 0.0
        varied, usual = (self.for_signal(k, self.simulated(k, None, sources)[0]) for sources in ([source], ()))
        return float((varied.expected / usual.expected)[BANDS.index(0)] - 1)

    def wherever_it_appears(self, observed: Iterable[float]) -> Array:
        """Limits that also hold between the points, and if the detector shifts a signal."""
        reach = np.max(
            [mass_reach(sample.channel.posterior, sample.systematics, self.axis) for sample in self.samples], axis=0
        )
        values = np.fromiter(observed, float).clip(max=NO_LIMIT)
        step = min(sample.channel.space.steps[0] for sample in self.samples)
        if (found := values < NO_LIMIT).any():
            values[found] = envelope(self.axis[found], lifted(self.axis[found], values[found], step), reach[found])
        return values

    def table(self, second: float | None = None) -> UpperLimit:
        points = progress(range(len(self.axis)), "upper limits")
        limits, safe = zip(*(self.limit(k, second) for k in points), strict=True)
        return {
            "level": self.level,
            "mu_b": self.mu_b,
            "mu_b_is_fitted": any(sample.channel.rate.mu_b is None for sample in self.samples),
            "mass": self.masses.tolist(),
            "observed": finite(self.wherever_it_appears(limit.observed for limit in limits)),
            "expected": {f"{band:+d}": finite(limit.expected[k] for limit in limits) for k, band in enumerate(BANDS)},
            "any_background": finite(self.wherever_it_appears(safe)),
            "signal_error": self.signal_error,
        }


class MassScan(LimitScan):
    """The limits of one channel, at some `points` of its search space. `Sample` explains the other arguments."""

    def __init__(
        self,
        channel: ChannelModel,
        events: Array,
        count: float,
        points: Array,
        seed: int,
        *,
        level: float = LEVEL,
        signal_error: float = 0.0,
        control: int | None = None,
        veto: Veto | None = None,
        systematics: Systematics = (),
        fits: bool = True,
    ) -> None:
        sample = Sample(channel, events, count, channel.space.axis[points], seed, control, veto, systematics)
        scans = (Scan.of(channel.with_peaks(peaks), events, sample.variance) for peaks in {(), sample.continuum.peaks})
        readings = (DataReading(np.arange(len(points)), [scan]) for scan in scans)
        super().__init__([sample], Conditions(level, signal_error), fits, Signal(channel.space).shares_at, readings)
