"""How far a signal moves the statistic away from background, from independent replicas of toys."""

from collections.abc import Callable

import numpy as np

from paramhunt.quantities import Array
from paramhunt.stats.calibration import two_sided_z


def jackknife(estimate: Callable[[Array], Array], replicas: int) -> tuple[Array, Array]:
    """The estimate from all replicas, and its error from leaving out each. `estimate` takes a mask of replicas."""
    left_out = np.array([estimate(np.arange(replicas) != k) for k in range(replicas)])
    return estimate(np.ones(replicas, bool)), np.sqrt(replicas - 1) * left_out.std(axis=0)


def _p_values(null: Array, signal: Array) -> Callable[[Array], tuple[Array, Array]]:
    """For a mask of replicas: (k + 1) / (N + 1) at each distinct value in `signal`, and that value's share."""
    values, which = np.unique(signal, return_inverse=True)
    beyond = np.array([null.shape[1] - np.searchsorted(row, values) for row in null])
    counts = np.array([np.bincount(row, minlength=len(values)) for row in which.reshape(signal.shape)])
    return lambda used: (
        (used @ beyond + 1) / (used.sum() * null.shape[1] + 1),
        used @ counts / (used.sum() * signal.shape[1]),
    )


def separation(null: Array, signal: Array) -> dict[str, float]:
    """⟨Z⟩ in the paper's two-sided convention and −⟨ln p⟩. Arrays are (replicas, toys); `null` is sorted."""
    p_values = _p_values(null, signal)

    def estimate(used: Array) -> Array:
        p, share = p_values(used)
        return np.array([share @ two_sided_z(p), -share @ np.log(p)])

    means, errors = jackknife(estimate, len(null))
    # A few replicas can agree by chance, but the error is never below that of the toys alone.
    p, share = p_values(np.ones(len(null), bool))
    least = np.sqrt((np.array([two_sided_z(p), -np.log(p)]) - means[:, None]) ** 2 @ share / signal.size)
    (z, log), (z_error, log_error) = means.tolist(), np.maximum(errors, least).tolist()
    return {"mean_z": z, "mean_z_error": z_error, "mean_neg_log_p": log, "mean_neg_log_p_error": log_error}


def rejection_rate(null: Array, data: Array, level: float) -> tuple[float, float]:
    """How often p ≤ level, and the error of that, which for a continuous statistic includes the cut's."""
    ordered = np.sort(null, axis=None)
    allowed = int(level * (len(ordered) + 1)) - 1  # toys at or above the data
    cut = ordered[-allowed - 1] if allowed >= 0 else np.inf
    rate, expected = (data > cut).mean(axis=1), (null > cut).mean(axis=1)
    error = max(
        rate.std(ddof=1) / np.sqrt(len(rate)), np.sqrt(max(rate.mean() * (1 - rate.mean()), 1 / data.size) / data.size)
    )
    if expected.mean() > 0.95 * level:  # a continuous statistic
        error = np.hypot(error, rate.mean() * expected.std(ddof=1) / np.sqrt(len(null)) / level)
    return float(rate.mean()), float(error)


def wasserstein(first: Array, second: Array) -> float:
    """∫ |F − G|, between two samples.

    >>> wasserstein(np.array([0, 1]), np.array([2, 3]))
    2.0
    """
    first, second = np.sort(first, axis=None), np.sort(second, axis=None)
    values = np.union1d(first, second).astype(float)
    gap = np.searchsorted(first, values, "right") / len(first) - np.searchsorted(second, values, "right") / len(second)
    return float(np.abs(gap[:-1]) @ np.diff(values))
