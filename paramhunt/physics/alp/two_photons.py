"""The ALP's signature: an isotropic decay to two photons, both of which must hit the calorimeter."""

import math
from typing import NamedTuple

import numpy as np

from paramhunt.physics.alp.columns import (
    E1,
    E2,
    PHI1,
    PHI2,
    THETA1,
    THETA2,
    TRUTH_COLUMNS,
    VERTEX_X,
    VERTEX_Y,
    VERTEX_Z,
    X1,
    X2,
    Y1,
    Y2,
)
from paramhunt.physics.alp.sections import Geometry
from paramhunt.physics.beam_dump.flight import fly, steepest_product
from paramhunt.physics.beam_dump.signature import LEAST_MOMENTUM, Momentum
from paramhunt.quantities import Array
from paramhunt.random_streams import direction, uniforms


class Selection(NamedTuple):
    """The cuts on the photons, with the members of a `Signature`."""

    min_energy: float
    min_separation: float

    @property
    def truth_columns(self) -> int:
        return TRUTH_COLUMNS

    @property
    def least_energy(self) -> float:
        return 2 * self.min_energy

    def steepest_slope(self, g: Geometry) -> float:
        """The ALP's line of flight meets the calorimeter between the two hits, so it must hit it too."""
        return math.hypot(g.calorimeter_width, g.calorimeter_height) / 2 / g.calorimeter_z

    def least_momentum(self, energy: Array | float, mass: Array | float, g: Geometry) -> Array:
        """The photons carry all of the energy towards the calorimeter, whatever the mass."""
        cosine = math.cos(steepest_product(g.calorimeter_width, g.calorimeter_height, g.calorimeter_z, g))
        return np.asarray(np.maximum(np.maximum(energy, self.least_energy) * cosine, LEAST_MOMENTUM))

    def decay(
        self, out: Array, state: np.uint64, parent: Momentum, point: Array, bound: float, g: Geometry
    ) -> tuple[np.uint64, bool]:
        mass, lifetime, z_cal = point[0], point[1], g.calorimeter_z
        half_x, half_y = g.calorimeter_width / 2, g.calorimeter_height / 2
        q, px, py = parent
        pz = (q - (mass**2 + px**2 + py**2) / q) / 2
        if min(half_x * pz - abs(px) * z_cal, half_y * pz - abs(py) * z_cal) <= 0:  # see `steepest_slope`
            return state, False
        state, is_inside, vx, vy, z = fly(state, px, py, pz, lifetime, bound, g)
        if not is_inside:
            return state, False

        state, y, _ = uniforms(state)
        state, cos, sin = direction(state)
        kt = mass * math.sqrt(y * (1 - y))
        px1, py1 = y * px + kt * cos, y * py + kt * sin
        pz1 = (y * q - (px1**2 + py1**2) / (y * q)) / 2
        px2, py2, pz2 = px - px1, py - py1, pz - pz1
        e1, e2 = y * q - pz1, (1 - y) * q - pz2
        if min(pz1, pz2) <= 0 or min(e1, e2) < self.min_energy:
            return state, False
        t1, t2 = (z_cal - z) / pz1, (z_cal - z) / pz2
        x1, y1, x2, y2 = vx + t1 * px1, vy + t1 * py1, vx + t2 * px2, vy + t2 * py2
        if max(abs(x1), abs(x2)) > half_x or max(abs(y1), abs(y2)) > half_y:
            return state, False
        if (x1 - x2) ** 2 + (y1 - y2) ** 2 < self.min_separation**2:
            return state, False
        out[E1], out[X1], out[Y1] = e1, x1, y1
        out[E2], out[X2], out[Y2] = e2, x2, y2
        out[THETA1], out[PHI1] = math.atan(math.sqrt(px1**2 + py1**2) / pz1), math.atan2(py1, px1)
        out[THETA2], out[PHI2] = math.atan(math.sqrt(px2**2 + py2**2) / pz2), math.atan2(py2, px2)
        out[VERTEX_X], out[VERTEX_Y], out[VERTEX_Z] = vx, vy, z
        return state, True
