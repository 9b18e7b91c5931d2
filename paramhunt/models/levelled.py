"""A posterior model whose mean over the prior's events is the prior again.

That holds for an exact posterior. A network misses it by some per cent near the prior's ends, by a factor c(m) that is
the same for every event. One event hardly notices, but n events pile up c(m)^n, which looks like a signal and shifts a
mass. So c is measured on simulated events and divided out. The same is done for the second parameter, given m.
`joint_level.py` measures c in several searched parameters.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from paramhunt.io.cache import cached
from paramhunt.models.joint_level import LevelledJointModel, measure_joint
from paramhunt.models.selected import SelectedModel
from paramhunt.models.trained import PosteriorModel
from paramhunt.physics.detector import Detector, digest
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.intervals import normalise, weights

_EVENTS = 98_304
_PIECE = 8192
_KNOTS = 25  # masses at which the second parameter is levelled
_NEGLIGIBLE = 0.02  # of the prior's density
_GOLDEN = (5**0.5 - 1) / 2
_ROUNDS = 4  # of dividing by c and normalising each posterior again


@dataclass(eq=False)
class LevelledModel(PosteriorModel):
    log_excess: Array = field(kw_only=True)  # ln c, on an even grid
    second_excess: Array = field(kw_only=True)  # the same of the second parameter, (knots, bins)

    def _on_grid(self, events: ArrayLike, grid: Array, *blur: float) -> Array:
        log_excess = np.interp(grid, self.detector.parameter.grid(len(self.log_excess)), self.log_excess)
        return super()._on_grid(events, grid, *blur) - log_excess.astype(np.float32)

    def log_conditional(self, events: ArrayLike, grid: Array) -> Array:
        knots = self.detector.parameter.grid(self.search_points)[_knots(self)]
        excess = np.column_stack([np.interp(grid, knots, bins) for bins in self.second_excess.T])
        return super().log_conditional(events, grid) - excess.astype(np.float32)

    def log_posterior(self, events: ArrayLike) -> Array:
        return normalise(self._on_grid(events, self.grid), self.grid)


def _knots(model: PosteriorModel) -> Array:
    """Points of the search grid, closest near its ends."""
    return np.unique(np.rint((1 - np.cos(np.linspace(0, np.pi, _KNOTS))) / 2 * (model.search_points - 1)).astype(int))


def _even_events(detector: Detector) -> list[Array]:
    """In pieces. Their first two parameters lie on a lattice, which adds less noise than random ones."""
    seed, steps = derive("levelling"), np.arange(_EVENTS) + 0.5
    values = detector.draw(_EVENTS, seed)
    for column, (parameter, share) in enumerate(
        zip(detector.parameters, (steps / _EVENTS, steps * _GOLDEN % 1), strict=False)
    ):
        values[:, column] = parameter.from_axis(parameter.bounds[0] + parameter.span * share)
    return np.array_split(detector.simulate(values, seed, "train"), _EVENTS // _PIECE)


def _measure(model: PosteriorModel) -> Array:
    """`log_excess`, then `second_excess` if the model has a second parameter, in one row."""
    from scipy.interpolate import CubicSpline  # slow to import, and not needed once the result is cached

    parameter, pieces = model.detector.parameter, _even_events(model.detector)
    grid, excess = parameter.grid(model.search_points), np.ones(model.search_points)
    densities = [np.exp(model.coarse_log_posterior(piece, len(grid))) for piece in pieces]
    for _ in range(_ROUNDS):
        norms = [density @ (weights(grid) / excess).astype(np.float32) for density in densities]
        total = sum((1 / norm) @ density for norm, density in zip(norms, densities, strict=True))
        excess = parameter.span * np.asarray(total, dtype=float) / _EVENTS
    # On a precise detector c falls within two steps of each end. Straight lines would miss its slope, and move a mass.
    log_excess = np.asarray(CubicSpline(grid, np.log(excess))(model.grid))
    if not model.has_joint:
        return log_excess

    knots = _knots(model)
    second = np.zeros((len(knots), len(model.second_grid)))
    for piece, density, norm in zip(pieces, densities, norms, strict=True):
        shares = density[:, knots] / norm[:, None]
        rows, places = np.nonzero(shares > _NEGLIGIBLE / parameter.span)
        conditional = np.exp(model.conditional_at(piece, rows, grid[knots[places]]))
        second += (shares[rows, places] * (places == np.arange(len(knots))[:, None])) @ conditional
    return np.append(log_excess, np.log(second / second.mean(axis=1, keepdims=True)))


def _key(model: PosteriorModel) -> str:
    return f"level-{digest(model.digest, model.learnt.fingerprint)}"


@lru_cache(maxsize=32)
def _measured(model: PosteriorModel, cache: Path | None) -> Array:
    """An ensemble's mean posterior is the mean of its members', which its hunts need anyway."""
    if model.members and all(member.has_joint == model.has_joint for member in model.members):
        each = [_measured(member, cache) for member in model.members]
        if len(set(map(len, each))) == 1:
            return np.asarray(np.log(np.mean(np.exp(each), axis=0)))
    return cached(cache, _key(model), lambda: _measure(model))


@lru_cache(maxsize=16)
def levelled(model: PosteriorModel, cache: Path | None = None) -> PosteriorModel:
    if model.is_exact or isinstance(model, LevelledModel | LevelledJointModel):
        return model
    if isinstance(model, SelectedModel):
        uncut = levelled(model.uncut, cache)
        return model if uncut is model.uncut else SelectedModel.of(uncut, model.detector)
    points = len(model.grid)
    parts = model.kind, model.network, model.detector, model.info
    if len(model.detector.searched) > 1:
        excess = cached(cache, _key(model), lambda: measure_joint(model))
        return LevelledJointModel(*parts, source=model.source, digest=f"{model.digest}-levelled", log_excess=excess)
    measured = _measured(model, cache)
    return LevelledModel(
        *parts,
        source=model.source,
        digest=f"{model.digest}-levelled",
        log_excess=measured[:points],
        second_excess=measured[points:].reshape(len(_knots(model)), -1),
    )
