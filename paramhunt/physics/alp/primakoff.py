"""The ALP that couples to photons, L ⊃ −(g_aγγ / 4) a F F̃. A photon turns into one in the field of a target nucleus:

    dσ/dΩ = g² α Z² F²(t) E p³ sin²θ / (8π t²),

where E is the photon's energy and the ALP's, p the ALP's momentum, θ the angle between the two and t the squared
momentum transfer. The photon converts with the probability σ / (7 A / 9 N_A X0), or else is absorbed. The photons of
the shower that it then starts are left out.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.constants import Avogadro, fine_structure

from paramhunt.errors import InputError, check_names, check_number
from paramhunt.io.paths import user_path
from paramhunt.physics.alp.sections import Geometry, Target
from paramhunt.physics.alp.spectrum_source import SpectrumSource, SquaredCoupling
from paramhunt.physics.alp.two_photons import Selection
from paramhunt.physics.alp.w_coupling import HBAR_C
from paramhunt.physics.beam_dump.photon_table import SHIPPED, THETA_EDGES, PhotonTable, command
from paramhunt.physics.beam_dump.settings import section
from paramhunt.physics.beam_dump.spectrum import MassCurve, Spectrum
from paramhunt.physics.detector import array_digest
from paramhunt.quantities import Array

_ELECTRON_MASS = 0.51099895e-3
_FERMI, _CENTIMETRE = 1e-15 / HBAR_C, 1e-2 / HBAR_C  # in 1/GeV
_MASSES = np.geomspace(0.01, 10, 49)  # in steps of 15%, over which the mean energy changes by 12% at most
_AZIMUTHS = 32  # of the ALP about the photon
_THETAS = (THETA_EDGES[1:] + THETA_EDGES[:-1]) / 2


def form_factor(t: Array, target: Target) -> Array:
    """Helm's for the nucleus, with Lewin and Smith's radius, times the screening by the atom's electrons."""
    half_density = 1.23 * target.mass_number ** (1 / 3) - 0.6
    radius = math.sqrt(max(half_density**2 + 7 / 3 * (math.pi * 0.52) ** 2 - 5 * target.skin**2, 0))
    x = np.maximum(np.sqrt(t) * radius * _FERMI, 1e-3)  # below, the form factor is 1 and the next line loses its digits
    nucleus = 3 * (np.sin(x) - x * np.cos(x)) / x**3 * np.exp(-t * (target.skin * _FERMI) ** 2 / 2)
    screened = t * (111 * target.charge ** (-1 / 3) / _ELECTRON_MASS) ** 2
    return np.asarray(nucleus * screened / (1 + screened))


def conversion(mass: Array, energy: Array, theta: Array, target: Target) -> Array:
    """The probability for each unit of θ, over g². The arguments broadcast."""
    momentum = np.sqrt(np.maximum(energy**2 - mass**2, 0))
    t = (energy - momentum) ** 2 + 4 * energy * momentum * np.sin(theta / 2) ** 2
    strength = fine_structure * (target.charge * form_factor(t, target)) ** 2
    cross_section = strength * energy * (momentum * np.sin(theta)) ** 3 / (4 * t**2)
    absorption = 7 / 9 * target.mass_number / (Avogadro * target.radiation_length) * _CENTIMETRE**2
    return np.asarray(cross_section / absorption)


def _added_angles() -> Array:
    """[i, j, k]: how often an ALP at the angle j to a photon of angle i has the angle k to the beam."""
    photon, kick = _THETAS[:, None, None], _THETAS[:, None]
    azimuth = (np.arange(_AZIMUTHS) + 0.5) * math.pi / _AZIMUTHS
    haversine = np.sin((photon - kick) / 2) ** 2 + np.sin(photon) * np.sin(kick) * np.sin(azimuth / 2) ** 2
    bins, n = np.digitize(2 * np.arcsin(np.sqrt(haversine)), THETA_EDGES[1:-1]), len(_THETAS)
    cells = np.arange(n * n).reshape(n, n, 1) * n + bins
    return np.bincount(cells.ravel(), minlength=n**3).reshape(n, n, n) / _AZIMUTHS


def primakoff_spectrum(photons: PhotonTable, target: Target) -> Spectrum:
    energies = np.sqrt(photons.energy_edges[1:] * photons.energy_edges[:-1])
    converted = conversion(_MASSES[:, None], energies[:, None, None], _THETAS, target) * np.diff(THETA_EDGES)
    turned = np.tensordot(photons.counts / photons.collisions, _added_angles(), 1)  # (energies, kicks, angles)
    made = (converted @ turned).transpose(1, 2, 0)  # (masses, angles, energies)
    name, totals = "The Primakoff spectrum", made.sum(axis=(1, 2))
    widths = np.outer(np.diff(THETA_EDGES), np.diff(photons.energy_edges))
    density = made / widths / (totals[:, None, None] + 1e-300)
    return Spectrum(name, _MASSES, _THETAS, energies, density, MassCurve(name, _MASSES, totals))


def from_photons(
    production: Mapping[str, Any], rates: Mapping[str, Any] | None, geometry: Geometry, selection: Selection
) -> SpectrumSource:
    check_names("key of detector.production", production, ("beam_energy", "photons", "target"))
    target, beam_energy = section(Target, production.get("target") or {}), production.get("beam_energy", 0)
    check_number("detector.production.beam_energy", beam_energy, 0, above=True)
    photons = PhotonTable.read(user_path(str(production.get("photons") or SHIPPED)))
    if not math.isclose(photons.beam_energy, beam_energy):
        raise InputError(
            f"The photons are those of a beam of {photons.beam_energy:g} GeV, but detector.production.beam_energy is "
            f"{beam_energy:g}. Run `{command(beam_energy)}`, and give detector.production.photons=OUT.npz."
        )
    spectrum = primakoff_spectrum(photons, target)
    lifetime = spectrum.total._replace(values=64 * math.pi * HBAR_C / _MASSES**3)
    nucleus = {key: value for key, value in target._asdict().items() if key != "radiation_length"}  # a mere factor
    made_from = {"beam_energy": photons.beam_energy, "photons": array_digest(photons.counts), "target": nucleus}
    return SpectrumSource([spectrum], made_from, geometry, selection, SquaredCoupling(rates or {}, lifetime))
