"""Diphoton events that are no decay of a particle from the target, to try a hunt on."""

import numpy as np

from paramhunt.physics.alp.columns import ENERGY, HIT_X, HIT_Y, PHI, THETA, VERTEX_Z, from_momenta, to_momenta
from paramhunt.physics.alp.simulator import AlpSimulator
from paramhunt.physics.detector import Detector
from paramhunt.quantities import Array


def mixed_photons(detector: Detector, n: int, seed: int) -> Array:
    """Each photon comes from another decay."""
    events, others = detector.sample(2 * n, seed=seed).reshape(2, n, -1)
    second = [columns[1] for columns in (ENERGY, HIT_X, HIT_Y, THETA, PHI)]
    events[:, second] = others[:, second]
    return np.asarray(events)


def non_pointing(detector: Detector, n: int, seed: int, angle: float = 0.03) -> Array:
    """Decays whose parent flies `angle` off the line from the target."""
    assert isinstance(detector.simulator, AlpSimulator)
    truth = detector.simulator.truth(detector.draw(8 * n + 50, seed), seed)  # many will miss the calorimeter
    flight = detector.simulator.calorimeter_z - truth[:, [VERTEX_Z]]
    turn = np.random.default_rng(seed).uniform(0, 2 * np.pi, (len(truth), 1))
    kick_x, kick_y = angle * np.cos(turn), angle * np.sin(turn)
    energy, px, py, pz, x, y = np.moveaxis(to_momenta(truth), -1, 0)
    photons = np.stack([energy, px + kick_x * pz, py + kick_y * pz, pz, x + kick_x * flight, y + kick_y * flight], -1)
    events = from_momenta(photons)
    return detector.smear(events[~detector.outside(events)][:n], seed)
