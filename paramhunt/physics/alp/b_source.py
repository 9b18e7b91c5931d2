"""The rates of ALPs from the paper's source, B → K a and K* a."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from paramhunt.errors import InputError
from paramhunt.physics.alp.acceptance import acceptance
from paramhunt.physics.alp.b_momenta import hardest_first, weighted_alps
from paramhunt.physics.alp.sections import Geometry, Rates
from paramhunt.physics.alp.two_photons import Selection
from paramhunt.physics.alp.w_coupling import WCoupling
from paramhunt.physics.beam_dump.b_source import BSource
from paramhunt.physics.beam_dump.production import k_star_ratio
from paramhunt.physics.beam_dump.settings import section
from paramhunt.quantities import Array


class BDecays(BSource):
    _cuts: tuple[Geometry, Selection]
    branching_label = "BR(B → K a) BR(a → γγ)"

    def __init__(
        self, production: Mapping[str, Any], rates: Mapping[str, Any] | None, geometry: Geometry, selection: Selection
    ) -> None:
        super().__init__(production, geometry, selection)
        self.rates = None if rates is None else section(Rates, rates)  # the configs in older models lack them
        self.coupling_model = WCoupling(self.production, self.rates) if self.rates else None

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
                "This detector's config has no `analysis.rates`. Take them from conf/detector/base/alp_from_b.yaml."
            )
        return self.rates.b_pairs_per_proton * self.rates.cascade * self.rates.mesons_per_pair * self.rates.efficiency

    def produced_per_proton(self, mass: Array) -> Array:
        """For BR(B → K a) = 1, with B → K* a in proportion."""
        return np.asarray(self._mesons_per_proton * (1 + k_star_ratio(mass, self.production)))

    def labelled_per_proton(self, mass: Array, lifetime: Array) -> Array:
        """The events from B → K a alone. How many B → K* a adds depends on the model."""
        return self._mesons_per_proton * self.channel_acceptance(mass, lifetime, self.production.k_mass)
