"""The fit that knows the answer: the true shape times the exponential of a parabola, with a scan over the mass.

It shares no code with the package. Its global p counts, in toys, how often the scan crosses a low height, and scales
that to the height seen (Gross and Vitells, arXiv:1005.1891).
"""

import numpy as np
from scipy.special import ndtr, ndtri

from benchmarks.spectra import Spectrum
from paramhunt.quantities import Array

_TOYS, _LOW = 300, 1.0
_STEPS = 40


class InformedFit:
    def __init__(self, spectrum: Spectrum) -> None:
        self.to_axis = np.log if spectrum.relative else np.asarray
        low, high = self.to_axis([spectrum.low, spectrum.high])
        self.edges = np.linspace(low, high, int(3 * (high - low) / spectrum.resolution))
        self.shape = np.diff(np.interp(self.edges, self.to_axis(spectrum.values), spectrum.below))
        self.powers = np.vander(np.linspace(-1, 1, len(self.shape)), 3)
        self.signals = np.diff(ndtr((self.edges - self.edges[::2, None]) / spectrum.resolution))

    def counts(self, events: Array) -> Array:
        return np.histogram(self.to_axis(events[:, 0]), self.edges)[0]

    def _best(self, counts: Array, signals: Array) -> Array:
        """The highest ln likelihood for each signal. The steps are Fisher's scoring, with the yield kept above 0."""
        theta, yields = np.zeros((len(signals), 3)), np.ones(len(signals))
        for _ in range(_STEPS):
            background = counts.sum() * self.shape * np.exp(theta @ self.powers.T)
            mean = background + yields[:, None] * signals
            slopes = np.concatenate([background[..., None] * self.powers, signals[..., None]], axis=2)
            curvature = (slopes / mean[..., None]).transpose(0, 2, 1) @ slopes + 1e-9 * np.eye(4)
            gradient = np.einsum("mb,mbk->mk", counts / mean - 1, slopes)
            step = np.linalg.solve(curvature, gradient[..., None])[..., 0]
            is_held = yields + step[:, 3] < yields / 10
            step[is_held, :3] = np.linalg.solve(curvature[is_held, :3, :3], gradient[is_held, :3, None])[..., 0]
            theta, yields = theta + step[:, :3], np.maximum(yields + step[:, 3], yields / 10)
            if np.abs(step[:, :3]).max() < 1e-4:
                break
        return np.asarray(np.log(mean) @ counts - mean.sum(axis=1))

    def local(self, counts: Array) -> Array:
        return np.asarray(
            np.sqrt(2 * (self._best(counts, self.signals) - self._best(counts, 0 * self.signals[:1])).clip(0))
        )

    def crossings(self, n: int) -> float:
        toys = np.random.default_rng(0).poisson(n * self.shape, (_TOYS, len(self.shape)))
        return float(np.mean([np.sum(np.diff((self.local(toy) > _LOW).astype(int)) > 0) for toy in toys]))


def global_significance(local: Array, crossings: float) -> Array:
    return np.asarray(-ndtri((ndtr(-local) + crossings * np.exp((_LOW**2 - local**2) / 2)).clip(max=0.5)))
