"""A posterior model whose mean over the prior's events is the prior again.

That holds for an exact posterior. A network misses it by some per cent near the prior's ends, by a factor c(m) that is
the same for every event. One event hardly notices, but n events pile up c(m)^n, which looks like a signal and shifts a
mass. So c is measured on simulated events and divided out.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from paramhunt.io.cache import cached
from paramhunt.models.trained import PosteriorModel
from paramhunt.physics.detector import digest
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.intervals import normalise, weights

_EVENTS = 98_304
_PIECE = 8192
_ROUNDS = 4  # of dividing by c and normalising each posterior again


@dataclass(eq=False)
class LevelledModel(PosteriorModel):
    log_excess: Array = field(kw_only=True)  # ln c, on an even grid

    def _on_grid(self, events: ArrayLike, grid: Array, *blur: float) -> Array:
        own = np.interp(grid, self.detector.parameter.grid(len(self.log_excess)), self.log_excess)
        return super()._on_grid(events, grid, *blur) - own.astype(np.float32)

    def log_posterior(self, events: ArrayLike) -> Array:
        return normalise(self._on_grid(events, self.grid), self.grid)


def _log_excess(model: PosteriorModel) -> Array:
    detector, seed = model.detector, derive("levelling")
    parameter, parameters = detector.parameter, detector.draw(_EVENTS, seed)
    parameters[:, 0] = parameter.from_axis(parameter.grid(2 * _EVENTS + 1)[1::2])  # evenly, which adds no noise
    pieces = np.array_split(detector.simulate(parameters, seed, "train"), _EVENTS // _PIECE)
    densities = [np.exp(model.coarse_log_posterior(piece, model.search_points)) for piece in pieces]
    step, excess = weights(parameter.grid(model.search_points)), np.ones(model.search_points)
    for _ in range(_ROUNDS):
        total = sum((1 / (piece @ (step / excess).astype(np.float32))) @ piece for piece in densities)
        excess = parameter.span * np.asarray(total, dtype=float) / _EVENTS
    return np.log(excess)


@lru_cache(maxsize=8)
def levelled(model: PosteriorModel, cache: Path | None = None) -> PosteriorModel:
    if model.kind == "exact" or isinstance(model, LevelledModel):
        return model
    return LevelledModel(
        model.kind,
        model.network,
        model.detector,
        model.info,
        source=model.source,
        digest=f"{model.digest}-levelled",
        log_excess=cached(
            cache, f"level-{digest(model.digest, model.detector.fingerprint)}", lambda: _log_excess(model)
        ),
    )
