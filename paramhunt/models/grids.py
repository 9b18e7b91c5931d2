"""Grids in several parameters: how many points each parameter gets, and densities on them."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from paramhunt.quantities import Array, Parameter
from paramhunt.search_space import SearchSpace

_FEWEST = 12  # points along a parameter that single events hardly measure, since many together still do
_MOST = 401  # as in a search in one parameter
_STEP = 1e-3  # of the prior: far below any grid's step, and far above float32's rounding
_CELLS = 1 << 20  # of (event, grid point) at a time, so that temporary arrays stay small


def sharpness(log_density: Callable[[Array], Array], truth: Array, parameters: Sequence[Parameter]) -> list[float]:
    """Return the mean size of the events' ln posteriors' slope along each parameter, at their true points.

    For a Gaussian this is 0.8 times the prior's range over its width at fixed other parameters.
    """
    steps = np.diag([_STEP * parameter.span for parameter in parameters])
    changes = [log_density(truth + step) - log_density(truth - step) for step in steps]
    return [float(np.abs(change).mean() / (2 * _STEP)) for change in changes]


def shape_for(sharpnesses: Sequence[float], points: int) -> list[int]:
    """Share about so many grid points among the parameters, in proportion to how sharply events measure each.

    >>> shape_for([10, 10], 2500), shape_for([100, 1], 2400)
    ([50, 50], [200, 12])
    """
    fewest = min(_FEWEST, points ** (1 / len(sharpnesses)) / 2)
    # A flat posterior counts as if it were as wide as the prior.
    shapes = (np.geomspace(1e-3, _MOST, 4000)[:, None] * np.maximum(sharpnesses, 1)).clip(max(fewest, 2), _MOST)
    return [round(count) for count in shapes[np.abs(shapes.prod(axis=1) - points).argmin()]]


def normalised(log_density: Array, space: SearchSpace) -> Array:
    """Return the rows in float32, shifted so that each integrates to 1."""
    shifted = (log_density - log_density.max(axis=1, keepdims=True)).astype(np.float32, copy=False)
    # Numbers below e^-60 add nothing, and would soon be denormal, which is slow.
    shifted -= np.log(np.exp(np.maximum(shifted, -60)) @ space.weights.astype(np.float32))[:, None]
    return np.asarray(shifted)


def in_pieces(compute: Callable[[Array], Array], events: Array, points: int, width: int) -> Array:
    """Return the float32 rows of this `width` that `compute` gives, if it needs so many `points` for each event."""
    out, rows = np.empty((len(events), width), dtype=np.float32), max(1, _CELLS // points)
    for start in range(0, len(events), rows):
        out[start : start + rows] = compute(events[start : start + rows])
    return out


def refined(space: SearchSpace, needed: Sequence[int]) -> SearchSpace:
    """Divide each step of a grid evenly, until it has at least the `needed` points along each parameter."""
    shape = [
        (points - 1) * math.ceil((least - 1) / (points - 1)) + 1
        for points, least in zip(space.shape, needed, strict=True)
    ]
    return SearchSpace(space.parameters, tuple(shape), space.bounds)


def averaged(log_density: Array, fine: SearchSpace, space: SearchSpace) -> Array:
    """Average ln densities on a `refined` grid around each point of the coarse one, which keeps their integrals."""
    if fine == space:
        return log_density
    density = np.exp(normalised(log_density, fine), dtype=float).reshape(len(log_density), *fine.shape)
    for fine_axis, coarse in zip(fine.axes, space.axes, strict=True):
        shares = (1 - np.abs(fine_axis[:, None] - coarse) / (coarse[1] - coarse[0])).clip(0)
        shares[[0, -1]] /= 2
        density = np.tensordot(density, shares / shares.sum(axis=0), axes=(1, 0))
    return np.asarray(np.log(density.reshape(len(density), -1) + 1e-300))
