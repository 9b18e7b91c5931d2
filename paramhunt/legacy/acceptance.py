"""The acceptance of B decays alone, under its released names."""

from paramhunt.physics.alp.acceptance import acceptance
from paramhunt.physics.alp.b_momenta import hardest_first, weighted_alps
from paramhunt.physics.alp.sections import Geometry
from paramhunt.physics.alp.two_photons import Selection
from paramhunt.quantities import Array

__all__ = ["channel_acceptance", "hardest_first"]


def channel_acceptance(
    mesons: Array, mass: Array, lifetime: Array, recoil: float, b_mass: float, g: Geometry, s: Selection
) -> Array:
    return acceptance(lambda alp_mass: weighted_alps(alp_mass, mesons, recoil, b_mass), mass, lifetime, g, s)
