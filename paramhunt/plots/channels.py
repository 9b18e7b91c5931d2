"""The figures that only a combination of channels has."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from paramhunt.analysis.combination import Combination
from paramhunt.analysis.result import Result
from paramhunt.plots.spectrum import draw_spectrum
from paramhunt.plots.style import COLOURS, GREY, literally, panels, parameter_axis

_COLUMNS = 3


def spectra_figure(results: Mapping[str, Result], signals: Sequence[float]) -> Figure:
    """Draw each channel's events over its fitted background, with a signal of its own size at these masses."""
    figure, axes = panels(len(results), 2 if len(results) == 4 else _COLUMNS, size=(5.2, 4.2))
    for ax, (name, result) in zip(axes, results.items(), strict=True):
        draw_spectrum(ax, result, signals)
        ax.set_title(literally(name))
    return figure


def local_significances_figure(result: Combination, title: str) -> Figure:
    """Draw the local significance of all channels together, over that of each on its own."""
    figure, (ax,) = panels(1, size=(6.4, 3.6))
    local, parts = result.local, result.verdict_steps.scan.yields.parts
    each = np.sqrt([2 * part.log_ratios for part in parts])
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
