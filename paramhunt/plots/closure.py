"""The closure study in one figure."""

from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.figure import Figure

from paramhunt.plots.style import BLUE, GREY, RED, Rows, column, distinct, groups, panels, where
from paramhunt.quantities import Parameter

# Each quantity's title, and what it should be.
_PANELS = {
    "veto_loss": ("Signal vetoed", 0.0),
    "mass_pull": ("Pull of the {}: mean and spread", 0.0),
    "yield_pull": ("Pull of the yield: mean and spread", 0.0),
    "interval_coverage": ("Coverage of the 95% interval", 0.95),
    "limit_coverage": ("Coverage of the 90% limit", 0.9),
}


def closure(tables: Mapping[str, Rows], parameter: Parameter) -> Iterator[tuple[str, Figure]]:
    rows, variations = tables["closure"], distinct(tables["closure"], "variation")
    title = f"Closure on '{rows[0]['detector']}', with the real detector one standard deviation off"
    figure, axes = panels(len(distinct(rows, "quantity")), 4, title=title)
    for ax, (quantity, quantity_rows) in zip(axes, groups(rows, "quantity"), strict=True):
        name, nominal = _PANELS.get(quantity, (f"p < 0.05 in {quantity.rpartition('_')[2]} background events", 0.05))
        for is_declared, offset, colour, label in ((False, -0.12, RED, "not declared"), (True, 0.12, BLUE, "declared")):
            chosen = where(quantity_rows, declared=is_declared)
            bars = column(chosen, "spread" if quantity.endswith("pull") else "mean_error")
            ax.errorbar(
                np.arange(len(chosen)) + offset, column(chosen, "mean"), bars, fmt="o", color=colour, label=label
            )
        ax.axhline(nominal, color=GREY, linestyle=":")
        ax.set_xticks(range(len(variations)), variations, rotation=30, ha="right")
        ax.set_title(name.format(parameter.name), fontsize=11)
    axes[0].legend(frameon=False)
    yield "closure", figure
