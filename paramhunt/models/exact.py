"""A simulator's own likelihood in the place of a trained model."""

from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from paramhunt.models.trained import ModelInfo, PosteriorModel
from paramhunt.physics.detector import Detector, digest
from paramhunt.quantities import Array
from paramhunt.search_space import SearchSpace

_CELLS = 1 << 20  # of (event, grid point) at a time
_DIAGONAL = 32  # events at a time that each need one point, although a call gives them all points
_FINER = 5  # times, for the narrower posterior of several events


class ExactModel(PosteriorModel):
    @property
    def search_points(self) -> int:
        """Its peaks cannot be widened to suit a grid, so the simulator says how many points resolve them."""
        return self.detector.likelihood_points[self.detector.parameter]

    @cached_property
    def search_space(self) -> SearchSpace:
        searched = self.detector.searched
        return SearchSpace.over(searched, [self.detector.likelihood_points[parameter] for parameter in searched])

    def _on_grid(self, events: ArrayLike, grid: Array, *blur: float) -> Array:
        self._check_one_parameter()
        return self._at_values(events, self.detector.parameter.from_axis(grid))

    def _in_space(self, events: ArrayLike, space: SearchSpace, is_blurred: bool = False) -> Array:
        ordered_space = space.in_order(self.detector.searched)
        return ordered_space.reordered(self._at_values(events, ordered_space.values), space.parameters)

    def log_likelihood_at(self, events: ArrayLike, points: Array) -> Array:
        array = self.detector.as_events(events)
        values = np.column_stack(
            [parameter.from_axis(points[:, k]) for k, parameter in enumerate(self.detector.searched)]
        )
        pieces = [slice(start, start + _DIAGONAL) for start in range(0, len(array), _DIAGONAL)]
        return np.concatenate([self._at_values(array[rows], values[rows]).diagonal() for rows in pieces])

    def _at_values(self, events: ArrayLike, values: Array) -> Array:
        array = self.detector.as_events(events)
        # Unless events are measured values, each may have a constant that would swallow all digits of a float32.
        out = np.empty((len(array), len(values)), dtype=np.float32 if self.detector.offers.values else float)
        rows = max(1, _CELLS // len(values))
        for start in range(0, len(array), rows):
            out[start : start + rows] = self.detector.log_likelihood(array[start : start + rows], values)
        return out

    def coarse_log_posterior(self, events: ArrayLike, points: int) -> Array:
        return super().coarse_log_posterior(events, points).astype(np.float32)


@lru_cache(maxsize=16)
def exact_model(detector: Detector) -> ExactModel:
    points = _FINER * (detector.likelihood_points[detector.parameter] - 1) + 1
    info = ModelInfo(kind="exact", inputs=len(detector.features), network={}, grid_points=points, debug=False)
    model = ExactModel("exact", None, detector, info, source="the simulator's own likelihood")
    if detector.in_first is not detector:
        info["search"] = list(detector.in_own_order.search)
    events, is_joint = detector.sample(32, seed=0), len(detector.searched) > 1
    log = model.log_posterior_in(events, model.search_space) if is_joint else model.log_posterior(events)
    model.digest = digest(detector.fingerprint, info, [f"{height:.4g}" for height in log.max(axis=1)])
    return model
