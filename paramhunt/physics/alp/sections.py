"""The ALP's own sections of a detector's config, as tuples that Numba kernels can take."""

from typing import NamedTuple


class Target(NamedTuple):
    charge: float
    mass_number: float
    radiation_length: float
    skin: float


class Geometry(NamedTuple):
    front_z: float
    front_width: float
    front_height: float
    back_z: float
    back_width: float
    back_height: float
    calorimeter_z: float
    calorimeter_width: float
    calorimeter_height: float


class Resolution(NamedTuple):
    energy: float
    energy_stochastic: float
    angle: float
    angle_stochastic: float
    position: float
    isotropic: bool
    energy_floor: float
    theta_floor: float


class Rates(NamedTuple):
    b_pairs_per_proton: float
    cascade: float
    mesons_per_pair: float
    photon_branching: float
    efficiency: float
    sin2_theta_w: float
    weak_coupling: float
    top_mass: float
    w_mass: float
    ckm: float
    b_lifetime: float
