"""The upper limit on the signal yield against mass."""

import math
from collections.abc import Iterable

import numpy as np

from paramhunt.analysis.background import Background
from paramhunt.analysis.fields import UpperLimit
from paramhunt.analysis.fitted_hunt import FittedHunt
from paramhunt.analysis.likelihood_hunt import LikelihoodHunt
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.background_fit import fit_background, yield_covariance
from paramhunt.stats.cls_limit import BANDS, Limit, upper_limit
from paramhunt.stats.evidence import Ratios
from paramhunt.stats.toys import Rate, Toys

LEVEL = 0.95
_POINTS = 61
_PEAKS = 20
_SIGNAL_EVENTS = 256
_SECOND_VALUES = 3  # of the second parameter, from end to end of its prior
_PIECE = 8192
_MOST_PIECES = 24
_FEWEST_BACKGROUND = 0.5


class MassScan:
    """Limits at some `points` of the method's grid.

    `count` stands in for a rate that is not given. `control` is the number of events that the background was learnt
    from, if it was.
    """

    def __init__(
        self,
        method: LikelihoodHunt,
        events: Array,
        background: Background,
        rate: Rate,
        count: float,
        points: Array,
        seed: int,
        control: int | None = None,
    ) -> None:
        self.method, self.rate, self.points, self.seed, self.control = method, rate, points, seed, control
        self.mu_b = max(count, _FEWEST_BACKGROUND) if rate.mu_b is None else rate.mu_b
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

    def _least_favourable_signal(self, point: int) -> Ratios:
        """Signal events at the value of the second parameter where they look most like background."""
        detector, first = self.method.posterior.detector, self.method.parameter
        fixed, choices = {first.name: first.from_axis(self.method.grid[point]).clip(first.low, first.high)}, 1
        if len(detector.parameters) > 1:
            second, choices = detector.parameters[1], _SECOND_VALUES
            values = second.from_axis(second.grid(choices)).clip(second.low, second.high)
            fixed[second.name] = values.repeat(_SIGNAL_EVENTS)
        events = detector.sample(choices * _SIGNAL_EVENTS, seed=derive(self.seed, "limit signal"), **fixed)
        pool = self.method.prepare(events, self.background)
        ratios = pool.values.reshape(choices, _SIGNAL_EVENTS, -1)
        separation = np.log1p((3 + math.sqrt(self.mu_b)) / self.mu_b * ratios[:, :, point]).mean(axis=1)
        return Ratios(ratios[separation.argmin()], pool.prior)

    def _rate(self, mu_b: float, variance: float) -> Rate:
        """With a further relative `variance` of the background under the signal."""
        return Rate(
            mu_b, min(math.hypot(self.rate.error, mu_b * math.sqrt(max(variance, 0))), max(mu_b, self.rate.error))
        )

    def limit(self, k: int) -> Limit:
        point = self.points[k]
        signal, observed = self._least_favourable_signal(point), self.observed.values[:, point]
        # Of the control events, one in ⟨r⟩ lies under the signal.
        variance = 0.0 if self.control is None else float(signal.values[:, point].mean()) / self.control
        if isinstance(self.method, FittedHunt):
            return self._fitted_limit(self.method, k, signal, variance)
        return upper_limit(
            signal.values[:, point], self.simulated[:, k], observed, self._rate(self.mu_b, variance), LEVEL
        )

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

        weights = self.simulated_components @ shares
        return upper_limit(
            signal.values[:, point] / (in_signal @ shares),
            self.simulated[:, k] / weights,
            ratios / fit.densities[0],
            self._rate(mu_b, variance),
            LEVEL,
            weights,
        )


def limit_scan(
    method: LikelihoodHunt,
    events: Array,
    signal_probability: Array,
    background: Background,
    rate: Rate,
    seed: int,
    efficiency: float = 1.0,
    control: int | None = None,
) -> UpperLimit:
    """`efficiency` is that of a veto. Without a known rate, the fitted background count stands in for it."""
    # An even scan could step over the narrow peaks that the likeliest signal events make.
    peaks = method.prepare(events[np.argsort(-signal_probability)[:_PEAKS]], background).values.argmax(axis=1)
    points = np.union1d(np.linspace(0, len(method.grid) - 1, _POINTS).astype(int), peaks)
    count = float(len(events) - signal_probability.sum())
    scan = MassScan(method, events, background, rate, count, points, seed, control)
    limits, parameter = [scan.limit(k) for k in range(len(points))], method.parameter

    def before_veto(yields: Iterable[float]) -> list[float | None]:
        return [float(value) / efficiency if np.isfinite(value) else None for value in yields]

    return {
        "level": LEVEL,
        "mu_b": scan.mu_b,
        "mu_b_is_fitted": rate.mu_b is None,
        "mass": parameter.from_axis(method.grid[points]).clip(parameter.low, parameter.high).tolist(),
        "observed": before_veto(limit.observed for limit in limits),
        "expected": {f"{band:+d}": before_veto(limit.expected[k] for limit in limits) for k, band in enumerate(BANDS)},
    }
