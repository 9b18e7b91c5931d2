"""The events' spectrum, with the background that was fitted to it and the one that was assumed."""

import numpy as np
from matplotlib.axes import Axes

from paramhunt.analysis.backgrounds.fitted_hunt import FittedHunt
from paramhunt.analysis.result import EVIDENCE, Result
from paramhunt.analysis.shape import Shape
from paramhunt.plots.style import GREY, ORANGE, PURPLE, SKY, parameter_axis
from paramhunt.quantities import Array, Parameter
from paramhunt.stats.intervals import cumulative

_LOGARITHMIC_FROM = 500  # events
_CONTROL_SHOWN = 5000
_POINTS = 2001


def event_medians(result: Result, events: Array) -> Array:
    """Of each event's posterior, on the parameter's axis."""
    model = result.own.fit.method.posterior
    grid = model.detector.parameter.grid(model.search_points)
    below = cumulative(model.coarse_log_posterior(events, len(grid)))
    return np.array([np.interp(0.5, row, grid) for row in below])


def _binned(background: Shape, parameter: Parameter, edges: Array) -> Array:
    """The share of its events in each bin."""
    grid = parameter.grid(_POINTS)
    return np.diff(np.interp(edges, grid, cumulative(background.log_density(parameter, grid))))


def _fitted(result: Result) -> tuple[Shape, float, str]:
    """The smooth background, its count and its label. A significant signal is left out of it."""
    robust = result.robust_steps
    (smooth, _, rate), n = robust.fit, len(robust.events)
    assert isinstance(smooth, FittedHunt)
    if robust.significance < EVIDENCE or robust.mass is None:
        return smooth.fitted_background(robust.events, rate), n, "fitted background"
    count = n - robust.selection.details["signal_probability"].sum()
    return smooth.fitted_background(robust.events, rate, robust.mass["median"]), count, "fitted beside the signal"


def draw_spectrum(ax: Axes, result: Result) -> None:
    parameter, robust, control = result.experiment.parameter, result.robust_steps, result.plan.control
    edges = parameter.grid(1 + int(np.clip(4 * np.sqrt(result.n_events), 16, 160)))
    ends, middles = parameter.from_axis(edges), parameter.from_axis((edges[1:] + edges[:-1]) / 2)

    def histogram(events: Array) -> Array:
        return np.histogram(event_medians(result, events), edges)[0]

    counts = kept = histogram(robust.events)
    if result.vetoed:
        counts = kept + histogram(result.input_events[np.array(result.vetoed) - 1])
        ax.stairs(counts, ends, baseline=kept, fill=True, color="#DDDDDD", label="vetoed")
    ax.stairs(kept, ends, fill=True, color=SKY, label="events, at their medians")

    fitted, count, label = _fitted(result)
    curve = count * _binned(fitted, parameter, edges)
    ax.plot(middles, curve, color=ORANGE, label=label)
    if control is not None:
        shown = control[:_CONTROL_SHOWN]
        ax.stairs(histogram(shown) * count / len(shown), ends, color="k", linewidth=0.8, label="control, scaled")
    elif robust is not result.own:
        assumed = count * _binned(result.plan.shape, parameter, edges)
        ax.plot(middles, assumed, color=GREY, linestyle="--", label="assumed shape")
    for number, peak in enumerate(result.plan.peaks):
        ax.axvline(peak, color=PURPLE, linestyle=":", label=None if number else "known peak")

    parameter_axis(ax, parameter)
    top = max(counts.max(), curve.max())
    if result.n_events >= _LOGARITHMIC_FROM:
        ax.set(yscale="log", ylim=(0.5, top**1.4))
    else:
        ax.set(ylim=(0, 1.5 * top))
    ax.set(title="Spectrum", ylabel="events a bin")
    ax.legend(frameon=False, fontsize=8, loc="upper right")
