"""The diphoton event: its columns, and its conversion from and to momenta."""

import math

import numpy as np

from paramhunt.quantities import Array, Feature

COLUMNS = ("E1", "E2", "x1", "y1", "x2", "y2", "theta1", "theta2", "phi1", "phi2")
E1, E2, X1, Y1, X2, Y2, THETA1, THETA2, PHI1, PHI2 = range(len(COLUMNS))
# The same by quantity, so that event[ENERGY[k]] is the energy of photon k.
ENERGY, HIT_X, HIT_Y, THETA, PHI = (E1, E2), (X1, X2), (Y1, Y2), (THETA1, THETA2), (PHI1, PHI2)
MEASURED_COLUMNS = len(COLUMNS)

# A true event also has its decay vertex.
VERTEX_X, VERTEX_Y, VERTEX_Z = range(MEASURED_COLUMNS, MEASURED_COLUMNS + 3)
TRUTH_COLUMNS = MEASURED_COLUMNS + 3

_ROUNDING = 1e-2  # a file may round π up


def diphoton_features(energy: tuple[float, float], x: float, y: float) -> tuple[Feature, ...]:
    """The ten features, for a range of energies and the largest |x| and |y|."""
    limits = {
        "E": ("GeV", *energy),
        "x": ("m", -x, x),
        "y": ("m", -y, y),
        "theta": ("rad", 0.0, math.pi / 4),
        "phi": ("rad", -math.pi - _ROUNDING, 2 * math.pi + _ROUNDING),
    }
    return tuple(Feature(name, *limits[name.rstrip("12")]) for name in COLUMNS)


def from_momenta(photons: Array) -> Array:
    """(n, 2, 6) of E, px, py, pz, hit x, hit y -> (n, 10)."""
    energy, px, py, pz, x, y = np.moveaxis(photons, -1, 0)
    events = np.empty((len(photons), MEASURED_COLUMNS))
    events[:, ENERGY], events[:, HIT_X], events[:, HIT_Y] = energy, x, y
    events[:, THETA], events[:, PHI] = np.arctan2(np.hypot(px, py), pz), np.arctan2(py, px)
    return events


def to_momenta(events: Array) -> Array:
    """The inverse of `from_momenta`."""
    energy, theta, phi = events[:, ENERGY], events[:, THETA], events[:, PHI]
    transverse = energy * np.sin(theta)
    momentum = [transverse * np.cos(phi), transverse * np.sin(phi), energy * np.cos(theta)]
    return np.stack([energy, *momentum, events[:, HIT_X], events[:, HIT_Y]], axis=-1)
