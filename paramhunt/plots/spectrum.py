"""The events' spectrum, with the background that was fitted to it and the one that was assumed."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import gammaincinv, xlogy

from paramhunt.analysis.result import Result
from paramhunt.moved import retired_names
from paramhunt.plots.style import BLUE, GREY, ORANGE, PURPLE, RED, decade_axis, panels, parameter_axis
from paramhunt.quantities import Array
from paramhunt.stats.calibration import EVIDENCE

__getattr__ = retired_names(__name__)
_LOGARITHMIC_FROM = 30  # times the lowest expected count, or times one event, for the highest count
_CONTROL_SHOWN = 5000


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


def draw_spectrum(ax: Axes, result: Result) -> None:
    parameter, robust, control = result.experiment.parameter, result.robust_steps, result.plan.control
    edges = parameter.grid(1 + int(np.clip(1.5 * np.sqrt(result.n_events), 16, 160)))
    ends, middles = parameter.from_axis(edges), parameter.from_axis((edges[1:] + edges[:-1]) / 2)

    def histogram(events: Array) -> Array:
        return np.histogram(result.plan.method.posterior.medians(events).clip(*parameter.bounds), edges)[0]

    counts = highest = histogram(robust.events)
    if result.vetoed:
        highest = counts + histogram(result.input_events[np.array(result.vetoed) - 1])
        ax.stairs(highest, ends, baseline=counts, fill=True, color="#DDDDDD", label="vetoed")
    seen = counts[counts > 0]
    errors = seen - gammaincinv(seen, 0.16), gammaincinv(seen + 1, 0.84) - seen  # Garwood's 68% intervals
    ax.errorbar(middles[counts > 0], seen, errors, fmt="k.", markersize=4, linewidth=0.7, label="events")

    has_signal = robust.significance >= EVIDENCE and not result.problem
    fitted, signal, assumed = robust.scan.spectra(edges, has_signal)
    if has_signal:
        ax.plot(middles, fitted + signal, color=RED, linewidth=1, label="with the signal")
    ax.plot(middles, fitted, color=ORANGE, label="fitted background")
    if control is not None:
        shown = control[:: 1 + len(control) // _CONTROL_SHOWN]
        ax.stairs(histogram(shown) * fitted.sum() / len(shown), ends, color=GREY, label="control, scaled")
    elif robust is not result.own:
        ax.plot(middles, assumed, color=GREY, linestyle="--", label="assumed shape")
    for number, peak in enumerate(result.plan.peaks):
        ax.axvline(peak, color=PURPLE, linestyle=":", label=None if number else "known peak")

    parameter_axis(ax, parameter)
    top, bottom = highest.max() + np.sqrt(highest.max()) + 1, max(fitted.min(), 1)
    if top > _LOGARITHMIC_FROM * bottom:
        ax.set_ylim(0.3 * bottom, top * (top / bottom) ** 0.3)
        decade_axis(ax)
    else:
        ax.set_ylim(0, 1.5 * top)
    ax.set(title="Spectrum", ylabel="events a bin")
    ax.legend(frameon=False, fontsize=8, loc="upper right", ncols=2)
    _residuals(ax, ends, counts, fitted)


def spectrum_figure(result: Result) -> Figure:
    figure, (ax,) = panels(1, size=(6.4, 5.0))
    draw_spectrum(ax, result)
    return figure
