"""The upper limit on the signal yield against mass."""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from paramhunt.analysis import histograms
from paramhunt.analysis.backgrounds.veto import Veto
from paramhunt.analysis.channels.channel import Channel, Pool
from paramhunt.analysis.fields import UpperLimit
from paramhunt.analysis.limits.cls import FEWEST_BACKGROUND, AsymptoticCls, Conditions, ExactCls
from paramhunt.analysis.limits.continuum import Continuum
from paramhunt.analysis.limits.points import envelope, lifted
from paramhunt.analysis.systematics import mass_reach, mass_shift
from paramhunt.io.counted import one_by_one, size_of
from paramhunt.physics.detector import Systematics
from paramhunt.progress import progress
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.calibration import MANY
from paramhunt.stats.cls_limit import BANDS, Limit
from paramhunt.stats.maximum_gap import maximum_gap_limit, window_limit

LEVEL = 0.95
NO_LIMIT = 1e100  # events; any higher limit is reported as none
_SIGNAL_EVENTS = 256
_SECOND_VALUES = 3  # of the second parameter, from end to end of its prior
_GAPS_UP_TO = 10  # signal-like events. Gaps between more are too narrow for the simulated signal to measure.


def finite(yields: Iterable[float]) -> list[float | None]:
    return [float(value) if value < NO_LIMIT else None for value in yields]


class MassScan:
    """Limits at some `points` of the channel's search space.

    `count` is the fitted background count, for a rate that is not given. `control` is the number of events that the
    background was learnt from, if it was, and `veto` the one that the events have passed. Unless the background
    `fits`, the observed limit is that for any background, and none is expected.
    """

    def __init__(
        self,
        channel: Channel,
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
        self.channel, self.rate, self.points, self.seed = channel, channel.rate, points, seed
        self.level, self.signal_error, self.veto, self.systematics = level, signal_error, veto, systematics
        self.axis, self.masses = channel.space.axis[points], channel.space.values[points, 0]
        self.is_many = max(size_of(events), self.rate.mu_b or 0) > MANY
        self._has_gaps = not self.is_many and histograms.has_gaps_between_events(events)
        self.observed = self._prepared(events)
        self._totals = self.observed.values @ channel.space.weights + 1e-300

        continuum, conditions = Continuum(channel, events), Conditions(level, signal_error, control)
        self.mu_b = self.rate.mu_b or max(min(count, continuum.ladder.n), FEWEST_BACKGROUND)
        self.cls: AsymptoticCls | ExactCls | None = None
        if fits and self.is_many:
            self.cls = AsymptoticCls(continuum, points, conditions)
        elif fits:
            self.cls = ExactCls(continuum, points, conditions, self.observed, seed)
        self._simulated = lru_cache(maxsize=8)(self._simulate)

    def _prepared(self, events: Array) -> Pool:
        rows = self.channel.density.condensed(events)[0] if self.is_many else one_by_one(events)
        return self.channel.pool(rows)

    def _simulate(self, k: int, second: float | None, systematics: Systematics) -> tuple[Pool, float]:
        model, parameter = self.channel.posterior, self.channel.parameter
        detector, axis = model.detector, self.axis[k] - mass_shift(model, systematics, self.axis[k])
        fixed = detector.named(parameter.from_axis(axis).clip(parameter.low, parameter.high), second)
        events = detector.varied(systematics).sample(_SIGNAL_EVENTS, seed=derive(self.seed, "limit signal"), **fixed)
        inside, efficiency = detector.in_range(events), self.channel.density.efficiency(self.axis[k])
        if len(self.channel.density.gaps):
            events, efficiency = (events[inside], efficiency) if efficiency and inside.any() else (events, NO_LIMIT**-2)
        if self.veto:
            passed, efficiency = ~self.veto.rejects(events), efficiency * self.veto.efficiency
            if second is not None and not detector.parameters[1].low <= second <= detector.parameters[1].high:
                efficiency = max(min(efficiency, passed.mean()), 1e-9)  # the veto's own figure holds within the prior
            events = events[passed] if passed.any() else events
        return self._prepared(events), efficiency

    def signal(self, k: int, second: float | None) -> tuple[Pool, float]:
        """Events of the varied detector that appear at a point, and the veto's efficiency for them."""
        return self._simulated(k, second, self.systematics)

    def any_background(self, k: int, signal: Pool) -> float:
        """Events are ordered by their posterior density at the point, which no fit to the data has touched."""
        ours = signal.values[:, self.points[k]] / (signal.values @ self.channel.space.weights + 1e-300)
        ours = ours.repeat(signal.components.weights.astype(int))
        seen = self.observed.values[:, self.points[k]] / self._totals
        if not self._has_gaps or np.sum(seen > ours.min()) > _GAPS_UP_TO:
            return window_limit(ours, seen, self.observed.components.weights, self.level, self.signal_error)
        return maximum_gap_limit(ours, seen, self.level, self.signal_error)

    def limit_for(self, k: int, signal: Pool) -> Limit:
        """CLs, on the signal events that pass the veto. On a known peak, all events may be signal."""
        if self.cls is None:
            return Limit(self.any_background(k, signal), np.full(len(BANDS), np.inf))
        if any(peak.covers(self.axis[k]) for peak in self.channel.background.peaks):
            safe = self.any_background(k, signal)
            return Limit(safe, np.full(len(BANDS), safe))
        return self.cls.limit(k, signal, self._simulated(k, None, ())[0] if self.is_many else signal)

    def limit(self, k: int) -> tuple[Limit, float]:
        """CLs and the limit for any background, which hold at each value of the second parameter."""
        parameters, seconds = self.channel.posterior.detector.parameters, [None]
        if len(parameters) > 1:
            second = parameters[1]
            seconds = second.from_axis(second.grid(_SECOND_VALUES)).clip(second.low, second.high).tolist()
        signals, efficiencies = zip(*(self.signal(k, value) for value in seconds), strict=True)
        odds, efficiency = (3 + math.sqrt(self.mu_b)) / self.mu_b, min(efficiencies)
        most_like_background = min(signals, key=lambda pool: np.log1p(odds * pool.values[:, self.points[k]]).mean())
        observed, expected = self.limit_for(k, most_like_background)
        safe = max(self.any_background(k, signal) for signal in signals)
        return Limit(observed / efficiency, expected / efficiency), safe / efficiency

    def cost(self, k: int, systematics: Systematics) -> float:
        """By how much they raise the expected limit at a point, in proportion."""
        if self.cls is None:
            return 0.0
        varied, usual = (self.limit_for(k, self._simulated(k, None, own)[0]) for own in (systematics, ()))
        return float((varied.expected / usual.expected)[BANDS.index(0)] - 1)

    def wherever_it_appears(self, observed: Iterable[float]) -> Array:
        """Limits that also hold between the points, and if the detector shifts a signal."""
        reach = mass_reach(self.channel.posterior, self.systematics, self.axis)
        values, step = np.fromiter(observed, float).clip(max=NO_LIMIT), np.diff(self.channel.space.axis[:2])[0]
        if (found := values < NO_LIMIT).any():
            values[found] = envelope(self.axis[found], lifted(self.axis[found], values[found], step), reach[found])
        return values

    def table(self) -> UpperLimit:
        limits, safe = zip(*(self.limit(k) for k in progress(range(len(self.points)), "upper limits")), strict=True)
        return {
            "level": self.level,
            "mu_b": self.mu_b,
            "mu_b_is_fitted": self.rate.mu_b is None,
            "mass": self.masses.tolist(),
            "observed": finite(self.wherever_it_appears(limit.observed for limit in limits)),
            "expected": {f"{band:+d}": finite(limit.expected[k] for limit in limits) for k, band in enumerate(BANDS)},
            "any_background": finite(self.wherever_it_appears(safe)),
            "signal_error": self.signal_error,
        }
