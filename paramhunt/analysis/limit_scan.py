"""The upper limit on the signal yield against mass."""

import math
from collections.abc import Iterable

import numpy as np

from paramhunt.analysis.background import Background
from paramhunt.analysis.fields import UpperLimit
from paramhunt.analysis.likelihood_hunt import LikelihoodHunt
from paramhunt.analysis.smooth_hunt import SmoothHunt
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
_PIECE = 8192
_MOST_PIECES = 32
_FEWEST_BACKGROUND = 0.5


class _FixedShape:
    """Limits at the grid `points`, over a background of known shape."""

    def __init__(
        self, method: LikelihoodHunt, events: Array, background: Background, rate: Rate, points: Array, seed: int
    ) -> None:
        self.method, self.background, self.rate, self.points = method, background, rate, points
        self.observed = method.prepare(events, background)
        assert rate.mu_b is not None
        detector, pieces = method.posterior.detector, min(1 + int(rate.mu_b / 100), _MOST_PIECES)
        samples = (background.sample(detector, _PIECE, derive(seed, "limit", k)) for k in range(pieces))
        self.simulated = np.concatenate([self._columns(method.prepare(sample, background)) for sample in samples])

    def _columns(self, pool: Ratios) -> Array:
        """What is kept of each simulated background event."""
        return pool.values[:, self.points]

    def limit(self, k: int, signal: Ratios) -> Limit:
        point = self.points[k]
        return upper_limit(
            signal.values[:, point], self.simulated[:, k], self.observed.values[:, point], self.rate, LEVEL
        )


class _SmoothShape(_FixedShape):
    """At each mass the background is fitted beside a free signal, and the fit's error there goes into the rate's."""

    method: SmoothHunt

    def __init__(self, method: SmoothHunt, events: Array, given: Rate, rate: Rate, points: Array, seed: int) -> None:
        self.given, self.components = given, method.components(given, len(events)).free_sum()
        super().__init__(method, events, method.fitted_background(events, given), rate, points, seed)

    def _columns(self, pool: Ratios) -> Array:
        in_components = self.method.in_components(pool, self.components)
        return np.hstack([pool.values[:, self.points], in_components], dtype=np.float32)

    def limit(self, k: int, signal: Ratios) -> Limit:
        point, counts, n = self.points[k], self.components.candidates[0].counts, len(self.observed)
        observed, simulated = self.method.in_components(self.observed, self.components), self.simulated
        ratios = self.observed.values[:, point]
        fit = fit_background(observed, counts, Toys.of_all(n), ratios[None])
        yields, shares = fit.yields[0], fit.shares[0]

        # How the background under the signal changes with each yield, in proportion.
        in_signal = self.method.in_components(signal, self.components)
        slopes = np.mean(in_signal / (in_signal @ yields)[:, None], axis=0)
        if self.given.mu_b is None:
            mu_b = max(yields.sum() - counts.sum(), _FEWEST_BACKGROUND)
        else:
            mu_b, slopes = self.given.mu_b, slopes - 1 / yields.sum()
        variance = slopes @ yield_covariance(observed, counts, yields, ratios, fit.signal_yield[0]) @ slopes
        rate = Rate(mu_b, min(math.hypot(self.given.error, mu_b * math.sqrt(max(variance, 0))), mu_b))

        weights = simulated[:, len(self.points) :] @ shares.astype(np.float32)
        return upper_limit(
            signal.values[:, point] / (in_signal @ shares),
            simulated[:, k] / weights,
            ratios / fit.densities[0],
            rate,
            LEVEL,
            weights,
        )


def _finite(numbers: Iterable[float]) -> list[float | None]:
    return [float(number) if np.isfinite(number) else None for number in numbers]


def limit_scan(
    method: LikelihoodHunt, events: Array, signal_probability: Array, background: Background, rate: Rate, seed: int
) -> UpperLimit:
    """Without a known rate, the fitted background count stands in for it."""
    detector, parameter, given = method.posterior.detector, method.parameter, rate
    if given.mu_b is None:
        rate = Rate(max(float(len(events) - signal_probability.sum()), _FEWEST_BACKGROUND))
    # An even scan could step over the narrow peaks that the likeliest signal events make.
    peaks = method.prepare(events[np.argsort(-signal_probability)[:_PEAKS]], background).values.argmax(axis=1)
    points = np.union1d(np.linspace(0, len(method.grid) - 1, _POINTS).astype(int), peaks)
    values = parameter.from_axis(method.grid[points]).clip(parameter.low, parameter.high)

    if isinstance(method, SmoothHunt):
        shape: _FixedShape = _SmoothShape(method, events, given, rate, points, seed)
    else:
        shape = _FixedShape(method, events, background, rate, points, seed)
    limits = []
    for k, value in enumerate(values):
        signal = detector.sample(_SIGNAL_EVENTS, seed=derive(seed, "limit signal"), **{parameter.name: value})
        limits.append(shape.limit(k, method.prepare(signal, shape.background)))
    assert rate.mu_b is not None
    return {
        "level": LEVEL,
        "mu_b": rate.mu_b,
        "mu_b_is_fitted": given.mu_b is None,
        "mass": values.tolist(),
        "observed": _finite(limit.observed for limit in limits),
        "expected": {f"{band:+d}": _finite(limit.expected[k] for limit in limits) for k, band in enumerate(BANDS)},
    }
