"""Densities on a uniform grid: normalisation, combination, quantiles and coverage."""

from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from paramhunt.jit import jit
from paramhunt.quantities import Array

FULL_WIDTH = 2.355  # of a Gaussian at half its height, in standard deviations


def weights(grid: Array) -> Array:
    """Trapezoid weights."""
    step = np.full(len(grid), grid[1] - grid[0])
    step[[0, -1]] /= 2
    return step


def spike(grid: Array, place: float) -> Array:
    """The density of a single value, shared between the two nearest points."""
    return np.asarray((1 - np.abs(grid - place) / (grid[1] - grid[0])).clip(0) / weights(grid))


def normalise(log_density: Array, grid: Array) -> Array:
    """Shift ln densities, (..., g), so that each integrates to 1."""
    shifted = log_density - log_density.max(axis=-1, keepdims=True)
    return shifted - np.log(np.exp(shifted) @ weights(grid).astype(shifted.dtype))[..., None]


def combine(log_posteriors: Array, grid: Array) -> Array:
    """p(m | x_1..x_n) ∝ π(m) Π r(x_i | m) for a prior that is flat on the grid: (..., n, g) -> (..., g)."""
    return normalise(log_posteriors.sum(axis=-2, dtype=float), grid)


def cumulative(log_density: Array) -> Array:
    density = np.exp(log_density - log_density.max(axis=-1, keepdims=True), dtype=float)
    total = 2 * density.cumsum(axis=-1) - density - density[..., :1]
    return total / total[..., -1:]


def quantiles(log_density: Array, grid: Array, levels: ArrayLike) -> Array:
    """Of one density.

    >>> quantiles(np.zeros(11), np.linspace(0, 1, 11), [0.25, 0.5]).round(3).tolist()
    [0.25, 0.5]
    """
    return np.asarray(np.interp(np.asarray(levels), cumulative(log_density), grid))


def central_levels() -> list[float]:
    """The quantiles behind `summary`."""
    return [0.5, 0.16, 0.84, 0.025, 0.975]


class Interval(TypedDict):
    """A median with its central intervals."""

    median: float
    interval_68: list[float]
    interval_95: list[float]


def summary(values: Array) -> Interval:
    """Name the quantiles at `central_levels`."""
    median, *ends = map(float, values)
    return {"median": median, "interval_68": ends[:2], "interval_95": ends[2:]}


def value_at(values: Array, grid: Array, points: Array) -> Array:
    """Interpolate row i of (n, g) at points[i]."""
    place = (points - grid[0]) / (grid[1] - grid[0])
    left = np.clip(place.astype(int), 0, len(grid) - 2)
    rows, share = np.arange(len(values)), place - left
    return (1 - share) * values[rows, left] + share * values[rows, left + 1]


def credibility(log_density: Array, grid: Array, truth: Array, region: str = "highest") -> Array:
    """For each row, the level of the smallest region that holds the truth: uniform if the densities are calibrated.

    The "highest" density region is the paper's; "central" intervals are the ones that `hunt` reports.
    """
    if region == "central":
        return np.abs(2 * value_at(cumulative(log_density), grid, truth) - 1)
    density = np.exp(log_density - log_density.max(axis=1, keepdims=True), dtype=float)
    return np.asarray(_share_above(density, value_at(density, grid, truth)))


@jit()
def _share_above(density: Array, levels: Array) -> Array:
    """Of the piecewise linear density, so that a peak a few grid steps wide gives no steps in the coverage."""
    out = np.empty(len(density))
    for t in range(len(density)):
        above = total = 0.0
        for g in range(density.shape[1] - 1):
            low, high = min(density[t, g], density[t, g + 1]), max(density[t, g], density[t, g + 1])
            total += low + high
            if high > levels[t]:
                above += low + high if low >= levels[t] else (high**2 - levels[t] ** 2) / (high - low)
        out[t] = above / total
    return out


def coverage(credibilities: Array, levels: ArrayLike) -> tuple[Array, Array]:
    """The share of regions at each level that hold the truth, and its binomial error."""
    share = (credibilities[:, None] <= np.asarray(levels)).mean(axis=0)
    return share, np.sqrt(share * (1 - share) / len(credibilities))


def width(log_density: Array, grid: Array) -> Array:
    """The standard deviation of each normalised density."""
    mass = np.exp(log_density, dtype=float) * weights(grid)
    mass /= mass.sum(axis=-1, keepdims=True)
    centred = grid - grid[len(grid) // 2]
    return np.sqrt(np.maximum(mass @ centred**2 - (mass @ centred) ** 2, 0))
