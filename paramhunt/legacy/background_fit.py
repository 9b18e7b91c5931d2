"""The fit of a background that is a sum of known components with unknown yields.

With C_ik the density of event i in component k, the yields v maximise

    F(v) = Σ_i ln Σ_k v_k C_ik − Σ_k v_k + Σ_k α_k ln v_k.

The last term adds α_k imagined events to each component, which keeps every yield above 0 and steadies a fit to few
events. A signal is one more component, the last. F is concave, so primal-dual Newton steps find its one maximum.
"""

import math
from typing import NamedTuple

import numpy as np

from paramhunt.jit import helper, jit
from paramhunt.quantities import Array
from paramhunt.stats.toys import Toys
from paramhunt.threads import in_threads

_SIGNAL_COUNT = 1.0  # the signal's α
_TOLERANCE = 1e-4  # of F
_MOST_STEPS = 60
_TO_BOUNDARY = 0.95  # a step goes at most this share of the way to 0


class Fit(NamedTuple):
    """One row for each toy."""

    yields: Array  # (toys, components), the imagined events included
    signal_yield: Array
    densities: Array  # (toys, largest size): of each event, in the fitted background shape
    log_likelihood: Array  # of all events in that shape, plus `log_prior`
    log_prior: Array  # what the imagined events add; 0 at best

    @property
    def shares(self) -> Array:
        return np.asarray(self.yields / self.yields.sum(axis=1, keepdims=True))


@helper(_nrt=False)
def _solve(matrix: Array, vector: Array, size: int) -> None:
    """Gaussian elimination on the upper triangle of a positive matrix. The solution replaces `vector`."""
    for k in range(size):
        for row in range(k + 1, size):
            factor = matrix[k, row] / matrix[k, k]
            vector[row] -= factor * vector[k]
            for column in range(np.uint64(row), np.uint64(size)):  # unsigned, so that the loop vectorises
                matrix[row, column] -= factor * matrix[k, column]
    for k in range(size - 1, -1, -1):
        for column in range(k + 1, size):
            vector[k] -= matrix[k, column] * vector[column]
        vector[k] /= matrix[k, k]


@helper()
def _totals(densities: Array, yields: Array, out: Array) -> None:
    """Σ_k v_k C_ik for each event. Here and below the events are the last axis, so that loops over them vectorise."""
    out[:] = 0
    for k in range(len(yields)):
        for i in range(len(out)):
            out[i] += yields[k] * densities[k, i]


@helper(fastmath={"reassoc"})
def _dot(first: Array, second: Array) -> float:
    """Most of a fit's time goes here, and a sum in a fixed order would not vectorise."""
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@helper()
def _maximise(densities: Array, counts: Array, yields: Array, free: int) -> None:
    """Improve the first `free` of `yields` in place; the others stay. `densities` is (components, events)."""
    n = densities.shape[1]
    gradient, curvature, dual = np.empty(free), np.empty((free, free)), np.empty(free)
    inverse, slopes, step = np.empty(n), np.empty((free, n)), np.empty(free)
    for k in range(free):
        dual[k] = counts[k] / yields[k]
    for _ in range(_MOST_STEPS):
        _totals(densities, yields, inverse)
        for i in range(n):
            inverse[i] = 1 / inverse[i]
        for k in range(free):
            for i in range(n):
                slopes[k, i] = densities[k, i] * inverse[i]
            step[k] = gradient[k] = _dot(densities[k], inverse) + counts[k] / yields[k] - 1
            for row in range(k + 1):
                curvature[row, k] = _dot(slopes[row], slopes[k])
            curvature[k, k] += dual[k] / yields[k]
        _solve(curvature, step, free)

        length = 1.0
        for k in range(free):
            if step[k] < 0:
                length = min(length, -_TO_BOUNDARY * yields[k] / step[k])
        for k in range(free):
            dual[k] = max((counts[k] - dual[k] * step[k]) / yields[k], (1 - _TO_BOUNDARY) * dual[k])
            yields[k] += length * step[k]
        if _dot(step, gradient) < _TOLERANCE:
            return


@jit()
def _fit_toys(
    start: int,
    stop: int,
    components: Array,
    counts: Array,
    members: Array,
    sizes: Array,
    signal: Array,
    free: int,
    yields: Array,
    out: Array,
) -> None:
    """`out` gets each event's density in the fitted background shape."""
    last = components.shape[1]
    shares = np.empty(last)
    for t in range(start, stop):
        n = sizes[t]
        densities = np.empty((last + 1, n))
        for i in range(n):
            for k in range(last):
                densities[k, i] = components[members[t, i], k]
            densities[last, i] = signal[t, i]
        if free > 1:
            _maximise(densities, counts, yields[t], free)
        total = yields[t, :last].sum()
        for k in range(last):
            shares[k] = yields[t, k] / total
        _totals(densities, shares, out[t, :n])


def fit_background(
    components: Array, counts: Array, toys: Toys, signal: Array | None = None, signal_yield: Array | None = None
) -> Fit:
    """Fit each toy. `components` is C, (pool, k), and `counts` is α.

    `signal` is the density of each toy's events in a signal, (toys, largest size). Its yield is fitted too, unless
    `signal_yield` gives one for each toy.
    """
    size, free = len(counts), len(counts)
    yields = np.zeros((len(toys.sizes), size + 1))
    yields[:, :size] = counts + toys.sizes[:, None] / size
    if signal is None:
        signal = np.zeros(toys.members.shape)
    elif signal_yield is None:
        yields[:, size], free = _SIGNAL_COUNT + toys.sizes / 20, size + 1
    else:
        yields[:, size] = signal_yield
    densities = np.ones(toys.members.shape)
    components, signal = np.ascontiguousarray(components, dtype=float), np.ascontiguousarray(signal, dtype=float)
    every_count = np.append(counts, _SIGNAL_COUNT)
    in_threads(
        _fit_toys, len(yields), components, every_count, toys.members, toys.sizes, signal, free, yields, densities
    )
    background = yields[:, :size]
    shares = background / background.sum(axis=1, keepdims=True)
    log_prior = np.log(shares / (counts / math.fsum(counts))) @ counts
    return Fit(background, yields[:, size], densities, np.log(densities).sum(axis=1) + log_prior, log_prior)


def yield_covariance(components: Array, counts: Array, yields: Array, signal: Array, signal_yield: float) -> Array:
    """Of the background's yields in one fit with a free signal: a corner of the inverse of F's curvature."""
    densities, every = np.column_stack([components, signal]), np.append(yields, signal_yield)
    slopes = densities / (densities @ every)[:, None]
    curvature = slopes.T @ slopes + np.diag(np.append(counts, _SIGNAL_COUNT) / every**2)
    return np.linalg.inv(curvature)[:-1, :-1]
