"""One self-contained HTML page of all studies."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from paramhunt.plots.style import METHOD_COLOURS, Rows, column, distinct, groups, panels, where

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ddd } nav a { margin-right: 1rem; white-space: nowrap }
.wide { overflow-x: auto }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums; margin: 1rem 0 }
th, td { padding: .2rem .7rem; text-align: left; white-space: nowrap } th { border-bottom: 2px solid #888 }
tbody tr:nth-child(even) { background: #f4f4f4 } figure { margin: 1.5rem 0 } img { max-width: 100% }
figcaption, summary { color: #555; font-size: 14px } summary { cursor: pointer }
"""
_SHOWN_ROWS = 60


def published_figure(rows: Rows) -> Figure:
    figure, axes = panels(len(distinct(rows, "quantity")), 4, (3.3, 3.3))
    for ax, (quantity, own) in zip(axes, groups(rows, "quantity"), strict=True):
        for method, points in groups(own, "method"):
            ax.errorbar(
                column(points, "published"),
                column(points, "ours"),
                column(points, "ours_error"),
                fmt=".",
                color=METHOD_COLOURS[method],
                label=method,
            )
        ends = [min(row["published"] for row in own), max(row["published"] for row in own)]
        ax.plot(ends, ends, "k:", linewidth=1)
        ax.set(title=quantity, xlabel="published", ylabel="ours")
    axes[0].legend(frameon=False)
    return figure


def _cell(row: Mapping[str, Any], name: str) -> str:
    value, error = row.get(name), row.get(f"{name}_error")
    if not isinstance(value, float):
        return "" if value is None else escape(str(value))
    if error:
        digits = max(0, 1 - int(f"{error:e}".partition("e")[2]))
        return f"{value:.{digits}f} ± {error:.{digits}f}"
    return f"{value:.{2 if name.endswith(('spread', 'difference')) and abs(value) < 1 else 4}g}"


def _table(name: str, rows: Rows) -> str:
    names = [
        key for key in dict.fromkeys(k for row in rows for k in row if row[k] is not None) if not key.endswith("_error")
    ]
    head = "".join(f"<th>{escape(key)}</th>" for key in names)
    body = "".join("<tr>" + "".join(f"<td>{_cell(row, key)}</td>" for key in names) + "</tr>" for row in rows)
    table = f'<div class="wide"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'
    opening = "<details open>" if len(rows) <= 24 else "<details>"
    return f"{opening}<summary>Table: {escape(name)}</summary>{table}</details>"


def _figure(path: Path, folded: bool = False) -> str:
    source, name = base64.b64encode(path.read_bytes()).decode(), escape(path.stem)
    image = f'<img alt="{name}" src="data:image/png;base64,{source}">'
    return (
        f"<details><summary>{name}</summary>{image}</details>"
        if folded
        else f"<figure><figcaption>{name}</figcaption>{image}</figure>"
    )


def report(
    about: str, descriptions: Mapping[str, str], tables: Mapping[str, Rows], figures: Mapping[str, Sequence[Path]]
) -> str:
    """A section for each of `descriptions`, with the figures of that name and the short tables that start with it."""
    parts = [f"<h1>paramhunt: the paper's results</h1><p>{escape(about)}</p>"]
    parts.append("<nav>" + " ".join(f'<a href="#{name}">{name}</a>' for name in descriptions) + "</nav>")
    for name, description in descriptions.items():
        parts.append(f'<h2 id="{name}">{name}</h2><p>{escape(description)}</p>')
        parts += [_figure(path, name == "examples" and k >= 3) for k, path in enumerate(figures.get(name, ()))]
        for title, rows in tables.items():
            if title == name == "published":
                parts += [
                    _table(quantity, where(rows, quantity=quantity)).replace("<details>", "<details open>")
                    for quantity in distinct(rows, "quantity")
                ]
            elif title.startswith(name) and 0 < len(rows) <= _SHOWN_ROWS:
                parts.append(_table(title, rows))
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">'
    head += f"<title>paramhunt</title><style>{_STYLE}</style>"
    return f'<!doctype html><html lang="en"><head>{head}</head><body>{"".join(parts)}</body></html>'
