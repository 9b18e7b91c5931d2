"""An upper bound on the acceptance of B decays, tabulated for drawing from it.

A two-body decay is isotropic exactly when the daughter's share x of the parent's light-cone momentum
P+ = E + pz is uniform. Within a cell of (mesons of similar P+ and pT, range of x) the particle's pz is bounded, and
so is its probability of decaying in the volume; the bound is 0 where it flies too steeply for the signature.
Cells are drawn in proportion to the bound, as `flight` explains.
"""

from typing import NamedTuple

import numpy as np

from paramhunt.jit import jit
from paramhunt.physics.beam_dump.flight import decay_bound, rate_edges_for
from paramhunt.physics.beam_dump.settings import Production, Volume
from paramhunt.physics.beam_dump.signature import Signature
from paramhunt.quantities import Array

# The binning changes the speed and which events a seed gives, never their distribution.
_PLUS_GROUPS = 12
_PT_QUANTILES = (0.25, 0.5, 0.72, 0.87, 0.96)
_SHARES = np.linspace(0, 1, 25) ** 1.5
_MASS_EDGES = np.append(0, np.geomspace(0.1, 1, 16))  # in units of the largest mass


class Envelope(NamedTuple):
    mesons: Array  # (n, 4): P+, px, py, pT, sorted by group
    cells: Array  # (cells, 4): first meson, number of mesons, lowest x, width in x
    bound: Array  # (lifetime rows, cells) on cτ/m times the decay probability
    cut: Array  # (mass rows, lifetime rows, cells) Walker's alias table
    alias: Array
    mass_edges: Array
    rate_edges: Array  # of 1 / (cτ/m); beyond the last, no particle reaches the decay volume


@jit()
def _alias_table(weights: Array, cut: Array, alias: Array) -> None:
    n = len(weights)
    level, stack, small, large = weights * (n / weights.sum()), np.empty(n, np.int64), 0, n
    for i in range(n):  # the stack holds the under-full cells from the front and the others from the back
        cut[i], alias[i] = 1.0, i
        if level[i] < 1:
            stack[small], small = i, small + 1
        else:
            stack[large - 1], large = i, large - 1
    while small > 0 and large < n:
        poor, rich, small = stack[small - 1], stack[large], small - 1
        cut[poor], alias[poor] = level[poor], rich
        level[rich] -= 1 - level[poor]
        if level[rich] < 1:
            stack[small], small, large = rich, small + 1, large + 1


def _grouped(momenta: Array, b_mass: float) -> tuple[Array, Array]:
    """The mesons sorted by group, and the first of each group."""
    px, py, pz = momenta.T
    pt = np.hypot(px, py)
    plus = np.sqrt(pt**2 + pz**2 + b_mass**2) + pz
    group = np.digitize(plus, np.geomspace(plus.min(), plus.max(), _PLUS_GROUPS + 1)[1:-1]) * (len(_PT_QUANTILES) + 1)
    group = (group + np.digitize(pt, np.quantile(pt, _PT_QUANTILES))).astype(np.int16)
    order = np.argsort(group, kind="stable")
    return np.column_stack([plus, px, py, pt])[order], np.flatnonzero(np.diff(group[order], prepend=-1))


def _kt_range(x: Array, masses: Array, p: Production) -> tuple[Array, Array]:
    """The extremes of kT² = x (1 − x) mB² − (1 − x) m² − x mX², which is concave in x and falls with both masses."""

    def square(x: Array, mass: float, recoil: float) -> Array:
        return x * (1 - x) * p.b_mass**2 - (1 - x) * mass**2 - x * recoil**2

    recoils = (p.k_mass, p.k_star_mass) if p.k_star else (p.k_mass,)
    top = np.clip((p.b_mass**2 + masses[0] ** 2 - min(recoils) ** 2) / (2 * p.b_mass**2), x[0], x[1])
    return square(x, masses[1], max(recoils)).min(axis=0), square(top, masses[0], min(recoils))


def build_envelope(momenta: Array, production: Production, g: Volume, selection: Signature) -> Envelope:
    """`momenta` is (n, 3): px, py, pz of the B mesons."""
    mesons, starts = _grouped(momenta, production.b_mass)
    extremes = np.stack([np.minimum.reduceat(mesons, starts), np.maximum.reduceat(mesons, starts)])
    group = np.repeat(np.arange(len(starts)), len(_SHARES) - 1)
    x = np.tile([_SHARES[:-1], _SHARES[1:]], len(starts))  # here and below, (low, high) for each cell
    q, kick = x * extremes[:, group, 0], x * extremes[:, group, 3]
    cells = np.column_stack([starts[group], np.diff(starts, append=len(mesons))[group], x[0], x[1] - x[0]])

    slope = selection.steepest_slope(g)
    # 2 pz = q - (m² + pT²) / q for the particle's q = E + pz, with m < mB and pT < slope · q / 2.
    slowest = (q[0] * (1 - slope**2 / 4) - production.b_mass**2 / np.maximum(q[0], 1e-9)) / 2
    heaviest = np.sqrt(x[1]) * production.b_mass  # beyond it, kT² is negative
    slowest = np.maximum(slowest, selection.least_momentum(0.0, heaviest, g))
    rate_edges = rate_edges_for(q[1].max() / 2, g)
    bound = decay_bound(rate_edges, slowest, q[1] / 2, g)

    mass_edges = _MASS_EDGES * (production.b_mass - production.k_mass)
    shape = (len(mass_edges) - 1, *bound.shape)
    cut, alias = np.empty(shape, np.float32), np.empty(shape, np.int16)
    for i in range(shape[0]):
        low, high = _kt_range(x, mass_edges[i : i + 2], production)
        gap = np.maximum(np.sqrt(low.clip(0)) - kick[1], kick[0] - np.sqrt(high.clip(0)))  # its smallest pT
        possible = (high > 0) & (gap <= slope * q[1] / 2) & (q[1] / 2 > slowest)
        for j, weights in enumerate(bound * (possible * cells[:, 1] * cells[:, 3]) + 1e-300):
            _alias_table(weights, cut[i, j], alias[i, j])
    return Envelope(mesons.astype(np.float32), cells, bound, cut, alias, mass_edges, rate_edges)
