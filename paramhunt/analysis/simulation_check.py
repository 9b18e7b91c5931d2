"""Whether the events that a hunt takes for signal look like simulated ones, feature by feature.

Simulated signals pass the same selection as the data. There are several, across what the fit and the user leave open,
so each feature's cumulative distribution is a band. Kolmogorov and Smirnov's test takes the data's distance from it.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import smirnov

from paramhunt.analysis.channel_fit import ChannelFit
from paramhunt.analysis.histograms import is_binned
from paramhunt.analysis.inference.systematics import REACH
from paramhunt.io.counted import counts_of
from paramhunt.physics.detector import Detector
from paramhunt.quantities import Array, Feature
from paramhunt.random_streams import derive
from paramhunt.stats.intervals import Interval

DIFFERS = 0.01  # a p-value, from which a result warns
_FEWEST = 3  # selected events. Fewer could not reach that p-value.
_EVENTS = 256, 8192  # of a simulated signal at least and at most, and otherwise so many times the selected ones:
_MORE_EVENTS = 8
_VALUES = 5  # of a parameter that is not measured, from end to end of its prior


class Comparison(NamedTuple):
    """One feature of one channel. The cumulative distributions are given at the `values`."""

    p_value: float  # for this feature alone
    feature: Feature
    channels: tuple[str, ...]
    values: Array
    observed: Array
    band: Array  # (2, values)


def _signals(fit: ChannelFit, intervals: Mapping[str, Interval]) -> Iterator[tuple[Detector, dict[str, float]]]:
    """Yield the best signal, and those in which one parameter or one systematic source lies as far off as it may.

    A measured parameter needs no more than its 68% interval, since the fit has already moved it towards the events.
    """
    detector = fit.model.posterior.detector
    best = {name: interval["median"] for name, interval in intervals.items()}
    yield detector, best
    for parameter in detector.parameters:
        anywhere = parameter.from_axis(parameter.grid(_VALUES)).tolist()
        for value in intervals[parameter.name]["interval_68"] if parameter.name in best else anywhere:
            yield detector, best | {parameter.name: float(np.clip(value, parameter.low, parameter.high))}
    for name, size in fit.systematics:
        yield from ((detector.varied(((name, side * REACH * size),)), best) for side in (-1, 1))


def _comparisons(fit: ChannelFit, point: Array, intervals: Mapping[str, Interval]) -> Iterator[Comparison]:
    model, best, detector = fit.model, fit.scan.yields_at(point).best, fit.model.posterior.detector

    def is_signal(events: Array) -> Array:
        """Return which events are more likely signal than background."""
        pool = model.pool(events)
        return np.asarray(best.odds[0] * pool.at(point)[:, 0] > pool.components.densities @ best.shares[0])

    def selected(events: Array) -> Array:
        events = events[fit.setup.takes(events)]
        return detector.canonical(events[is_signal(events)])

    if len(data := selected(np.asarray(fit.events))) < _FEWEST:
        return
    size, seed = int(np.clip(_MORE_EVENTS * len(data), *_EVENTS)), derive("simulation check")
    each = [(real, real.draw(size, seed, **fixed)) for real, fixed in _signals(fit, intervals)]
    samples, split = detector.offers.samples, "all" if detector.offers.samples else "test"
    simulated = [selected(real.simulate(values, seed, split)) for real, values in each]
    if not (simulated := [events for events in simulated if len(events)]):
        return
    known = len(simulated[0]) * (min(samples.effective_sizes(each[0][1]).mean() / size, 1) if samples else 1)
    n = max(int(1 / (1 / len(data) + 1 / known)), 1)
    # A control sample's events need not look like any signal, so those that would be selected may lie anywhere.
    impurity = 0.0
    if control := fit.background.control:
        share = np.average(is_signal(np.asarray(control.events)), weights=counts_of(control.events))
        impurity = fit.n / (1 + best.odds[0]) * share / len(data)
    for k, feature in enumerate(detector.features):
        values = np.unique(np.concatenate([data[:, k], simulated[0][:, k]]))
        observed, *others = (
            np.searchsorted(np.sort(events[:, k]), values, "right") / len(events) for events in (data, *simulated)
        )
        band = np.array([np.min(others, axis=0), np.max(others, axis=0)])
        distance = max(np.max(band[0] - observed), np.max(observed - band[1]))
        yield Comparison(
            min(2 * float(smirnov(n, max(distance - impurity, 0))), 1.0), feature, fit.names, values, observed, band
        )


def compare_with_simulation(
    fits: Sequence[ChannelFit], point: Array, intervals: Mapping[str, Interval]
) -> list[Comparison]:
    """Return the comparisons of a signal at this point, the worst first. Histograms and a few events allow none."""
    lists = [fit for fit in fits if len(fit.events) and not is_binned(fit.events)]
    found = [comparison for fit in lists for comparison in _comparisons(fit, point, intervals)]
    return sorted(found, key=lambda comparison: comparison.p_value)
