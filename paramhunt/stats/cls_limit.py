"""CLs upper limits on the signal yield at one mass.

The statistic is the likelihood ratio T = Σ_i ln(1 + μs r_i / μb), and CLs = P(T ≤ T_obs | s + b) / P(T ≤ T_obs | b).
T is a Poisson sum of independent terms, so its distribution follows from theirs by a Fourier transform, without toys.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from paramhunt.quantities import Array
from paramhunt.stats.toys import Rate

BANDS = (-2, -1, 0, 1, 2)  # in standard deviations of the background-only outcome
_SCAN = 24
_MOST_VALUES = 8192


class Limit(NamedTuple):
    observed: float
    expected: Array  # at BANDS


class _Template(NamedTuple):
    """A distribution of r."""

    ratios: Array
    weights: Array  # they sum to 1

    @classmethod
    def of(cls, ratios: Array, weights: Array) -> "_Template":
        """A large sample is thinned by merging neighbours in r, which keeps the mean."""
        ratios, weights = ratios.astype(float), weights / weights.sum(dtype=float)
        if len(ratios) <= _MOST_VALUES or not ratios.any():
            return cls(ratios, weights)
        bins = np.digitize(ratios, np.geomspace(ratios.min(), ratios.max(), _MOST_VALUES))
        totals = np.bincount(bins, weights)
        return cls(np.bincount(bins, weights * ratios)[totals > 0] / totals[totals > 0], totals[totals > 0])


def _cls(
    mu_s: float,
    rate: Rate,
    signal: _Template,
    background: _Template,
    share: float,
    observed: Array,
    signal_error: float,
) -> Array:
    """CLs for the data, then for each band. `background` holds the `share` of its events that have r > 0."""
    assert rate.mu_b is not None
    mu_b, size = rate.mu_b * share, 2048 if rate.mu_b * share + mu_s < 60 else 16384
    terms = [np.log1p(mu_s / rate.mu_b * ratios) for ratios in (signal.ratios, background.ratios, observed)]
    weights = signal.weights, background.weights
    mean, square = ([float(terms[k] ** power @ weights[k]) for k in (0, 1)] for power in (1, 2))
    spread = math.sqrt(mu_s * square[0] + mu_b * square[1]) + 2 * rate.error * share * mean[1]
    spread += 2 * signal_error * mu_s * mean[0]
    reach = mu_s * mean[0] + mu_b * mean[1] + 8 * spread + 2 * max(terms[0].max(), terms[1].max())
    # Data and templates are rounded alike. The margin leaves room for rounding up.
    steps = [np.rint(term * (size / (1.25 * reach + 1e-12))).astype(np.int64) for term in terms]
    single = [np.fft.rfft(np.bincount(steps[k], weights[k], size)) - 1 for k in (0, 1)]
    if rate.error:
        shape, inverse_scale = rate.gamma
        null = np.exp(-shape * np.log1p(-share * single[1] / inverse_scale))
    else:
        null = np.exp(mu_b * single[1])
    log_signal = (
        -np.log1p(-(signal_error**2) * mu_s * single[0]) / signal_error**2 if signal_error else mu_s * single[0]
    )
    both, alone = np.fft.irfft(null * np.exp(log_signal)).cumsum(), np.fft.irfft(null).cumsum()
    at = np.append(min(steps[2].sum(), size - 1), np.searchsorted(alone, ndtr(BANDS)))
    # Far below the background's own range only round-off is left; its edge gives a weaker, safe limit.
    at = np.maximum(at, np.argmax(alone > 1e-9))
    return np.asarray(both[at] / alone[at])


def upper_limit(
    signal: Array,
    background: Array,
    observed: Array,
    rate: Rate,
    level: float = 0.95,
    weights: Array | None = None,
    signal_error: float = 0.0,
) -> Limit:
    """From the ratios r(m) of simulated signal events, simulated background events and the data.

    `weights` are those of the background events. `signal_error` makes the signal's normalisation gamma-distributed.
    With every r equal to 1 this is a counting experiment. With no event seen, the limit is −ln(1 − level):

    >>> round(upper_limit(np.ones(1), np.ones(1), np.ones(0), Rate(2.0)).observed, 2)
    3.0
    """
    assert rate.mu_b is not None
    weights = np.ones(len(background)) if weights is None else weights
    near = background > 0 if background.any() else np.arange(len(background)) == 0
    share, observed = weights[near].sum(dtype=float) / weights.sum(dtype=float), observed[observed > 0].astype(float)
    templates = (
        _Template(signal.astype(float), np.full(len(signal), 1 / len(signal))),
        _Template.of(background[near], weights[near]),
    )
    fewest = -math.log(1 - level)
    most = 4 * fewest + 1.5 * len(observed) + 8 * math.sqrt(rate.mu_b * share) + 8 * rate.error * share
    if signal_error:  # as much more as a search without events needs
        most *= math.expm1(fewest * signal_error**2) / (fewest * signal_error**2)
    yields = np.geomspace(0.8 * fewest, most, _SCAN)
    scanned = []
    for mu_s in yields:
        scanned.append(_cls(mu_s, rate, *templates, share, observed, signal_error))
        if (scanned[-1] < 1 - level).all():
            break
    cls, yields = np.array(scanned), yields[: len(scanned)]
    # −ln CLs is close to a power of μs, so it is interpolated in logarithms.
    height = np.maximum.accumulate(np.log(-np.log(cls.clip(1e-300, 1 - 1e-12))), axis=0)
    limits = np.exp([np.interp(math.log(fewest), column, np.log(yields), right=np.inf) for column in height.T])
    return Limit(float(limits[0]), limits[1:])
