"""The signal that several channels share: where it is sought, and which part of it each channel sees."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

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
        replace(each[0], low=max(own.low for own in each), high=min(own.high for own in each))
        for each in zip(*(space.parameters for space in spaces), strict=True)
    )
    steps = np.min([space.steps for space in spaces], axis=0)
    counts = [1 + max(round(parameter.span / step), 2) for parameter, step in zip(parameters, steps, strict=True)]
    return SearchSpace.over(parameters, counts)


@dataclass(frozen=True)
class Signal:
    """The signal is sought at all points of the `space`, or only at a `named` value of its one parameter."""

    space: SearchSpace
    shares: tuple[Share, ...] = (whole_signal,)
    named: float | None = None
    seconds: tuple[float | None, ...] = (None,)  # values of the second parameter, over which the shares are averaged

    @property
    def points(self) -> Array:
        """The points at which it is sought, (points, parameters)."""
        return self.space.points if self.named is None else self.space.parameter.to_axis([[self.named]])

    def masses_at(self, points: Array) -> Array:
        """Return the value of the first parameter at each of these points."""
        first = self.space.parameters[0]
        return np.asarray(first.from_axis(points[:, 0]).clip(first.low, first.high))

    def shares_at(self, masses: Array, second: float | None = None) -> Array:
        """Return each channel's part of the signal, (channels, masses), at one value of the second parameter or any."""
        seconds = self.seconds if second is None else (second,)
        each = [normalised(np.array([share(masses, value) for share in self.shares])) for value in seconds]
        return np.asarray(np.mean(each, axis=0))
