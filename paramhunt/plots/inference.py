"""The local significance, the upper limit and the joint posterior."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from paramhunt.analysis.fields import CrossSectionCurve, CrossSectionLimit, Local, UpperLimit
from paramhunt.analysis.inference.second_parameter import Joint
from paramhunt.plots.style import (
    BLUE,
    COLOURS,
    GREY,
    SKY,
    decade_axis,
    label_of,
    legend_above,
    literally,
    panels,
    parameter_axis,
)
from paramhunt.quantities import Array, Parameter

_LOGARITHMIC_FROM = 8  # times the lowest limit, for the highest


def local_figure(local: Local, parameter: Parameter, title: str, of_channels: Mapping[str, Array]) -> Figure:
    """Draw the local significance, over that of any channels on their own."""
    figure, (ax,) = panels(1, size=(6.4, 3.2))
    figure.set_layout_engine("none")  # fixed margins are quicker
    ax.set_position((0.1, 0.15, 0.7 if of_channels else 0.87, 0.75))
    for colour, (name, significance) in zip(cycle(COLOURS), of_channels.items()):
        ax.plot(local["mass"], significance, color=colour, linewidth=1, label=f" {literally(name)}")
    ax.plot(local["mass"], local["significance"], color="k" if of_channels else BLUE, label=" together")
    ax.grid(axis="y", color=GREY, linestyle=":", linewidth=0.6)
    parameter_axis(ax, parameter)
    highest = np.vstack([local["significance"], *of_channels.values()]).max()
    ax.set(title=title, ylabel="local significance [σ]", ylim=(0, max(1.1 * highest, 3.2)))
    if of_channels:
        ax.legend(frameon=False, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _draw_limit(ax: Axes, limit: UpperLimit | CrossSectionCurve) -> bool:
    """Draw the expected bands and the observed limit. Returns whether there are any, as the background fits."""
    mass, expected = limit["mass"], {band: np.array(values, dtype=float) for band, values in limit["expected"].items()}
    if has_cls := bool(np.isfinite(expected["+0"]).any()):
        ax.fill_between(mass, expected["-2"], expected["+2"], color="#FFCC00", linewidth=0, label="expected ±2σ")
        ax.fill_between(mass, expected["-1"], expected["+1"], color="#00CC00", linewidth=0, label="expected ±1σ")
        ax.plot(mass, expected["+0"], "k--", label="expected")
    if has_cls or "any_background" not in limit:
        ax.plot(mass, np.array(limit["observed"], dtype=float), "k-", label="observed")
    return has_cls


def _finish_limit(ax: Axes, parameter: Parameter, title: str, label: str) -> None:
    parameter_axis(ax, parameter)
    ax.set(title=title, ylabel=label)
    lowest, highest = ax.dataLim.intervaly
    if highest > _LOGARITHMIC_FROM * lowest:
        ax.set_ylim(lowest / 1.3, 1.3 * highest)
        decade_axis(ax)
    else:
        ax.set_ylim(0, None)
    legend_above(ax, 3)


def limit_figure(limit: UpperLimit, parameter: Parameter, background: str = "") -> Figure:
    """`background` says what the CLs curves assume."""
    figure, (ax,) = panels(1, size=(6.4, 4.4))
    has_cls = _draw_limit(ax, limit)
    if "any_background" in limit:  # older results have none
        ax.plot(limit["mass"], np.array(limit["any_background"], dtype=float), ":", color=BLUE, label="any background")
    if background and has_cls:
        figure.supxlabel(
            textwrap.fill(f"Black, green and yellow assume this background: {background}.", 100), fontsize=8
        )
    count = f"{limit['mu_b']:,.0f}" if limit["mu_b"] >= 100 else f"{limit['mu_b']:.3g}"
    rate = f"{count} {'fitted' if limit['mu_b_is_fitted'] else 'expected'} background events"
    kind = f"CLs upper limit, {rate}" if has_cls else "CL upper limit, for any background"
    _finish_limit(ax, parameter, f"{100 * limit['level']:g}% {kind}", "signal events")
    return figure


def cross_section_figure(limit: CrossSectionLimit, parameter: Parameter, luminosity: str, background: str) -> Figure:
    """Draw a panel for each value of a second label, or else one."""
    curves = limit["by_second"] or [limit]
    title = f"{100 * limit['level']:g}% CL upper limit, for {literally(luminosity)}"
    figure, axes = panels(len(curves), size=(6.4, 4.4) if len(curves) == 1 else (4.8, 3.8), title=title)
    for ax, curve in zip(axes, curves, strict=True):
        _draw_limit(ax, curve)
        label = literally(f"{limit['second']} {curve['value']:g}") if "value" in curve else ""
        _finish_limit(ax, parameter, label, "cross-section [fb]")
    figure.supxlabel(textwrap.fill(f"The limit assumes this background: {background}.", 100), fontsize=8)
    return figure


def joint_figure(joint: Joint, parameters: Sequence[Parameter]) -> Figure:
    figure, (ax,) = panels(1, size=(5.4, 4.4))
    first, second = parameters[:2]
    order = np.argsort(-joint.log_density, axis=None)
    enclosed = np.empty(order.size)
    enclosed[order] = joint.probability.ravel()[order].cumsum()
    values = first.from_axis(joint.grid), second.from_axis(joint.second_grid)
    ax.contourf(*values, enclosed.reshape(joint.log_density.shape).T, [-1, 0.68, 0.95], colors=[BLUE, SKY])
    low, high = joint.quantiles([0.005, 0.995])[0]
    parameter_axis(ax, first, np.clip([low - (high - low) / 4, high + (high - low) / 4], *first.bounds).tolist())
    ax.set(title="Joint posterior", ylabel=label_of(second), ylim=(second.low, second.high))
    if second.log:
        decade_axis(ax)
    legend_above(ax, 2, [Patch(color=BLUE, label="68%"), Patch(color=SKY, label="95%")])
    return figure
