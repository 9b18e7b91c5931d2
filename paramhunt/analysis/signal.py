"""The signal of a hunt: where it is sought, and which part of it each channel sees."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from paramhunt.quantities import Array
from paramhunt.search_space import SearchSpace

# From masses and a value of the second parameter to the signal events of one channel, up to a factor that all share.
Share = Callable[[Array, float | None], Array]


def whole_signal(masses: Array, second: float | None) -> Array:
    return np.ones(len(masses))


def normalised(shares: Array) -> Array:
    """Scale shares, (channels, masses), so that they add up to 1. Where all are 0, they become equal.

    >>> normalised(np.array([[3.0, 0.0], [1.0, 0.0]])).tolist()
    [[0.75, 0.5], [0.25, 0.5]]
    """
    shares = np.where(shares.any(axis=0), shares, 1)
    return np.asarray(shares / shares.sum(axis=0))


def common_space(spaces: Sequence[SearchSpace]) -> SearchSpace:
    """Return a grid over the range that all the spaces cover, which is as fine as the finest of them."""
    parameters = tuple(
        replace(each[0], low=max(prior.low for prior in each), high=min(prior.high for prior in each))
        for each in zip(*(space.parameters for space in spaces), strict=True)
    )
    steps = np.min([space.steps for space in spaces], axis=0)
    counts = [1 + max(round(parameter.span / step), 2) for parameter, step in zip(parameters, steps, strict=True)]
    return SearchSpace.over(parameters, counts)


@dataclass(frozen=True)
class Signal:
    """The signal is sought at all points of the `space`, unless values of its first parameters are `named`."""

    space: SearchSpace
    shares: tuple[Share, ...] = (whole_signal,)
    named: tuple[float, ...] = ()
    seconds: tuple[float | None, ...] = (None,)  # values of the second parameter, over which the shares are averaged

    @cached_property
    def axes(self) -> tuple[Array, ...]:
        """The places along each parameter at which it is sought."""
        named = [
            parameter.to_axis([value]) for parameter, value in zip(self.space.parameters, self.named, strict=False)
        ]
        return *named, *self.space.axes[len(named) :]

    @cached_property
    def points(self) -> Array:
        """The points at which it is sought, (points, parameters)."""
        return np.column_stack([along.ravel() for along in np.meshgrid(*self.axes, indexing="ij")])

    @property
    def volumes(self) -> Array:
        """The volume that each of those points stands for, up to a factor."""
        return np.asarray(self.space.weights[self.space.nearest(self.points)])

    @property
    def axes_by_name(self) -> dict[str, list[float]]:
        """The values of each parameter at which it is sought, in the parameter's unit."""
        pairs = zip(self.space.parameters, self.named, strict=False)
        return self.space.axes_by_name | {parameter.name: [value] for parameter, value in pairs}

    def seen_by(self, numbers: Sequence[int]) -> "Signal":
        """Return the part of the signal that lies in the channels with these numbers."""
        return replace(self, shares=tuple(self.shares[number] for number in numbers))

    def masses_at(self, points: Array) -> Array:
        """Return the value of the first parameter at each of these points."""
        first = self.space.parameters[0]
        return np.asarray(first.from_axis(points[:, 0]).clip(first.low, first.high))

    def shares_at(self, masses: Array, second: float | None = None) -> Array:
        """Return each channel's part of the signal, (channels, masses), at one value of the second parameter or any."""
        seconds = self.seconds if second is None else (second,)
        each = [normalised(np.array([share(masses, value) for share in self.shares])) for value in seconds]
        return np.asarray(np.mean(each, axis=0))
