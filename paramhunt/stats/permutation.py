"""The permutation test against a control sample, and its combination with a known rate.

If data and control have one distribution, the data are a random subset of the two together. So the statistic's rank
among random subsets gives an exact p-value, whatever that distribution is and however wrong the model behind the
statistic.
"""

import numpy as np

from paramhunt.jit import jit
from paramhunt.quantities import Array
from paramhunt.random_streams import stream, uniforms
from paramhunt.stats.calibration import SMALLEST_P, PValue
from paramhunt.stats.toys import Toys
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
