"""The plot of docs/results.md, drawn from that page's table: `python -m benchmarks.figures`."""

import re
from pathlib import Path

import numpy as np

from paramhunt.plots.style import BLUE, GREEN, GREY, RED, Rows, groups, panels, save

DOCS = Path(__file__).parent.parent / "docs"
_WIDTH = 0.2  # of a bar, if the masses are 1 apart
_COLOURS = {"Bump hunt": GREY, "EPO": BLUE, "Likelihood, smooth": GREEN, "Likelihood, known shape": RED}


def _first_table() -> Rows:
    text = (DOCS / "results.md").read_text(encoding="utf-8").replace("`", "")
    lines = re.findall(r"(?:^\|.*\n)+", text, flags=re.MULTILINE)[0].splitlines()
    names, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return [dict(zip(names, row, strict=True)) for row in rows]


def sensitivity() -> None:
    figure, axes = panels(2, size=(4.0, 3.1), title="Four signal and two background events")
    for ax, (detector, rows) in zip(axes, groups(_first_table(), "Detector"), strict=True):
        for number, (name, colour) in enumerate(_COLOURS.items()):
            places, heights = np.arange(len(rows)) + (number - 1.5) * _WIDTH, [float(row[name]) for row in rows]
            bars = ax.bar(places, heights, 0.9 * _WIDTH, color=colour, label=name)
            ax.bar_label(bars, ["" if height else "0" for height in heights], color=colour)
        ax.set_xticks(range(len(rows)), [f"{row['Mass in GeV']} GeV" for row in rows])
        ax.set(title=f"detector={detector}", ylim=(0, 3.6))
    axes[0].set_ylabel("Median significance in σ")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    save(figure, DOCS / "results_sensitivity")


if __name__ == "__main__":
    sensitivity()
