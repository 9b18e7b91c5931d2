"""The upper limit on the signal yield against mass."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from paramhunt.analysis.backgrounds.fitted_likelihood import FittedLikelihood, Pool
from paramhunt.analysis.backgrounds.veto import Veto
from paramhunt.analysis.fields import UpperLimit
from paramhunt.analysis.shape import Shape
from paramhunt.progress import progress
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.cls_limit import BANDS, Limit, upper_limit
from paramhunt.stats.intervals import weights
from paramhunt.stats.maximum_gap import maximum_gap_limit
from paramhunt.stats.toys import Rate

LEVEL = 0.95
_POINTS = 61
_PEAKS = 20
_SIGNAL_EVENTS = 256
_SECOND_VALUES = 3  # of the second parameter, from end to end of its prior
_PIECE = 8192
_MOST_PIECES = 24
_FEWEST_BACKGROUND = 0.5


def _finite(yields: Iterable[float]) -> list[float | None]:
    return [float(value) if np.isfinite(value) else None for value in yields]


class MassScan:
    """Limits at some `points` of the method's grid.

    `count` is the fitted background count, for a rate that is not given. `control` is the number of events that the
    background was learnt from, if it was, and `veto` the one that the events have passed.
    """

    def __init__(
        self,
        method: FittedLikelihood,
        events: Array,
        background: Shape,
        rate: Rate,
        count: float,
        points: Array,
        seed: int,
        *,
        level: float = LEVEL,
        signal_error: float = 0.0,
        control: int | None = None,
        veto: Veto | None = None,
    ) -> None:
        self.method, self.rate, self.points, self.seed = method, rate, points, seed
        self.level, self.signal_error, self.control, self.veto = level, signal_error, control, veto
        self.mu_b = max(count, _FEWEST_BACKGROUND) if rate.mu_b is None else rate.mu_b
        self.masses = method.parameter.from_axis(method.grid[points]).clip(method.parameter.low, method.parameter.high)
        self.observed, rows = method.prepare(events, background), method.rows(events, rate)
        self.background, self.ladder, self.signals = background, rows.ladder, rows.ratios[:, points].T
        self.fits = self.ladder.beside(self.signals)

        # Background events are simulated from one fit, and reweighted to that of each mass.
        shape, ratios, densities = method.model.shape(self.ladder.alone.shares[0]), [], []
        for piece in range(min(1 + int(self.mu_b / 100), _MOST_PIECES)):
            sample = shape.sample(method.posterior.detector, _PIECE, derive(seed, "limit", piece))
            pool = method.prepare(sample, background)
            ratios.append(pool.values[:, points])
            densities.append(pool.components.densities)
        self.simulated, self.simulated_densities = np.concatenate(ratios), np.concatenate(densities)
        self.simulated_from = self.simulated_densities @ self.ladder.alone.shares[0] + 1e-300

    @classmethod
    def around_signals(
        cls,
        method: FittedLikelihood,
        events: Array,
        signal_probability: Array,
        background: Shape,
        rate: Rate,
        seed: int,
        **options: Any,
    ) -> "MassScan":
        """Across the prior, and at the likeliest signal events, whose narrow peaks an even scan could step over."""
        peaks = method.prepare(events[np.argsort(-signal_probability)[:_PEAKS]], background).values.argmax(axis=1)
        points = np.union1d(np.linspace(0, len(method.grid) - 1, _POINTS).astype(int), peaks)
        return cls(
            method, events, background, rate, float(len(events) - signal_probability.sum()), points, seed, **options
        )

    def signal(self, k: int, second: float | None) -> tuple[Pool, float]:
        """Signal events at a point and a value of the second parameter, and the veto's efficiency for them."""
        detector = self.method.posterior.detector
        fixed = {
            parameter.name: value
            for parameter, value in zip(detector.parameters, (self.masses[k], second), strict=False)
        }
        events, efficiency = detector.sample(_SIGNAL_EVENTS, seed=derive(self.seed, "limit signal"), **fixed), 1.0
        if self.veto:
            passed = ~self.veto.rejects(events)
            efficiency = self.veto.efficiency
            if second is not None and not detector.parameters[1].low <= second <= detector.parameters[1].high:
                efficiency = max(min(efficiency, passed.mean()), 1e-9)  # the veto's own figure holds within the prior
            events = events[passed] if passed.any() else events
        return self.method.prepare(events, self.background), efficiency

    def any_background(self, k: int, signal: Pool) -> float:
        """Events are ordered by their posterior density at the point, which no fit to the data has touched."""
        ours, seen = (
            pool.values[:, self.points[k]] / (pool.values @ weights(self.method.grid) + 1e-300)
            for pool in (signal, self.observed)
        )
        return maximum_gap_limit(ours, seen, self.level, self.signal_error)

    def limit(self, k: int) -> tuple[Limit, float]:
        """CLs and the limit for any background, which hold at each value of the second parameter."""
        parameters, seconds = self.method.posterior.detector.parameters, [None]
        if len(parameters) > 1:
            second = parameters[1]
            seconds = second.from_axis(second.grid(_SECOND_VALUES)).clip(second.low, second.high).tolist()
        signals, efficiencies = zip(*(self.signal(k, value) for value in seconds), strict=True)
        odds, efficiency = (3 + math.sqrt(self.mu_b)) / self.mu_b, min(efficiencies)
        most_like_background = min(signals, key=lambda pool: np.log1p(odds * pool.values[:, self.points[k]]).mean())
        observed, expected = self.limit_for(k, most_like_background)
        safe = max(self.any_background(k, signal) for signal in signals)
        return Limit(observed / efficiency, expected / efficiency), safe / efficiency

    def table(self) -> UpperLimit:
        limits, safe = zip(*(self.limit(k) for k in progress(range(len(self.points)), "upper limits")), strict=True)
        return {
            "level": self.level,
            "mu_b": self.mu_b,
            "mu_b_is_fitted": self.rate.mu_b is None,
            "mass": self.masses.tolist(),
            "observed": _finite(limit.observed for limit in limits),
            "expected": {f"{band:+d}": _finite(limit.expected[k] for limit in limits) for k, band in enumerate(BANDS)},
            "any_background": _finite(safe),
            "signal_error": self.signal_error,
        }

    def _rate(self, mu_b: float, variance: float) -> Rate:
        """With a further relative `variance` of the background under the signal."""
        return Rate(
            mu_b, min(math.hypot(self.rate.error, mu_b * math.sqrt(max(variance, 0))), max(mu_b, self.rate.error))
        )

    def limit_for(self, k: int, signal: Pool) -> Limit:
        """CLs, on the signal events that pass the veto.

        The background is fitted beside a free signal, since one that took in part of it could give too low a limit. The
        fit's error under the signal goes into the rate's.
        """
        shares, point, in_signal = self.fits.shares[k], self.points[k], signal.components.densities
        simulated = self.simulated_densities @ shares + 1e-300
        ours, seen = (p.values[:, point] / (p.components.densities @ shares + 1e-300) for p in (signal, self.observed))
        variance = self.ladder.variance_under(self.signals[k], self.fits, k, in_signal)
        if self.control is not None:  # of the control events, one in ⟨r⟩ lies under the signal
            variance += float(signal.values[:, point].mean()) / self.control
        rate = self._rate(self.rate.mu_b or max(len(seen) / (1 + self.fits.odds[k]), _FEWEST_BACKGROUND), variance)
        others, reweighting = self.simulated[:, k] / simulated, simulated / self.simulated_from
        return upper_limit(ours, others, seen, rate, self.level, reweighting, self.signal_error)
