"""Sensitivity against the cleaning threshold and the number of bins. The likelihood hunt has neither."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from paramhunt.errors import check_number
from paramhunt.progress import progress
from paramhunt.stats.separation import separation
from paramhunt.studies.workbench import Bench, Rows, Tables

# Where the rate is known, ⟨Z⟩ mostly counts events, and so favours a network that keeps them all.
OBJECTIVE = "best_fixed_size_z"


def _average(rows: Rows) -> Rows:
    """Over all masses and rates. The rows share events, so their errors add linearly."""
    grouped: dict[tuple[str, str, float], Rows] = {}
    for row in rows:
        grouped.setdefault((row["method"], row["setting"], row["value"]), []).append(row)
    return [
        {"detector": group[0]["detector"], "method": method, "setting": setting, "value": value}
        | {name: float(np.mean([row[name] for row in group])) for name in ("mean_z", "mean_z_error")}
        for (method, setting, value), group in grouped.items()
    ]


def run(
    bench: Bench,
    thresholds: Sequence[float],
    n_bins: Sequence[int],
    mu_b: Sequence[float],
    mu_s: Sequence[float],
    fixed_size: int,
    fixed_signal: Sequence[int],
) -> Tables:
    check_number("study.fixed_size", fixed_size, 2, 30, whole=True)
    for name, values, top in (
        ("thresholds", thresholds, 1),
        ("mu_b", mu_b, 30),
        ("mu_s", mu_s, 30),
        ("fixed_signal", fixed_signal, fixed_size),
    ):
        for value in values or [None]:
            check_number(f"study.{name}", value, 0, top, above=True)
    tables: Tables = {"threshold": [], "threshold_fixed_size": []}
    for label in progress(bench.labels, "thresholds"):
        setting = "n_bins" if label == "bump" else "none" if bench.is_likelihood(label) else "threshold"
        scan = tuple({"n_bins": n_bins, "threshold": thresholds}.get(setting, ()))
        poisson: list[Any] = [
            ("threshold", {"mu_b": b, "mu_s": s}, b, b, s, {"known": b}) for b, s in product(mu_b, mu_s)
        ]
        fixed = [
            (
                "threshold_fixed_size",
                {"n_events": fixed_size, "n_signal": s},
                fixed_size,
                fixed_size - s,
                s,
                {"fixed": True},
            )
            for s in fixed_signal
        ]
        for mass, (table, point, mu_null, background, signal, options) in product(bench.points, [*poisson, *fixed]):
            nulls = bench.null(label, mass, mu_null, scan=scan, **options)
            toys = bench.toys(label, mass, background, signal, scan=scan, **options)
            tables[table] += [
                bench.row(label, mass, **point, setting=setting, value=value, **separation(null, mixed))
                for value, null, mixed in zip(scan or [None], nulls, toys, strict=True)
            ]
        bench.forget()
    return tables | {"threshold_average": _average(tables["threshold"])}


def metrics(tables: Tables) -> dict[str, float]:
    found: dict[str, float] = {}
    for row in sorted(tables["threshold_average"], key=lambda row: row["mean_z"]):
        found[f"best_mean_z/{row['method']}"] = found["best_mean_z"] = row["mean_z"]
        if row["value"] is not None:
            found[f"best_{row['setting']}/{row['method']}"] = row["value"]
    for row in sorted(_average(tables["threshold_fixed_size"]), key=lambda row: row["mean_z"]):
        for name, column in ((OBJECTIVE, "mean_z"), (f"{OBJECTIVE}_error", "mean_z_error")):
            found[f"{name}/{row['method']}"] = found[name] = row[column]
    return found
