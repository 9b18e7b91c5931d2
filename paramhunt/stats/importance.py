"""Background-only toys that reach far into the tail of the evidence, by importance sampling.

Event i of a toy comes from the i-th slot of the pool. Half of the toys draw evenly there. The others choose a
mass m and a strength a_j, and favour events by 1 + a_j r(m). That proposal's density, relative to the even one, is
the evidence's own j-th term over a constant Z_j that is a sum over the pool. The weights are therefore exact
even where the ratios r are not, and never above 2.
"""

import numpy as np

from paramhunt.jit import jit
from paramhunt.quantities import Array
from paramhunt.random_streams import derive, stream, uniforms
from paramhunt.stats.evidence import Quadrature, Ratios, log_sum, log_terms
from paramhunt.stats.toys import Toys, draw_counts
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


def weighted_toys(
    ratios: Ratios, counts: Array, quadrature: Quadrature, toys: int, seed: int
) -> tuple[Toys, Array, Array]:
    """Draw toys, and return them with the ln B and the weight of each. `counts` is P(n) under the null."""
    slots, grid = max(len(counts) - 1, 1), len(ratios.prior)
    width = len(ratios) // slots
    running = np.ascontiguousarray(ratios.values[: slots * width].T).reshape(grid, slots, width).cumsum(2, dtype=float)
    mean = np.vstack([np.zeros(grid), running[:, :, -1].T / width])[: len(counts)]
    possible = np.flatnonzero(counts > 1e-300)
    log_sizes = np.log(counts[possible])[:, None] + quadrature.log_weights(possible)

    rng = np.random.default_rng(derive(seed, "proposal"))
    node = np.where(rng.random(toys) < 0.5, rng.integers(quadrature.nodes, size=toys), -1)
    sizes, points = draw_counts(counts, toys, derive(seed, "counts")), np.zeros(toys, np.int64)
    log_z = np.empty(quadrature.nodes)
    for j, odds in enumerate(quadrature.odds):
        joint = np.log1p(odds * mean).cumsum(axis=0)[possible] + np.log(ratios.prior) + log_sizes[:, j, None]
        log_z[j] = log_sum(joint.ravel())
        cells = draw_counts(np.exp(joint - log_z[j]).ravel(), int((node == j).sum()), derive(seed, "cell", j))
        sizes[node == j], points[node == j] = possible[cells // grid], cells % grid

    members = choose_members(running, sizes, points, np.append(quadrature.odds, 0)[node], derive(seed, "events"))
    terms = log_terms(ratios, Toys(members, sizes), quadrature)
    density = np.exp(np.minimum(log_sum(terms - log_z), 300)) / quadrature.nodes
    return Toys(members, sizes), log_sum(terms), 2 / (1 + density)


def weighted_null(ratios: Ratios, counts: Array, quadrature: Quadrature, toys: int, seed: int) -> tuple[Array, Array]:
    """Draw toys as `weighted_toys` does, and return only their ln B and their weights."""
    return weighted_toys(ratios, counts, quadrature, toys, seed)[1:]
