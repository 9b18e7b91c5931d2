"""The diphoton simulator: a source of ALPs, flight, a → γγ, selection and smearing."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from paramhunt.errors import InputError, check_names
from paramhunt.io.event_tables import Events, Reading
from paramhunt.physics.alp import smearing
from paramhunt.physics.alp.b_source import BDecays
from paramhunt.physics.alp.columns import (
    ENERGY,
    HIT_X,
    HIT_Y,
    MEASURED_COLUMNS,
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
from paramhunt.physics.alp.settings import Geometry, Production, Rates, Resolution, Selection, numbers, section
from paramhunt.physics.alp.sharp_features import N_FEATURES, vertex_features
from paramhunt.physics.alp.source import Source
from paramhunt.physics.alp.spectrum_source import from_tables
from paramhunt.physics.alp.vertex_fit import vertex_chi2
from paramhunt.physics.simulator import SOURCES, TAIL_FACTOR
from paramhunt.quantities import Array, Parameter
from paramhunt.random_streams import derive

_PRODUCTIONS: dict[str, Callable[..., Source]] = {"b_decays": BDecays, "primakoff": from_photons, "tables": from_tables}


class AlpSimulator:
    """The arguments are the sections of a detector's config. `production.kind` chooses the source."""

    __module__ = "paramhunt.physics.alp"  # as configs and stored models name it
    branching_label = BDecays.branching_label
    observable_label = "log10(m_γγ / GeV)"
    variations = tuple(SOURCES)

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
        ranges = [numbers(f"detector.prior.{name}", prior.get(name), 2) for name in ("mass", "ctau_over_mass")]
        self.parameters = (
            Parameter("mass", ranges[0][0], ranges[0][1], unit="GeV"),
            Parameter("ctau_over_mass", ranges[1][0], ranges[1][1], unit="m/GeV", symbol="cτ/m"),
        )
        keys = dict(production)
        kind = str(keys.pop("kind", "b_decays"))
        check_names("detector.production.kind", [kind], _PRODUCTIONS)
        self.source = _PRODUCTIONS[kind](keys, analysis.get("rates"), self.geometry, self.selection)
        self.source.check_mass(np.array(ranges[0]))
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

    def identity(self) -> dict[str, Any]:
        """Everything that shapes the events."""
        return {
            "prior": {p.name: [p.low, p.high] for p in self.parameters},
            **self.source.identity(),
            "geometry": self.geometry._asdict(),
            "selection": self.selection._asdict(),
            "resolution": self.resolution._asdict(),
        }

    def truth(self, parameters: Array, seed: int) -> Array:
        """Accepted events before smearing, (n, 13): the ten features, then the vertex."""
        parameters = np.ascontiguousarray(parameters, dtype=float)
        self.source.check_mass(parameters[:, 0])
        return self.source.truth(parameters, derive(seed, "truth"))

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

    def smear(self, events: Array, seed: int) -> Array:
        measured = np.array(events[:, :MEASURED_COLUMNS], dtype=float, order="C")
        smearing.order_photons(measured)
        return self._measure(measured, seed)

    def _measure(
        self,
        measured: Array,
        seed: int,
        scale: float = 0.0,
        resolution: float = 0.0,
        alignment: float = 0.0,
        tails: float = 0.0,
    ) -> Array:
        factors = np.full((len(measured), 2), 1.0 + resolution)
        if tails:
            factors[np.random.default_rng(derive(seed, "tails")).random(factors.shape) < tails] *= TAIL_FACTOR
        if alignment:
            smearing.tilt(measured, alignment)
        smearing.smear(measured, self.resolution, derive(seed, "smear"), factors)
        if scale:
            measured[:, ENERGY] *= 1 + scale
        smearing.canonicalise(measured, self.resolution, self.geometry)
        return measured

    def simulate(self, parameters: Array, seed: int, **variation: float) -> Array:
        return self._measure(self.truth(parameters, seed)[:, :MEASURED_COLUMNS].copy(), seed, **variation)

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

    def canonical(self, events: Array) -> Array:
        events = np.array(events, dtype=float, order="C")
        smearing.canonicalise(events, self.resolution, self.geometry)
        return events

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
