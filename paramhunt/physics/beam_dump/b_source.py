"""The paper's source: B mesons that decay to the particle and a K or K*."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from paramhunt.errors import InputError
from paramhunt.io.paths import user_path
from paramhunt.physics.beam_dump.b_envelope import Envelope, build_envelope
from paramhunt.physics.beam_dump.b_sampler import sample_truth
from paramhunt.physics.beam_dump.meson_table import read_meson_table, resampled
from paramhunt.physics.beam_dump.production import shipped_mesons
from paramhunt.physics.beam_dump.settings import Production, Volume, section
from paramhunt.physics.beam_dump.signature import Signature
from paramhunt.physics.detector import array_digest
from paramhunt.quantities import Array


class BSource:
    def __init__(self, production: Mapping[str, Any], geometry: Volume, selection: Signature) -> None:
        self._meson_file = production.get("mesons")
        self.production = section(Production, {key: value for key, value in production.items() if key != "mesons"})
        self._cuts = geometry, selection

    @cached_property
    def _meson_table(self) -> tuple[Array, Array | None]:
        return (shipped_mesons(), None) if self._meson_file is None else read_meson_table(user_path(self._meson_file))

    @cached_property
    def mesons(self) -> Array:
        return resampled(*self._meson_table)

    def identity(self) -> dict[str, Any]:
        """A meson table counts by its content."""
        table, weights = None, {}
        if self._meson_file is not None:
            table = array_digest(self._meson_table[0])
            weights = {} if self._meson_table[1] is None else {"weights": array_digest(self._meson_table[1])}
        return weights | {"production": {**self.production._asdict(), "mesons": table}}

    def check_mass(self, mass: Array) -> None:
        limit = self.production.b_mass - self.production.k_mass
        possible = (mass > 0) & (mass < limit)
        if not possible.all():
            value = mass[~possible][0]
            raise InputError(f"B decays cannot make a mass of {value:g} GeV. Choose one between 0 and {limit:g} GeV.")

    @cached_property
    def _envelope(self) -> Envelope:
        return build_envelope(self.mesons, self.production, *self._cuts)

    def truth(self, parameters: Array, seed: int) -> Array:
        return sample_truth(parameters, self._envelope, self.production, *self._cuts, seed)
