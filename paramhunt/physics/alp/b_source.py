"""The paper's source: B → K a and K* a."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from paramhunt.errors import InputError
from paramhunt.io.paths import user_path
from paramhunt.physics.alp.acceptance import acceptance
from paramhunt.physics.alp.b_envelope import Envelope, build_envelope
from paramhunt.physics.alp.b_momenta import hardest_first, weighted_alps
from paramhunt.physics.alp.b_sampler import sample_truth
from paramhunt.physics.alp.meson_table import read_meson_table, resampled
from paramhunt.physics.alp.production import k_star_ratio, shipped_mesons
from paramhunt.physics.alp.settings import Geometry, Production, Rates, Selection, section
from paramhunt.physics.alp.w_coupling import WCoupling
from paramhunt.physics.detector import array_digest
from paramhunt.quantities import Array


class BDecays:
    branching_label = "BR(B → K a) BR(a → γγ)"

    def __init__(
        self, production: Mapping[str, Any], rates: Mapping[str, Any] | None, geometry: Geometry, selection: Selection
    ) -> None:
        self._meson_file = production.get("mesons")
        self.production = section(Production, {key: value for key, value in production.items() if key != "mesons"})
        self.rates = None if rates is None else section(Rates, rates)  # the configs in older models lack them
        self.coupling_model = WCoupling(self.production, self.rates) if self.rates else None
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

    @cached_property
    def _hardest_first(self) -> Array:
        return hardest_first(self.mesons, self.production.b_mass)

    def channel_acceptance(self, mass: Array, lifetime: Array, recoil: float) -> Array:
        alps_at = partial(weighted_alps, mesons=self._hardest_first, recoil=recoil, b_mass=self.production.b_mass)
        return acceptance(alps_at, mass, lifetime, *self._cuts)

    def acceptance(self, mass: Array, lifetime: Array) -> Array:
        """With K and K* in their shares."""
        p = self.production
        with_k = self.channel_acceptance(mass, lifetime, p.k_mass)
        if not p.k_star:
            return with_k
        ratio = k_star_ratio(mass, p)
        return np.asarray((with_k + ratio * self.channel_acceptance(mass, lifetime, p.k_star_mass)) / (1 + ratio))

    @property
    def _mesons_per_proton(self) -> float:
        """Times the efficiency."""
        if self.rates is None:
            raise InputError(
                "This detector's config has no `analysis.rates`. Take them from conf/detector/base/ship.yaml."
            )
        return self.rates.b_pairs_per_proton * self.rates.cascade * self.rates.mesons_per_pair * self.rates.efficiency

    def produced_per_proton(self, mass: Array) -> Array:
        """For BR(B → K a) = 1, with B → K* a in proportion."""
        return np.asarray(self._mesons_per_proton * (1 + k_star_ratio(mass, self.production)))

    def labelled_per_proton(self, mass: Array, lifetime: Array) -> Array:
        """The events from B → K a alone. How many B → K* a adds depends on the model."""
        return self._mesons_per_proton * self.channel_acceptance(mass, lifetime, self.production.k_mass)
