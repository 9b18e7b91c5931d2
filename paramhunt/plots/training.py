"""The figures that end a training or a sweep."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from paramhunt.plots.style import (
    COLOURS,
    GREY,
    METHOD_COLOURS,
    Rows,
    band,
    column,
    groups,
    named,
    panels,
    parameter_axis,
    plain_log_axis,
)
from paramhunt.quantities import Parameter


def curves_figure(history: Rows) -> Figure:
    figure, (ax,) = panels(1, size=(5, 3.6))
    for name in ("train_loss", "val_loss"):
        band(ax, [row for row in history if name in row], "epoch", name, label=name, marker=".")
    ax.set(xlabel="epoch", ylabel="loss")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    ax.legend(frameon=False)
    return figure


def coverage_axes(ax: Axes, title: str = "") -> None:
    ax.plot([0, 1], [0, 1], color=GREY, linestyle=":", linewidth=1)
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="credibility", ylabel="coverage")
    ax.set_title(title, fontsize=10)


def coverage_figure(rows: Rows) -> Figure:
    figure, (ax,) = panels(1, size=(4.4, 4.2))
    coverage_axes(ax, "Highest-density regions, one event")
    band(ax, rows, "level", "coverage", marker=".")
    return figure


def roc_curve(ax: Axes, rows: Rows, **style: object) -> None:
    passing = column(rows, "background_efficiency")
    ax.plot(column(rows, "efficiency"), 1 / np.where(passing > 0, passing, np.nan), **style)  # type: ignore[arg-type]
    ax.set(yscale="log", xlim=(0, 1.02), xlabel="signal-pair efficiency", ylabel="background-pair rejection")


def roc_figure(rows: Rows, parameter: Parameter) -> Figure:
    figure, (ax,) = panels(1, size=(5.2, 4))
    is_joint = "signal" in rows[0]  # which then lists the values of several parameters
    for number, (signal, curve) in enumerate(groups(rows, "signal" if is_joint else "mass")):
        label = signal.replace("_", ", ") if is_joint else named(parameter, signal)
        roc_curve(ax, curve, color=COLOURS[number % len(COLOURS)], label=label)
    ax.legend(frameon=False)
    return figure


def preselection_roc_figure(rows: Rows, efficiency: float) -> Figure:
    figure, (ax,) = panels(1, size=(5.2, 4))
    roc_curve(ax, rows, color=COLOURS[0])
    ax.axvline(efficiency, color=GREY, linestyle="--", label="the cut")
    ax.set(xlabel="signal efficiency", ylabel="background rejection")
    ax.legend(frameon=False)
    return figure


def efficiency_figure(rows: Rows, parameter: Parameter) -> Figure:
    figure, (ax,) = panels(1, size=(5.2, 4))
    ax.plot(column(rows, "mass"), column(rows, "efficiency"), color=COLOURS[0])
    parameter_axis(ax, parameter)
    ax.set(ylim=(0, 1.02), ylabel="signal efficiency of the cut")
    return figure


def sweep_figure(rows: Rows, key: str, metrics: Sequence[str]) -> Figure:
    figure, (ax,) = panels(1, size=(5.6, 4))
    ordered = sorted(rows, key=lambda row: row[key])
    for metric in metrics:
        name = metric.rpartition("/")[2]
        with_errors = (
            [{**row, f"{metric}_error": row.get(metric.replace("/", "_error/"))} for row in ordered]
            if "/" in metric
            else ordered
        )
        band(ax, with_errors, key, metric, marker="o", label=name, color=METHOD_COLOURS.get(name))
    plain_log_axis(ax, ordered[0][key], ordered[-1][key])
    ax.set(xlabel=key, ylabel=metrics[0].partition("/")[0])
    ax.legend(frameon=False)
    return figure
