"""A simulator's own likelihood in the place of a trained model."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from paramhunt.models.trained import ModelInfo, PosteriorModel
from paramhunt.physics.detector import Detector, digest
from paramhunt.quantities import Array

_CELLS = 1 << 20  # of (event, grid point) at a time
_FINER = 5  # times, for the narrower posterior of several events


class ExactModel(PosteriorModel):
    @property
    def search_points(self) -> int:
        """Its peaks cannot be widened to suit a grid, so the simulator says how many points resolve them."""
        return self.detector.offers.likelihood_points

    def _on_grid(self, events: ArrayLike, grid: Array, *blur: float) -> Array:
        array, values = self.detector.as_events(events), self.detector.parameter.from_axis(grid)
        # Unless events are measured values, each may have a constant that would swallow all digits of a float32.
        out = np.empty((len(array), len(grid)), dtype=np.float32 if self.detector.offers.values else float)
        rows = max(1, _CELLS // len(grid))
        for start in range(0, len(array), rows):
            out[start : start + rows] = self.detector.log_likelihood(array[start : start + rows], values)
        return out

    def coarse_log_posterior(self, events: ArrayLike, points: int) -> Array:
        return super().coarse_log_posterior(events, points).astype(np.float32)


@lru_cache(maxsize=16)
def exact_model(detector: Detector) -> ExactModel:
    points = _FINER * (detector.offers.likelihood_points - 1) + 1
    info = ModelInfo(kind="exact", inputs=len(detector.features), network={}, grid_points=points, debug=False)
    model = ExactModel("exact", None, detector, info, source="the simulator's own likelihood")
    heights = model.log_posterior(detector.sample(32, seed=0)).max(axis=1)
    model.digest = digest(detector.fingerprint, info, [f"{height:.4g}" for height in heights])
    return model
