"""⟨Z⟩ over the background and signal rates, for both nulls, and the gain over the bump hunt."""

import math
from itertools import product

import numpy as np

from paramhunt.errors import check_number
from paramhunt.progress import progress
from paramhunt.stats.separation import separation
from paramhunt.studies.workbench import Bench, Tables, averages, known_rate

OBJECTIVE = "mean_z"


def run(bench: Bench, step: float, max_mu_b: float, max_mu_s: float) -> Tables:
    """Rates start at `step`: without background any event is a discovery, and without signal there is none to find."""
    check_number("study.step", step, 0, above=True)
    check_number("study.max_mu_b", max_mu_b, step, 30)
    check_number("study.max_mu_s", max_mu_s, step, 30)
    mu_bs, mu_ss = ((step * np.arange(1, int(top / step + 1e-9) + 1)).round(9).tolist() for top in (max_mu_b, max_mu_s))
    rows = {}
    points = list(product(bench.points, ("same_background", "same_total"), mu_bs, mu_ss))
    for label in bench.labels:
        for mass, null, mu_b, mu_s in progress(points, f"sensitivity, {label}"):
            rates = {"mu_b_null": round(mu_b + mu_s * (null == "same_total"), 9), "mu_b": mu_b, "mu_s": mu_s}
            known = known_rate(**rates)
            background = bench.null(label, mass, rates["mu_b_null"], known=known)[0]
            measured = separation(background, bench.toys(label, mass, mu_b, mu_s, known=known)[0])
            rows[label, mass, null, mu_b, mu_s] = bench.row(label, mass, **rates, **measured, null_hypothesis=null)
        bench.forget()
    for (label, mass, null, mu_b, mu_s), row in rows.items():
        if bump := rows.get(("bump", mass, null, mu_b, mu_s)):
            row["gain_over_bump"] = row["mean_z"] - bump["mean_z"]
            row["gain_over_bump_error"] = (
                0.0 if label == "bump" else math.hypot(row["mean_z_error"], bump["mean_z_error"])
            )
    return {"sensitivity": list(rows.values())}


def metrics(tables: Tables) -> dict[str, float]:
    return averages(tables["sensitivity"], OBJECTIVE)
