"""The figures that only a combination of channels has."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from paramhunt.analysis.combined_result import Combination
from paramhunt.analysis.result import Result
from paramhunt.plots.spectrum import draw_spectrum
from paramhunt.plots.style import COLOURS, GREY, literally, panels, parameter_axis

_COLUMNS = 3
_IN_PANEL = (0.15, 0.33, 0.81, 0.6)  # the left, bottom, width and height of a spectrum, as shares of its panel


def spectra_figure(result: Combination, results: Mapping[str, Result]) -> Figure:
    """Draw each channel's events over its fit, in which the common signal and any other peak have a free size."""
    mass = float(result.best.masses[0]) if result.has_excess else None
    rows = math.ceil(len(results) / _COLUMNS)
    columns = math.ceil(len(results) / rows)
    figure, axes = panels(len(results), columns, size=(5.2, 4.4))
    figure.set_layout_engine("none")  # which would leave no room for the strips of pulls
    for number, (ax, (name, own)) in enumerate(zip(axes, results.items(), strict=True)):
        others = result.plain.each[number].check.lines.apart_from(mass) if result.has_verdict else ()
        draw_spectrum(ax, own, others if mass is None else (mass, *others))
        ax.set_title(literally(name))
        corner = np.array([number % columns, rows - 1 - number // columns, 0, 0])
        ax.set_position(tuple((corner + _IN_PANEL) / [columns, rows, columns, rows]))
    return figure


def local_significances_figure(result: Combination, title: str) -> Figure:
    """Draw the local significance of all channels together, over that of each on its own."""
    figure, (ax,) = panels(1, size=(6.4, 3.6))
    local, each = result.local, result.rivals.local_of_each
    for number, (name, significance) in enumerate(zip(result.members, each, strict=True)):
        ax.plot(
            local["mass"], significance, color=COLOURS[number % len(COLOURS)], linewidth=1, label=f" {literally(name)}"
        )
    ax.plot(local["mass"], local["significance"], "k", label=" together")
    ax.grid(axis="y", color=GREY, linestyle=":", linewidth=0.6)
    parameter_axis(ax, result.space.parameter)
    ax.set(
        title=title,
        ylabel="local significance [σ]",
        ylim=(0, max(1.1 * each.max(), 1.1 * local["best_significance"], 3.2)),
    )
    ax.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    return figure
