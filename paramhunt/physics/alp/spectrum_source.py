"""The rates of ALPs from tabulated spectra. Their yields grow as a coupling squared, and the lifetime falls so."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from paramhunt.errors import InputError, check_names, check_number
from paramhunt.io.paths import user_path
from paramhunt.physics.alp.acceptance import acceptance
from paramhunt.physics.alp.sections import Geometry
from paramhunt.physics.alp.spectrum_momenta import sheet_alps
from paramhunt.physics.alp.two_photons import Selection
from paramhunt.physics.beam_dump.settings import numbers
from paramhunt.physics.beam_dump.spectrum import MassCurve, check_span, read_curve
from paramhunt.physics.beam_dump.spectrum_source import TABLE_KEYS, TabulatedSource, read_spectra, table_files
from paramhunt.quantities import Array, Parameter

_RATES = ("description", "coupling", "symbol", "unit", "coupling_range", "photon_branching", "efficiency")


class SquaredCoupling:
    """`rates` is that section of the config, and `lifetime` is cτ for a coupling of 1."""

    def __init__(self, rates: Mapping[str, Any], lifetime: MassCurve) -> None:
        check_names("key of detector.analysis.rates", rates, _RATES)
        self.description, name, symbol, unit = (str(rates.get(key) or "") for key in _RATES[:4])
        low, high = numbers("detector.analysis.rates.coupling_range", rates.get("coupling_range"), 2)
        self.coupling = Parameter(name or "g", low, high, unit=unit, symbol=symbol)
        self.efficiency, branching = rates.get("efficiency", 1.0), rates.get("photon_branching", 1.0)
        check_number("detector.analysis.rates.efficiency", self.efficiency, 0, 1, above=True)
        if isinstance(branching, str):
            self.to_photons = read_curve(user_path(branching), "branching ratio")
        else:
            self.to_photons = lifetime._replace(values=np.full(len(lifetime.masses), branching))
        check_number("detector.analysis.rates.photon_branching", max(self.to_photons.values.tolist()), 0, 1, above=True)
        if not lifetime.values.all():
            raise InputError(f"{lifetime.name} has a lifetime of zero. Correct the table.")
        self.lifetime = lifetime

    def branching(self, mass: Array, coupling: Array) -> Array:
        return np.asarray(coupling**2 * self.to_photons(mass))

    def second(self, mass: Array, coupling: Array) -> Array:
        return np.asarray(self.lifetime(mass) / coupling**2 / mass)


@dataclass(eq=False)
class SpectrumSource(TabulatedSource):
    geometry: Geometry
    selection: Selection
    coupling_model: SquaredCoupling

    def __post_init__(self) -> None:
        coupling = self.coupling_model.coupling
        self.branching_label = f"{coupling.name}² BR(a → γγ)" + (f" in ({coupling.unit})²" if coupling.unit else "")

    def check_mass(self, mass: Array) -> None:
        super().check_mass(mass)
        for curve in (self.coupling_model.lifetime, self.coupling_model.to_photons):
            check_span(curve.name, curve.masses, mass)

    def acceptance(self, mass: Array, lifetime: Array) -> Array:
        sheets = self._sheets

        def alps_at(value: float) -> Array:
            (sheet_indices,), (shares,) = self._mixture(np.array([value]))
            return np.concatenate(
                [sheet_alps(value, *part, sheets) for part in zip(sheet_indices, shares, strict=True)]
            )

        return acceptance(alps_at, mass, lifetime, self.geometry, self.selection)

    def produced_per_proton(self, mass: Array) -> Array:
        return np.asarray(self.coupling_model.efficiency * sum(spectrum.total(mass) for spectrum in self.spectra))

    def labelled_per_proton(self, mass: Array, lifetime: Array) -> Array:
        return np.asarray(self.produced_per_proton(mass) * self.acceptance(mass, lifetime))


def from_tables(
    production: Mapping[str, Any], rates: Mapping[str, Any] | None, geometry: Geometry, selection: Selection
) -> SpectrumSource:
    check_names("key of detector.production", production, (*TABLE_KEYS, "lifetime"))
    spectra, made_from = read_spectra(production)
    lifetimes = table_files(production, "lifetime")
    if len(lifetimes) > 1:
        raise InputError(f"detector.production has {len(lifetimes)} lifetimes. Give one.")
    model = SquaredCoupling(rates or {}, read_curve(lifetimes[0], "lifetime"))
    return SpectrumSource(spectra, made_from, geometry, selection, model)
