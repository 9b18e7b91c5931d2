"""A channel's fit in bins: what others need to draw it again, or to repeat it."""

from typing import NamedTuple

import numpy as np

from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.io.counted import counts_of
from paramhunt.physics.detector import Detector
from paramhunt.physics.value_axis import joined_cells
from paramhunt.quantities import Array
from paramhunt.stats.averaged_fit import Mean

_FEWEST_BINS, _MOST_BINS = 16, 160  # of a spectrum that is drawn


class BinnedFit(NamedTuple):
    """Events lie where the median of their posterior does, or their measured value."""

    ends: Array  # of each bin in the parameter's unit, (bins, 2)
    observed: Array
    components: Array  # the fitted events of each of the background's components, (bins, components)
    signal_shape: Array  # which adds up to 1
    signal_yield: float
    fit: Mean


def drawn_bins(detector: Detector, n: int) -> Array:
    """Return the ends on the axis of bins in which to draw n events, (bins, 2). A histogram's are joined if many."""
    parameter, values = detector.parameter, detector.offers.values
    count = int(np.clip(1.5 * np.sqrt(n), _FEWEST_BINS, _MOST_BINS))
    if values is None:
        return np.lib.stride_tricks.sliding_window_view(parameter.grid(count + 1), 2)
    if values.is_binned and len(values.cells) <= _MOST_BINS:
        return values.cells
    return joined_cells(values.cells, values.widths.min() * np.ceil(parameter.span / count / values.widths.min()))


def binned_fit(likelihood: Likelihood, number: int, bins: Array) -> BinnedFit:
    """Return the fit of the channel with this number, beside the strongest signal of all channels together."""
    scan, part, point = likelihood.scans[number], likelihood.yields.parts[number], np.array([likelihood.point])
    channel, signal_yield = scan.channel, likelihood.signal_yield * likelihood.shares[number, point]
    fit, (events, ratios, weights, _) = part.fits_at(point, signal_yield), channel.reference(scan.n)

    def summed(rows: Array, values: Array) -> Array:
        totals = np.zeros((len(bins), *values.shape[1:]))
        np.add.at(totals, np.searchsorted(bins[1:, 0], channel.posterior.medians(rows), "right"), values)
        return totals

    signal = channel.ratios_at(events, ratios, likelihood.points[point])
    both = summed(events, weights[:, None] * np.hstack([signal, channel.components(events, ratios) * fit.shares]))
    count = scan.background_fit.background_count(fit).item()
    components, shape = both[:, 1:] * count / both[:, 1:].sum(), both[:, 0] / (both[:, 0].sum() + 1e-300)
    observed = summed(scan.events, counts_of(scan.events))
    return BinnedFit(channel.parameter.from_axis(bins), observed, components, shape, signal_yield.item(), fit)


def spectrum_rows(likelihood: Likelihood, number: int) -> list[dict[str, float]]:
    """Return the rows of spectrum.csv for the channel with this number. A histogram keeps its own bins."""
    scan = likelihood.scans[number]
    detector = scan.channel.posterior.detector
    values = detector.offers.values
    fit = binned_fit(likelihood, number, values.cells if values and values.is_binned else drawn_bins(detector, scan.n))
    columns = {
        "low": fit.ends[:, 0],
        "high": fit.ends[:, 1],
        "observed": fit.observed,
        "background": fit.components.sum(axis=1),
        "signal": fit.signal_yield * fit.signal_shape,
        "signal_shape": fit.signal_shape,
        "signal_mass": np.full(len(fit.ends), likelihood.masses[likelihood.point]),
    }
    # Twelve digits hide the rounding of the axis, and keep every count.
    return [
        {name: float(f"{value:.12g}") for name, value in zip(columns, row, strict=True)}
        for row in zip(*columns.values(), strict=True)
    ]
