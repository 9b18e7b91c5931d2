"""What can be wrong with a background, and two faults of the input that would pass for a signal."""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from paramhunt.analysis.model.scan import Scan
from paramhunt.io.counted import counts_of, size_of
from paramhunt.physics.detector import Detector
from paramhunt.physics.rounding import rounding_of
from paramhunt.quantities import Array

_WINDOW_ENDS = 64  # quantiles of the data, between which windows are tried
_CHANCE = 1e-5  # for one window, which makes about 1 in 1,000 for any
_THINNEST = 0.25  # of the control events that a window should hold


class Problem(NamedTuple):
    """The `extent` of a rounding is its step; of a control range, its two ends; of a misfit, its ends and its pull;
    of a rate, the background events that were fitted; of a score, the fields of its `Disagreement`; and of a count,
    the events that are seen and their significance without a rate.
    """

    kind: str
    mass: float
    extent: tuple[float, ...] = ()
    along: int = 0  # the searched parameter that `mass` and `extent` are values of
    channels: tuple[str, ...] = ()  # whose events show it


def coarse_values(detector: Detector, events: Array) -> Problem | None:
    """Find where measured values are rounded or binned so coarsely that each one is a peak."""
    rounding = rounding_of(events, detector.offers.values)
    if rounding is None or (coarse := rounding.coarse_counts) is None:
        return None
    return Problem("rounding", float(rounding.values[coarse.argmax()]), (float(rounding.steps[coarse.argmax()]),))


def uncovered(scan: Scan, control: Array, along: int = 0) -> Problem | None:
    """Find where the data have a continuum, and the control sample has next to nothing.

    `scan` is of the data over a smooth background. Its signal and its peaks do not count, so they may lie anywhere.
    """
    channel, rows, shares = scan.channel, scan.background_fit.rows, scan.best.shares[0]
    total = rows.densities @ shares + scan.best.odds[0] * scan.ratios[:, scan.point] + 1e-300
    in_continuum = channel.background.parts(rows.densities).continuum @ channel.background.parts(shares).continuum
    counts = rows.weights * in_continuum / total
    ours, theirs = channel.density.places(scan.events, along), channel.density.places(control, along)
    below, size = np.append(0, counts_of(control)[theirs.argsort()].cumsum()), size_of(control)

    ends = np.quantile(ours, np.linspace(0, 1, _WINDOW_ENDS), method="inverted_cdf", weights=counts + 1e-9)
    seen = (ours <= ends[:, None]) @ counts - ((ours < ends[:, None]) @ counts)[:, None]  # [from, to]
    held = below[np.searchsorted(np.sort(theirs), ends, "right")] - below[np.searchsorted(np.sort(theirs), ends), None]
    chance = betainc(seen.clip(1e-9), held.clip(0) + 1, counts.sum() / (counts.sum() + size))
    chance[held * counts.sum() >= _THINNEST * seen * size] = 1
    if chance.min() > _CHANCE:
        return None
    window = ends[list(np.unravel_index(chance.argmin(), chance.shape))]
    from_axis = channel.space.parameters[along].from_axis
    return Problem("control_range", float(from_axis(window.mean())), tuple(from_axis(window).tolist()), along)
