"""The events' spectrum, with the background that was fitted to it and the one that was assumed."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import gammaincinv, xlogy

from paramhunt.analysis.export.bins import drawn_bins
from paramhunt.analysis.result import Result
from paramhunt.io.counted import counts_of, size_of
from paramhunt.moved import retired_names
from paramhunt.plots.style import BLUE, GREY, ORANGE, PURPLE, RED, decade_axis, literally, panels, parameter_axis
from paramhunt.quantities import Array, Parameter

__getattr__ = retired_names(__name__)
_LOGARITHMIC_FROM = 30  # times the lowest expected count, or times one event, for the highest count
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


def _edges(result: Result) -> tuple[Array, Array]:
    """Return the edges of the bins on the axis, and which of those bins are no gap."""
    parameter = result.experiment.parameter
    shares = parameter.to_unit(drawn_bins(result.experiment, result.n_events)).round(9)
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


def draw_spectrum(ax: Axes, result: Result, signals: Sequence[float] | None = None) -> None:
    """Draw the events over their fit, with a signal at each of the given masses, or else of the result's peaks."""
    if signals is None:
        signals = [*(excess["mass"] for excess in result.excesses), *result.other_lines]
    parameter, robust, control = result.experiment.parameter, result.smooth_steps, result.plan.control
    edges, is_bin = _edges(result)
    ends, middles = parameter.from_axis(edges), parameter.from_axis((edges[1:] + edges[:-1]) / 2)
    per, label = _per(parameter, edges)
    per = np.where(is_bin, per, np.nan)

    def histogram(events: Array) -> Array:
        places = result.plan.method.posterior.medians(events).clip(edges[0], edges[-1])
        return np.histogram(places, edges, weights=counts_of(events))[0]

    counts = highest = histogram(robust.events)
    if result.vetoed:
        highest = counts + histogram(result.input_events[np.array(result.vetoed) - 1])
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
    elif not result.plan.frees_shape:
        ax.plot(middles, assumed / per, color=GREY, linestyle="--", label="assumed shape")
    for number, peak in enumerate(result.plan.peaks):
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
    ax.set(title="Spectrum", ylabel=label)
    ax.legend(frameon=False, fontsize=8, loc="upper right", ncols=2)
    _residuals(ax, ends, counts, fitted)


def spectrum_figure(result: Result) -> Figure:
    figure, (ax,) = panels(1, size=(6.4, 5.0))
    figure.set_layout_engine("none")  # fixed margins are quicker
    ax.set_position((0.12, 0.315, 0.85, 0.625))
    draw_spectrum(ax, result)
    return figure
