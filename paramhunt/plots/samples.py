"""The figures that check a simulation: against the data, and between its samples."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from paramhunt.analysis.simulation_check import Comparison
from paramhunt.plots.style import BLUE, SKY, Rows, column, legend_above, literally, panels, parameter_axis
from paramhunt.quantities import Parameter

_DRAWN = 6  # features
_TAILS = 0.005  # of the simulated events at each end, which would stretch an axis


def comparison_figure(comparisons: Sequence[Comparison], has_several: bool) -> Figure:
    """Draw the cumulative distributions of the features that agree worst."""
    figure, axes = panels(min(len(comparisons), _DRAWN))
    for ax, (p_value, feature, channels, values, observed, band) in zip(axes, comparisons, strict=False):
        shown = (band[1] > _TAILS) & (band[0] < 1 - _TAILS) | (observed > _TAILS) & (observed < 1 - _TAILS)
        shown |= not shown.any()
        ax.fill_between(values[shown], band[0, shown], band[1, shown], step="post", color=SKY, label="simulated signal")
        ax.step(values[shown], observed[shown], "k", where="post", linewidth=1, label="events taken for signal")
        ax.set(xlabel=literally(feature.name + f" [{feature.unit}]" * bool(feature.unit)), ylabel="share below")
        ax.set(title=literally(f"{', '.join(channels)}: " * has_several + f"p = {p_value:.2g}"), ylim=(0, 1.02))
        legend_above(ax, 2)
    return figure


def interpolation_figure(rows: Rows, parameter: Parameter) -> Figure:
    figure, (of_bias, of_coverage) = panels(
        2, size=(4.6, 3.5), title="Each sample, as measured by a network that lacks it"
    )
    masses, unit = column(rows, "mass"), f" [{literally(parameter.unit)}]" * bool(parameter.unit)
    of_bias.errorbar(masses, column(rows, "bias"), column(rows, "bias_error"), fmt="o", color=BLUE)
    of_bias.axhline(0, color="k", linestyle=":")
    of_bias.set(ylabel=f"bias{unit}")
    of_coverage.plot(masses, column(rows, "coverage"), "o", color=BLUE, label="as it is")
    of_coverage.plot(masses, column(rows, "coverage_without_bias"), "x", color="k", label="without the bias")
    of_coverage.axhline(0.95, color="k", linestyle=":")
    of_coverage.set(ylabel="coverage of 95% intervals, ten events", ylim=(0, 1.02))
    legend_above(of_coverage, 2)
    for ax in (of_bias, of_coverage):
        parameter_axis(ax, parameter)
    return figure
