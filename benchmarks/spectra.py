"""Test spectra for `detector=peak`. Their events are measured values, so they are drawn without smearing."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import erfc

import paramhunt as ph
from paramhunt.physics.detector import Detector
from paramhunt.quantities import Array

_ENERGY = 13_000


class Spectrum:
    def __init__(
        self, density: Callable[[Array], Array], low: float, high: float, resolution: float, relative: bool
    ) -> None:
        self.density, self.low, self.high, self.resolution, self.relative = density, low, high, resolution, relative
        self.values = np.linspace(low, high, 200_001)
        self.below = np.append(0, density((self.values[1:] + self.values[:-1]) / 2).cumsum())
        self.below /= self.below[-1]

    @property
    def overrides(self) -> list[str]:
        return [f"range=[{self.low},{self.high}]", f"resolution={self.resolution}", f"relative={self.relative}"]

    @cached_property
    def detector(self) -> Detector:
        return ph.load_simulator("peak", self.overrides)

    def edges(self, width: float) -> Array:
        """Of bins that are about so many resolutions wide."""
        span = np.log(self.high / self.low) if self.relative else self.high - self.low
        return (np.geomspace if self.relative else np.linspace)(
            self.low, self.high, 1 + round(span / width / self.resolution)
        )

    def counts(self, n: int, edges: Array, seed: int) -> Array:
        return np.random.default_rng(seed).poisson(n * np.diff(np.interp(edges, self.values, self.below)))

    def sample(self, n: int, seed: int, signal: int = 0, mass: float | None = None) -> Array:
        background = np.interp(np.sort(np.random.default_rng(seed).random(n)), self.below, self.values)[:, None]
        return np.vstack([background, self.detector.sample(signal, mass=mass, seed=seed)]) if signal else background


def _argus(mass: Array) -> Array:
    left = (1 - (mass / 5.291) ** 2).clip(0)
    return np.asarray(mass * np.sqrt(left) * np.exp(-20 * left))


SMOOTH = {
    "higgs": Spectrum(lambda m: np.exp(-m / 35), 105, 160, 1.7, False),
    "diphoton": Spectrum(lambda m: (1 - (m / _ENERGY) ** (1 / 3)) ** 12 * m**-2.3, 200, 2000, 0.01, True),
    "dijet": Spectrum(lambda m: (1 - m / _ENERGY) ** 9 * m**-4.5, 1100, 8000, 0.03, True),
    "steep": Spectrum(lambda m: np.exp(-m / 8), 10, 110, 1, False),
    "turn-on": Spectrum(lambda m: erfc((60 - m) / 5) * np.exp(-m / 30), 30, 200, 0.015, True),
}
EDGES = {
    "endpoint": Spectrum(_argus, 5.2, 5.3, 0.0026, False),
    "step": Spectrum(lambda m: np.exp(-m / 40) * (1 + (m > 125)), 100, 160, 1.5, False),
    "blinded": Spectrum(lambda m: np.exp(-m / 40) * (np.abs(m - 125) > 5), 100, 160, 1.5, False),
}
# The spectrum, its background events, and the signal's events and mass.
SIGNALS = [
    ("higgs", 8000, 135, 125),
    ("diphoton", 3000, 60, 300),
    ("diphoton", 3000, 12, 750),
    ("diphoton", 3000, 5, 1400),
    ("dijet", 3000, 100, 1600),
    ("dijet", 3000, 14, 3500),
]
