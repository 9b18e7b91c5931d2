"""A detector behind a cut on its events, and the share of a signal that passes that cut."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from paramhunt.physics.detector import Detector, digest
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.search_space import SearchSpace

_EVENTS = 65_536  # across the prior, which give the efficiency at each knot of the first parameter to about 1%
KNOTS = (33, 5)  # of the first two parameters. A cut that carves around a background's peak needs so many masses.
_LEAST_EFFICIENCY = 1e-3  # which those events cannot tell from none
_ROUNDS = 7  # each with twice the tries of the last. Where 3% pass, one event in 2,000 then finds none that does.


class SelectedDetector(Detector):
    """`sample` gives events that pass the cut, so toys and limits see what the data see. `simulate` gives any event."""

    def __init__(self, whole: Detector, passes: Callable[[Array], Array], key: str) -> None:
        vars(self).update(vars(whole), passes=passes, fingerprint=digest(whole.fingerprint, key))

    def sample(self, n: int, *, seed: int = 0, **fixed: ArrayLike | None) -> Array:
        """An event that fails is simulated again at its mass. Further parameters are drawn anew, unless fixed."""
        events, values = (np.concatenate(parts) for parts in zip(*self.chunks(n, seed, **fixed), strict=True))
        held = {p.name: k for k, p in enumerate(self.parameters) if not k or fixed.get(p.name) is not None}
        failing = np.flatnonzero(~self.passes(events))
        for number in range(1, _ROUNDS + 1):
            if not len(rows := failing.repeat(2**number)):
                break
            again = {name: values[rows, column] for name, column in held.items()}
            tried = super().sample(len(rows), seed=derive(seed, "again", number), **again)
            passing = self.passes(tried)
            events[rows[passing]], failing = tried[passing], np.setdiff1d(failing, rows[passing])
        return events

    def efficiencies(self, places: Array, seconds: Array | None = None) -> Array:
        space, table, of_any_second = _efficiency_table(self)
        if seconds is None:
            return np.interp(places, space.axes[0], of_any_second)
        return space.interpolated(table, np.column_stack(np.broadcast_arrays(places, seconds)))


@lru_cache(maxsize=64)
def _efficiency_table(detector: SelectedDetector) -> tuple[SearchSpace, Array, Array]:
    """Return a grid in the first two parameters, the efficiency there, and its mean over the second."""
    parameters, seed = detector.parameters[:2], derive("efficiency")
    space, values = SearchSpace.over(parameters, KNOTS[: len(parameters)]), detector.draw(_EVENTS, seed)
    nearness = [
        (1 - np.abs(parameter.to_axis(column)[:, None] - knots) / step).clip(0)
        for parameter, column, knots, step in zip(parameters, values.T, space.axes, space.steps, strict=False)
    ]
    first, second = (*nearness, np.ones((_EVENTS, 1)))[:2]
    passed, tried = first.T * detector.passes(detector.simulate(values, seed)) @ second, first.T @ second
    shares = (passed / tried).ravel(), passed.sum(axis=1) / tried.sum(axis=1)
    return space, shares[0].clip(_LEAST_EFFICIENCY), shares[1].clip(_LEAST_EFFICIENCY)
