"""The masses at which limits are computed, chosen so that straight lines between them step over no peak."""

import itertools

import numpy as np

from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.quantities import Array

_EVEN = 41  # points, which draw a curve that has no peaks
_NONE_SEEN = 3  # events, which are excluded even if none is seen
_BELOW, _ABOVE = 0.05, 0.1  # standard deviations, by which the lines may miss a curve. Too high is only weak.


def envelope(axis: Array, values: Array, reach: Array) -> Array:
    """The highest of the `values`, joined by lines, within `reach` of each point.

    >>> envelope(np.arange(4.0), np.array([0, 2, 0, 0]), np.full(4, 0.5)).tolist()
    [1.0, 2.0, 1.0, 0.0]
    """
    ends = np.maximum(np.interp(axis - reach, axis, values), np.interp(axis + reach, axis, values))
    within = zip(np.searchsorted(axis, axis - reach), np.searchsorted(axis, axis + reach, "right"), strict=True)
    return np.asarray(np.maximum(ends, [values[first:last].max() for first, last in within]))


def lifted(axis: Array, values: Array, step: float) -> Array:
    """Raised so that, where the curve bends down, a line between points one `step` apart stays above it.

    >>> lifted(np.array([0.0, 1, 2, 3]), np.array([0.0, 2, 2, 0]), 1.0).tolist()
    [0.0, 2.25, 2.25, 0.0]
    """
    if len(axis) < 3:
        return values
    bend = np.diff(np.diff(values) / np.diff(axis)) / (axis[2:] - axis[:-2])
    return np.asarray(values + np.pad(np.maximum(-bend, 0), 1) * step**2 / 4)


def _following(curve: Array, error: Array, points: Array) -> Array:
    """Halve each stretch between the points until a line follows the curve there."""
    while True:
        miss = (np.interp(np.arange(len(curve)), points, curve[points]) - curve) / error
        is_off = (miss < -_BELOW) | (miss > _ABOVE)
        added = [(first + last) // 2 for first, last in itertools.pairwise(points) if is_off[first:last].any()]
        if not added:
            return points
        points = np.union1d(points, added)


def limit_points(likelihood: Likelihood, reach: Array) -> Array:
    """Choose points that follow the fitted yield, the events nearby and the shares, also if moved by `reach`."""
    grid, fitted = likelihood.points[:, 0], likelihood.yields.fitted(likelihood.yields.all)
    each = np.array(
        [
            scan.events.counts / (scan.ratios.max(axis=1, initial=0) + 1e-30) @ part.signals.T
            for scan, part in zip(likelihood.scans, likelihood.yields.parts, strict=True)
        ]
    )
    # Each curve comes with its variance. The yield's is set by the most sensitive channels.
    nearby, of_yield = each.sum(axis=0), 1 / np.sum(likelihood.shares**2 / (_NONE_SEEN + each), axis=0)
    curves = [(fitted, fitted + of_yield), (nearby, _NONE_SEEN + fitted + nearby)]
    curves += [(shares, np.ones(len(grid))) for shares in likelihood.shares]
    points = np.union1d(np.linspace(0, len(grid) - 1, _EVEN).astype(int), [likelihood.point])
    for curve, variance in [*curves, *((envelope(grid, curve, reach), variance) for curve, variance in curves)]:
        points = _following(curve, np.sqrt(variance), points)
    return points
