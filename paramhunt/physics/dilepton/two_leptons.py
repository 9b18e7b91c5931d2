"""The signature: a decay by flat phase space to an unseen particle and two massless leptons, which hit the tracker.

In units of the parent's mass, let r be the unseen mass and s the pair's squared mass. Flat phase space gives s the
density √λ, with λ = ((1 − r)² − s)((1 + r)² − s), and makes two decays isotropic: the parent's to the pair and the
unseen particle, and the pair's to the leptons. In an isotropic decay, a product's share of q = E + pz is uniform.
"""

import math
from typing import NamedTuple

import numpy as np

from paramhunt.jit import helper
from paramhunt.physics.beam_dump.flight import fly, steepest_product
from paramhunt.physics.beam_dump.signature import LEAST_MOMENTUM, Momentum
from paramhunt.physics.dilepton.columns import HIT_X, HIT_Y, MOMENTUM, SLOPE_X, SLOPE_Y, TRUTH_COLUMNS, UNSEEN, VERTEX
from paramhunt.physics.dilepton.sections import Geometry
from paramhunt.quantities import Array
from paramhunt.random_streams import direction, uniforms


@helper(_nrt=False)
def _pair_mass(state: np.uint64, r: float) -> tuple[np.uint64, float, float]:
    """Draw s, and give it with √λ. That is largest at s = 0, and at least half of the tries are kept."""
    while True:
        state, u, v = uniforms(state)
        s = u * (1 - r) ** 2
        root = math.sqrt(((1 - r) ** 2 - s) * ((1 + r) ** 2 - s))
        if v * (1 - r**2) <= root:
            return state, s, root


@helper(_nrt=False)
def _split(state: np.uint64, parent: Momentum, share: float, kt: float) -> tuple[np.uint64, Momentum, Momentum]:
    """Two products. The first has that share of the parent's q, px and py, and a kick kt at a random azimuth."""
    q, px, py = parent
    state, cos, sin = direction(state)
    first = share * q, share * px + kt * cos, share * py + kt * sin
    return state, first, (q - first[0], px - first[1], py - first[2])


@helper(_nrt=False)
def _along_beam(momentum: Momentum, mass: float) -> float:
    q, px, py = momentum
    return (q - (mass**2 + px**2 + py**2) / q) / 2


class Selection(NamedTuple):
    """The cut on the leptons, with the members of a `Signature`."""

    min_momentum: float

    @property
    def truth_columns(self) -> int:
        return TRUTH_COLUMNS

    @property
    def least_energy(self) -> float:
        return 2 * self.min_momentum

    def steepest_slope(self, g: Geometry) -> float:
        """The parent need not point at the tracker, since the unseen particle may miss it. Only the volume counts."""
        front, back = math.hypot(g.front_width, g.front_height), math.hypot(g.back_width, g.back_height)
        return max(front / g.front_z, back / g.back_z) / 2

    def least_momentum(self, energy: Array | float, mass: Array | float, g: Geometry) -> Array:
        """The unseen particle may fly backwards, so a heavy parent may be slow. But its q exceeds the leptons'."""
        cosine = math.cos(steepest_product(g.tracker_width, g.tracker_height, g.tracker_z, g))
        q, slope = np.maximum(energy, max(self.least_energy * (1 + cosine), LEAST_MOMENTUM)), self.steepest_slope(g)
        from_q = (q * (1 - slope**2 / 4) - mass**2 / q) / 2  # as pT < slope · q / 2
        from_energy = np.sqrt(np.maximum(energy**2 - mass**2, 0) / (1 + slope**2))
        return np.asarray(np.maximum(np.maximum(from_q, from_energy), LEAST_MOMENTUM))

    def decay(
        self, out: Array, state: np.uint64, parent: Momentum, point: Array, bound: float, g: Geometry
    ) -> tuple[np.uint64, bool]:
        mass, r, lifetime = point[0], point[1], point[2]
        pz = _along_beam(parent, mass)
        # Most tries point past the volume, and this finds them before the costlier flight. It also asks for pz > 0.
        widest = max(g.front_width / g.front_z, g.back_width / g.back_z)
        highest = max(g.front_height / g.front_z, g.back_height / g.back_z)
        if min(widest * pz - 2 * abs(parent[1]), highest * pz - 2 * abs(parent[2])) <= 0:
            return state, False
        state, is_inside, x, y, z = fly(state, parent[1], parent[2], pz, lifetime, bound, g)
        if not is_inside:
            return state, False

        state, s, root = _pair_mass(state, r)
        state, u, v = uniforms(state)
        share = (1 + s - r**2 + root * (2 * u - 1)) / 2
        state, pair, unseen = _split(state, parent, share, mass * root * math.sqrt(u * (1 - u)))
        state, first, second = _split(state, pair, v, mass * math.sqrt(s * v * (1 - v)))
        for k, lepton in enumerate((first, second)):
            pz = _along_beam(lepton, 0.0)
            momentum, tx, ty = lepton[0] - pz, lepton[1] / pz, lepton[2] / pz
            hit_x, hit_y = x + tx * (g.tracker_z - z), y + ty * (g.tracker_z - z)
            hits = pz > 0 and 2 * abs(hit_x) <= g.tracker_width and 2 * abs(hit_y) <= g.tracker_height
            if not hits or momentum < self.min_momentum:
                return state, False
            out[MOMENTUM[k]], out[SLOPE_X[k]], out[SLOPE_Y[k]] = momentum, tx, ty
            out[HIT_X[k]], out[HIT_Y[k]] = hit_x, hit_y
        out[VERTEX[0]], out[VERTEX[1]], out[VERTEX[2]] = x, y, z
        out[UNSEEN[0]], out[UNSEEN[1]], out[UNSEEN[2]] = unseen[1], unseen[2], _along_beam(unseen, r * mass)
        return state, True
