"""The upper limit on the signal yield against mass."""

from typing import Any

import numpy as np

from paramhunt.analysis.background import Background
from paramhunt.analysis.likelihood import LikelihoodHunt
from paramhunt.spec import Array
from paramhunt.stats.limits import BANDS, upper_limit
from paramhunt.stats.toys import Rate
from paramhunt.streams import derive

LEVEL = 0.95
_POINTS = 61
_PEAKS = 20
_SIGNAL_EVENTS = 256
_PIECE = 8192
_FEWEST_BACKGROUND = 0.5


def limit_scan(
    method: LikelihoodHunt, events: Array, signal_probability: Array, background: Background, rate: Rate, seed: int
) -> dict[str, Any]:
    """Without a known rate, the fitted background count stands in for it."""
    detector, parameter = method.posterior.detector, method.parameter
    if fitted := rate.mu_b is None:
        rate = Rate(max(float(len(events) - signal_probability.sum()), _FEWEST_BACKGROUND))
    assert rate.mu_b is not None
    observed = method.prepare(events, background).values
    # An even scan could step over the narrow peaks that the likeliest signal events make.
    peaks = observed[np.argsort(-signal_probability)[:_PEAKS]].argmax(axis=1)
    points = np.union1d(np.linspace(0, len(method.grid) - 1, _POINTS).astype(int), peaks)
    values = parameter.from_axis(method.grid[points]).clip(parameter.low, parameter.high)

    pieces = [background.sample(detector, _PIECE, derive(seed, "limit", k)) for k in range(1 + int(rate.mu_b / 100))]
    simulated = np.concatenate([method.prepare(piece, background).values[:, points] for piece in pieces])
    limits = []
    for k, (point, value) in enumerate(zip(points, values, strict=True)):
        signal = detector.sample(_SIGNAL_EVENTS, seed=derive(seed, "limit signal"), **{parameter.name: value})
        ratios = method.prepare(signal, background).values[:, point]
        limits.append(upper_limit(ratios, simulated[:, k], observed[:, point], rate, LEVEL))

    def finite(numbers: Any) -> list[float | None]:
        return [float(number) if np.isfinite(number) else None for number in numbers]

    return {
        "level": LEVEL,
        "mu_b": rate.mu_b,
        "mu_b_is_fitted": fitted,
        "mass": values.tolist(),
        "observed": finite(limit.observed for limit in limits),
        "expected": {f"{band:+d}": finite(limit.expected[k] for limit in limits) for k, band in enumerate(BANDS)},
    }
