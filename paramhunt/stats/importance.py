"""Background-only toys that reach far into the tail of the evidence, by importance sampling.

Event i of a toy comes from the i-th slot of the pool. Half of the toys draw evenly there. The others choose a
mass m and a strength a_j, and favour events by 1 + a_j r(m). That proposal's density, relative to the even one, is
the evidence's own j-th term over a constant Z_j that is a sum over the pool. The weights are therefore exact
even where the ratios r are not, and never above 2.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from paramhunt.jit import jit
from paramhunt.quantities import Array
from paramhunt.random_streams import derive, stream, uniforms
from paramhunt.stats.evidence import Quadrature, Ratios, log_sum, log_terms
from paramhunt.stats.toys import Toys, draw_counts, joined_toys
from paramhunt.threads import in_threads


@jit()
def _choose(
    start: int, stop: int, running: Array, sizes: Array, points: Array, odds: Array, seed: int, members: Array
) -> None:
    width = running.shape[2]
    for t in range(start, stop):
        state = stream(seed, t)
        for i in range(sizes[t]):
            state, u, v = uniforms(state)
            sums = running[points[t], i]
            even = u * (width + odds[t] * sums[-1]) < width
            members[t, i] = i * width + (int(v * width) if even else np.searchsorted(sums, v * sums[-1]))


def choose_members(running: Array, sizes: Array, points: Array, odds: Array, seed: int) -> Array:
    """For toy t, one event from each of its slots, favoured by 1 + odds[t] r(points[t]).

    `running` is (g, slots, slot size): the running sum of r within each slot.
    """
    members = np.zeros((len(sizes), running.shape[1]), np.int32)
    in_threads(_choose, len(sizes), running, sizes, points, odds, seed, members, fewest=1024)
    return members


def _in_slots(ratios: Ratios, counts: Array) -> tuple[Array, Array]:
    """Divide a pool into a slot for each event of the largest toy.

    Returns the running sums that `choose_members` takes, and each slot's mean ratios after a row of zeros.
    """
    slots, grid = max(len(counts) - 1, 1), len(ratios.prior)
    width = len(ratios) // slots
    running = np.ascontiguousarray(ratios.values[: slots * width].T).reshape(grid, slots, width).cumsum(2, dtype=float)
    return running, np.vstack([np.zeros(grid), running[:, :, -1].T / width])[: len(counts)]


def _nodes_of_toys(quadrature: Quadrature, toys: int, rng: np.random.Generator) -> Array:
    """Choose the strength that each toy favours. It is −1 for the half that draw evenly."""
    return np.where(rng.random(toys) < 0.5, rng.integers(quadrature.nodes, size=toys), -1)


def _weights(terms: Array, log_z: Array) -> Array:
    return np.asarray(2 / (1 + np.exp(np.minimum(log_sum(terms - log_z), 300)) / len(log_z)))


def weighted_toys(
    ratios: Ratios, counts: Array, quadrature: Quadrature, toys: int, seed: int
) -> tuple[Toys, Array, Array]:
    """Draw toys, and return them with the ln B and the weight of each. `counts` is P(n) under the null."""
    (running, mean), grid = _in_slots(ratios, counts), len(ratios.prior)
    possible = np.flatnonzero(counts > 1e-300)
    log_sizes = np.log(counts[possible])[:, None] + quadrature.log_weights(possible)

    node = _nodes_of_toys(quadrature, toys, np.random.default_rng(derive(seed, "proposal")))
    sizes, points = draw_counts(counts, toys, derive(seed, "counts")), np.zeros(toys, np.int64)
    log_z = np.empty(quadrature.nodes)
    for j, odds in enumerate(quadrature.odds):
        joint = np.log1p(odds * mean).cumsum(axis=0)[possible] + np.log(ratios.prior) + log_sizes[:, j, None]
        log_z[j] = log_sum(joint.ravel())
        cells = draw_counts(np.exp(joint - log_z[j]).ravel(), int((node == j).sum()), derive(seed, "cell", j))
        sizes[node == j], points[node == j] = possible[cells // grid], cells % grid

    members = choose_members(running, sizes, points, np.append(quadrature.odds, 0)[node], derive(seed, "events"))
    terms = log_terms(ratios, Toys(members, sizes), quadrature)
    return Toys(members, sizes), log_sum(terms), _weights(terms, log_z)


def weighted_toys_of_several(
    pools: Sequence[Ratios], counts: Sequence[Array], quadrature: Quadrature, toys: int, seed: int
) -> tuple[list[Toys], Array]:
    """Draw toys that take events from each of several pools, and return their parts and their weights.

    Each pool has its own P(n) in `counts`. The quadrature must be that of an exact rate, whose weights hold for any n.
    """
    rng, prior = np.random.default_rng(derive(seed, "proposal")), pools[0].prior
    slots = [_in_slots(pool, probabilities) for pool, probabilities in zip(pools, counts, strict=True)]
    node, points = _nodes_of_toys(quadrature, toys, rng), np.zeros(toys, np.int64)
    sizes = [
        draw_counts(probabilities, toys, derive(seed, "counts", number)) for number, probabilities in enumerate(counts)
    ]
    log_counts = [
        np.log(probabilities, where=probabilities > 0, out=np.full(len(probabilities), -np.inf))
        for probabilities in counts
    ]
    log_z = quadrature.log_weights(np.zeros(1))[0].copy()
    for j, odds in enumerate(quadrature.odds):
        pairs = zip(slots, log_counts, strict=True)
        each = [np.log1p(odds * mean).cumsum(axis=0).T + log_count for (_, mean), log_count in pairs]  # (points, sizes)
        of_points = np.log(prior) + np.sum([log_sum(log_joint) for log_joint in each], axis=0)
        log_z[j] += log_sum(of_points)
        chosen = points[node == j] = rng.choice(len(prior), int((node == j).sum()), p=softmax(of_points))
        # The highest of ln P and a Gumbel noise is a draw from P.
        for pool_sizes, log_joint in zip(sizes, each, strict=True):
            pool_sizes[node == j] = (log_joint[chosen] + rng.gumbel(size=log_joint[chosen].shape)).argmax(axis=1)

    odds = np.append(quadrature.odds, 0)[node]
    parts = [
        Toys(choose_members(running, pool_sizes, points, odds, derive(seed, "events", number)), pool_sizes)
        for number, ((running, _), pool_sizes) in enumerate(zip(slots, sizes, strict=True))
    ]
    together = joined_toys(parts, [len(pool) for pool in pools])[0]
    return parts, _weights(log_terms(Ratios.joined(pools), together, quadrature), log_z)


def weighted_null(ratios: Ratios, counts: Array, quadrature: Quadrature, toys: int, seed: int) -> tuple[Array, Array]:
    """Draw toys as `weighted_toys` does, and return only their ln B and their weights."""
    return weighted_toys(ratios, counts, quadrature, toys, seed)[1:]
