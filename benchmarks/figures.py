"""The plots of docs/results.md: `python -m benchmarks.figures [PLOT ...]`.

They are drawn from the tables of the detailed pages, so each measured number stands in one place.
"""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from benchmarks.parts import run
from paramhunt.plots.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, Rows, groups, panels, save, where
from paramhunt.quantities import Array

DOCS = Path(__file__).parent.parent / "docs"
_GROUP_WIDTH = 0.8  # of the bars at one mass
_LIMIT_TOYS = 150  # behind each coverage, as in limits.py
_MASS = "Mass in GeV"


def tables(page: str, heading: str) -> list[Rows]:
    """Return the tables between this heading of a page and the next heading, without the cells' backticks."""
    _, *sections = re.split(r"^#+ ", (DOCS / page).read_text(encoding="utf-8"), flags=re.MULTILINE)
    text = dict(section.split("\n", 1) for section in sections)[heading].replace("`", "")
    found: list[Rows] = []
    for block in re.findall(r"(?:^\|.*\n)+", text, flags=re.MULTILINE):
        names, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in block.splitlines())
        found.append([dict(zip(names, row, strict=True)) for row in rows])
    return found


def numbers(rows: Rows, name: str) -> Array:
    """Return a column, with NaN for its empty cells."""
    return np.array([float(row[name].replace(",", "") or "nan") for row in rows])


def _bars(ax: Axes, rows: Rows, columns: Mapping[str, tuple[str, str]]) -> dict[str, Array]:
    """Draw a group of bars at each mass, given each column's label and colour. Return the bars' places."""
    width, places = _GROUP_WIDTH / len(columns), {}
    for number, (name, (label, colour)) in enumerate(columns.items()):
        places[name] = np.arange(len(rows)) + (number + 0.5) * width - _GROUP_WIDTH / 2
        ax.bar(places[name], numbers(rows, name), 0.9 * width, color=colour, label=label)
    ax.set_xticks(range(len(rows)), [f"{row[_MASS]} GeV" for row in rows])
    return places


def _finish(figure: Figure, axes: Sequence[Axes], name: str, legend_columns: int) -> None:
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=legend_columns, frameon=False)
    save(figure, DOCS / f"results_{name}")


def sensitivity() -> None:
    (rows,) = tables("results-sensitivity.md", "Four signal and two background events")
    columns = {
        "Bump hunt": ("Bump hunt", GREY),
        "EPO": ("The paper's EPO", BLUE),
        "Likelihood, smooth": ("Likelihood hunt, smooth", GREEN),
        "Likelihood, known shape": ("Likelihood hunt, known shape", RED),
    }
    figure, axes = panels(3, size=(3.0, 3.1), title="Four signal and two background events")
    for ax, (detector, detector_rows) in zip(axes, groups(rows, "Detector"), strict=True):
        for name, places in _bars(ax, detector_rows, columns).items():
            for place in places[numbers(detector_rows, name) == 0]:
                ax.text(place, 0.03, "0", ha="center", color=columns[name][1])
        ax.set(title=f"detector={detector}", ylim=(0, 3.6))
    axes[0].set_ylabel("Median significance in σ")
    _finish(figure, axes, "sensitivity", 4)


def false_alarms() -> None:
    rows = tables("results-false-alarms.md", "An unknown background")[0]
    figure, axes = panels(2, size=(4.5, 3.3), title="Background alone, with the least favourable of 18 shapes")
    for ax, (level, nominal) in zip(axes, {"p < 0.05": 5, "3σ": 0.135}.items(), strict=True):
        for (detector, detector_rows), marker in zip(groups(rows, "Detector"), "os^", strict=True):
            for test, colour in (("Fixed", RED), ("Smooth", GREEN)):
                rates, label = numbers(detector_rows, f"{test}, {level}"), f"{test} test, {detector}"
                ax.plot(
                    numbers(detector_rows, "Events"), rates, marker=marker, color=colour, fillstyle="none", label=label
                )
        ax.axhline(nominal, color="black", linestyle="--", linewidth=1, label="Nominal rate")
        ax.set(xscale="log", yscale="log", ylim=(0.08, 150), xlabel="Events", ylabel=f"Samples at {level}, in %")
        sizes = [float(row["Events"].replace(",", "")) for row in rows if row[f"Smooth, {level}"]]
        ax.set_xticks(np.unique(sizes))
        ax.minorticks_off()
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    _finish(figure, axes, "false_alarms", 4)


def coverage() -> None:
    cases = {"One weak signal": (BLUE, -0.17), "Three peaks at once": (ORANGE, 0.17)}
    kinds = ["Known rate", "Fitted rate", "Smooth", "Control sample", "Any background"]
    figure, axes = panels(1, size=(9.0, 3.0), title="90% upper limits, with one point for each measured case")
    (ax,) = axes
    for heading, (colour, shift) in cases.items():
        (rows,) = tables("results-coverage.md", heading)
        offsets = shift + 0.035 * (np.arange(len(rows)) - (len(rows) - 1) / 2)
        points = [(place + offsets, numbers(rows, kind)) for place, kind in enumerate(kinds) if kind in rows[0]]
        ax.plot(*np.hstack(points), "o", color=colour, markersize=5, label=heading)
    ax.axhline(0.9, color="black", linestyle="--", linewidth=1, label="Nominal coverage")
    error = (0.9 * 0.1 / _LIMIT_TOYS) ** 0.5
    ax.axhspan(0.9 - error, 0.9 + error, color=GREY, alpha=0.2, linewidth=0, label="Statistical error of one point")
    ax.set_xticks(range(len(kinds)), kinds)
    ax.set(ylim=(0.8, 1.01), ylabel="Coverage")
    _finish(figure, axes, "coverage", 4)


def paper() -> None:
    rows = tables("results-paper.md", "With the same total rate")[0]
    columns = {
        "bump": ("Bump hunt", GREY),
        "eco": ("ECO", ORANGE),
        "epo": ("EPO", BLUE),
        "likelihood_nre": ("Likelihood hunt, the paper's NRE", PURPLE),
        "likelihood": ("Likelihood hunt, sharp", RED),
    }
    figure, axes = panels(2, size=(4.5, 3.3), title="Four signal and two background events, against six of background")
    for ax, detector in zip(axes, ("released_good", "released_poor"), strict=True):
        detector_rows = where(rows, Detector=detector)
        places = _bars(ax, detector_rows, columns)
        points = [(places[name], numbers(detector_rows, f"{name}, published")) for name in ("bump", "eco", "epo")]
        ax.plot(*np.hstack(points), "D", color="black", markerfacecolor="white", markersize=5, label="Published")
        ax.set(title=f"detector={detector}", ylim=(0, 3.8))
    axes[0].set_ylabel("Mean two-sided significance in σ")
    _finish(figure, axes, "paper", 3)


if __name__ == "__main__":
    run(sensitivity, false_alarms, coverage, paper)
