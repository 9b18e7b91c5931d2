"""The fit of a background whose components' shares have a Gaussian prior in their logarithms.

Event i has the density C_ij in component j and s_i in a signal. With shares π ∝ exp(offsets + modes · θ), the
background's density is b_i = Σ_j π_j C_ij. Newton's method maximises

    F(θ, a) = Σ_i w_i ln(b_i + a s_i) − (α + n) ln(1 + a / (β + 1)) − |θ|² / 2

over θ and the odds a = μs / μb ≥ 0. The second term is what is left of the count n = Σ w_i once μb, which has a gamma
prior (α, β), is integrated out. Laplace's approximation then integrates over θ, which gives the *evidence*. For a
limit, μs is given instead, and the second term is the ln likelihood of μb = μs / a.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from paramhunt.jit import helper, jit
from paramhunt.quantities import Array
from paramhunt.stats.toys import Rate, Toys
from paramhunt.threads import in_threads

_TOLERANCE = 1e-3  # of F; a significance of 1 then has an error of 0.001 at most
_MOST_STEPS = 200  # a usual fit takes fewer than ten
_LEAST_CURVATURE = 0.5  # the prior alone has 1; Laplace's volume means nothing where the events undo that
_NEGLIGIBLE = 1e-20  # of an event's highest density in any component. No shares make up for that.
_SPARSE = 40  # components of an event, on average. With more, its pairs of components cost more than its slopes.
_EXACT = 1e9  # the β of a rate without an error


class Prior(NamedTuple):
    offsets: Array  # (components,)
    modes: Array  # (components, len(θ))
    log_weight: float = 0.0  # among other priors


class Components(NamedTuple):
    """Of a pool of events."""

    densities: Array  # C, (pool, components)
    weights: Array  # w: how many events each row stands for


class SmoothFit(NamedTuple):
    """One row for each toy."""

    theta: Array
    odds: Array
    shares: Array
    densities: Array  # b, (toys, largest size)
    log_prior: Array  # −|θ|² / 2, with the prior's weight and Laplace's volume
    log_evidence: Array


def count_prior(rate: Rate) -> tuple[float, float]:
    """α and β. An unknown rate has a flat prior."""
    if rate.mu_b is None:
        return 1.0, 0.0
    return rate.gamma if rate.error else (_EXACT * rate.mu_b, _EXACT)


def count_cost(n: float, rate: Rate, odds: Array) -> Array:
    """Return the second term of −F, for n events."""
    alpha, beta = count_prior(rate)
    return np.asarray((alpha + n) * np.log1p(odds / (beta + 1)))


def count_deviance(n: float, rate: Rate) -> float:
    """−2 ln of the likelihood of n background events at this rate, over that at a free one. F leaves it out."""
    alpha, beta = count_prior(rate)
    fitted = (alpha + n) / (beta + 1)
    return float(2 * (xlogy(n, n / fitted) + alpha * math.log1p((alpha / beta - n) / (alpha + n))))


@helper(_nrt=False, fastmath={"reassoc"})
def _add_outer(matrix: Array, vector: Array, size: int, factor: float) -> None:
    for row in range(size):
        scaled = factor * vector[row]
        for column in range(np.uint64(row), np.uint64(size)):  # unsigned, so that the loop vectorises
            matrix[row, column] += scaled * vector[column]


@helper(_nrt=False)
def _newton_step(curvature: Array, step: Array, odds: float, is_free: bool) -> float:
    """Turn the gradient in `step` into the step, by Gaussian elimination. Returns ln det of θ's curvature.

    It returns NaN where F is not concave in θ. The odds come last, so stopping them at 0 leaves the best step of θ.
    """
    last, log_determinant = len(step) - 1, 0.0
    least = 1e-3 * abs(curvature[last, last]) + 1e-12
    for k in range(last):
        if curvature[k, k] < _LEAST_CURVATURE:
            return math.nan
        log_determinant += math.log(curvature[k, k])
        for row in range(k + 1, last + 1):
            factor = curvature[k, row] / curvature[k, k]
            step[row] -= factor * step[k]
            for column in range(np.uint64(row), np.uint64(last + 1)):
                curvature[row, column] -= factor * curvature[k, column]
    step[last] = max(step[last] / max(curvature[last, last], least), -odds) if is_free else 0.0
    for k in range(last - 1, -1, -1):
        for column in range(k + 1, last + 1):
            step[k] -= curvature[k, column] * step[column]
        step[k] /= curvature[k, k]
    return log_determinant


@helper(_nrt=False)
def _shares(prior: Prior, theta: Array, shares: Array, centred: Array) -> None:
    """Fills π, and the modes less their mean under π: the slopes of ln π in θ."""
    count, size = prior.modes.shape
    highest, total = -np.inf, 0.0
    for j in range(count):
        shares[j] = prior.offsets[j]
        for k in range(size):
            shares[j] += prior.modes[j, k] * theta[k]
        highest = max(highest, shares[j])
    for j in range(count):
        shares[j] = math.exp(max(shares[j] - highest, -200.0))
        total += shares[j]
    for j in range(count):
        shares[j] /= total
    for k in range(size):
        mean = 0.0
        for j in range(count):
            mean += shares[j] * prior.modes[j, k]
        for j in range(count):
            centred[j, k] = prior.modes[j, k] - mean


@helper(_nrt=False)
def _count_cost(shape: float, rate: float, odds: float, mu_s: float) -> tuple[float, float, float]:
    """The second term of −F, and its two derivatives in the odds. The first arguments are α + n and β + 1."""
    if mu_s == 0:
        return shape * math.log1p(odds / rate), shape / (rate + odds), -shape / (rate + odds) ** 2
    off = mu_s / odds * rate / shape - 1  # of μb from its best value without a signal, in proportion
    return shape * (off - math.log1p(off)) + mu_s, -shape * off / odds, shape * (1 + 2 * off) / odds**2


@helper(_nrt=False)
def _list_components(densities: Array, listed: Array, lengths: Array) -> None:
    """Fills, for each event, the components in which it has a density worth counting, and how many those are."""
    for row in range(len(densities)):
        least, lengths[row] = 0.0, 0
        for density in densities[row]:
            least = max(least, _NEGLIGIBLE * density)
        for j, density in enumerate(densities[row]):
            if density > least:
                listed[row, lengths[row]] = j
                lengths[row] += 1


@helper(_nrt=False, fastmath={"reassoc"})
def _add_scaled(vector: Array, other: Array, factor: float) -> None:
    for k in range(np.uint64(len(vector))):
        vector[k] += factor * other[k]


@helper(_nrt=False)
def _add_pairs(curvature: Array, pairs: Array, centred: Array, slopes: Array) -> None:
    """Adds centredᵀ · pairs · centred. Most components share no events, so most pairs are 0."""
    for j in range(len(pairs)):
        slopes[:] = 0.0
        for other in range(len(pairs)):
            if pairs[j, other] != 0:
                _add_scaled(slopes, centred[other], pairs[j, other])
        for k in range(len(slopes)):
            _add_scaled(curvature[k, k:], slopes[k:], centred[j, k])


@jit()
def _fit(
    start: int,
    stop: int,
    pool: Components,
    prior: Prior,
    toys: Toys,
    signal: Array,
    count: Array,
    yields: Array,
    is_free: bool,
    fit: SmoothFit,
) -> None:
    """Improves `fit` in place. `count` holds α and β, and `yields` a given μs or 0. `is_free` is of the odds.

    The signal counts as a last component, whose only slope is in the odds.
    """
    parts, size = prior.modes.shape
    listed, lengths = np.empty((len(pool.weights), parts + 1), np.uint32), np.empty(len(pool.weights), np.int64)
    _list_components(pool.densities, listed, lengths)
    is_sparse = lengths.sum() <= _SPARSE * len(lengths)
    centred, pairs = np.zeros((parts + 1, size + 1)), np.empty((parts + 1, parts + 1))
    centred[parts, size], chances, held = 1.0, np.empty(parts + 1), np.empty(parts + 1)
    curvature, gradient = np.empty((size + 1, size + 1)), np.empty(size + 1)
    whole = np.empty((size + 1, size + 1))
    slopes, step = np.empty(size + 1), np.zeros(size + 1)
    for t in range(start, stop):
        theta, shares, best, length = fit.theta[t], fit.shares[t], -np.inf, 1.0
        by_pairs = is_sparse and toys.sizes[t] > 2 * parts  # the curvature is then quicker summed over components
        for _ in range(_MOST_STEPS):
            _shares(prior, theta, shares, centred)
            odds, value, n, n_background = fit.odds[t], 0.0, 0.0, 0.0
            curvature[:], gradient[:], held[:] = 0.0, 0.0, 0.0
            if by_pairs:
                pairs[:] = 0.0
            for i in range(toys.sizes[t]):
                row, background = toys.members[t, i], 1e-300
                last, weight = lengths[row], pool.weights[row]
                for a in range(last):
                    chances[a] = shares[listed[row, a]] * pool.densities[row, listed[row, a]]
                    background += chances[a]
                inverse = 1 / (background + odds * signal[t, i])
                chances[last], listed[row, last] = signal[t, i], parts
                for a in range(last + 1):
                    chances[a] *= inverse  # that the event is of this component
                    held[listed[row, a]] += weight * chances[a]
                if by_pairs:
                    for a in range(last + 1):
                        for b in range(last + 1):
                            pairs[listed[row, a], listed[row, b]] += weight * chances[a] * chances[b]
                else:
                    slopes[:] = 0.0
                    for a in range(last + 1):
                        for k in range(np.uint64(size + 1)):
                            slopes[k] += chances[a] * centred[listed[row, a], k]
                    _add_outer(curvature, slopes, size + 1, weight)
                fit.densities[t, i] = background
                value -= weight * math.log(inverse)
                n, n_background = n + weight, n_background + weight * background * inverse
            if by_pairs:
                _add_pairs(curvature, pairs, centred, slopes)
            for j in range(parts + 1):
                _add_scaled(gradient, centred[j], held[j])

            fit.log_prior[t] = prior.log_weight
            for k in range(size):
                fit.log_prior[t] -= theta[k] ** 2 / 2
                gradient[k] -= theta[k]
                curvature[k, k] += 1
            cost, slope, bend = _count_cost(count[0] + n, count[1] + 1, odds, yields[t])
            value += fit.log_prior[t] - cost
            gradient[size] -= slope
            curvature[size, size] += bend

            if not value >= best:  # the last step went too far
                length = -abs(length) / 2
            else:
                best, length, gain = value, 1.0, 0.0
                for floor in (-np.inf, 0.0):  # without its negative terms, the curvature is that of a concave function
                    for k in range(size + 1):
                        step[k] = gradient[k]
                        for column in range(size + 1):
                            whole[k, column] = curvature[k, column]
                    for j in range(parts):
                        _add_outer(whole, centred[j], size, max(n_background * shares[j] - held[j], floor))
                    volume = -_newton_step(whole, step, odds, is_free) / 2
                    if not math.isnan(volume):
                        break
                for k in range(size + 1):
                    gain += gradient[k] * step[k]
                fit.log_prior[t] += volume
                fit.log_evidence[t] = value + volume
                if gain < _TOLERANCE:
                    break
            for k in range(size):
                theta[k] += length * step[k]
            fit.odds[t] = max(odds + length * step[size], 0.0)


def fit_smooth(
    pool: Components,
    prior: Prior,
    toys: Toys,
    rate: Rate,
    signal: Array | None = None,
    start: SmoothFit | None = None,
    odds: Array | None = None,
    yields: Array | None = None,
) -> SmoothFit:
    """Fit each toy. `signal` is s, (toys, largest size), and needs the fit without it as the `start`.

    Its odds are fitted too, unless they are given. With given `yields`, they are only where the fit starts.
    """
    rows, (alpha, beta) = len(toys.sizes), count_prior(rate)
    theta, shares = np.zeros((rows, prior.modes.shape[1])), np.empty((rows, len(prior.offsets)))
    fit = SmoothFit(theta, np.zeros(rows), shares, np.ones(toys.members.shape), np.empty(rows), np.empty(rows))
    signal = np.zeros(toys.members.shape) if signal is None else np.ascontiguousarray(signal, dtype=float)
    if start is not None:
        # The odds start from the events that a signal of one event would take.
        weights = pool.weights[toys.members] * toys.is_member
        expected = (alpha + weights.sum(axis=1, keepdims=True)) / (beta + 1)
        taken = weights * signal / (signal + expected * start.densities)
        theta[:], fit.odds[:] = start.theta, np.sum(taken / expected, axis=1) if odds is None else odds
    is_free, yields = odds is None or yields is not None, np.zeros(rows) if yields is None else yields.copy()
    prior = prior._replace(modes=np.ascontiguousarray(prior.modes))  # any other order would be compiled anew
    in_threads(_fit, rows, pool, prior, toys, signal, np.array([alpha, beta]), yields, is_free, fit, fewest=8)
    return fit
