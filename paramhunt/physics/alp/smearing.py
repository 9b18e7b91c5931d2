"""The calorimeter's response, and the canonical form in which every model sees an event."""

import math
from typing import NamedTuple

import numpy as np

from paramhunt.jit import jit
from paramhunt.physics.alp.columns import (
    E1,
    E2,
    ENERGY,
    HIT_X,
    HIT_Y,
    PHI,
    PHI1,
    PHI2,
    THETA,
    THETA1,
    THETA2,
    X1,
    X2,
    Y1,
    Y2,
)
from paramhunt.physics.alp.sections import Geometry, Resolution
from paramhunt.quantities import Array
from paramhunt.random_streams import normals, stream
from paramhunt.threads import in_threads


@jit(_nrt=False)
def _smear(start: int, stop: int, events: Array, r: Resolution, factors: Array, seed: int) -> None:
    for i in range(start, stop):
        state, event = stream(seed, i), events[i]
        state, first, second = normals(state)
        for k in range(2):
            energy, theta, phi = event[ENERGY[k]], event[THETA[k]], event[PHI[k]]
            relative = factors[i, k] * math.sqrt(r.energy**2 + r.energy_stochastic**2 / energy)
            event[ENERGY[k]] = energy * (1 + relative * (second if k else first))
            state, u, v = normals(state)
            event[HIT_X[k]] += factors[i, k] * r.position * u
            event[HIT_Y[k]] += factors[i, k] * r.position * v
            state, u, v = normals(state)
            angle = factors[i, k] * math.sqrt(r.angle**2 + r.angle_stochastic**2 / energy)
            if r.isotropic:
                event[THETA[k]] = math.hypot(theta + angle * u, angle * v)
                event[PHI[k]] = phi + math.atan2(angle * v, theta + angle * u)
            else:
                event[THETA[k]], event[PHI[k]] = theta + angle * u, phi + angle * v


def smear(events: Array, r: Resolution, seed: int, factors: Array | None = None) -> None:
    """Add Gaussian errors in place. The resolutions depend on the true energy, and each photon's may have a factor."""
    in_threads(
        _smear, len(events), events, r, np.ones((len(events), 2)) if factors is None else factors, seed, fewest=2048
    )


@jit()
def canonicalise(events: Array, r: Resolution, g: Geometry) -> None:
    """In place: apply the floors, clip the hits, wrap φ into (−π, π] and put the harder photon first."""
    half_x, half_y = g.calorimeter_width / 2, g.calorimeter_height / 2
    for e in events:
        for k in range(2):
            e[ENERGY[k]] = max(e[ENERGY[k]], r.energy_floor, 1e-3)  # the last floors keep logarithms finite
            e[HIT_X[k]] = min(max(e[HIT_X[k]], -half_x), half_x)
            e[HIT_Y[k]] = min(max(e[HIT_Y[k]], -half_y), half_y)
            e[THETA[k]] = max(e[THETA[k]], r.theta_floor, 1e-9)
            if not -math.pi < e[PHI[k]] <= math.pi:
                e[PHI[k]] = math.pi - (math.pi - e[PHI[k]]) % (2 * math.pi)
    order_photons(events)


@jit()
def order_photons(events: Array) -> None:
    for e in events:
        if (e[E1], e[X1], e[Y1], e[THETA1], e[PHI1]) < (e[E2], e[X2], e[Y2], e[THETA2], e[PHI2]):
            for a, b in (ENERGY, HIT_X, HIT_Y, THETA, PHI):
                e[a], e[b] = e[b], e[a]


class Calorimeter(NamedTuple):
    """The `Instrument` that measures photons."""

    resolution: Resolution
    geometry: Geometry

    def order(self, events: Array) -> None:
        order_photons(events)

    def tilt(self, events: Array, angle: float) -> None:
        directions = events[:, THETA] * np.exp(1j * events[:, PHI]) + angle * np.exp(1j * math.pi / 4)
        events[:, THETA], events[:, PHI] = np.abs(directions), np.angle(directions)

    def smear(self, events: Array, factors: Array, seed: int) -> None:
        smear(events, self.resolution, seed, factors)

    def rescale(self, events: Array, factor: float) -> None:
        events[:, ENERGY] *= factor

    def canonicalise(self, events: Array) -> None:
        canonicalise(events, self.resolution, self.geometry)
