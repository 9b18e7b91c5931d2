"""The permutation test against a control sample, and its combination with a known rate.

If data and control have one distribution, the data are a random subset of the two together. So the statistic's rank
among random subsets gives an exact p-value, whatever that distribution is and however wrong the model behind the
statistic.
"""

import numpy as np
from scipy.special import expit, gammaln, softmax

from paramhunt.jit import jit
from paramhunt.quantities import Array
from paramhunt.random_streams import stream, uniforms
from paramhunt.stats.calibration import SMALLEST_P, PValue
from paramhunt.stats.toys import Toys, joined_toys
from paramhunt.threads import in_threads

_PIECE = 256


@jit()
def _shuffle(start: int, stop: int, members: Array, pool: int, seed: int) -> None:
    for piece in range(start, stop):
        order, state = np.arange(pool), stream(seed, piece)
        for t in range(piece * _PIECE, min((piece + 1) * _PIECE, len(members))):
            for i in range(members.shape[1]):
                state, u, _ = uniforms(state)
                other = i + int(u * (pool - i))
                order[i], order[other] = order[other], order[i]
                members[t, i] = order[i]


def random_subsets(pool: int, n: int, toys: int, seed: int) -> Toys:
    members = np.empty((toys, n), np.int32)
    in_threads(_shuffle, (toys + _PIECE - 1) // _PIECE, members, pool, seed)
    return Toys(members, np.full(toys, n))


def _counts_in_strata(sizes: Array, weights: Array, n: int, toys: int, rng: np.random.Generator) -> Array:
    """Draw how many of a subset's n rows lie in each stratum, by Fisher's noncentral hypergeometric law.

    Each stratum gives a binomial count. The widest takes what the others leave of n, as often as it would give that.
    """
    if len(sizes) == 1 or not n:
        return np.full((toys, len(sizes)), n)
    from scipy.optimize import brentq  # slow to import

    shift = brentq(lambda shift: sizes @ expit(np.log(weights) + shift) - n, -800, 800)
    chances = expit(np.log(weights) + shift)
    widest, found = np.argmax(sizes * chances * (1 - chances)), np.zeros((0, len(sizes)), int)
    k = np.arange(sizes[widest] + 1)
    law = np.append(softmax(k * (np.log(weights[widest]) + shift) - gammaln(k + 1) - gammaln(k[::-1] + 1)), 0)
    while len(found) < toys:
        counts = rng.binomial(sizes, chances, (toys, len(sizes)))
        counts[:, widest] -= counts.sum(axis=1) - n
        found = np.vstack([found, counts[rng.random(toys) * law.max() < law[counts[:, widest].clip(-1, len(k))]]])
    return found[:toys]


def weighted_subsets(weights: Array, n: int, toys: int, seed: int) -> Toys:
    """Draw subsets of n rows, each as likely as the product of its rows' weights. Those take a few values only."""
    values, strata, sizes = np.unique(weights, return_inverse=True, return_counts=True)
    counts = _counts_in_strata(sizes, values, n, toys, np.random.default_rng(seed))
    parts = [
        random_subsets(size, count.max(), toys, seed + number)._replace(sizes=count)
        for number, (size, count) in enumerate(zip(sizes.tolist(), counts.T, strict=True))
    ]
    subsets = joined_toys(parts, sizes.tolist())[0]
    return subsets._replace(members=np.argsort(strata, kind="stable").astype(np.int32)[subsets.members])


def with_count(shape: PValue, n: int, counts: Array) -> PValue:
    """Combine the p-value for n events with that of their number, whose law under the null is `counts`.

    The statistic is the product of the two. At each number of events the first is uniform, or 1 for fewer than two,
    which gives the product's distribution as a sum.

    >>> round(with_count(PValue(1.0, 0.0, False), 1, np.array([0.9, 0.1])).value, 3)
    0.1
    """
    at_least = counts[::-1].cumsum()[::-1]
    if n >= len(counts):
        return PValue(SMALLEST_P, 0.0, True)

    def tail(p: float) -> float:
        needed = p * at_least[n] / at_least  # of the first p-value, at each number of events
        chance = np.where(np.arange(len(counts)) < 2, needed >= 1, np.minimum(needed, 1))
        return min(float(counts @ chance), 1.0)

    value = tail(shape.value)
    if value < SMALLEST_P:
        return PValue(SMALLEST_P, 0.0, True)
    return PValue(value, value * shape.error / shape.value, shape.is_bound)
