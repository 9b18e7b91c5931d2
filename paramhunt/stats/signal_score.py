"""What a signal would do to the fits of a background, estimated from those fits without any new one.

The events under a signal act as a counting experiment. With the signal's density s and the background's b, let
S₁ = Σ w s / b and S₂ = Σ w (s / b)², and let μb be the background count. Odds a of the signal then raise the ln
likelihood by

    f(a) = S₁² / S₂ · ln(1 + a S₂ / S₁) − a μb.

A free background takes up a part of the signal and leaves the share λ, which turns that into f(λ a) / λ.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from paramhunt.quantities import Array
from paramhunt.stats.smooth_fit import Components, Prior, SmoothFit, count_prior
from paramhunt.stats.toys import Rate

# Within these three bounds an estimate is right to about 2%, which is 1% of a significance or a limit.
_LEAST_LEFT = 0.8  # of a signal, by the background
_LARGEST_CHANGE = 1.0  # of the density at any event, in proportion
_LARGEST_GAIN = 2.0  # of a free signal. An excess is always fitted.


class Estimates(NamedTuple):
    """Each field has the shape (signals, priors), but `pulls`, which has the parameters of all priors in a row."""

    highest_gains: Array  # in ln evidence, of a free signal
    gains: Array  # at the odds
    odds: Array  # given, or else the best
    is_accurate: Array
    pulls: Array  # on the background's parameters for odds of 1, in units of their errors


class SignalScore:
    """`fits` are those of the `priors` to the `rows`, without a signal."""

    def __init__(self, rows: Components, priors: Sequence[Prior], fits: Sequence[SmoothFit], rate: Rate) -> None:
        (alpha, beta), self._shares = count_prior(rate), [fit.shares[0] for fit in fits]
        self._count = (alpha + rows.weights.sum()) / (beta + 1)
        self._backgrounds = np.column_stack([fit.densities[0] for fit in fits]) + 1e-50
        self._over = rows.weights[:, None] / self._backgrounds
        self._freedoms, slopes = [], []  # of the ln shares and of ln b, in parameters whose errors are 1
        for prior, shares, background in zip(priors, self._shares, self._backgrounds.T, strict=True):
            ways = np.column_stack([prior.modes - shares @ prior.modes, np.ones(len(shares))])
            gradients = rows.densities @ (shares[:, None] * ways) / background[:, None]
            curvature = gradients.T * rows.weights @ gradients + np.diag(np.append(np.ones(ways.shape[1] - 1), alpha))
            root = solve_triangular(np.linalg.cholesky(curvature), np.eye(len(curvature)), lower=True).T
            self._freedoms.append(ways @ root)
            slopes.append(gradients @ root)
        self.fitted_parameters = [float(rows.weights @ np.square(slope).sum(axis=1)) for slope in slopes]
        self._ends = np.cumsum([0, *(slope.shape[1] for slope in slopes)])
        self._slopes = np.hstack([slope * over[:, None] for slope, over in zip(slopes, self._over.T, strict=True)])

    def estimates(self, signals: Array, odds: Array | None = None) -> Estimates:
        """For signals with these densities at the rows, (signals, rows), and with given or free odds."""
        first, second = signals @ self._over + 1e-100, signals**2 @ (self._over / self._backgrounds) + 1e-100
        pulls = signals @ self._slopes
        left = (1 - np.add.reduceat(pulls**2, self._ends[:-1], axis=1) / second).clip(1e-9)

        def gains(odds: Array) -> Array:
            return np.asarray(first**2 / second * np.log1p(left * odds * second / first) / left - odds * self._count)

        best = (first / self._count - 1).clip(0) * first / second / left
        taken = best if odds is None else np.broadcast_to(odds[:, None], best.shape)
        change = taken * (signals / self._backgrounds.min(axis=1)).max(axis=1, initial=0)[:, None]
        is_accurate = (left > _LEAST_LEFT) & (change < _LARGEST_CHANGE) & (gains(best) < _LARGEST_GAIN)
        return Estimates(gains(best), gains(taken), taken, is_accurate, pulls)

    def shares(self, estimates: Estimates, which: Array, k: int) -> Array:
        """The components' shares under prior k, beside each of the signals that `which` lists."""
        moves = -estimates.odds[which, k, None] * estimates.pulls[which, self._ends[k] : self._ends[k + 1]]
        shares = self._shares[k] * np.exp(moves @ self._freedoms[k].T)
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))
