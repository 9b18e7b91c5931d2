"""The events' spectrum, with the background that was fitted to it and the one that was assumed."""

import numpy as np
from matplotlib.axes import Axes

from paramhunt.analysis.result import Result
from paramhunt.analysis.summary import EVIDENCE
from paramhunt.plots.style import GREY, ORANGE, SKY, parameter_axis
from paramhunt.quantities import Array
from paramhunt.stats.intervals import cumulative

_LOGARITHMIC_FROM = 500  # events


def event_medians(result: Result) -> Array:
    """Of each event's posterior, on the parameter's axis."""
    model = result.hunter.method.posterior
    grid = model.detector.parameter.grid(model.search_points)
    below = cumulative(model.coarse_log_posterior(result.events, len(grid)))
    return np.array([np.interp(0.5, row, grid) for row in below])


def draw_spectrum(ax: Axes, result: Result) -> None:
    """A signal that `robust` finds significant is left out of the fitted background."""
    hunter, parameter, n = result.hunter, result.experiment.parameter, result.n_events
    edges = parameter.grid(1 + int(np.clip(4 * np.sqrt(n), 16, 160)))
    counts = np.histogram(event_medians(result), edges)[0]
    ax.stairs(counts, parameter.from_axis(edges), fill=True, color=SKY, label="events, at their medians")

    mass, count, label = None, float(n), "fitted smooth background"
    if result.robust["significance"] >= EVIDENCE:
        finding = result.robust_finding
        assert finding.log_posterior is not None
        mass = float(parameter.from_axis(finding.grid[finding.log_posterior.argmax()]))
        count, label = n - finding.details["signal_probability"].sum(), f"{label}, beside the signal"
    grid, width = parameter.grid(401), edges[1] - edges[0]
    fitted = hunter.smooth.fitted_background(result.events, hunter.rate, mass)
    curve = count * width * np.exp(fitted.log_density(parameter, grid))
    ax.plot(parameter.from_axis(grid), curve, color=ORANGE, label=label)
    if not result.is_smooth:
        assumed = count * width * np.exp(hunter.background.log_density(parameter, grid))
        ax.plot(parameter.from_axis(grid), assumed, color=GREY, linestyle="--", label="assumed shape")

    parameter_axis(ax, parameter)
    top = max(counts.max(), curve.max())
    if n >= _LOGARITHMIC_FROM:
        ax.set(yscale="log", ylim=(0.5, top**1.4))
    else:
        ax.set(ylim=(0, 1.4 * top))
    ax.set(title="Spectrum", ylabel="events a bin")
    ax.legend(frameon=False, fontsize=8, loc="upper left")
