"""A beam dump's simulator joins three exchangeable parts: a `Source`, a `Signature` and an `Instrument`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from paramhunt.errors import InputError
from paramhunt.physics.beam_dump.measurement import Instrument, measure
from paramhunt.physics.beam_dump.settings import numbers
from paramhunt.physics.beam_dump.source import Source
from paramhunt.physics.simulator import SOURCES
from paramhunt.quantities import Array, Feature, Parameter
from paramhunt.random_streams import derive


def mass_and_lifetime(prior: Mapping[str, Any]) -> tuple[Parameter, Parameter]:
    """The first and the last parameter, from that section of a config."""
    masses, lifetimes = (numbers(f"detector.prior.{name}", prior.get(name), 2) for name in ("mass", "ctau_over_mass"))
    return (
        Parameter("mass", masses[0], masses[1], unit="GeV"),
        Parameter("ctau_over_mass", lifetimes[0], lifetimes[1], unit="m/GeV", symbol="cτ/m"),
    )


class BeamDumpSimulator:
    """A subclass sets these attributes from its config. Its `selection` is the signature, which its source holds."""

    parameters: tuple[Parameter, ...]
    features: tuple[Feature, ...]
    geometry: NamedTuple
    selection: NamedTuple
    resolution: NamedTuple
    source: Source
    instrument: Instrument
    variations = tuple(SOURCES)

    def identity(self) -> dict[str, Any]:
        """Everything that shapes the events."""
        return {
            "prior": {p.name: [p.low, p.high] for p in self.parameters},
            **self.source.identity(),
            "geometry": self.geometry._asdict(),
            "selection": self.selection._asdict(),
            "resolution": self.resolution._asdict(),
        }

    def check_parameters(self, parameters: Array) -> None:
        """Refuses rows that cannot be simulated."""
        self.source.check_mass(parameters[:, 0])

    def truth(self, parameters: Array, seed: int) -> Array:
        """Accepted events before smearing: the features, then the vertex and whatever else the signature records."""
        parameters = np.ascontiguousarray(parameters, dtype=float)
        if parameters.shape[1:] != (len(self.parameters),):  # the kernels do not check their indices
            names = ", ".join(parameter.name for parameter in self.parameters)
            raise InputError(f"The parameters have the shape {parameters.shape}. Give rows of {names}.")
        self.check_parameters(parameters)
        return self.source.truth(parameters, derive(seed, "truth"))

    def _copy_of_features(self, events: Array) -> Array:
        return np.array(events[:, : len(self.features)], dtype=float, order="C")

    def simulate(self, parameters: Array, seed: int, **variation: float) -> Array:
        return measure(self.instrument, self._copy_of_features(self.truth(parameters, seed)), seed, **variation)

    def smear(self, events: Array, seed: int) -> Array:
        events = self._copy_of_features(events)
        self.instrument.order(events)
        return measure(self.instrument, events, seed)

    def canonical(self, events: Array) -> Array:
        events = np.array(events, dtype=float, order="C")
        self.instrument.canonicalise(events)
        return events
