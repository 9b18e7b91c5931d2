"""Our figures beside the published ones.

published.csv quotes the ROC tables of arXiv:2407.20329, and ⟨Z⟩ as computed from the results that Alessandro Morandini
released at github.com/amorandini/param_hunt.
"""

import csv
from pathlib import Path

from paramhunt.config import load_simulator
from paramhunt.physics.detector import Detector
from paramhunt.studies.workbench import Rows, Tables


def compare(detector: Detector, tables: Tables) -> Rows:
    """Empty unless the detector is one of those that the published figures were made with."""
    with Path(__file__).with_suffix(".csv").open(encoding="utf-8") as file:
        quoted = [row for row in csv.DictReader(file) if row["detector"] == detector.name]
    if not quoted or load_simulator(detector.name).identity != detector.identity:
        return []
    rows = []
    for theirs in quoted:
        quantity = theirs["quantity"]
        place = {key: float(theirs[key]) for key in ("mass", "mu_b_null", "mu_b", "mu_s") if theirs[key]}
        measured = [
            row for name in ("statistic", "sensitivity", "roc") for row in tables.get(name, []) if quantity in row
        ]
        matching = [row for row in measured if row["method"] == theirs["method"] and place.items() <= row.items()]
        if matching:
            ours = matching[0]
            rows.append(
                {"detector": detector.name, "method": ours["method"], "quantity": quantity, **place}
                | {
                    "ours": ours[quantity],
                    "ours_error": ours[f"{quantity}_error"],
                    "ours_spread": ours.get(f"{quantity}_spread"),
                }
                | {"published": float(theirs["value"]), "published_spread": float(theirs["spread"] or 0) or None}
                | {"difference": ours[quantity] - float(theirs["value"])}
            )
    return rows
