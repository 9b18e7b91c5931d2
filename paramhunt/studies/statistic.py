"""The statistic under both hypotheses, and how far apart its two distributions are."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from paramhunt.errors import check_number
from paramhunt.progress import progress
from paramhunt.quantities import Array
from paramhunt.stats.separation import jackknife, separation, wasserstein
from paramhunt.studies.workbench import Bench, Rows, Tables, averages, known_rate

OBJECTIVE = "mean_z"


def _histogram(toys: Array) -> Rows:
    """In bins of 1."""
    bins = np.rint(toys).astype(int)
    shares = np.array([np.bincount(row - bins.min(), minlength=np.ptp(bins) + 1) / len(row) for row in bins])
    errors = shares.std(axis=0, ddof=1) / np.sqrt(len(toys))
    return [
        {"statistic": int(bins.min() + k), "probability": float(share), "probability_error": float(error)}
        for k, (share, error) in enumerate(zip(shares.mean(axis=0), errors, strict=True))
    ]


def _distance(null: Array, signal: Array) -> dict[str, float]:
    value, error = jackknife(lambda used: np.array(wasserstein(null[used], signal[used])), len(null))
    return {"wasserstein": float(value), "wasserstein_error": float(error)}


def run(bench: Bench, points: Sequence[Mapping[str, float]], toy_factor: int = 1) -> Tables:
    check_number("study.toy_factor", toy_factor, 1, whole=True)
    tables: Tables = {"statistic": [], "statistic_distributions": []}
    for label, mass, point in progress(product(bench.labels, bench.points, points), "statistic"):
        rates = {name: point[name] for name in ("mu_b_null", "mu_b", "mu_s")}
        for name, value in rates.items():
            check_number(f"study.points.{name}", value, 0, 30, above=name == "mu_b_null")
        known = known_rate(**rates)
        null = bench.null(label, mass, rates["mu_b_null"], known=known)[0]
        signal = bench.toys(
            label, mass, rates["mu_b"], rates["mu_s"], known=known, count=toy_factor * bench.effort.count
        )[0]
        tables["statistic"].append(
            bench.row(label, mass, **rates, **separation(null, signal), **_distance(null, signal))
        )
        for hypothesis, toys in (("background", null), ("signal", signal)):
            bars = _histogram(toys)
            tables["statistic_distributions"] += [
                bench.row(label, mass, **rates, hypothesis=hypothesis, **bar) for bar in bars
            ]
    return tables


def metrics(tables: Tables) -> dict[str, float]:
    return averages(tables["statistic"], OBJECTIVE)
