"""A second simulator, with an exact likelihood: the charge of a particle from its ionisation in two layers.

A track crosses `path` cm of each layer and leaves charge² · path MeV there, with a log-normal scatter that falls
as 1 / √path. In log10(charge) the likelihood is therefore Gaussian, with a width that differs from event to event.
"""

import numpy as np
from numpy.typing import NDArray

from paramhunt import Feature, Parameter

Array = NDArray[np.float64]


class Ionisation:
    features = (Feature("path", "cm", 0.5, 20), Feature("deposit1", "MeV", 1e-9), Feature("deposit2", "MeV", 1e-9))
    parameters = (Parameter("charge", 0.1, 10.0, unit="e"),)

    def __init__(self, scatter: float) -> None:
        self.scatter = scatter  # of log10(deposit) for a path of 1 cm

    def simulate(self, parameters: Array, seed: int) -> Array:
        rng, charge = np.random.default_rng(seed), parameters[:, :1]
        path = rng.uniform(1, 9, charge.shape)
        noise = rng.normal(size=(len(charge), 2)) * self.scatter / np.sqrt(path)
        return np.hstack([path, charge**2 * path * 10**noise])

    # The rest is optional.

    def network_inputs(self, events: Array) -> Array:
        return np.log(events)

    def observable(self, events: Array) -> Array:
        """For the bump hunt: the best estimate of log10(charge)."""
        return np.asarray(np.log10(events[:, 1:] / events[:, :1]).mean(axis=1) / 2)

    def exact_log_posterior(self, events: Array, grid: Array) -> Array:
        """For tests: (n, g) ln density in log10(charge)."""
        width = self.scatter / np.sqrt(8 * events[:, :1])
        log = -0.5 * ((grid - self.observable(events)[:, None]) / width) ** 2
        return np.asarray(log - np.log(np.trapezoid(np.exp(log), grid))[:, None])
