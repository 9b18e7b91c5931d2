"""The diphoton event: its columns, and its conversion from and to momenta."""

import math

import numpy as np

from paramhunt.spec import Array, Feature

COLUMNS = ("E1", "E2", "x1", "y1", "x2", "y2", "theta1", "theta2", "phi1", "phi2")
_ROUNDING = 1e-2  # a file may round π up


def diphoton_features(energy: tuple[float, float], x: float, y: float) -> tuple[Feature, ...]:
    """The ten features, for a range of energies and the largest |x| and |y|."""
    hit = [("m", -x, x), ("m", -y, y)]
    theta, phi = ("rad", 0.0, math.pi / 4), ("rad", -math.pi - _ROUNDING, 2 * math.pi + _ROUNDING)
    limits = [("GeV", *energy)] * 2 + hit * 2 + [theta] * 2 + [phi] * 2
    return tuple(Feature(name, *limit) for name, limit in zip(COLUMNS, limits, strict=True))


def from_momenta(photons: Array) -> Array:
    """(n, 2, 6) of E, px, py, pz, hit x, hit y -> (n, 10)."""
    energy, px, py, pz = (photons[:, :, k] for k in range(4))
    hits = photons[:, :, 4:].reshape(-1, 4)
    return np.column_stack([energy, hits, np.arctan2(np.hypot(px, py), pz), np.arctan2(py, px)])


def to_momenta(events: Array) -> Array:
    """The inverse of `from_momenta`."""
    energy, theta, phi = events[:, 0:2], events[:, 6:8], events[:, 8:10]
    transverse = energy * np.sin(theta)
    parts = [energy, transverse * np.cos(phi), transverse * np.sin(phi), energy * np.cos(theta)]
    return np.stack([*parts, events[:, [2, 4]], events[:, [3, 5]]], axis=-1)
