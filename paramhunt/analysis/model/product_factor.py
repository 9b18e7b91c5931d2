"""The smooth factor on a background in two or three parameters.

It is the factor of `smooth_factor.py` along each parameter at once: the components are products of splines, and the
Gaussian process has a product of gentle kernels, with a straight trend along each axis. With several parameters there
are far more ways to bend, so its structure is broader than in one.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from typing import ClassVar

import numpy as np

from paramhunt.analysis.model.smooth_factor import STEEPEST, Penalty, higher_at_ends, rounded_size, splines_at
from paramhunt.analysis.model.smooth_priors import gentle_product, knots, modes_of
from paramhunt.analysis.shape import Shape, SpaceTable
from paramhunt.quantities import Array
from paramhunt.search_space import SearchSpace

SCALE = 0.25  # of each parameter's range: the narrowest structure
_LENGTHS = (0.35, 0.7, 1.4)  # of the processes: from √2 times that scale, doubling until one is as good as flat
_SPLINES = {2: 5, 3: 4}  # along each parameter, by their number. They lie closer together than the shortest length.
_HUMP_OFFSET = 0.25  # of each range, from its middle to a hump of the toys


@dataclass(frozen=True)
class ProductFactor:
    """The continuum is the nominal shape times any factor without structure narrower than a quarter of each range."""

    space: SearchSpace
    size: float = 1000  # about how many events the background has
    is_free: ClassVar[bool] = True

    def for_size(self, size: float) -> "ProductFactor":
        return replace(self, size=rounded_size(size))

    def in_words(self, nominal: str) -> str:
        *others, last = (parameter.axis_name for parameter in self.space.parameters)
        return (
            f"any smooth shape: no structure narrower than {SCALE:.0%} of the ranges of {', '.join(others)} and {last}"
        )

    def basis(self, points: Array) -> Array:
        """Return the products of splines at these points, (components, points). They add up to 1."""
        along = [splines_at(places, _SPLINES[points.shape[1]]) for places in self.space.to_unit(points).T]
        return np.asarray(reduce(lambda left, right: (left[:, None] * right).reshape(-1, len(points)), along))

    def processes(self) -> list[tuple[Array, float]]:
        return _processes(len(self.space.shape), self.size)

    def penalty(self, continuum: Callable[[Array], Array], areas: Array, n: float) -> Penalty:
        """Return no penalty, since so few splines cannot draw a narrow bump."""
        return lambda shares: 0.0

    def signal_weights(self, space: SearchSpace) -> Array:
        return higher_at_ends(space)

    def toy_shapes(self, nominal: Shape) -> list[Shape]:
        """Return the true shapes of the background toys: a slope and a hump towards each side and each corner."""
        count, centred = len(self.space.shape), self.space.to_unit(self.space.points) - 0.5
        directions = np.array([*np.eye(count), *-np.eye(count), *itertools.product((-1, 1), repeat=count)])
        slopes = [STEEPEST * centred @ direction / np.abs(direction).sum() for direction in directions]
        humps = [-0.5 * (((centred - _HUMP_OFFSET * direction) / SCALE) ** 2).sum(axis=1) for direction in directions]
        return [replace(nominal, factor=SpaceTable.of(self.space, log)) for log in (*slopes, *humps)]


@lru_cache(maxsize=32)
def _processes(count: int, size: float) -> list[tuple[Array, float]]:
    places = knots(_SPLINES[count])
    return [(modes_of(gentle_product(places, length, count), size), 1.0) for length in _LENGTHS]
