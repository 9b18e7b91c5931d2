"""The figure of a whole hunt. Events go by their numbers."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from paramhunt.analysis.hunt import Hunt
from paramhunt.analysis.inference.posterior import Posterior
from paramhunt.analysis.result import Result
from paramhunt.models.trained import PosteriorModel
from paramhunt.plots.spectrum import draw_spectrum
from paramhunt.plots.style import (
    BLUE,
    GREY,
    RED,
    decade_axis,
    legend_above,
    literally,
    mark_named,
    panels,
    parameter_axis,
)
from paramhunt.quantities import Array
from paramhunt.stats.calibration import SMALLEST_P
from paramhunt.stats.cleaning import Step
from paramhunt.stats.intervals import quantiles

_LABELLED = 12  # events
_DIGIT = 0.026  # the width of one in a label, as a share of the panel
_HEADROOM = 1.25  # above the highest posterior, for the labels
_DRAWN = 60  # posteriors
_STEPS = 8  # panels


def _event_axis(ax: Axes, n: int) -> None:
    ax.set(xlabel="event", xlim=(0.4, n + 0.6))
    ax.xaxis.set_major_locator(
        MaxNLocator(min(n + 1, _LABELLED + 1) if n <= _LABELLED else 6, integer=True, min_n_ticks=1)
    )


def spread(places: Array, gap: float) -> Array:
    """Move rising places within (0, 1) apart, until neighbours are `gap` from each other.

    >>> spread(np.array([0.01, 0.5, 0.5, 0.8]), 0.1).round(2).tolist()
    [0.05, 0.45, 0.55, 0.8]
    """
    steps = gap * np.arange(len(places))
    shifted = places - steps
    middle = (np.maximum.accumulate(shifted) + np.minimum.accumulate(shifted[::-1])[::-1]) / 2
    return np.asarray(middle.clip(gap / 2, 1 - gap / 2 - steps[-1]) + steps)


def _label_peaks(ax: Axes, result: Result, densities: Array) -> None:
    """In a row above the curves, each with a line to its peak."""
    gap = _DIGIT * (len(str(result.numbers.max())) + 0.8)
    if len(result.events) > min(_LABELLED, 1 / gap):
        return
    places, heights = densities.argmax(axis=1) / (densities.shape[1] - 1), densities.max(axis=1) / ax.get_ylim()[1]
    order = np.argsort(places)
    for row, place in zip(order, spread(places[order], gap), strict=True):
        colour = BLUE if result.requested_hunt.selection.kept[row] else GREY
        line = [places[row], places[row], place], [heights[row], 1 / _HEADROOM, 0.9]
        ax.plot(*line, ":", color=colour, linewidth=0.6, transform=ax.transAxes)
        ax.text(place, 0.92, str(result.numbers[row]), color=colour, ha="center", fontsize=9, transform=ax.transAxes)


def _first_parameter(model: PosteriorModel, events: Array) -> tuple[Array, Array]:
    """Return a grid in the first searched parameter, and each event's posterior density on it."""
    if not (space := model.search_space).is_joint:
        return model.grid, np.exp(model.log_posterior(events))
    return space.axes[0], np.exp(
        [Posterior(space, row).marginal(0)[1] for row in model.log_posterior_in(events, space)]
    )


def _posteriors(ax: Axes, result: Result) -> None:
    model, parameter, kept = (
        result.requested_hunt.fits[0].model.posterior,
        result.experiment.parameter,
        result.requested_hunt.selection.kept,
    )
    grid, densities = _first_parameter(model, result.events[:_DRAWN])
    for row, density in enumerate(densities):
        ax.plot(parameter.from_axis(grid), density, color=BLUE if kept[row] else GREY, linewidth=1)
    mark_named(ax, result.named_mass, parameter)
    parameter_axis(ax, parameter)
    title = "Posteriors" if len(result.events) <= _DRAWN else f"First {_DRAWN} posteriors"
    ax.set(title=f"{title} (blue: selected)", ylabel="density", ylim=(0, _HEADROOM * densities.max()))
    _label_peaks(ax, result, densities)


def _scores(ax: Axes, scores: Array) -> None:
    n = len(scores)
    shown = np.where(np.eye(n, dtype=bool), np.nan, scores)
    image = ax.imshow(shown, vmin=0, vmax=1, cmap="Blues", extent=(0.5, n + 0.5, n + 0.5, 0.5), aspect="auto")
    if n <= 8:
        for i, j in zip(*np.nonzero(np.isfinite(shown)), strict=True):
            ax.text(
                j + 1,
                i + 1,
                f"{scores[i, j]:.2f}",
                ha="center",
                va="center",
                fontsize=8,
                color="w" if scores[i, j] > 0.6 else "k",
            )
    else:
        ax.figure.colorbar(image, ax=ax)
    _event_axis(ax, n)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(title="Pair scores", ylabel="event")


def _bars(ax: Axes, heights: Array, colours: list[str], line: float, **labels: str) -> None:
    ax.bar(np.arange(1, len(heights) + 1), np.nan_to_num(heights), color=colours, width=0.8 if len(heights) < 50 else 1)
    ax.axhline(line, color="k", linestyle="--", linewidth=1)
    _event_axis(ax, len(heights))
    ax.set(ylim=(0, 1.02), **labels)


def _probabilities(ax: Axes, result: Result) -> None:
    """Against the events' masses, where their numbers would say nothing."""
    parameter, colours = result.experiment.parameter, np.where(result.requested_hunt.selection.kept, BLUE, GREY)
    ax.scatter(
        parameter.from_axis(result.plan.method.posterior.medians(result.events)),
        result.requested_hunt.selection.details["signal_probability"],
        6,
        colours,
    )
    ax.axhline(0.5, color="k", linestyle="--", linewidth=1)
    parameter_axis(ax, parameter)
    ax.set(title="Signal probability", ylabel="if there is a signal", ylim=(0, 1.02))


def _step(ax: Axes, step: Step, number: int, threshold: float) -> None:
    colours = [RED if row == step.removed else BLUE for row in range(len(step.means))]
    outcome = "all above the threshold" if step.removed is None else f"drop event {step.removed + 1}"
    _bars(ax, step.means, colours, threshold, title=f"Round {number}: {outcome}", ylabel="mean score")


def _all_steps(ax: Axes, steps: list[Step], threshold: float) -> None:
    ax.plot(np.arange(1, len(steps) + 1), [np.nanmin(step.means) for step in steps], ".", color=RED)
    ax.axhline(threshold, color="k", linestyle="--", linewidth=1)
    ax.set(title="Each removal", xlabel="round", ylabel="lowest mean score", ylim=(0, 1))


def _window(ax: Axes, result: Result) -> None:
    details = result.requested_hunt.selection.details
    ax.axvspan(*details["window"], color=BLUE, alpha=0.2)
    ax.hist(details["observable"], details["n_bins"] - 1, range=details["bounds"], color=GREY, edgecolor="w")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(
        title="Fullest window",
        xlabel=result.experiment.offers.observable_label,
        ylabel="events",
    )


def _null(ax: Axes, hunt: Hunt) -> None:
    statistic, p, null = hunt.test
    scale, weight = null.scale, null.tallies[:, 1].sum(axis=0)
    values = scale.low + scale.step * np.arange(scale.bins)
    tail = null.tail(values)
    is_evidence = hunt.method.has_likelihood
    shown = (tail > max(p.value / 100, SMALLEST_P)) & (np.arange(scale.bins) >= np.argmax(weight > 0))
    ax.plot(
        values[shown],
        tail[shown],
        "-" if is_evidence else "o-",
        color=GREY,
        label="background toys" if null.toys else "background, asymptotic",
    )
    ax.axvline(statistic, color=RED, label="observed")
    if not is_evidence:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    name = hunt.calibration.statistic_name.removeprefix("the ")
    ax.set(title=f"Test, {hunt.fits[0].background.words.label}", xlabel=name, ylabel="probability of this or more")
    decade_axis(ax)
    legend_above(ax, 2)


def _mass(ax: Axes, result: Result, truth: float | None) -> None:
    inference, parameter = result.requested_hunt.inference, result.experiment.parameter
    if inference is None:
        ax.text(0.5, 0.5, "no event selected", ha="center", transform=ax.transAxes)
        ax.set_axis_off()
        return
    estimate = inference.estimate
    values, density, mass = parameter.from_axis(estimate.grid), np.exp(estimate.log_posterior), estimate.interval
    ax.plot(values, density, color="k", linewidth=1)
    for level, (low, high), alpha in ((68, mass["interval_68"], 0.5), (95, mass["interval_95"], 0.25)):
        ax.fill_between(
            values,
            density,
            where=(values >= low) & (values <= high),
            color=BLUE,
            alpha=alpha,
            linewidth=0,
            label=f"{level}%",
        )
    ends = quantiles(estimate.log_posterior, estimate.grid, [0.02, 0.98])
    if truth is not None:
        ax.axvline(truth, color=RED, linestyle=":", label="truth")
        ends = np.append(ends, parameter.to_axis(truth))
    parameter_axis(
        ax,
        parameter,
        np.clip([ends.min() - np.ptp(ends) / 2, ends.max() + np.ptp(ends) / 2], *parameter.bounds).tolist(),
    )
    if ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator(4))  # a precise mass has long labels
    ax.set(title=f"Combined: {literally(parameter.shown(mass['median']))}", ylabel="density", ylim=(0, None))
    legend_above(ax, 3)


def _selection(axes: list[Axes], result: Result) -> None:
    details, n = result.requested_hunt.selection.details, len(result.events)
    _posteriors(axes[0], result)
    if "scores" in details:
        _scores(axes[1], details["scores"])
    elif "window" in details:
        _window(axes[1], result)
    elif n > _DRAWN or (result.numbers != np.arange(1, n + 1)).any():
        _probabilities(axes[1], result)
    else:
        colours = [BLUE if kept else GREY for kept in result.requested_hunt.selection.kept]
        labels = {"title": "Signal probability", "ylabel": "if there is a signal"}
        _bars(axes[1], details["signal_probability"], colours, 0.5, **labels)
    if len(steps := details.get("steps", [])) > _STEPS:
        _all_steps(axes[2], steps, details["threshold"])
    else:
        for number, step in enumerate(steps):
            _step(axes[2 + number], step, number + 1, details["threshold"])


def hunt_figure(result: Result, title: str, truth: float | None, spectrum: bool) -> Figure:
    details, n = result.requested_hunt.selection.details, len(result.events)
    if not n:
        figure, (ax,) = panels(1, size=(12, 1), title=title)
        ax.set_axis_off()
        return figure
    steps = details.get("steps", [])
    tests = [result.requested_hunt] if result.hunt is result.requested_hunt else [result.hunt, result.requested_hunt]
    has_mass, of_events = result.named_mass is None, 0 if result.is_counted else 2
    of_events += len(steps) if len(steps) <= _STEPS else 1
    count = int(spectrum) + of_events + len(tests) + int(has_mass)
    figure, axes = panels(count, 4 if count in (4, 7, 8) or count > 9 else 3, (4.0, 3.4), title)
    figure.set_layout_engine("tight", pad=1.1, h_pad=0.6, w_pad=0.6)  # enough for plain panels, and quicker
    if spectrum:
        draw_spectrum(axes.pop(0), result)
    if not result.is_counted:
        _selection(axes, result)
    for ax, tested in zip(axes[of_events:], tests, strict=False):
        _null(ax, tested)
    if has_mass:
        _mass(axes[-1], result, truth)
    return figure
