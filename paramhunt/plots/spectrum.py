"""The events' spectrum, with the background that was fitted to it and the one that was assumed."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import gammaincinv, xlogy

from paramhunt.analysis.channel import Channel
from paramhunt.analysis.export.bins import drawn_bins
from paramhunt.analysis.result import Result
from paramhunt.io.counted import counts_of, size_of
from paramhunt.moved import retired_names
from paramhunt.plots.style import BLUE, GREY, ORANGE, PURPLE, RED, decade_axis, literally, panels, parameter_axis
from paramhunt.quantities import Array, Parameter

__getattr__ = retired_names(__name__)
_LOGARITHMIC_FROM = 30  # times the lowest expected count, or times one event, for the highest count
_COLUMNS = 3
_IN_PANEL = (0.15, 0.33, 0.81, 0.6)  # the left, bottom, width and height of a spectrum, as shares of its panel
_EVEN = 0.01  # by which the widths of even bins may differ, in proportion


def _residuals(ax: Axes, ends: Array, counts: Array, expected: Array) -> None:
    """The signed root of each bin's Poisson deviance, in a strip that takes over the x axis."""
    below = ax.inset_axes((0, -0.33, 1, 0.29), sharex=ax)
    deviance = 2 * (xlogy(counts, counts / (expected + 1e-30)) - counts + expected)
    below.stairs(np.sign(counts - expected) * np.sqrt(deviance.clip(0)), ends, fill=True, color=BLUE)
    below.axhline(0, color=ORANGE, linewidth=1)
    below.set(xlabel=ax.get_xlabel(), ylabel="pull")
    below.spines[["top", "right"]].set_visible(False)
    ax.set_xlabel("")
    ax.tick_params(labelbottom=False)


def _edges(channel: Channel) -> tuple[Array, Array]:
    """Return the edges of the bins on the axis, and which of those bins are no gap."""
    parameter = channel.plan.detector.parameter
    shares = parameter.to_unit(drawn_bins(channel.plan.detector, channel.n_events)).round(9)
    edges = np.unique(shares)
    return parameter.bounds[0] + parameter.span * edges, np.isin(edges[:-1], shares[:, 0])


def _per(parameter: Parameter, edges: Array) -> tuple[Array, str]:
    """What each bin's count is divided by, and the label for that."""
    widths = np.diff(parameter.from_axis(edges))
    if np.ptp(widths) < _EVEN * widths.min():
        return np.ones(len(widths)), f"events / {widths.mean():.3g} {literally(parameter.unit)}"
    if np.ptp(np.diff(edges)) < _EVEN * np.diff(edges).min():
        return np.ones(len(widths)), "events / bin"
    return widths, f"events / {literally(parameter.unit or 'unit')}"


def draw_spectrum(ax: Axes, result: Result, number: int = 0) -> None:
    """Draw the events of one of the result's `inputs` over their fit, in which each excess or peak has a free size."""
    channel, robust, signals = result.inputs[number], result.smooth.first.fits[number], []
    if result.has_fit and (result.has_excess or result.named_point or len(result.inputs) > 1):
        mass = result.best.mass if result.has_excess or result.named_point else math.inf
        signals = [*[mass] * result.has_excess, *result.quoted.peaks_beside(mass)[number]]
    plan, (edges, is_bin) = channel.plan, _edges(channel)
    parameter, control = plan.detector.parameter, plan.control
    ends, middles = parameter.from_axis(edges), parameter.from_axis((edges[1:] + edges[:-1]) / 2)
    per, label = _per(parameter, edges)
    per = np.where(is_bin, per, np.nan)

    def histogram(events: Array) -> Array:
        places = plan.method.posterior.medians(events).clip(edges[0], edges[-1])
        return np.histogram(places, edges, weights=counts_of(events))[0]

    counts = highest = histogram(robust.events)
    if channel.vetoed:
        highest = counts + histogram(channel.events[np.array(channel.vetoed) - 1])
        ax.stairs(highest / per, ends, baseline=counts / per, fill=True, color="#DDDDDD", label="vetoed")
    seen = np.where(counts > 0, counts, np.nan)
    errors = seen - gammaincinv(seen, 0.16), gammaincinv(seen + 1, 0.84) - seen  # Garwood's 68% intervals
    ax.errorbar(middles, seen / per, errors / per, fmt="k.", markersize=4, linewidth=0.7, label="events")

    fitted, signal, assumed = robust.scan.spectra(edges, signals)
    if signals:
        ax.plot(middles, (fitted + signal) / per, color=RED, linewidth=1, label="with the signal")
    ax.plot(middles, fitted / per, color=ORANGE, label="smooth fit" if result.problem else "fitted background")
    if control is not None:
        ax.stairs(histogram(control) * fitted.sum() / size_of(control) / per, ends, color=GREY, label="control, scaled")
    elif not plan.frees_shape:
        ax.plot(middles, assumed / per, color=GREY, linestyle="--", label="assumed shape")
    for number, peak in enumerate(plan.peaks):
        ax.axvline(peak, color=PURPLE, linestyle=":", label=None if number else "known peak")
    for gap in np.flatnonzero(~is_bin):
        ax.axvspan(*ends[gap : gap + 2], color=GREY, alpha=0.15, linewidth=0)

    parameter_axis(ax, parameter)
    top, bottom = np.nanmax((highest + np.sqrt(highest) + 1) / per), np.nanmin(np.maximum(fitted, 1) / per)
    if top > _LOGARITHMIC_FROM * bottom:
        ax.set_ylim(0.3 * bottom, top * (top / bottom) ** 0.2)
        decade_axis(ax)
    else:
        ax.set_ylim(0, 1.4 * top)
    ax.set(title=literally(channel.name) if result.has_several else "Spectrum", ylabel=label)
    ax.legend(frameon=False, fontsize=8, loc="upper right", ncols=2)
    _residuals(ax, ends, counts, fitted)


def spectrum_figure(result: Result) -> Figure:
    rows = math.ceil(len(result.inputs) / _COLUMNS)
    columns = math.ceil(len(result.inputs) / rows)
    figure, axes = panels(len(result.inputs), columns, size=(6.4, 5.0) if columns == 1 else (5.2, 4.4))
    figure.set_layout_engine("none")  # which would leave no room for the strips of pulls
    for place, (ax, (number, _)) in enumerate(zip(axes, result.numbered_inputs, strict=True)):
        corner = np.array([place % columns, rows - 1 - place // columns, 0, 0])
        ax.set_position(tuple((corner + _IN_PANEL) / [columns, rows, columns, rows]))
        draw_spectrum(ax, result, number)
    return figure
