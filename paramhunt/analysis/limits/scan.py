"""The upper limit on the signal yield against mass."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from paramhunt.analysis.backgrounds.fitted_hunt import FittedHunt
from paramhunt.analysis.backgrounds.veto import Veto
from paramhunt.analysis.fields import UpperLimit
from paramhunt.analysis.methods.likelihood import LikelihoodHunt
from paramhunt.analysis.shape import Shape
from paramhunt.progress import progress
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.background_fit import fit_background, yield_covariance
from paramhunt.stats.cls_limit import BANDS, Limit, upper_limit
from paramhunt.stats.evidence import Ratios
from paramhunt.stats.intervals import weights
from paramhunt.stats.maximum_gap import maximum_gap_limit
from paramhunt.stats.toys import Rate, Toys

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
        method: LikelihoodHunt,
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
        if rate.mu_b is None and not isinstance(method, FittedHunt):
            # A count that takes in part of the signal, and is then used as if known, can give too low a limit.
            method = FittedHunt(method.posterior, background, None)
        self.method, self.rate, self.points, self.seed = method, rate, points, seed
        self.level, self.signal_error, self.control, self.veto = level, signal_error, control, veto
        self.mu_b = max(count, _FEWEST_BACKGROUND) if rate.mu_b is None else rate.mu_b
        self.masses = method.parameter.from_axis(method.grid[points]).clip(method.parameter.low, method.parameter.high)
        if isinstance(method, FittedHunt):
            # Events are simulated from one fit, and reweighted to that of each mass.
            background = method.fitted_background(events, rate)
            self.components = method.components(rate, len(events)).free_sum()
        self.background, self.observed = background, method.prepare(events, background)

        ratios, in_components = [], []
        for piece in range(min(1 + int(self.mu_b / 100), _MOST_PIECES)):
            sample = background.sample(method.posterior.detector, _PIECE, derive(seed, "limit", piece))
            pool = method.prepare(sample, background)
            ratios.append(pool.values[:, points])
            if isinstance(method, FittedHunt):
                in_components.append(method.in_components(pool, self.components))
        self.simulated = np.concatenate(ratios)
        self.simulated_components = np.concatenate(in_components or [np.empty(0)])

    @classmethod
    def around_signals(
        cls,
        method: LikelihoodHunt,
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

    def signal(self, k: int, second: float | None) -> tuple[Ratios, float]:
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

    def any_background(self, k: int, signal: Ratios) -> float:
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

    def limit_for(self, k: int, signal: Ratios) -> Limit:
        """CLs, on the signal events that pass the veto."""
        point = self.points[k]
        # Of the control events, one in ⟨r⟩ lies under the signal.
        variance = 0.0 if self.control is None else float(signal.values[:, point].mean()) / self.control
        if isinstance(self.method, FittedHunt):
            return self._fitted_limit(self.method, k, signal, variance)
        ratios = signal.values[:, point], self.simulated[:, k], self.observed.values[:, point]
        return upper_limit(*ratios, self._rate(self.mu_b, variance), self.level, None, self.signal_error)

    def _fitted_limit(self, method: FittedHunt, k: int, signal: Ratios, variance: float) -> Limit:
        """The background is fitted beside a free signal, and the fit's error under that goes into the rate's."""
        point, counts = self.points[k], self.components.candidates[0].counts
        observed, ratios = method.in_components(self.observed, self.components), self.observed.values[:, point]
        fit = fit_background(observed, counts, Toys.of_all(len(ratios)), ratios[None])
        yields, shares = fit.yields[0], fit.shares[0]

        # How the background under the signal changes with each yield, in proportion.
        in_signal = method.in_components(signal, self.components)
        slopes = np.mean(in_signal / (in_signal @ yields)[:, None], axis=0)
        if self.rate.mu_b is None:
            mu_b = max(yields.sum() - counts.sum(), _FEWEST_BACKGROUND)
        else:
            mu_b, slopes = self.rate.mu_b, slopes - 1 / yields.sum()
        variance += slopes @ yield_covariance(observed, counts, yields, ratios, fit.signal_yield[0]) @ slopes

        reweighting = self.simulated_components @ shares
        return upper_limit(
            signal.values[:, point] / (in_signal @ shares),
            self.simulated[:, k] / reweighting,
            ratios / fit.densities[0],
            self._rate(mu_b, variance),
            self.level,
            reweighting,
            self.signal_error,
        )
