"""The events' spectrum, with the background that was fitted to it and the one that was assumed."""

import math
from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import gammaincinv, xlogy

from paramhunt.analysis.channel import Channel
from paramhunt.analysis.export.bins import binned_fit, drawn_bins
from paramhunt.analysis.result import Result
from paramhunt.io.counted import counts_of, size_of
from paramhunt.moved import retired_names
from paramhunt.plots.style import (
    BLUE,
    COLOURS,
    GREY,
    PURPLE,
    RED,
    decade_axis,
    legend_above,
    literally,
    mark_named,
    panels,
    parameter_axis,
)
from paramhunt.quantities import Array, Parameter

__getattr__ = retired_names(__name__)
_LOGARITHMIC_FROM = 30  # times the lowest expected count, or times one event, for the highest count
_COLUMNS = 3
_IN_PANEL = (0.15, 0.29, 0.81, 0.55)  # the left, bottom, width and height of a spectrum, as shares of its panel
_EVEN = 0.01  # by which the widths of even bins may differ, in proportion


def _residuals(ax: Axes, ends: Array, counts: Array, expected: Array) -> None:
    """The signed root of each bin's Poisson deviance, in a strip that takes over the x axis."""
    below = ax.inset_axes((0, -0.33, 1, 0.29), sharex=ax)
    deviance = 2 * (xlogy(counts, counts / (expected + 1e-30)) - counts + expected)
    below.stairs(np.sign(counts - expected) * np.sqrt(deviance.clip(0)), ends, fill=True, color=GREY)
    below.axhline(0, color=BLUE, linewidth=1)
    below.set(xlabel=ax.get_xlabel(), ylabel="pull")
    below.spines[["top", "right"]].set_visible(False)
    ax.set_xlabel("")
    ax.tick_params(labelbottom=False)


def _edges(channel: Channel) -> tuple[Array, Array]:
    """Return the edges of the bins on the axis, and which of those bins are no gap."""
    parameter = channel.plan.detector.parameter
    shares = parameter.to_unit(drawn_bins(channel.plan.detector, channel.n_kept)).round(9)
    edges = np.unique(shares)
    return parameter.bounds[0] + parameter.span * edges, np.isin(edges[:-1], shares[:, 0])


def _per(parameter: Parameter, edges: Array, is_alone: bool) -> tuple[Array, str]:
    """Return what each bin's count is divided by, and the label for that. Several channels have different bins."""
    widths = np.diff(parameter.from_axis(edges))
    if is_alone and np.ptp(widths) < _EVEN * widths.min():
        return np.ones(len(widths)), f"events / {widths.mean():.3g} {literally(parameter.unit)}"
    if is_alone and np.ptp(np.diff(edges)) < _EVEN * np.diff(edges).min():
        return np.ones(len(widths)), "events / bin"
    return widths, f"events / {literally(parameter.unit or 'unit')}"


def _fit_at_named_mass(result: Result, number: int, edges: Array) -> tuple[Array, Array, Array | None]:
    """Return each bin's background, its signal, and the largest signal that is allowed unless there is an excess."""
    fit = binned_fit(result.best, number, np.column_stack([edges[:-1], edges[1:]]))
    most = None if result.has_excess or result.upper_limit is None else result.upper_limit["observed"][0]
    allowed = None if most is None else most * result.best.efficiencies[number, 0] * fit.signal_shape
    return fit.components.sum(axis=1), fit.signal_yield * fit.signal_shape, allowed


def _draw_spectrum(ax: Axes, result: Result, number: int) -> tuple[float, float]:
    """Draw the events of one of the result's `inputs` over their fit, in which each excess or peak has a free size.

    Returns the lowest and the highest value that its axis must show.
    """
    channel, robust, signals = result.inputs[number], result.smooth.first.fits[number], []
    if result.has_fit and (result.has_excess or len(result.inputs) > 1):
        mass = result.best.mass if result.has_excess else math.inf
        signals = [*[mass] * math.isfinite(mass), *result.fitted.peaks_beside(mass)[number]]
    plan, (edges, is_bin) = channel.plan, _edges(channel)
    parameter, control = plan.detector.parameter, plan.weighted_control
    ends, middles = parameter.from_axis(edges), parameter.from_axis((edges[1:] + edges[:-1]) / 2)
    per, label = _per(parameter, edges, len(result.inputs) == 1)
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

    (fitted, signal, assumed), allowed = robust.scan.spectra(edges, signals), None
    if result.has_fit and result.named_point:
        fitted, signal, allowed = _fit_at_named_mass(result, number, edges)
    if signal.any():
        ax.plot(middles, (fitted + signal) / per, color=RED, linewidth=1, label="with the signal")
    ax.plot(middles, fitted / per, color=BLUE, label="smooth fit" if result.problem else "fitted background")
    if allowed is not None:
        ax.plot(middles, (fitted + allowed) / per, color=RED, linestyle=":", label="signal at the limit")
    mark_named(ax, result.named_mass, parameter)
    if control is not None:
        ax.stairs(histogram(control) * fitted.sum() / size_of(control) / per, ends, color=GREY, label="control, scaled")
    elif not plan.frees_shape:
        ax.plot(middles, assumed / per, color=GREY, linestyle="--", label="assumed shape")
    for number, peak in enumerate(plan.peaks):
        ax.axvline(peak, color=PURPLE, linestyle=":", label=None if number else "known peak")
    for gap in np.flatnonzero(~is_bin):
        ax.axvspan(*ends[gap : gap + 2], color=GREY, alpha=0.15, linewidth=0)

    parameter_axis(ax, parameter)
    ax.set(title=literally(channel.name) if result.has_several else "Spectrum", ylabel=label)
    legend_above(ax, 3)
    _residuals(ax, ends, counts, fitted)
    highest = np.max([highest + np.sqrt(highest) + 1, fitted + signal, fitted + (0 if allowed is None else allowed)], 0)
    return np.nanmin(np.maximum(fitted, 1) / per), np.nanmax(highest / per)


def draw_spectra(axes: Sequence[Axes], result: Result) -> None:
    """Draw the channels on one scale. The name of each has the colour that it has among the local significances."""
    each = zip(axes, result.numbered_inputs, strict=True)
    bottoms, tops = np.transpose([_draw_spectrum(ax, result, number) for ax, (number, _) in each])
    for ax, colour in zip(axes, cycle(COLOURS if len(axes) > 1 else ["k"])):
        ax.title.set_color(colour)
        if tops.max() > _LOGARITHMIC_FROM * bottoms.min():
            ax.set_ylim(0.3 * bottoms.min(), 1.5 * tops.max())
            decade_axis(ax)
        else:
            ax.set_ylim(0, 1.1 * tops.max())


def draw_spectrum(ax: Axes, result: Result) -> None:
    draw_spectra([ax], result)


def spectrum_figure(result: Result) -> Figure:
    rows = math.ceil(len(result.inputs) / _COLUMNS)
    columns = math.ceil(len(result.inputs) / rows)
    figure, axes = panels(len(result.inputs), columns, size=(6.4, 5.0) if columns == 1 else (5.2, 4.4))
    figure.set_layout_engine("none")  # which would leave no room for the strips of pulls
    for place, ax in enumerate(axes):
        corner = np.array([place % columns, rows - 1 - place // columns, 0, 0])
        ax.set_position(tuple((corner + _IN_PANEL) / [columns, rows, columns, rows]))
    draw_spectra(axes, result)
    return figure
