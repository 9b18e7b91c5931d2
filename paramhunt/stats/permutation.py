"""The permutation test against a control sample, and its combination with a known rate.

If data and control have one distribution, the data are a random subset of the two together. So the statistic's rank
among random subsets gives an exact p-value, whatever that distribution is and however wrong the model behind the
statistic.
"""

import math

import numpy as np
from scipy.special import gammaln, logsumexp

from paramhunt.jit import jit
from paramhunt.quantities import Array
from paramhunt.random_streams import stream, uniforms
from paramhunt.stats.calibration import SMALLEST_P, PValue
from paramhunt.stats.toys import Toys
from paramhunt.threads import in_threads

_PIECE = 256
_TILTS = 1.5 ** np.arange(-2, 9)  # of the bound. The best is about the signal over one that could just be seen.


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


class BinnedRanks:
    """The statistic of n of the `pooled` counts. `ratios` are r, (bins, masses).

    It is the highest ln likelihood ratio of a signal that could just be seen, with the pooled counts as the background.
    """

    def __init__(self, pooled: Array, n: int, ratios: Array) -> None:
        total = max(pooled.sum(), 1)
        self.pooled, self.n, self.share = pooled, n, n / total
        nearby = pooled @ ratios**2 / total + 1e-30  # one in so many events lies under a signal
        self.terms = np.log1p((3 + 3 * np.sqrt(n / nearby)) / max(n, 1) * ratios)  # 3 events, and 3 standard deviations
        self.terms -= pooled @ self.terms / total
        self.offsets = self.share * (1 - self.share) * pooled @ self.terms**2 / 2

    def statistic(self, counts: Array) -> Array:
        return np.asarray((counts @ self.terms - self.offsets).max(axis=-1))

    def of_subsets(self, toys: int, seed: int) -> Array:
        rng, sizes = np.random.default_rng(seed), np.diff(np.append(np.arange(0, toys, _PIECE), toys))
        subsets = (rng.multivariate_hypergeometric(self.pooled.astype(int), self.n, size) for size in sizes)
        return np.concatenate([self.statistic(own) for own in subsets])

    def bound(self, statistic: float) -> float:
        """An upper bound on the chance of so high a statistic, for where no random subset reaches it.

        It is Chernoff's at each mass, summed over the masses. That takes each event into the subset by its own toss,
        so it is divided by the chance that the tosses give n events.
        """
        total, log_chances = self.pooled.sum(), []
        for tilt in _TILTS:
            generating = self.pooled @ np.logaddexp(math.log1p(-self.share), math.log(self.share) + tilt * self.terms)
            log_chances.append(generating - tilt * (statistic + self.offsets))
        of_n = gammaln(total + 1) - gammaln(self.n + 1) - gammaln(total - self.n + 1)
        of_n += self.n * math.log(self.share) + (total - self.n) * math.log1p(-self.share)
        return float(np.exp(min(logsumexp(np.min(log_chances, axis=0)) - of_n, 0)))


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
