"""The figures of a hunt in two or three parameters: the corner plot, and maps over the search space."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from paramhunt.analysis.fields import Local, UpperLimit
from paramhunt.analysis.inference.posterior import Posterior
from paramhunt.plots.style import BLUE, GREY, ORANGE, RED, label_of, literally, panels, parameter_axis
from paramhunt.quantities import Array, Parameter
from paramhunt.search_space import SearchSpace
from paramhunt.stats.intervals import weights

EVENT_LEVEL = 0.9  # of the region that the corner plot shows for each event
_DECADES = 1.7  # of a range, from which only powers of ten get a label
_ONE_PANEL = 4.4, 3.7  # inches


def _across(ax: Axes, parameter: Parameter) -> None:
    """Set the x axis. A narrow panel has room for the labels of about five ticks."""
    parameter_axis(ax, parameter)
    if parameter.log and parameter.span >= _DECADES:
        ax.xaxis.set_major_locator(LogLocator(numticks=5))
    elif ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator(5))


def _plane(ax: Axes, across: Parameter, up: Parameter) -> None:
    _across(ax, across)
    ax.set(ylabel=label_of(up), yscale="log" if up.log else "linear", ylim=(up.low, up.high))
    if up.log:
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if up.high < 300 * up.low else (1,)))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.yaxis.set_minor_formatter(NullFormatter())


def _values(space: SearchSpace, along: int) -> Array:
    return space.parameters[along].from_axis(space.axes[along])


def _region(posterior: Posterior, pair: tuple[int, int], levels: Sequence[float]) -> tuple[Array, list[float]]:
    """Return the density in two parameters, (second, first), and the heights that enclose these shares of it."""
    cells = posterior.summed(*pair)
    density = cells / np.outer(*(weights(posterior.space.axes[along]) for along in pair))
    order = np.argsort(-density, axis=None)
    heights = density.ravel()[order][np.searchsorted(cells.ravel()[order].cumsum(), levels).clip(max=cells.size - 1)]
    return density.T, [height * (1 - 1e-9 * number) for number, height in enumerate(heights.tolist(), 1)]


def _crossing(ax: Axes, posterior: Posterior, events: Sequence[tuple[Posterior, bool]], pair: tuple[int, int]) -> None:
    for event, is_selected in events:
        (density, (height,)), colour = _region(event, pair, [EVENT_LEVEL]), BLUE if is_selected else GREY
        places = [_values(event.space, along) for along in pair]
        ax.contourf(*places, density, [height, np.inf], colors=[colour], alpha=min(0.15, 1.5 / len(events)))
        ax.contour(*places, density, [height], colors=[colour], linewidths=0.7)
    density, heights = _region(posterior, pair, [0.68, 0.95])
    places = [_values(posterior.space, along) for along in pair]
    ax.contourf(*places, density, [*heights[::-1], np.inf], colors=[ORANGE, RED], alpha=0.85, zorder=3)
    _plane(ax, *(posterior.space.parameters[along] for along in pair))


def _marginal(ax: Axes, posterior: Posterior, events: Sequence[tuple[Posterior, bool]], along: int) -> None:
    for density, colour, width in [
        *((event, BLUE if kept else GREY, 0.7) for event, kept in events),
        (posterior, RED, 1.8),
    ]:
        log_density = density.marginal(along)[1]
        ax.plot(_values(density.space, along), np.exp(log_density - log_density.max()), color=colour, linewidth=width)
    parameter = posterior.space.parameters[along]
    _across(ax, parameter)
    median = float(parameter.from_axis(posterior.quantiles([0.5])[along][0]))
    ax.set(title=literally(f"{parameter.name}: {parameter.shown(median)}"), ylim=(0, 1.05), yticks=[])


def corner_figure(posterior: Posterior, events: Sequence[tuple[Posterior, bool]], total: int) -> Figure:
    """Draw the signal's posterior over those of some `events` of the `total`, each with whether it was selected."""
    count = len(posterior.space.shape)
    figure, axes = panels(count**2, count, size=(3.6, 3.1))
    for number, ax in enumerate(axes):
        up, across = divmod(number, count)
        if across > up:
            ax.set_axis_off()
        elif across == up:
            _marginal(ax, posterior, events, up)
        else:
            _crossing(ax, posterior, events, (across, up))
    handles = [
        Patch(color=RED, label="the signal, 68%"),
        Patch(color=ORANGE, label="the signal, 95%"),
        Line2D([], [], color=BLUE, label=f"a selected event, {EVENT_LEVEL:.0%}"),
        Line2D([], [], color=GREY, label=f"another event, {EVENT_LEVEL:.0%}"),
    ]
    title = f"{len(events)} of the {total} events are drawn" if len(events) < total else None
    axes[count - 1].legend(handles=handles if events else handles[:2], title=title, frameon=False, loc="center")
    return figure


def _maps(space: SearchSpace, maps: Mapping[str, Array], title: str, label: str, **style: object) -> Figure:
    """Draw a row of panels for each pair of parameters. Along a third, each shows its highest value."""
    pairs = list(combinations(range(len(space.shape)), 2))
    columns = len(maps) if len(maps) > 1 else len(pairs)
    figure, axes = panels(len(pairs) * len(maps), columns, _ONE_PANEL if columns > 1 else (6.0, 4.4), title)
    for ax, (pair, name) in zip(axes, [(pair, name) for pair in pairs for name in maps], strict=True):
        others = tuple(along for along in range(len(space.shape)) if along not in pair)
        highest = maps[name].reshape(space.shape).max(axis=others).T
        places = [_values(space, along) for along in pair]
        image = ax.pcolormesh(*places, highest, shading="gouraud", rasterized=True, **style)  # type: ignore[arg-type]
        _plane(ax, *(space.parameters[along] for along in pair))
        ax.set_title(name, fontsize=10)
    bar = figure.colorbar(image, ax=axes, label=label + (",\nthe highest along the third parameter" if others else ""))
    bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    if isinstance(image.norm, LogNorm):
        bar.ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7)))
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    return figure


def local_map(local: Local, space: SearchSpace, title: str) -> Figure:
    highest = max(local["best_significance"], 3)
    significance = {"": np.array(local["significance"])}
    return _maps(space, significance, title, "local significance [σ]", cmap="Blues", vmin=0, vmax=highest)


def limit_map(limit: UpperLimit, space: SearchSpace) -> Figure:
    named = {
        "observed": limit["observed"],
        "expected": limit["expected"]["+0"],
        "any background": limit["any_background"],
    }
    maps = {
        name: limits for name, values in named.items() if np.isfinite(limits := np.array(values, dtype=float)).any()
    }
    norm = LogNorm(np.nanmin(list(maps.values())), 1.01 * np.nanmax(list(maps.values())))
    return _maps(space, maps, f"{100 * limit['level']:g}% CL upper limits", "signal events", cmap="viridis", norm=norm)
