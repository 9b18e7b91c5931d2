"""The tracker's sections of a detector's config, as tuples that Numba kernels can take."""

from typing import NamedTuple


class Geometry(NamedTuple):
    front_z: float
    front_width: float
    front_height: float
    back_z: float
    back_width: float
    back_height: float
    tracker_z: float
    tracker_width: float
    tracker_height: float


class Resolution(NamedTuple):
    momentum: float
    momentum_curvature: float
    slope: float
    slope_scattering: float
    position: float
