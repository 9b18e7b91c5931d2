"""A yield beside control samples, as in an on/off measurement.

A shape that is learnt from a control sample is smooth, apart from its significant peaks. So whatever else the sample
has under the signal is subtracted, and its fluctuations there widen the intervals.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from paramhunt.analysis.model.scan import Scan
from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.io.counted import size_of
from paramhunt.quantities import Array
from paramhunt.stats.intervals import Interval, central_levels, summary

_STEPS = 20  # in which an interval's end and the background's error there settle


def _surplus(scan: Scan, control: Array, point: Array) -> float:
    """Return the signal events that the control sample seems to have at this point, scaled to the data."""
    model, (rows, _) = scan.channel, scan.channel.density.condensed(control)
    in_control = model.ratios_at(rows, model.density.ratios_for_fits(rows, model.nominal), point)[:, 0]
    events, ratios, weights, _ = model.reference()
    in_shape = model.ratios_at(events, ratios, point)[:, 0]
    mean, square = (np.average(in_shape**power, weights=weights) for power in (1, 2))
    return float(scan.n * (rows.counts @ in_control / size_of(rows) - mean) / (square - mean**2 + 1e-30) * mean)


def beside_controls(interval: Interval, at_signal: Likelihood, controls: Sequence[Array | None]) -> Interval:
    """Return the yield less the control samples' surplus, with the error of the background that each end leaves."""
    shares, parts, pairs = at_signal.shares, at_signal.yields.parts, zip(at_signal.scans, controls, strict=True)
    under = np.array([1 + part.events_under for part in parts])
    slopes = shares / under / np.sum(shares**2 / under)  # of the yield in each channel's count
    surpluses = [0.0 if control is None else _surplus(scan, control, at_signal.points) for scan, control in pairs]
    quantiles = np.array([interval["median"], *interval["interval_68"], *interval["interval_95"]])
    median, pulls = quantiles[0] - slopes[:, 0] @ surpluses, ndtri(central_levels())
    factors, ends = slopes**2 * [[part.variance - 1] for part in parts], quantiles
    for _ in range(_STEPS):
        added = pulls**2 * np.sum(factors * (under - shares * ends).clip(1), axis=0)
        ends = (max(median, 0) + np.sign(pulls) * np.sqrt((quantiles - quantiles[0]) ** 2 + added)).clip(0)
    return summary(ends)
