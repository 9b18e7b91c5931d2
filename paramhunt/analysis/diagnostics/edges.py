"""Steps, holes and dips in a background. A smooth fit cannot follow them, so their rims would pass for peaks."""

from collections.abc import Callable
from functools import cache

import numpy as np

from paramhunt.analysis.diagnostics.found_peaks import FoundPeaks, masses_of
from paramhunt.analysis.diagnostics.problems import Problem
from paramhunt.analysis.diagnostics.residuals import Residuals, Stretch
from paramhunt.analysis.model.background_model import Dip, Edge
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.analysis.model.scan import Scan
from paramhunt.stats.averaged_fit import Mean
from paramhunt.stats.toys import Rate

_REACH, _PLACES = 5, 15  # an edge is sought within so many resolutions of the excess, first at so many places
_DIP_WIDTHS = (1, 2)  # resolutions. From three on, a dip is smooth.
_WORTH_A_FIT = -2.5  # standard deviations of a deficit
_CLEAR_DIP = 4.0  # in ln evidence over the best signal. Chance then gives fewer dips than excesses.


def _around(peaks: FoundPeaks, mass: float, rate: Rate) -> Scan:
    """The scan that an edge or a dip at this mass must beat. The peaks that it could not replace leave the data.

    Its signal stands for the strongest peak that lies at this mass, or else for the strongest nearby.
    """
    far, place = peaks.far_from(mass), peaks.channel.parameter.to_axis(mass)
    near = [peak for peak in peaks.found if peak not in far]
    near.sort(key=lambda peak: (peaks.extent(peak).covers(place).item(), peaks.strength(peak)), reverse=True)
    beside = masses_of(near)[1:]
    events = peaks.without(far) if far else peaks.events
    return Scan.of(peaks.channel.with_peaks(beside).with_rate(Rate() if beside else rate), events, peaks.variance)


def _fitter(channel: ChannelModel, scan: Scan) -> Callable[[Edge | Dip], Mean]:
    channel = channel.with_rate(scan.channel.rate)
    return cache(lambda rival: channel.with_edge(rival).fit_rows(scan.events, scan.ratios).background_fit.alone)


def _best_edge(channel: ChannelModel, scan: Scan, mass: float) -> tuple[float, Problem]:
    """Return the highest ln evidence of a step or a hole in the background near this mass, and where that lies."""
    (place, width), fit = channel.peak_at(mass), _fitter(channel, scan)
    between = (scan.grid[1:] + scan.grid[:-1]) / 2  # where a sharp step splits no bin
    near, sharp = between[np.abs(between - place) <= _REACH * width].tolist(), 1e-3 * width

    def evidence(step: Edge) -> float:
        return float(fit(step).log_evidence[0])

    stride = 1 + len(near) // (_PLACES + 1)
    steps = [max((Edge(at, blur) for at in near[::stride]), key=evidence) for blur in (width, sharp)]
    steps += [Edge(at, sharp) for at in near if abs(at - steps[1].place) < stride * (between[1] - between[0])]

    values = np.sort(channel.posterior.medians(scan.events))
    gaps = np.diff(values) * (values[1:] > place - _REACH * width) * (values[:-1] < place + _REACH * width)
    empty = between[(between > values[gaps.argmax()]) & (between < values[gaps.argmax() + 1])] if len(gaps) else []
    steps += [Edge(empty[0], sharp, empty[-1])] if len(empty) > 1 else []

    best = max(steps, key=evidence)
    return evidence(best), Problem("edge", float(channel.parameter.from_axis(best.place)))


def edge_margin(peaks: FoundPeaks, mass: float, rate: Rate, may_have_edge: bool) -> tuple[float, Problem]:
    """Return by how much the background, with an edge or without, has more ln evidence than any signal near this mass.

    The margins of several channels add up, though none of them may show the excess on its own.
    """
    scan = _around(peaks, mass, rate)
    evidence, problem = _best_edge(peaks.channel, scan, mass) if may_have_edge else (-np.inf, Problem("edge", mass))
    far = peaks.far_from(mass)
    near = [mass, *(peak[0] for peak in peaks.found if peak not in far)]  # the signal stands for one
    is_near = np.any([peaks.channel.peak_at(each).covers(scan.grid) for each in near], axis=0)
    signals = scan.background_fit.log_ratios(scan.ratios.T[is_near])
    return float(max(evidence - scan.background_fit.alone.log_evidence[0], 0) - signals.max()) / peaks.variance, problem


def dip(peaks: FoundPeaks, residuals: Residuals) -> Stretch | None:
    """Return the narrow stretch that lacks most events, if a dip has clearly more evidence than peaks beside it."""
    channel = peaks.channel
    low, high, pull = residuals.worst(deficit_within=channel.posterior.detector.smooth_scale)
    if pull > _WORTH_A_FIT:
        return None
    mass = channel.mass_at((low + high) / 2)
    (place, width), scan = channel.peak_at(mass), _around(peaks, mass, Rate())
    fit = _fitter(channel, scan)
    dips = [Dip(place + shift * width / 2, times * width) for shift in (-1, 0, 1) for times in _DIP_WIDTHS]
    best = max(dips, key=lambda rival: fit(rival).log_evidence[0])
    gain = (fit(best).log_evidence[0] - scan.best.log_evidence[0]) / peaks.variance
    is_dip = gain > _CLEAR_DIP and channel.with_edge(best).edge_factor(fit(best).shares[0]) < 1
    return Stretch(best.place - best.width, best.place + best.width, pull) if is_dip else None
