"""The points of parameter space at which a signal is sought."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from paramhunt.quantities import Array, Parameter


@dataclass(frozen=True)
class SearchSpace:
    """An even grid over the searched parameters, given as a flat list of weighted points.

    Statistics and toys only ever sum over that list, so they serve any number of parameters. Reshaping one value for
    each point to `shape` puts the values back onto the grid; the last parameter changes fastest.

    Attributes:
        parameters: The searched parameters.
        shape: The number of points along each parameter.
        bounds: The first and the last of those points, on each parameter's axis.

    Examples:
        >>> space = SearchSpace.over([Parameter("a", 0, 1, log=False), Parameter("b", 1, 100)], [2, 3])
        >>> space.points.tolist()
        [[0.0, 0.0], [0.0, 1.0], [0.0, 2.0], [1.0, 0.0], [1.0, 1.0], [1.0, 2.0]]
        >>> space.weights.tolist()
        [0.25, 0.5, 0.25, 0.25, 0.5, 0.25]
    """

    parameters: tuple[Parameter, ...]
    shape: tuple[int, ...]
    bounds: tuple[tuple[float, float], ...]

    @classmethod
    def over(cls, parameters: Sequence[Parameter], shape: Sequence[int]) -> "SearchSpace":
        """Return the grid of this shape that spans the parameters' whole priors."""
        return cls(tuple(parameters), tuple(shape), tuple(parameter.bounds for parameter in parameters))

    def __len__(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def axes(self) -> tuple[Array, ...]:
        """The grid along each parameter's axis."""
        return tuple(np.linspace(*ends, count) for ends, count in zip(self.bounds, self.shape, strict=True))

    @cached_property
    def points(self) -> Array:
        """The place of each point on the parameters' axes, (points, parameters)."""
        return np.column_stack([along.ravel() for along in np.meshgrid(*self.axes, indexing="ij")])

    @cached_property
    def values(self) -> Array:
        """The same points in the parameters' own units, (points, parameters)."""
        pairs = zip(self.parameters, self.points.T, strict=True)
        return np.column_stack(
            [parameter.from_axis(along).clip(parameter.low, parameter.high) for parameter, along in pairs]
        )

    @cached_property
    def weights(self) -> Array:
        """The volume that each point stands for in an integral, by the trapezoid rule, (points,)."""
        steps = [np.full(len(axis), axis[1] - axis[0]) for axis in self.axes]
        for step in steps:
            step[[0, -1]] /= 2
        return np.asarray(reduce(np.multiply.outer, steps).ravel())

    @property
    def steps(self) -> Array:
        """The distance between neighbouring points along each parameter."""
        return np.asarray(np.ptp(self.bounds, axis=1) / (np.array(self.shape) - 1))

    @property
    def is_joint(self) -> bool:
        """Whether it has more than one parameter."""
        return len(self.shape) > 1

    @property
    def axes_by_name(self) -> dict[str, list[float]]:
        """The grid along each parameter, in its own unit."""
        pairs = zip(self.parameters, self.axes, strict=True)
        return {
            parameter.name: parameter.from_axis(axis).clip(parameter.low, parameter.high).tolist()
            for parameter, axis in pairs
        }

    def named(self, point: Array) -> dict[str, float]:
        """Return the values at a place on the parameters' axes by name, each kept within its prior."""
        pairs = zip(self.parameters, point, strict=True)
        return {
            parameter.name: float(parameter.from_axis(place).clip(parameter.low, parameter.high))
            for parameter, place in pairs
        }

    def to_unit(self, points: Array) -> Array:
        """Map places on the parameters' axes, (..., parameters), so that the grid runs from 0 to 1 along each."""
        return np.asarray((points - np.array(self.bounds)[:, 0]) / np.ptp(self.bounds, axis=1))

    def from_unit(self, shares: Array) -> Array:
        return np.asarray(np.array(self.bounds)[:, 0] + shares * np.ptp(self.bounds, axis=1))

    def nearest(self, points: Array) -> Array:
        """Return the number of the grid's point that is nearest to each of these, (n, parameters)."""
        steps = np.rint(self.to_unit(points).clip(0, 1) * (np.array(self.shape) - 1)).astype(int)
        return np.asarray(np.ravel_multi_index(tuple(steps.T), self.shape))

    def interpolated(self, values: Array, points: Array) -> Array:
        """Interpolate values at the grid's points, (..., len(self)), linearly to other points, (n, parameters)."""
        places = self.to_unit(points).clip(0, 1) * (np.array(self.shape) - 1)
        below = np.minimum(places.astype(int), np.array(self.shape) - 2)
        total = np.zeros((*values.shape[:-1], len(points)))
        for corner in np.ndindex((2,) * len(self.shape)):
            shares = np.prod(1 - np.abs(places - below - corner), axis=1)
            total += shares * values[..., np.ravel_multi_index(tuple((below + corner).T), self.shape)]
        return total

    def in_order(self, parameters: Sequence[Parameter]) -> "SearchSpace":
        """Return the same grid with its parameters in another order."""
        order = [self.parameters.index(parameter) for parameter in parameters]
        return SearchSpace(tuple(parameters), tuple(self.shape[k] for k in order), tuple(self.bounds[k] for k in order))

    def reordered(self, rows: Array, parameters: Sequence[Parameter]) -> Array:
        """Rearrange rows of values at these points, (n, points), for the grid `in_order` of those parameters."""
        order = [1 + self.parameters.index(parameter) for parameter in parameters]
        return rows.reshape(len(rows), *self.shape).transpose(0, *order).reshape(rows.shape)

    @property
    def parameter(self) -> Parameter:
        """The only searched parameter. Whatever reads it works in one dimension only."""
        (only,) = self.parameters
        return only

    @property
    def axis(self) -> Array:
        """The grid along the only searched parameter. Whatever reads it works in one dimension only."""
        (only,) = self.axes
        return only
