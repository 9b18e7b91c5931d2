"""What all figures share. They are made without pyplot, so they need no display and leave no state."""

import io
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator

from paramhunt.io.atomic import atomic
from paramhunt.quantities import Array, Parameter

Rows = Sequence[Mapping[str, Any]]
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#808080",
)
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY)
METHOD_COLOURS = {
    "bump": GREY, "eco": ORANGE, "epo": BLUE, "epo_sharp": SKY, "likelihood": RED, "likelihood_nre": PURPLE,
    "nre": BLUE, "sharp": RED, "exact": GREEN, "eco_twin": GREEN, "overlap": "#000000",
}  # fmt: skip
_FURTHER_COLOURS = ("#332288", "#999933", "#882255", "#44AA99", "#AA4499", "#663300")
_further: dict[str, str] = {}
# The labelled ticks in a decade, by the ratio of an axis's ends. Each choice gives about five to ten.
_TICKS = {12: (1, 1.5, 2, 3, 4, 5, 7), 50: (1, 2, 3, 5), 1000: (1, 2, 5), math.inf: (1,)}
_LEGEND_ROW = 12  # points
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def colour_of(method: str) -> str:
    """A user's model keeps the colour that it first got."""
    if method in METHOD_COLOURS:
        return METHOD_COLOURS[method]
    return _further.setdefault(method, _FURTHER_COLOURS[len(_further) % len(_FURTHER_COLOURS)])


def as_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Without pyplot, a notebook would show a figure's name only."""
        return as_png(self)


def panels(
    count: int, columns: int = 3, size: tuple[float, float] = (4.0, 3.1), title: str = ""
) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    height = size[1] * rows + (0.3 if title else 0)
    figure = _NotebookFigure(figsize=(size[0] * columns, height), layout="constrained")
    if title:
        figure.suptitle(title)
    axes = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def plain_log_axis(ax: Axes, low: float, high: float) -> None:
    """A logarithmic x axis with ordinary numbers on it; a linear one if the range is short."""
    if 0 < 4 * low < high:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=next(subs for ratio, subs in _TICKS.items() if high < ratio * low)))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())


def _power_of_ten(value: float, _: object) -> str:
    exponent = round(math.log10(value))
    return f"{value:g}" if abs(exponent) < 3 else "10" + str(exponent).translate(_SUPERSCRIPTS)


def decade_axis(ax: Axes) -> None:
    """A logarithmic y axis. Matplotlib's own has minor ticks and typeset labels, which are slow to draw."""
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    if 10 * low < high <= 1000 * low and low > 1e-3 and high < 1e5:  # few enough decades for plain numbers between
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.yaxis.set_minor_locator(NullLocator())
    elif high > 100 * low:
        ax.yaxis.set_major_formatter(FuncFormatter(_power_of_ten))
        ax.yaxis.set_minor_locator(NullLocator())


def legend_above(ax: Axes, columns: int, handles: Sequence[Artist] | None = None) -> None:
    """Put the legend between the axes and their title, where it can cover no data."""
    style = {"frameon": False, "fontsize": 8, "borderaxespad": 0, "columnspacing": 1, "handlelength": 1.5}
    legend = ax.legend(handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, **style)
    rows = math.ceil(len(legend.get_texts()) / columns)
    ax.set_title(ax.get_title(), fontsize=ax.title.get_fontsize(), pad=_LEGEND_ROW * (0.7 + rows))


def mark_named(ax: Axes, value: float | None, parameter: Parameter) -> None:
    if value is not None:
        ax.axvline(value, color=GREEN, linestyle="--", linewidth=1, label=f"named {parameter.name}")


def literally(text: str) -> str:
    """Matplotlib would typeset what stands between two dollar signs, and fail on what is no formula."""
    return text.replace("$", r"\$")


def label_of(parameter: Parameter) -> str:
    """Its symbol may be a formula, and its unit is text."""
    return replace(parameter, unit=literally(parameter.unit)).label


def parameter_axis(ax: Axes, parameter: Parameter, bounds: Sequence[float] | None = None) -> None:
    low, high = parameter.from_axis(np.array(parameter.bounds if bounds is None else bounds))
    if parameter.log:
        plain_log_axis(ax, low, high)
    ax.set(xlim=(low, high), xlabel=label_of(parameter))


def named(parameter: Parameter, value: float | None) -> str:
    if value is None:
        return f"{parameter.name} from the prior"
    return f"{parameter.name} {literally(parameter.shown(value, 6))}"


def where(rows: Rows, **wanted: Any) -> Rows:
    return [row for row in rows if all(row.get(key) == value for key, value in wanted.items())]


def distinct(rows: Rows, key: str) -> list[Any]:
    return list(dict.fromkeys(row[key] for row in rows))


def groups(rows: Rows, key: str) -> Iterator[tuple[Any, Rows]]:
    return ((value, where(rows, **{key: value})) for value in distinct(rows, key))


def column(rows: Rows, key: str) -> Array:
    return np.array([row.get(key) for row in rows], dtype=float)


def band(ax: Axes, rows: Rows, x: str, y: str, **style: Any) -> None:
    """A line with its Monte Carlo error, if the rows have one."""
    xs, ys, errors = column(rows, x), column(rows, y), np.nan_to_num(column(rows, f"{y}_error"))
    (line,) = ax.plot(xs, ys, **style)
    ax.fill_between(xs, ys - errors, ys + errors, color=line.get_color(), alpha=0.2, linewidth=0)


def save(figure: Figure, stem: Path, formats: Sequence[str] = ("png",), dpi: int = 100) -> Path:
    """Returns the first file."""
    paths = [stem.with_name(f"{stem.name}.{ending}") for ending in formats]
    for ending, path in zip(formats, paths, strict=True):
        with atomic(path) as partial:
            figure.savefig(partial, format=ending, dpi=dpi)
        figure.set_layout_engine("none")  # the layout stands; finding it is the slow part
    return paths[0]
