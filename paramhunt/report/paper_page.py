"""The content of the page of all studies. templates/paper.html lays it out."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from paramhunt.plots.style import Rows, colour_of, column, distinct, groups, panels
from paramhunt.plots.words import capital, words
from paramhunt.report.captions import HEADINGS, caption
from paramhunt.report.findings import finding
from paramhunt.report.pages import Picture, Table, page

_SHOWN_ROWS = 150  # longer tables are in their CSV files only
_SHOWN_EXAMPLES = 3


class _Section(NamedTuple):
    name: str
    heading: str
    finding: str
    description: str
    shown: list[Picture]
    folded: dict[str, list[Picture]]
    tables: dict[str, Table]


def published_figure(rows: Rows) -> Figure:
    figure, axes = panels(len(distinct(rows, "quantity")), 4, (3.3, 3.3))
    for ax, (quantity, quantity_rows) in zip(axes, groups(rows, "quantity"), strict=True):
        for method, points in groups(quantity_rows, "method"):
            ax.errorbar(
                column(points, "published"),
                column(points, "ours"),
                column(points, "ours_error"),
                fmt=".",
                color=colour_of(method),
                label=words(method),
            )
        ends = [min(row["published"] for row in quantity_rows), max(row["published"] for row in quantity_rows)]
        ax.plot(ends, ends, "k:", linewidth=1)
        ax.set(title=capital(words(quantity)), xlabel="published", ylabel="ours")
    axes[0].legend(frameon=False)
    return figure


def _cell(row: Mapping[str, Any], name: str) -> str:
    value, error = row.get(name), row.get(f"{name}_error")
    if not isinstance(value, float):
        return "" if value is None else str(value) if name == "detector" else words(str(value))
    if error:
        digits = max(0, 1 - int(f"{error:e}".partition("e")[2]))
        return f"{value:.{digits}f} ± {error:.{digits}f}"
    return f"{value:.{2 if name.endswith(('spread', 'difference')) and abs(value) < 1 else 4}g}"


def _table(rows: Rows) -> Table:
    filled = dict.fromkeys(key for row in rows for key in row if row[key] is not None)
    names = [key for key in filled if not key.endswith("_error") and key != "quantity"]
    return Table([capital(words(key)) for key in names], [[_cell(row, key) for key in names] for row in rows])


def _tables(study: str, tables: Mapping[str, Rows]) -> dict[str, Table]:
    if study == "published":
        return {words(quantity): _table(rows) for quantity, rows in groups(tables.get(study, []), "quantity")}
    shown = {name: rows for name, rows in tables.items() if name.startswith(study) and 0 < len(rows) <= _SHOWN_ROWS}
    return {words(name): _table(rows) for name, rows in shown.items()}


def _pictures(paths: Sequence[Path], detectors: Sequence[str]) -> dict[str, list[Picture]]:
    """By the detector that ends a file's name, or "" for a figure of all."""
    pictures = defaultdict(list)
    for path in paths:
        detector = max((name for name in detectors if path.stem.endswith(f"_{name}")), key=len, default="")
        title, text = caption(path.stem.removesuffix(f"_{detector}"))
        if detector and not path.stem.startswith("coverage_near_perfect"):  # which has a detector of its own
            title += f"; detector {detector}"
        pictures[detector].append(Picture(title, text, path.read_bytes()))
    return pictures


def _section(study: str, description: str, tables: Mapping[str, Rows], paths: Sequence[Path]) -> _Section:
    """The first detector's figures are shown, and the rest is folded."""
    detectors = list({row["detector"] for rows in tables.values() for row in rows if "detector" in row})
    (_, shown), *others = _pictures(paths, detectors).items() or [("", [])]
    folded = {}
    if study == "examples" and len(shown) > _SHOWN_EXAMPLES:
        shown, folded["The other methods and benchmarks"] = shown[:_SHOWN_EXAMPLES], shown[_SHOWN_EXAMPLES:]
    folded |= {f"The same for the detector {detector}": pictures for detector, pictures in others}
    heading = HEADINGS.get(study, capital(words(study)))
    return _Section(study, heading, finding(study, tables), description, shown, folded, _tables(study, tables))


def report(
    about: str, descriptions: Mapping[str, str], tables: Mapping[str, Rows], figures: Mapping[str, Sequence[Path]]
) -> str:
    """A section for each of `descriptions`, with the figures of that name and the short tables that start with it."""
    sections = [_section(name, text, tables, figures.get(name, ())) for name, text in descriptions.items()]
    return page("paper.html", {"title": "The paper's studies, with paramhunt", "about": about, "sections": sections})
