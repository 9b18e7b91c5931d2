"""Upper limits that hold for any background: Yellin's maximum gap (arXiv:physics/0203002), and a plain count.

Order the events by any quantity whose distribution under the signal is known. Background can only add events, so a
signal is too strong if it would seldom leave a stretch as wide as the widest one without an event, or seldom give as
few events as the signal-like ones.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, gammaincinv

from paramhunt.quantities import Array

_SCALES = 200  # of the signal's normalisation
_WINDOW = 0.97  # of a signal. A narrower one would hold less background, but its share would be less certain.


def normalisations(signal_error: float) -> Array:
    """Equally likely values of a gamma distribution around 1."""
    if not signal_error:
        return np.ones(1)
    return np.asarray(gammaincinv(signal_error**-2, (np.arange(_SCALES) + 0.5) / _SCALES) * signal_error**2)


def counting_limit(count: ArrayLike, level: float, signal_error: float = 0.0) -> Array:
    """For so many events, if all are signal.

    >>> counting_limit([0, 1], 0.9).round(2).tolist()
    [2.3, 3.89]
    """
    if not signal_error:
        return np.asarray(gammaincinv(np.add(count, 1), level))
    share = betaincinv(np.add(count, 1), signal_error**-2, level)
    return np.asarray(share / (1 - share) / signal_error**2)


def window_limit(signal: Array, observed: Array, counts: Array, level: float, signal_error: float = 0.0) -> float:
    """From the `counts` of the events whose quantity is as high as that of most simulated signal events.

    The window's share of the signal is taken at its lower limit, since those events are few.
    """
    lowest = np.quantile(signal, 1 - _WINDOW, method="lower") * (1 - 1e-4)  # events of one bin stay together
    inside = np.sum(signal >= lowest)
    share = betaincinv(inside, len(signal) - inside + 1, 1 - level)
    return float(counting_limit(counts @ (observed >= lowest), level, signal_error) / share)


def chance_of_smaller_gaps(gap: float, mu: float) -> float:
    """That mu expected signal events leave no empty stretch that holds the share `gap` of them."""
    x = gap * mu
    if mu * math.exp(-x) > 12:  # so many wide gaps are expected that the answer is 0, and the sum would lose its digits
        return 0.0
    total = 1.0
    for k in range(1, min(int(1 / gap), 80) + 1):
        base = (k * x - mu) * math.exp(-x)
        total += (base**k - k * base ** (k - 1) * math.exp(-x)) / math.factorial(k)
    return total


def maximum_gap_limit(signal: Array, observed: Array, level: float = 0.95, signal_error: float = 0.0) -> float:
    """From that quantity for simulated signal events and for the data. With no event it is −ln(1 − level):

    >>> round(maximum_gap_limit(np.ones(5), np.ones(0), 0.9), 2)
    2.3
    """
    from scipy.optimize import brentq  # slow to import, and not needed for a cached limit

    ordered = np.sort(signal)
    shares = np.searchsorted(ordered, observed) / len(ordered)
    gap = float(np.diff(np.sort(np.concatenate([[0, 1], shares]))).max())
    scales = normalisations(signal_error)

    def shortfall(log_mu: float) -> float:
        return float(np.mean([chance_of_smaller_gaps(gap, math.exp(log_mu) * scale) for scale in scales])) - level

    return math.exp(brentq(shortfall, -5, 25, xtol=1e-5))
