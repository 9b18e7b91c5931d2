"""Figures in mass and coupling, and the limit on the branching ratio."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.special import chdtri

from paramhunt.analysis.fields import Exclusion
from paramhunt.analysis.limits.preferred import CouplingFit
from paramhunt.plots.style import (
    BLUE,
    GREY,
    RED,
    SKY,
    Rows,
    colour_of,
    column,
    distinct,
    groups,
    label_of,
    legend_above,
    panels,
    parameter_axis,
)
from paramhunt.plots.words import words
from paramhunt.quantities import Array, Parameter

Edges = Sequence[float | None]


def _outlines(masses: Sequence[float], low: Edges, high: Edges) -> Iterator[tuple[Array, Array]]:
    """A band's lower edge and back along its upper one, for each run of masses. It is open at the ends of the scan."""
    x, lower, upper = (np.array(values, dtype=float) for values in (masses, low, high))
    inside = np.flatnonzero(np.isfinite(lower))
    for run in np.split(inside, np.flatnonzero(np.diff(inside) > 1) + 1) if len(inside) else ():
        gap = [np.nan] if run[-1] == len(x) - 1 else []
        closing = [] if run[0] == 0 else [run[0]]
        yield (
            np.concatenate([x[run], gap, x[run[::-1]], x[closing]]),
            np.concatenate([lower[run], gap, upper[run[::-1]], lower[closing]]),
        )


def _outline(ax: Axes, masses: Sequence[float], low: Edges, high: Edges, label: str, **style: Any) -> None:
    ax.plot([], [], label=label, **style)
    for x, y in _outlines(masses, low, high):
        ax.plot(x, y, **style)


def _plane(ax: Axes, parameter: Parameter, coupling_label: str) -> None:
    ax.set(yscale="log", ylabel=coupling_label)
    ax.spines[["top", "right"]].set_visible(True)
    parameter_axis(ax, parameter)


def _conditions(exclusion: Exclusion) -> str:
    text = f"{100 * exclusion['level']:g}% CL, {exclusion['protons']:.3g} protons"
    return f"{text}, signal ±{exclusion['signal_error']:.0%}" if exclusion["signal_error"] else text


def _title(ax: Axes, model: str, conditions: str) -> None:
    ax.set_title(f"{textwrap.fill(model, 62)}\n{conditions}", fontsize=10)


def exclusion_figure(
    exclusion: Exclusion, parameter: Parameter, coupling: Parameter, model: str, fit: CouplingFit | None
) -> Figure:
    figure, (ax,) = panels(1, size=(6.4, 5.4))
    mass, expected = exclusion["mass"], exclusion["expected"]
    low, high = (np.array(edges, dtype=float) for edges in (exclusion["coupling_low"], exclusion["coupling_high"]))
    ax.fill_between(mass, low, high, color=SKY, alpha=0.25, linewidth=0)
    for deviations, colour in ((2, "#FFCC00"), (1, "#00CC00")) if any(expected["-2"]["coupling_low"]) else ():
        weak, strong = (
            np.array([edges["coupling_low"], edges["coupling_high"]], dtype=float)
            for edges in (expected[f"+{deviations}"], expected[f"-{deviations}"])
        )
        weak = np.where(np.isnan(weak), np.sqrt(strong.prod(axis=0)), weak)  # beyond its tip, the two strips meet
        for inner, outer, label in zip(weak, strong, (f"expected ±{deviations}σ", None), strict=True):
            ax.fill_between(mass, inner, outer, color=colour, linewidth=0, label=label)
    median, safe = expected["+0"], exclusion["any_background"]
    _outline(
        ax, mass, median["coupling_low"], median["coupling_high"], "expected", color="k", linestyle="--", linewidth=1
    )
    _outline(ax, mass, exclusion["coupling_low"], exclusion["coupling_high"], "observed", color="k", linewidth=1.4)
    _outline(
        ax, mass, safe["coupling_low"], safe["coupling_high"], "observed, any background", color=BLUE, linestyle=":"
    )
    if fit:
        ax.contourf(fit.masses, fit.couplings, fit.drop.T, [-1, chdtri(2, 0.05)], colors=[RED])
        ax.fill_between([], [], color=RED, label="preferred, 95%")
    _plane(ax, parameter, label_of(coupling))
    if np.isfinite(low).any():
        ax.set_ylim(np.nanmin(low) / 5, np.nanmax(high) * 3)
    else:
        ax.text(0.5, 0.5, "No coupling is excluded", ha="center", transform=ax.transAxes)
    _title(ax, model, _conditions(exclusion))
    legend_above(ax, 3)
    curves = "Black, green and yellow assume" if any(median["coupling_low"]) else "Black assumes"
    figure.supxlabel(textwrap.fill(f"{curves} this background: {exclusion['background']}.", 100), fontsize=8)
    return figure


def preferred_figure(fit: CouplingFit, parameter: Parameter, coupling: Parameter, model: str) -> Figure:
    figure, (ax,) = panels(1, size=(5.6, 4.6))
    levels, summary = [-1, chdtri(2, 0.32), chdtri(2, 0.05)], fit.summary()
    ax.contourf(fit.masses, fit.couplings, fit.drop.T, levels, colors=[BLUE, SKY])
    ax.plot(summary["mass"], summary["coupling"], "k+")
    ax.set(yscale="log", ylabel=label_of(coupling))
    region = summary["region_95"]
    low, high = parameter.to_axis([min(region["mass"]), max(region["mass"])])
    margin = (high - low) / 2 + 1e-4 * parameter.span
    parameter_axis(ax, parameter, np.clip([low - margin, high + margin], *parameter.bounds).tolist())
    ax.set_ylim(min(region["coupling_low"]) / 1.5, max(region["coupling_high"]) * 1.5)
    _title(ax, model, f"Yield and lifetime agree with p = {summary['agreement_p_value']:.2g}")
    handles = [Line2D([], [], color=colour, linewidth=8, label=name) for colour, name in ((BLUE, "68%"), (SKY, "95%"))]
    legend_above(ax, 2, handles)
    return figure


def branching_figure(exclusion: Exclusion, parameters: Sequence[Parameter]) -> Figure:
    limit, mass = exclusion["branching_limit"], exclusion["mass"]
    figure, (ax,) = panels(1, size=(6.4, 5))
    ax.set_title(_conditions(exclusion), fontsize=11)
    observed = np.array(limit["observed"], dtype=float)
    if limit["second"] is None:
        for values, label, style in (
            (observed, "observed", "k-"),
            (limit["expected"], "expected", "k--"),
            (limit["any_background"], "observed, any background", "b:"),
        ):
            ax.plot(mass, np.array(values, dtype=float)[:, 0], style, label=label)
        _plane(ax, parameters[0], limit["quantity"])
        legend_above(ax, 3)
    else:
        lowest = np.floor(np.log10(np.nanmin(observed))) if np.isfinite(observed).any() else 0
        steps = 10 ** (lowest + np.arange(0, 4.1, 0.5))
        filled = ax.contourf(mass, limit["second"], observed.T, steps, norm=LogNorm(), cmap="viridis", extend="max")
        figure.colorbar(filled, ax=ax, label=f"observed limit on {limit['quantity']}", ticks=steps[::2])
        _plane(ax, parameters[0], label_of(parameters[1]))
        ax.set_yscale("log" if parameters[1].log else "linear")
    figure.supxlabel(textwrap.fill(f"The limit assumes this background: {exclusion['background']}.", 100), fontsize=8)
    return figure


def _lower_edges(ax: Axes, rows: Rows, parameter: Parameter) -> None:
    """Draw each method's lower edge over that of the best, at the masses that all share."""
    lines = list(groups([row for row in rows if not row.get("closing")], "method"))
    best = np.fmin.reduce([column(line, "coupling_low") for _, line in lines])
    for method, line in lines:
        ax.plot(column(line, "mass"), column(line, "coupling_low") / best, color=colour_of(method))
    parameter_axis(ax, parameter)
    ax.set(ylabel="lower edge over the best")


def reach_figure(tables: Mapping[str, Rows], parameter: Parameter, coupling: Parameter, model: str) -> Figure:
    """Draw the contours, and below them how the methods compare, if there are several."""
    rows, first = tables["reach"], tables["reach"][0]
    shape = first.get("background", "the assumed shape")
    conditions = f"{first['protons']:.3g} protons, {first['mu_b']:g} expected background events; {shape}"
    if first.get("background_shape") == "fixed":
        conditions += ", taken as known"
    count = 6 if len(distinct(rows, "method")) > 1 else 3
    figure, axes = panels(count, 3, (4.3, 3.3), f"{textwrap.fill(model, 130)}\n{conditions}")
    for top, (contour, contour_rows) in zip(axes[:3], groups(rows, "contour"), strict=True):
        for method, line in groups(contour_rows, "method"):
            mass, low, high = (column(line, key).tolist() for key in ("mass", "coupling_low", "coupling_high"))
            _outline(top, mass, low, high, words(method), color=colour_of(method), linewidth=1.2)
        for (name, line), style in zip(
            groups(tables.get("reach_overlays", []), "name"), ("--", ":", "-.") * 10, strict=False
        ):
            top.plot(column(line, "mass"), column(line, "coupling"), style, color=GREY, label=name.replace("$", ""))
        _plane(top, parameter, label_of(coupling))
        top.set_title(
            f"Expected exclusion, {100 * first['level']:g}% CL" if contour == "exclusion" else f"Discovery at {contour}"
        )
    for bottom, (_, contour_rows) in zip(axes[3:], groups(rows, "contour"), strict=False):
        _lower_edges(bottom, contour_rows, parameter)
    figure.legend(*axes[0].get_legend_handles_labels(), frameon=False, loc="outside lower center", ncols=4)
    return figure
