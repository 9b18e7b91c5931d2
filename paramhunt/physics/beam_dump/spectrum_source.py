"""A source from tabulated spectra, which are summed with their yields."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from paramhunt.errors import InputError, check_names
from paramhunt.io.paths import file_list
from paramhunt.physics.beam_dump.settings import Volume
from paramhunt.physics.beam_dump.signature import Signature
from paramhunt.physics.beam_dump.spectrum import Spectrum, check_span, read_spectrum
from paramhunt.physics.beam_dump.spectrum_sampler import Sheets, build_sheets, sample_events
from paramhunt.physics.detector import array_digest
from paramhunt.quantities import Array

TABLE_KEYS = ("distributions", "yields")


@dataclass(eq=False)
class TabulatedSource:
    spectra: Sequence[Spectrum]
    made_from: Mapping[str, Any]  # its identity
    geometry: Volume
    selection: Signature

    def identity(self) -> dict[str, Any]:
        return {"production": dict(self.made_from)}

    def check_mass(self, mass: Array) -> None:
        for spectrum in self.spectra:
            check_span(spectrum.name, spectrum.masses, mass)
            check_span(spectrum.total.name, spectrum.total.masses, mass)

    @cached_property
    def _sheets(self) -> Sheets:
        return build_sheets(self.spectra, self.geometry, self.selection)

    def _mixture(self, mass: Array) -> tuple[Array, Array]:
        """For each mass, the two sheets of each spectrum that lie beside it, and their shares of its particles."""
        sheet_indices, yields, first = [], [], 0
        for spectrum in self.spectra:
            count = len(spectrum.masses)
            place, total = np.interp(mass, spectrum.masses, np.arange(count)), spectrum.total(mass)
            below = np.minimum(place.astype(int), count - 2)
            sheet_indices += [first + below, first + below + 1]
            yields += [total * (below + 1 - place), total * (place - below)]
            first += count
        return np.column_stack(sheet_indices), np.column_stack(yields) / np.sum(yields, axis=0)[:, None]

    def truth(self, parameters: Array, seed: int) -> Array:
        sheet_indices, shares = self._mixture(parameters[:, 0])
        return sample_events(parameters, sheet_indices, shares, self._sheets, self.geometry, self.selection, seed)


def table_files(production: Mapping[str, Any], key: str) -> list[Path]:
    given = production.get(key)
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, Sequence) or not names:
        raise InputError(f"detector.production.{key}={given} is not valid. Give a file, or a list of them.")
    return [path for name in names for path in file_list(str(name))]


def read_spectra(production: Mapping[str, Any]) -> tuple[list[Spectrum], dict[str, str]]:
    """The spectra that this section of a config names, and their identity."""
    distributions, totals = (table_files(production, key) for key in TABLE_KEYS)
    if len(distributions) != len(totals):
        raise InputError(
            f"detector.production has {len(distributions)} distributions and {len(totals)} yields. "
            "Give a yield for each distribution, in the same order."
        )
    spectra = [read_spectrum(*files) for files in zip(distributions, totals, strict=True)]
    # The files count by their content. The yields shape the events only where they weigh one spectrum against another.
    content = [
        part
        for spectrum in spectra
        for part in (spectrum.masses, spectrum.thetas, spectrum.energies, spectrum.density.ravel())
    ]
    if len(spectra) > 1:
        content += [part for spectrum in spectra for part in (spectrum.total.masses, spectrum.total.values)]
    return spectra, {"tables": array_digest(np.concatenate(content))}


def tabulated_source(production: Mapping[str, Any], geometry: Volume, selection: Signature) -> TabulatedSource:
    check_names("key of detector.production", production, TABLE_KEYS)
    return TabulatedSource(*read_spectra(production), geometry, selection)
