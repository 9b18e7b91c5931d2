"""Coverage over fixed true values, as a table of colours."""

from itertools import product

import numpy as np
from matplotlib.figure import Figure

from paramhunt.plots.style import Rows, column, distinct, label_of, panels, where
from paramhunt.plots.words import words
from paramhunt.quantities import Parameter


def coverage_map_figure(rows: Rows, parameter: Parameter) -> Figure:
    levels, sizes, firsts, seconds = (distinct(rows, key) for key in ("level", "n_signal", "mass", "second"))
    title = f"Coverage at fixed true values: {words(rows[0]['method'])}"
    figure, axes = panels(len(levels) * len(sizes), len(sizes), (4.2, 2.9), title)
    for ax, (level, n) in zip(axes, product(levels, sizes), strict=True):
        shares = column(where(rows, level=level, n_signal=n), "coverage").reshape(len(firsts), len(seconds)).T
        ax.imshow(shares, cmap="RdBu", vmin=level - 0.4, vmax=level + 0.4, origin="lower", aspect="auto")
        for (y, x), share in np.ndenumerate(shares):
            colour = "w" if abs(share - level) > 0.25 else "k"
            ax.text(x, y, f"{share:.2f}", ha="center", va="center", fontsize=9, color=colour)
        ax.set_xticks(range(len(firsts)), [f"{value:.3g}" for value in firsts])
        ax.set_yticks(range(len(seconds)), ["" if value is None else f"{value:.3g}" for value in seconds])
        ax.set(title=f"{level:.0%} intervals, {n} events", xlabel=label_of(parameter))
        if seconds != [None]:
            ax.set_ylabel("second parameter")
    return figure
