"""An upper limit that holds for any background: Yellin's maximum gap (arXiv:physics/0203002).

Order the events by any quantity whose distribution under the signal is known. Background can only add events, so a
signal is too strong if it would seldom leave a stretch as wide as the widest one without an event.
"""

import math

import numpy as np
from scipy.special import gammaincinv

from paramhunt.quantities import Array

_SCALES = 200  # of the signal's normalisation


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
    scales = np.ones(1)
    if signal_error:
        scales = gammaincinv(signal_error**-2, (np.arange(_SCALES) + 0.5) / _SCALES) * signal_error**2

    def shortfall(log_mu: float) -> float:
        return float(np.mean([chance_of_smaller_gaps(gap, math.exp(log_mu) * scale) for scale in scales])) - level

    return math.exp(brentq(shortfall, -5, 25, xtol=1e-5))
