"""Plain rejection with ordinary Lorentz boosts: the slow reference that the sampler of B decays is checked against."""

import math

import numpy as np

from paramhunt.jit import helper, jit
from paramhunt.physics.alp import AlpSimulator
from paramhunt.physics.alp.columns import (
    ENERGY,
    HIT_X,
    HIT_Y,
    PHI,
    THETA,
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
from paramhunt.physics.alp.two_photons import Selection
from paramhunt.physics.beam_dump.flight import decay_probability, peak_momentum
from paramhunt.physics.beam_dump.production import k_star_ratio
from paramhunt.physics.beam_dump.settings import Production
from paramhunt.quantities import Array
from paramhunt.random_streams import direction, stream, uniforms
from paramhunt.threads import in_threads


@helper()
def _daughter(
    state: np.uint64, mass: float, px: float, py: float, pz: float, daughter_mass: float, other: float
) -> tuple[np.uint64, float, float, float]:
    """The laboratory momentum of the daughter of mass `daughter_mass` in an isotropic two-body decay."""
    energy = (mass**2 + daughter_mass**2 - other**2) / (2 * mass)
    momentum = math.sqrt(energy**2 - daughter_mass**2)
    state, u, _ = uniforms(state)
    state, cos, sin = direction(state)
    kz, kt = momentum * (2 * u - 1), momentum * 2 * math.sqrt(u * (1 - u))
    parent = math.sqrt(mass**2 + px**2 + py**2 + pz**2)
    shift = (energy + (kt * cos * px + kt * sin * py + kz * pz) / (parent + mass)) / mass
    return state, kt * cos + shift * px, kt * sin + shift * py, kz + shift * pz


@helper()
def _event(out: Array, state: np.uint64, given: Array, mesons: Array, p: Production, g: Geometry, s: Selection) -> None:
    mass, lifetime, k_star, ceiling = given
    depth = g.back_z - g.front_z
    while True:
        state, u, v = uniforms(state)
        b = int(u * len(mesons))
        recoil = p.k_star_mass if v < k_star else p.k_mass
        state, px, py, pz = _daughter(state, p.b_mass, mesons[b, 0], mesons[b, 1], mesons[b, 2], mass, recoil)
        if pz <= 0:
            continue
        state, u, v = uniforms(state)
        front, back = math.exp(-g.front_z / (pz * lifetime)), math.exp(-g.back_z / (pz * lifetime))
        if u * ceiling > front - back:
            continue
        z = -pz * lifetime * math.log(front - v * (front - back))
        vx, vy, along = px / pz * z, py / pz * z, (z - g.front_z) / depth
        if 2 * abs(vx) > (1 - along) * g.front_width + along * g.back_width:
            continue
        if 2 * abs(vy) > (1 - along) * g.front_height + along * g.back_height:
            continue
        state, ax, ay, az = _daughter(state, mass, px, py, pz, 0.0, 0.0)
        seen = 0
        for k, (kx, ky, kz) in enumerate(((ax, ay, az), (px - ax, py - ay, pz - az))):
            energy = math.sqrt(kx**2 + ky**2 + kz**2)
            x, y = vx + kx / kz * (g.calorimeter_z - z), vy + ky / kz * (g.calorimeter_z - z)
            if kz > 0 and energy >= s.min_energy and 2 * abs(x) <= g.calorimeter_width:
                seen += 2 * abs(y) <= g.calorimeter_height
                out[ENERGY[k]], out[HIT_X[k]], out[HIT_Y[k]] = energy, x, y
                out[THETA[k]], out[PHI[k]] = math.acos(kz / energy), math.atan2(ky, kx)
        if seen == 2 and math.hypot(out[X1] - out[X2], out[Y1] - out[Y2]) >= s.min_separation:
            out[VERTEX_X], out[VERTEX_Y], out[VERTEX_Z] = vx, vy, z
            return


@jit()
def _events(
    start: int, stop: int, out: Array, given: Array, mesons: Array, p: Production, g: Geometry, s: Selection, seed: int
) -> None:
    for i in range(start, stop):
        _event(out[i], stream(seed, i), given[i], mesons, p, g, s)


def plain_truth(simulator: AlpSimulator, parameters: Array, seed: int) -> Array:
    """As `AlpSimulator.truth`. The decay probability is scaled by its maximum over all ALP momenta."""
    simulator.truth(parameters[:1], seed)  # refuses parameters without acceptance
    mass, lifetime = parameters.T
    geometry, mesons = simulator.geometry, simulator.mesons
    best = np.clip(peak_momentum(lifetime, geometry), simulator.selection.min_energy, mesons[:, 2].max() + 10)
    ratio = k_star_ratio(mass, simulator.production)
    given = np.column_stack([mass, lifetime, ratio / (1 + ratio), decay_probability(best * lifetime, geometry)])
    out = np.empty((len(parameters), TRUTH_COLUMNS))
    in_threads(_events, len(out), out, given, mesons, simulator.production, geometry, simulator.selection, seed)
    return out
