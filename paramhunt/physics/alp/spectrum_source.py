"""A source from tabulated spectra, summed. Their yields grow as a coupling squared, and the lifetime falls so."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from paramhunt.errors import InputError, check_names, check_number
from paramhunt.io.paths import file_list, user_path
from paramhunt.physics.alp.acceptance import acceptance
from paramhunt.physics.alp.settings import Geometry, Selection, numbers
from paramhunt.physics.alp.spectrum import MassCurve, Spectrum, check_span, read_curve, read_spectrum
from paramhunt.physics.alp.spectrum_sampler import Sheets, build_sheets, sample_events, sheet_alps
from paramhunt.physics.detector import array_digest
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
class SpectrumSource:
    spectra: Sequence[Spectrum]
    coupling_model: SquaredCoupling
    made_from: Mapping[str, Any]  # its identity
    geometry: Geometry
    selection: Selection

    def __post_init__(self) -> None:
        coupling = self.coupling_model.coupling
        self.branching_label = f"{coupling.name}² BR(a → γγ)" + (f" in ({coupling.unit})²" if coupling.unit else "")

    def identity(self) -> dict[str, Any]:
        return {"production": dict(self.made_from)}

    def check_mass(self, mass: Array) -> None:
        for spectrum in self.spectra:
            check_span(spectrum.name, spectrum.masses, mass)
        model = self.coupling_model
        for curve in (*(spectrum.total for spectrum in self.spectra), model.lifetime, model.to_photons):
            check_span(curve.name, curve.masses, mass)

    @cached_property
    def _sheets(self) -> Sheets:
        return build_sheets(self.spectra, self.geometry, self.selection)

    def _mixture(self, mass: Array) -> tuple[Array, Array]:
        """For each mass, the two sheets of each spectrum that lie beside it, and their shares of its ALPs."""
        own, yields, first = [], [], 0
        for spectrum in self.spectra:
            count = len(spectrum.masses)
            place, total = np.interp(mass, spectrum.masses, np.arange(count)), spectrum.total(mass)
            below = np.minimum(place.astype(int), count - 2)
            own += [first + below, first + below + 1]
            yields += [total * (below + 1 - place), total * (place - below)]
            first += count
        return np.column_stack(own), np.column_stack(yields) / np.sum(yields, axis=0)[:, None]

    def truth(self, parameters: Array, seed: int) -> Array:
        own, shares = self._mixture(parameters[:, 0])
        return sample_events(parameters, own, shares, self._sheets, self.geometry, self.selection, seed)

    def acceptance(self, mass: Array, lifetime: Array) -> Array:
        sheets = self._sheets

        def alps_at(value: float) -> Array:
            (own,), (shares,) = self._mixture(np.array([value]))
            return np.concatenate([sheet_alps(value, *part, sheets) for part in zip(own, shares, strict=True)])

        return acceptance(alps_at, mass, lifetime, self.geometry, self.selection)

    def produced_per_proton(self, mass: Array) -> Array:
        return np.asarray(self.coupling_model.efficiency * sum(spectrum.total(mass) for spectrum in self.spectra))

    def labelled_per_proton(self, mass: Array, lifetime: Array) -> Array:
        return np.asarray(self.produced_per_proton(mass) * self.acceptance(mass, lifetime))


def _files(production: Mapping[str, Any], key: str) -> list[Path]:
    given = production.get(key)
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, Sequence) or not names:
        raise InputError(f"detector.production.{key}={given} is not valid. Give a file, or a list of them.")
    return [path for name in names for path in file_list(str(name))]


def from_tables(
    production: Mapping[str, Any], rates: Mapping[str, Any] | None, geometry: Geometry, selection: Selection
) -> SpectrumSource:
    keys = ("distributions", "yields", "lifetime")
    check_names("key of detector.production", production, keys)
    distributions, totals, lifetimes = (_files(production, key) for key in keys)
    if len(distributions) != len(totals) or len(lifetimes) > 1:
        raise InputError(
            f"detector.production has {len(distributions)} distributions, {len(totals)} yields and {len(lifetimes)} "
            "lifetimes. Give a yield for each distribution, in the same order, and one lifetime."
        )
    spectra = [read_spectrum(*files) for files in zip(distributions, totals, strict=True)]
    # The files count by their content. The yields shape the events only where they weigh one spectrum against another.
    content = [part for own in spectra for part in (own.masses, own.thetas, own.energies, own.density.ravel())]
    if len(spectra) > 1:
        content += [part for own in spectra for part in (own.total.masses, own.total.values)]
    model = SquaredCoupling(rates or {}, read_curve(lifetimes[0], "lifetime"))
    return SpectrumSource(spectra, model, {"tables": array_digest(np.concatenate(content))}, geometry, selection)
