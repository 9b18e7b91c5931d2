"""Background-only toys that reach far into the tail of the evidence over a *fitted* background.

Where the resolution is poor, the fit absorbs most of a plain excess, so `importance` proposes the wrong toys. What
speaks for a signal is then a peak with a deficit on each side. Each proposal favours events by

    t = f r(m) + Σ_k v_k C_k,

a signal at one mass on the background that hides it best. The fraction f is chosen to give one of a few significances.
As in `importance`, half of the toys draw evenly, and the weights are exact and never above 2.
"""

import math

import numpy as np

from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.evidence import Ratios, log_sum
from paramhunt.stats.importance import choose_members
from paramhunt.stats.toys import Toys, draw_counts

_MASSES = 51
_FRACTIONS = 20
_ENOUGH_EVENTS = 2048  # to estimate a significance
_SIGNIFICANCES = (2.5, 4.0, 5.5, 7.0)  # local ones
_SMALLEST_TILT = 0.02
_NO_EVEN_DRAWS = 1e100  # as the odds of `choose_members`


def signal_tilts(ratios: Ratios, components: Array, counts: Array) -> Array:
    """t for each event of the pool and each proposal. `counts` is P(n) under the null."""
    from scipy.optimize import nnls  # slow to import, and seldom needed

    size, count_is_random = counts @ np.arange(len(counts)), np.count_nonzero(counts) > 1
    signals = ratios.values[:, np.linspace(0, len(ratios.prior) - 1, _MASSES).round().astype(int)].astype(float)
    signals /= signals.mean(axis=0).clip(1e-3)
    # Least squares over the pool, in an orthonormal basis of the components.
    basis, triangle = np.linalg.qr(components)
    flat, fractions = basis.sum(axis=0), np.geomspace(1 / size, 1, _FRACTIONS)
    tilts = []
    for signal, projected in zip(signals.T, signals.T @ basis, strict=True):
        yields = np.array([nnls(triangle, flat - fraction * projected, maxiter=1000)[0] for fraction in fractions])
        background_fit = np.maximum(components @ yields.T + signal[:, None] * fractions, _SMALLEST_TILT)
        background_fit *= (1 + count_is_random * fractions) / background_fit.mean(axis=0)
        some = background_fit[:_ENOUGH_EVENTS]
        significance = np.sqrt(2 * size * np.mean(some * np.log(some) - some + 1, axis=0).clip(0))
        tilts.append(background_fit[:, np.abs(significance[:, None] - _SIGNIFICANCES).argmin(axis=0)])
    return np.hstack(tilts)


def tilted_toys(tilts: Array, counts: Array, toys: int, seed: int) -> tuple[Toys, Array]:
    """The toys and their weights."""
    slots, proposals = max(len(counts) - 1, 1), tilts.shape[1]
    width = len(tilts) // slots
    running = np.ascontiguousarray(tilts[: slots * width].T).reshape(proposals, slots, width).cumsum(axis=2)
    log_means = np.column_stack([np.zeros(proposals), np.log(running[:, :, -1] / width)])[:, : len(counts)]
    log_sizes = log_means.cumsum(axis=1) + np.log(counts, out=np.full(len(counts), -np.inf), where=counts > 0)
    log_z = log_sum(log_sizes)

    tilted = np.random.default_rng(derive(seed, "proposal")).random(toys) < 0.5
    sizes, chosen = draw_counts(counts, toys, derive(seed, "counts")), np.zeros(toys, np.int64)
    cells = draw_counts(np.exp(log_sizes - log_z[:, None]).ravel(), int(tilted.sum()), derive(seed, "cell"))
    chosen[tilted], sizes[tilted] = np.divmod(cells, len(counts))
    members = choose_members(running, sizes, chosen, tilted * _NO_EVEN_DRAWS, derive(seed, "events"))

    log_tilts = np.log(tilts)
    log_ratios = np.array([log_tilts[row[:size]].sum(axis=0) for row, size in zip(members, sizes, strict=True)])
    log_density = log_sum(log_ratios - log_z) - math.log(proposals)
    return Toys(members, sizes), 2 / (1 + np.exp(np.minimum(log_density, 300)))
