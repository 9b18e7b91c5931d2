"""B mesons and their decays to K a and K* a, where a is the long-lived particle."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from paramhunt.physics.beam_dump.settings import Production
from paramhunt.quantities import Array


@lru_cache(maxsize=1)
def shipped_mesons() -> Array:
    """(n, 3) momenta in GeV, made by `paramhunt.physics.beam_dump.pythia`."""
    with np.load(Path(__file__).with_name("b_mesons.npz")) as table:
        return np.column_stack([table[name] for name in ("px", "py", "pz")]).astype(float)


def kallen(mass: Array, recoil: float, b_mass: float) -> Array:
    """λ = (mB² − (mX + m)²)(mB² − (mX − m)²), and 0 where the channel is closed."""
    value = (b_mass**2 - (recoil + mass) ** 2) * (b_mass**2 - (recoil - mass) ** 2)
    return np.where(mass + recoil < b_mass, value, 0.0)


def k_star_ratio(mass: Array, production: Production) -> Array:
    """Γ(K* a) / Γ(K a) = A0² λ(K*)^(3/2) / (f0² λ(K)^(1/2) (mB² − mK²)²)."""
    p = production
    if not p.k_star:
        return np.zeros_like(mass)
    f0 = p.f0_scale / (1 - mass**2 / p.f0_pole)
    a0 = p.a0_scale / (1 - mass**2 / p.b_mass**2) - p.a0_second_scale / (1 - mass**2 / p.a0_second_pole)
    vector, scalar = kallen(mass, p.k_star_mass, p.b_mass), kallen(mass, p.k_mass, p.b_mass)
    return (a0 / f0) ** 2 * vector * np.sqrt(vector / scalar) / (p.b_mass**2 - p.k_mass**2) ** 2


def k_star_proposal(mass: Array, production: Production) -> Array:
    """How often to try K* when x is drawn on all of (0, 1): each channel's density in x is Γ / √λ."""
    p = production
    vector, scalar = kallen(mass, p.k_star_mass, p.b_mass), kallen(mass, p.k_mass, p.b_mass)
    odds = k_star_ratio(mass, p) * np.sqrt(scalar / np.maximum(vector, 1e-300))
    return odds / (1 + odds)
