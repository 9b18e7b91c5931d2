"""The diphoton simulator: a source of ALPs, flight, a → γγ, selection and smearing."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from paramhunt.errors import InputError
from paramhunt.io.event_tables import Events, Reading
from paramhunt.physics.alp.b_source import BDecays
from paramhunt.physics.alp.columns import (
    ENERGY,
    HIT_X,
    HIT_Y,
    PHI,
    THETA,
    X1,
    X2,
    Y1,
    Y2,
    diphoton_features,
)
from paramhunt.physics.alp.event_files import read_event_file, write_event_file
from paramhunt.physics.alp.primakoff import from_photons
from paramhunt.physics.alp.sections import Geometry, Rates, Resolution
from paramhunt.physics.alp.sharp_features import N_FEATURES, vertex_features
from paramhunt.physics.alp.smearing import Calorimeter
from paramhunt.physics.alp.source import AlpSource
from paramhunt.physics.alp.spectrum_source import from_tables
from paramhunt.physics.alp.two_photons import Selection
from paramhunt.physics.alp.vertex_fit import vertex_chi2
from paramhunt.physics.beam_dump.settings import Production, section
from paramhunt.physics.beam_dump.simulator import BeamDumpSimulator, mass_and_lifetime
from paramhunt.physics.beam_dump.source import chosen_source
from paramhunt.quantities import Array

_PRODUCTIONS: dict[str, Callable[..., AlpSource]] = {
    "b_decays": BDecays,
    "primakoff": from_photons,
    "tables": from_tables,
}


class AlpSimulator(BeamDumpSimulator):
    """The arguments are the sections of a detector's config. `production.kind` chooses the source."""

    __module__ = "paramhunt.physics.alp"  # as configs and stored models name it
    branching_label = BDecays.branching_label
    observable_label = "log10(m_γγ / GeV)"
    geometry: Geometry
    selection: Selection
    resolution: Resolution
    source: AlpSource

    def __init__(
        self,
        prior: Mapping[str, Any],
        production: Mapping[str, Any],
        geometry: Mapping[str, Any],
        selection: Mapping[str, Any],
        resolution: Mapping[str, Any],
        analysis: Mapping[str, Any],
    ) -> None:
        self.geometry = section(Geometry, geometry)
        self.selection = section(Selection, selection)
        self.resolution = section(Resolution, resolution)
        if not self.geometry.front_z < self.geometry.back_z < self.geometry.calorimeter_z:
            raise InputError("The detector's parts overlap. Choose geometry with front_z < back_z < calorimeter_z.")
        self.parameters = mass_and_lifetime(prior)
        make, keys = chosen_source(production, _PRODUCTIONS)
        self.source = make(keys, analysis.get("rates"), self.geometry, self.selection)
        self.source.check_mass(np.array([self.parameters[0].low, self.parameters[0].high]))
        self.instrument = Calorimeter(self.resolution, self.geometry)
        self.branching_label, self.coupling_model = self.source.branching_label, self.source.coupling_model
        self.calorimeter_z = self.geometry.calorimeter_z
        lifetime = analysis["benchmark_ctau_over_mass"]
        self.benchmarks = [{"mass": mass, "ctau_over_mass": lifetime} for mass in analysis["benchmarks"]]
        self.observable_range = tuple(analysis["bump_range"])
        # The configs in older models lack these.
        self.smooth_scale = analysis.get("smooth_scale")
        self.known_particles = {particle["name"]: particle["mass"] for particle in analysis.get("known_particles", ())}
        self.bump_bins = list(analysis["bump_bins"])
        # These limits lie so far beyond what the experiment can see that only a wrong unit passes them.
        energies = (min(self.selection.min_energy, self.resolution.energy_floor) / 4, analysis["max_energy"])
        sizes = (1.5 * self.geometry.calorimeter_width, 1.5 * self.geometry.calorimeter_height)
        self.features = diphoton_features(energies, *sizes)

    @property
    def _b_decays(self) -> BDecays:
        if not isinstance(self.source, BDecays):
            raise AttributeError("Only a simulator of B decays has `production`, `rates` and `mesons`.")
        return self.source

    @property
    def production(self) -> Production:
        return self._b_decays.production

    @property
    def rates(self) -> Rates | None:
        return self._b_decays.rates

    @property
    def mesons(self) -> Array:
        return self._b_decays.mesons

    def _broadcast(self, function: Callable[[Array, Array], Array], mass: ArrayLike, lifetime: ArrayLike) -> Array:
        masses, lifetimes = np.broadcast_arrays(np.asarray(mass, dtype=float), np.asarray(lifetime, dtype=float))
        self.source.check_mass(masses.ravel())
        if not (lifetimes > 0).all():
            raise InputError(f"ctau_over_mass={lifetimes[~(lifetimes > 0)][0]:g} is not valid. Give a number above 0.")
        return function(masses.ravel(), lifetimes.ravel()).reshape(masses.shape)

    def acceptance(self, mass: ArrayLike, ctau_over_mass: ArrayLike) -> Array:
        """For each ALP produced. The arguments broadcast."""
        return self._broadcast(self.source.acceptance, mass, ctau_over_mass)

    def produced_per_proton(self, mass: Array) -> Array:
        return self.source.produced_per_proton(np.asarray(mass, dtype=float))

    def labelled_per_proton(self, mass: ArrayLike, ctau_over_mass: ArrayLike) -> Array:
        return self._broadcast(self.source.labelled_per_proton, mass, ctau_over_mass)

    def read_events(self, path: Path, reading: Reading, limit: int | None) -> Events:
        names = [parameter.name for parameter in self.parameters]
        return read_event_file(
            path,
            self.features,
            reading,
            parameters=names,
            calorimeter_z=self.calorimeter_z,
            limit=limit,
            cuts=(self.geometry, self.selection),
        )

    def write_events(self, path: Path, pieces: Iterable[Array], names: Sequence[str], rows: int) -> None:
        write_event_file(path, pieces, names, rows, self.calorimeter_z)

    def outside(self, events: Array) -> Array:
        """The events that miss the selection by more than the resolution explains, which `canonical` would hide."""
        g, slack = self.geometry, 10 * self.resolution.position + 1e-3
        beside = np.abs(events[:, HIT_X]) > g.calorimeter_width / 2 + slack
        above = np.abs(events[:, HIT_Y]) > g.calorimeter_height / 2 + slack
        distance = np.hypot(events[:, X1] - events[:, X2], events[:, Y1] - events[:, Y2])
        return np.asarray((beside | above).any(axis=1) | (distance < self.selection.min_separation - slack))

    def misfit(self, events: Array) -> Array:
        out = np.empty(len(events))
        vertex_chi2(self.canonical(events), out, self.resolution, self.geometry)
        return out

    def network_inputs(self, events: Array) -> Array:
        """The paper's inputs: ln E, x, y, ln θ and φ of both photons."""
        inputs = self.canonical(events)
        for column in (*ENERGY, *THETA):
            inputs[:, column] = np.log(inputs[:, column])
        return inputs

    def sharp_inputs(self, events: Array) -> Array:
        out = np.empty((len(events), N_FEATURES), dtype=np.float32)
        vertex_features(self.canonical(events), out, self.resolution, self.geometry)
        return out

    def observable(self, events: Array) -> Array:
        """log10(m_γγ / GeV), from the measured energies and angles."""
        return np.log10(np.maximum(diphoton_mass(self.canonical(events)), 1e-12))


def diphoton_mass(events: Array) -> Array:
    """m² = 4 E1 E2 sin²(θ12 / 2), in the haversine form, which is exact at small angles."""
    (e1, e2), (theta1, theta2), (phi1, phi2) = (events[:, columns].T for columns in (ENERGY, THETA, PHI))
    haversine = np.sin((theta1 - theta2) / 2) ** 2 + np.sin(theta1) * np.sin(theta2) * np.sin((phi1 - phi2) / 2) ** 2
    return np.sqrt(4 * e1 * e2 * haversine)
