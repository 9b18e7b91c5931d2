"""The calorimeter's response, and the canonical form in which every model sees an event."""

import math

from numba import prange

from paramhunt.jit import jit
from paramhunt.physics.settings import Geometry, Resolution
from paramhunt.spec import Array
from paramhunt.streams import normals, stream


@jit(parallel=True)
def smear(events: Array, r: Resolution, seed: int) -> None:
    """Add Gaussian errors in place. The resolutions depend on the true energy."""
    for i in prange(len(events)):
        state, event = stream(seed, i), events[i]
        state, first, second = normals(state)
        for k in range(2):
            energy, theta, phi = event[k], event[6 + k], event[8 + k]
            relative = math.sqrt(r.energy**2 + r.energy_stochastic**2 / energy)
            event[k] = energy * (1 + relative * (second if k else first))
            state, u, v = normals(state)
            event[2 + 2 * k] += r.position * u
            event[3 + 2 * k] += r.position * v
            state, u, v = normals(state)
            angle = math.sqrt(r.angle**2 + r.angle_stochastic**2 / energy)
            if r.isotropic:
                event[6 + k] = math.hypot(theta + angle * u, angle * v)
                event[8 + k] = phi + math.atan2(angle * v, theta + angle * u)
            else:
                event[6 + k], event[8 + k] = theta + angle * u, phi + angle * v


@jit()
def canonicalise(events: Array, r: Resolution, g: Geometry) -> None:
    """In place: apply the floors, clip the hits, wrap φ into (−π, π] and put the harder photon first."""
    half_x, half_y = g.calorimeter_width / 2, g.calorimeter_height / 2
    for e in events:
        for k in range(2):
            e[k] = max(e[k], r.energy_floor, 1e-3)  # the last floors keep logarithms finite
            e[2 + 2 * k] = min(max(e[2 + 2 * k], -half_x), half_x)
            e[3 + 2 * k] = min(max(e[3 + 2 * k], -half_y), half_y)
            e[6 + k] = max(e[6 + k], r.theta_floor, 1e-9)
            if not -math.pi < e[8 + k] <= math.pi:
                e[8 + k] = math.pi - (math.pi - e[8 + k]) % (2 * math.pi)
    order_photons(events)


@jit()
def order_photons(events: Array) -> None:
    for e in events:
        if (e[0], e[2], e[3], e[6], e[8]) < (e[1], e[4], e[5], e[7], e[9]):
            for a, b in ((0, 1), (2, 4), (3, 5), (6, 7), (8, 9)):
                e[a], e[b] = e[b], e[a]
