"""The data beside a fitted background, in bins of the parameter's axis, and the goodness of that fit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, kl_div

from paramhunt.analysis.fields import GoodnessOfFit
from paramhunt.analysis.model.scan import Scan
from paramhunt.io.counted import counts_of, size_of
from paramhunt.quantities import Array
from paramhunt.stats.calibration import SMALLEST_P

_FEWEST = 5.0  # events expected in a bin, from which its deviance follows χ²
_PEAK_ERROR = 0.1  # of a peak's events in each bin: no real peak has just the shape that the detector gives it


class Stretch(NamedTuple):
    low: float  # on the axis
    high: float
    pull: float  # of the events seen there, in standard deviations


def _joined(expected: Array, fewest: float) -> Array:
    """The first bin of each group of neighbours that together expect enough events."""
    starts, total = [0], 0.0
    for after, count in enumerate(expected.tolist(), 1):
        total += count
        if total >= fewest:
            starts.append(after)
            total = 0.0
    return np.array(starts[:-1] or starts)  # what is left over joins the last group


def _goodness(statistic: float, freedom: float) -> GoodnessOfFit:
    p_value = max(float(chdtrc(freedom, statistic)), SMALLEST_P)
    return {"p_value": p_value, "statistic": statistic, "degrees_of_freedom": freedom}


def total_goodness(each: Sequence[GoodnessOfFit | None]) -> GoodnessOfFit | None:
    """Return the goodness of several independent fits together, of which those of few events have none."""
    if not (fits := [fit for fit in each if fit]):
        return None
    return _goodness(sum(fit["statistic"] for fit in fits), sum(fit["degrees_of_freedom"] for fit in fits))


class Residuals:
    """The differences between the data and a scan's fit without a signal.

    Where the shape was learnt from a `control` sample, whatever that has beyond the shape is expected in the data too.
    """

    def __init__(self, scan: Scan, control: Array | None = None) -> None:
        channel, cells = scan.channel, scan.channel.density.bins

        bin_of = channel.density.bin_of

        def binned(events: Array) -> Array:
            return np.bincount(bin_of(events), counts_of(events), len(cells))

        events, ratios, weights, is_simulated = channel.reference(scan.n)
        parts = channel.components(events, ratios) * scan.background_fit.alone.shares[0] * weights[:, None]
        parts *= scan.n / parts.sum()
        of_peaks, where = channel.background.parts(parts).peaks.sum(axis=1), bin_of(events)
        expected, in_peaks, nominal = (
            np.bincount(where, event_weights, len(cells)) for event_weights in (parts.sum(axis=1), of_peaks, weights)
        )
        seen = binned(scan.events)
        if control is not None:
            seen = seen - scan.n * (binned(control) / size_of(control) - nominal / nominal.sum())
        noise = np.bincount(where, parts.sum(axis=1) ** 2, len(cells)) * is_simulated

        starts = _joined(expected, _FEWEST * scan.variance)
        self.lows, self.highs = cells[starts, 0], cells[np.append(starts[1:], len(cells)) - 1, 1]
        self.seen, self.expected, in_peaks, noise = np.add.reduceat([seen, expected, in_peaks, noise], starts, axis=1)
        self.variances = scan.variance * self.expected + noise + (_PEAK_ERROR * in_peaks) ** 2 + 1e-30
        self.freedom = max(len(starts) - scan.background_fit.fitted_parameters, 1)

    @property
    def goodness(self) -> GoodnessOfFit:
        """The goodness of the fit, from the Poisson deviance, with Williams' correction for small counts."""
        deviances = 2 * kl_div(self.seen.clip(0), self.expected + 1e-30) / (1 + 1 / (6 * self.expected + 1e-30))
        return _goodness(float(deviances @ (self.expected / self.variances)), self.freedom)

    def worst(self, deficit_within: float | None = None) -> Stretch:
        """The run of bins that differs most from the fit; or the one that lacks most events and is about so narrow."""
        surplus, variance = (np.append(0, per_bin.cumsum()) for per_bin in (self.seen - self.expected, self.variances))
        first, last = np.triu_indices(len(self.lows))
        pulls = (surplus[last + 1] - surplus[first]) / np.sqrt(variance[last + 1] - variance[first] + 1e-30)
        scores = np.abs(pulls)
        if deficit_within is not None:
            scores = -pulls * (self.lows[last] - self.lows[first] < deficit_within)
        best = scores.argmax()
        return Stretch(float(self.lows[first[best]]), float(self.highs[last[best]]), float(pulls[best]))
