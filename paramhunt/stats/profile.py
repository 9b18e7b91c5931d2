"""The extended likelihood of a signal of predicted size, maximised over the background's rate and the normalisation.

ln L = Σ_i ln(μb + κ N r_i) − μb − κ N, plus gamma constraints on μb and on κ, whose mean is 1.
"""

import math

import numpy as np

from paramhunt.jit import jit
from paramhunt.quantities import Array
from paramhunt.stats.toys import Rate
from paramhunt.threads import in_threads

_EXACT = 1e9  # the shape of a gamma constraint that leaves no freedom
_FREE = 1e-9
_MOST_STEPS = 200


@jit()
def _profile(
    start: int,
    stop: int,
    ratios: Array,
    columns: Array,
    events: Array,
    mu_b: float,
    b_shape: float,
    s_shape: float,
    out: Array,
) -> None:
    n = ratios.shape[1]
    for cell in range(start, stop):
        cell_ratios, background, scale = ratios[columns[cell]], mu_b, 1.0
        for _ in range(_MOST_STEPS):  # of expectation maximisation
            signal = 0.0
            for ratio in cell_ratios:
                signal += 1 / (1 + background / (scale * events[cell] * ratio + 1e-300))
            before = background, scale
            background = (n - signal + b_shape) / (1 + b_shape / mu_b)
            scale = (signal + s_shape) / (events[cell] + s_shape)
            if abs(background - before[0]) + abs(scale - before[1]) * events[cell] < 1e-3:
                break
        value = b_shape * (math.log(background / mu_b) - background / mu_b + 1)
        value += s_shape * (math.log(scale) - scale + 1)
        for ratio in cell_ratios:
            value += math.log(background + scale * events[cell] * ratio)
        out[cell] = value - background - scale * events[cell]


def profile_likelihood(ratios: Array, columns: Array, events: Array, rate: Rate, signal_error: float) -> Array:
    """ln L for each cell, whose signal has `events` events and the ratios (n, k) of its one of `columns`.

    An infinite `signal_error` leaves the signal's size free.
    """
    mu_b, b_shape = max(len(ratios) / 2, 1), _FREE
    if rate.mu_b is not None:
        mu_b, b_shape = rate.mu_b, rate.gamma[0] if rate.error else _EXACT
    s_shape = max(signal_error**-2, _FREE) if signal_error else _EXACT
    by_column, out = np.ascontiguousarray(ratios.T, dtype=float), np.empty(len(columns))
    in_threads(_profile, len(out), by_column, columns, events, mu_b, b_shape, s_shape, out)
    return out
