"""The ALP that couples to W bosons, L ⊃ −(g_aWW / 4) a W W̃. B decays make it, and it decays to photons."""

import math

import numpy as np

from paramhunt.physics.alp.sections import Rates
from paramhunt.physics.beam_dump.production import kallen
from paramhunt.physics.beam_dump.settings import Production
from paramhunt.quantities import Array, Parameter

HBAR_C, HBAR = 1.973269804e-16, 6.582119569e-25  # GeV m and GeV s


class WCoupling:
    coupling = Parameter("g_aWW", 1e-10, 1e-1, unit="1/GeV", symbol="$g_{aWW}$")
    description = "W-coupled ALP from B → K a and K* a"

    def __init__(self, production: Production, rates: Rates) -> None:
        self.production, self.rates = production, rates
        if not production.k_star:
            self.description = "W-coupled ALP from B → K a"

    @property
    def flavour_change(self) -> float:
        """g_bs / g_aWW, from the top quark's loop."""
        r = self.rates
        x, alpha_w = (r.top_mass / r.w_mass) ** 2, r.weak_coupling**2 / (4 * math.pi)
        loop = x * (1 + x * (math.log(x) - 1)) / (1 - x) ** 2
        return 3 * alpha_w**2 * r.ckm * loop / (4 * r.weak_coupling**2)

    def branching(self, mass: Array, coupling: Array) -> Array:
        """BR(B → K a) BR(a → γγ)."""
        p, r = self.production, self.rates
        f0 = p.f0_scale / (1 - mass**2 / p.f0_pole)
        amplitude = self.flavour_change * coupling * (p.b_mass**2 - p.k_mass**2) * f0
        width = amplitude**2 * np.sqrt(kallen(mass, p.k_mass, p.b_mass)) / (64 * math.pi * p.b_mass**3)
        return np.asarray(width * r.b_lifetime / HBAR * r.photon_branching)

    def second(self, mass: Array, coupling: Array) -> Array:
        """cτ/m, from Γ(a → γγ) = g_aγγ² m³ / 64π."""
        to_photons = (self.rates.sin2_theta_w * coupling) ** 2 * mass**3 / (64 * math.pi)
        return np.asarray(HBAR_C * self.rates.photon_branching / to_photons / mass)
