"""The paper's cleaning: drop the event of lowest mean compatibility until that mean is above the threshold."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from paramhunt.errors import InputError, check_number
from paramhunt.jit import jit
from paramhunt.quantities import Array
from paramhunt.stats.toys import Toys
from paramhunt.threads import in_threads


@jit(inline="always")
def _start(scores: Array, members: Array, n: int, sums: Array) -> None:
    sums[:n] = 0
    for i in range(n):
        for j in range(i):
            sums[i] += scores[members[i], members[j]]
            sums[j] += scores[members[i], members[j]]


@jit(inline="always")
def _drop_lowest(scores: Array, members: Array, n: int, sums: Array) -> tuple[int, float]:
    """Remove the lowest of `sums`, the last one in a tie, by making it infinite. Return it and its sum."""
    worst, lowest = 0, np.inf
    for i in range(n):
        if sums[i] <= lowest:
            worst, lowest = i, sums[i]
    for i in range(n):
        sums[i] -= scores[members[worst], members[i]]
    sums[worst] = np.inf
    return worst, lowest


@jit()
def _statistics(
    start: int, stop: int, scores: Array, members: Array, sizes: Array, thresholds: Array, out: Array
) -> None:
    sums = np.empty(members.shape[1])
    for t in range(start, stop):
        n, settled, toy = sizes[t], 0, members[t]
        _start(scores, toy, n, sums)
        for left in range(n, 1, -1):
            mean = _drop_lowest(scores, toy, n, sums)[1] / (left - 1)
            while settled < len(thresholds) and mean > thresholds[settled]:
                out[t, settled] = left
                settled += 1
            if settled == len(thresholds):
                break
        out[t, settled:] = min(n, 1)


def cleaning_statistic(scores: Array, toys: Toys, thresholds: ArrayLike) -> Array:
    """How many events each toy keeps, (toys, thresholds). One pass serves all: the order of removal is the same."""
    thresholds = np.atleast_1d(np.asarray(thresholds, dtype=float))
    order = np.argsort(thresholds)
    out = np.empty((len(toys.sizes), len(thresholds)), np.int16)
    in_threads(_statistics, len(out), scores, toys.members, toys.sizes, thresholds[order], out)
    return out if (np.diff(order) == 1).all() else out[:, np.argsort(order)]


@jit()
def keep_compatible_many(scores: Array, threshold: float) -> Array:
    """`keep_compatible` for a stack of matrices: (toys, n, n) -> (toys, n)."""
    n = scores.shape[1]
    kept, members, sums = np.ones(scores.shape[:2], np.bool_), np.arange(n), np.empty(n)
    for t in range(len(scores)):
        _start(scores[t], members, n, sums)
        for left in range(n, 1, -1):
            worst, lowest = _drop_lowest(scores[t], members, n, sums)
            if lowest / (left - 1) > threshold:
                break
            kept[t, worst] = False
    return kept


class Step(NamedTuple):
    """The mean scores at one stage, NaN for the events that are gone, and the event that it removes, if any."""

    means: Array
    removed: int | None


def cleaning_steps(scores: ArrayLike, threshold: float) -> list[Step]:
    check_number("threshold", threshold, 0, 1)
    scores = np.array(scores, dtype=float, ndmin=2) if np.size(scores) else np.empty((0, 0))
    n = len(scores)
    if scores.shape == (n, n):
        np.fill_diagonal(scores, 0)
    if scores.shape != (n, n) or not np.isfinite(scores).all() or not np.allclose(scores, scores.T, atol=1e-5):
        raise InputError("Scores must be a symmetric (n, n) array of finite numbers, as from `compatibility`.")
    members, sums = np.arange(n), np.empty(n)
    steps: list[Step] = []
    _start(scores, members, n, sums)
    for left in range(n, 1, -1):
        means = np.where(np.isfinite(sums), sums / (left - 1), np.nan)
        if np.nanmin(means) > threshold:
            return [*steps, Step(means, None)]
        steps.append(Step(means, _drop_lowest(scores, members, n, sums)[0]))
    return steps


def survivors(steps: list[Step], n: int) -> Array:
    removed = {step.removed for step in steps}
    return np.array([event not in removed for event in range(n)], dtype=bool)


def keep_compatible(scores: ArrayLike, threshold: float = 0.68) -> Array:
    """Select the events that agree with each other, by the paper's cleaning.

    The event with the lowest mean score against the others is dropped, until all mean scores are above the threshold.

    Args:
        scores: Symmetric pair scores with the shape (n, n), as a pair model's `compatibility` gives them.
        threshold: The mean score, from 0 to 1, that every remaining event must exceed.

    Returns:
        A mask of the remaining events, with the shape (n,). At least one event remains.

    Examples:
        >>> keep_compatible([[1, 0.9, 0.1], [0.9, 1, 0.2], [0.1, 0.2, 1]], threshold=0.68).tolist()
        [True, True, False]
    """
    return survivors(cleaning_steps(scores, threshold), len(np.asarray(scores)))
