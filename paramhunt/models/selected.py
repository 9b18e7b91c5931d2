"""A posterior model of the events that pass a cut. Their density is p(x | m) / ε(m), where ε is its efficiency."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from paramhunt.models.trained import PosteriorModel, Preselection
from paramhunt.physics.detector import Detector, digest
from paramhunt.physics.selected import SelectedDetector
from paramhunt.quantities import Array
from paramhunt.search_space import SearchSpace
from paramhunt.stats.intervals import normalise

_LEAST_EFFICIENCY = 0.02  # to divide by. A network's tails are no more precise, and would else become peaks.


@dataclass(eq=False)
class SelectedModel(PosteriorModel):
    """It serves a search in one parameter. Its detector is a `SelectedDetector`."""

    uncut: PosteriorModel = field(kw_only=True)

    @classmethod
    def of(cls, uncut: PosteriorModel, detector: Detector) -> "SelectedModel":
        key = digest(uncut.digest, detector.fingerprint)
        return cls(uncut.kind, uncut.network, detector, uncut.info, source=uncut.source, digest=key, uncut=uncut)

    @cached_property
    def members(self) -> Sequence["SelectedModel"]:
        return [SelectedModel.of(member, self.detector) for member in self.uncut.members]

    @property
    def search_points(self) -> int:
        return self.uncut.search_points

    @cached_property
    def search_space(self) -> SearchSpace:
        return self.uncut.search_space

    def _log_efficiencies(self, places: Array, seconds: Array | None = None) -> Array:
        return np.log(self.detector.efficiencies(places, seconds).clip(_LEAST_EFFICIENCY), dtype=np.float32)

    def _on_grid(self, events: ArrayLike, grid: Array, *blur: float) -> Array:
        return np.asarray(self.uncut._on_grid(events, grid, *blur) - self._log_efficiencies(grid))

    def log_posterior(self, events: ArrayLike) -> Array:
        return normalise(self._on_grid(events, self.grid), self.grid)

    def coarse_log_posterior(self, events: ArrayLike, points: int) -> Array:
        return super().coarse_log_posterior(events, points).astype(np.float32)

    def log_conditional(self, events: ArrayLike, grid: Array) -> Array:
        seconds = self.second_grid
        at_both = self._log_efficiencies(grid.repeat(len(seconds)), np.tile(seconds, len(grid))).reshape(len(grid), -1)
        return np.asarray(self.uncut.log_conditional(events, grid) - at_both + self._log_efficiencies(grid)[:, None])


@lru_cache(maxsize=16)
def behind(preselection: Preselection, model: PosteriorModel) -> SelectedModel:
    """Return the model of the events that pass this preselection."""
    return SelectedModel.of(model, SelectedDetector(model.detector, preselection.passes, preselection.digest))
