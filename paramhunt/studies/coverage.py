"""Do the intervals hold the true mass as often as they claim?"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from paramhunt.config import load_simulator
from paramhunt.errors import check_number
from paramhunt.models.trained import Model, PosteriorModel
from paramhunt.progress import progress
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats import intervals
from paramhunt.studies.coverage_map import coverage_map
from paramhunt.studies.selection import log_posteriors, select
from paramhunt.studies.workbench import METHODS, Bench, Rows, Tables
from paramhunt.training.held_out_scores import LEVELS

OBJECTIVE = "log_posterior"
_PIECE = 500
_REGIONS = ("highest", "central")
Key = tuple[str, float | None, str, int, int]  # method, mass, scenario, signal and background events


class _Tally:
    """The credibility at which each toy's region first holds the truth."""

    def __init__(self) -> None:
        self.seen: dict[Key, list[Array]] = defaultdict(list)

    def add(self, keys: dict[Key, Array | slice], log_posterior: Array, grid: Array, truth: Array) -> None:
        values = np.stack([intervals.credibility(log_posterior, grid, truth, region) for region in _REGIONS])
        for key, chosen in keys.items():
            self.seen[key].append(values[:, chosen])

    def rows(self, bench: Bench) -> Iterator[dict[str, object]]:
        for (label, mass, scenario, signal, background), pieces in self.seen.items():
            for region, values in zip(_REGIONS, np.hstack(pieces), strict=True):
                what = {"scenario": scenario, "n_signal": signal, "n_background": background, "region": region}
                for level, share, error in (
                    zip(LEVELS, *intervals.coverage(values, LEVELS), strict=True) if len(values) else ()
                ):
                    measured = {"level": float(level), "coverage": float(share), "coverage_error": float(error)}
                    yield bench.row(label, mass, **what, **measured, toys=len(values))


def _signals(bench: Bench, mass: float | None, members: int, *labels: str) -> Iterator[tuple[int, Array, Array]]:
    """Pieces of toys whose events share their parameters: (start, (toys, members, features), truth on the axis)."""
    for start in range(0, bench.effort.count, _PIECE):
        size, seed = min(_PIECE, bench.effort.count - start), derive(bench.seed, "coverage", str(mass), start, *labels)
        values = bench.detector.draw(size, seed, **({} if mass is None else bench.points[mass]))
        events = bench.detector.simulate(np.repeat(values, members, axis=0), seed)
        yield start, events.reshape(size, members, -1), bench.parameter.to_axis(values[:, 0])


def _pure(bench: Bench, tally: _Tally, combined: Sequence[int]) -> Rows:
    rows = []
    for kind, model in progress(bench.posteriors.items(), "coverage"):
        at_truth = []
        for _, events, truth in _signals(bench, None, max(combined), "pure"):
            each = log_posteriors(model, events)
            at_truth.append(
                np.mean([intervals.value_at(one, model.grid, truth) for one in each.swapaxes(0, 1)], axis=0)
            )
            for n in combined:
                tally.add(
                    {(kind, None, "signal_only", n, 0): slice(None)},
                    intervals.combine(each[:, :n], model.grid),
                    model.grid,
                    truth,
                )
        values = np.concatenate(at_truth)
        rows.append(
            bench.row(
                kind,
                None,
                log_posterior=float(values.mean()),
                log_posterior_error=float(values.std() / len(values) ** 0.5),
            )
        )
    return rows


def _mixed(bench: Bench, tally: _Tally, mixes: dict[str, Sequence[int]]) -> None:
    most, extra = (max(mix[k] for mix in mixes.values()) for k in (0, 1))
    masses: list[float | None] = [None, *bench.points]
    starts = progress(range(0, bench.effort.count, _PIECE), "coverage with background")
    for _, *pieces in zip(starts, *(_signals(bench, mass, most, "mixed") for mass in masses), strict=True):
        start, size = pieces[0][0], len(pieces[0][1])
        others = bench.background.sample(bench.detector, size * extra, derive(bench.seed, "coverage", start)).reshape(
            size, extra, -1
        )
        theirs = {kind: log_posteriors(model, others) for kind, model in bench.posteriors.items()}
        for mass, (_, signal, truth) in zip(masses, pieces, strict=True):
            ours = {kind: log_posteriors(model, signal) for kind, model in bench.posteriors.items()}
            for scenario, (s, b) in mixes.items():
                events = np.hstack([signal[:, :s], others[:, :b]])
                each = {kind: np.hstack([ours[kind][:, :s], theirs[kind][:, :b]]) for kind in ours}
                for label in bench.labels:
                    method = bench.method(label, mass or float(np.median(list(bench.points))))
                    kept, log_posterior = select(bench, method, events, each[bench.posterior_name(label)])
                    wrong = ~kept[:, :s].all(axis=1) if scenario == "signal_dropped" else kept[:, s:].any(axis=1)
                    keys: dict[Key, Any] = {
                        (label, mass, scenario, s, b): wrong,
                        (label, mass, "with_background", s, b): slice(None),
                    }
                    tally.add(keys, log_posterior, method.posterior.grid, truth)


def further_models(bench: Bench, reference_detector: str | None, **_: object) -> list[Model]:
    """Those of the reference detector, if it has the same kind of simulator."""
    if not reference_detector:
        return []
    reference = load_simulator(reference_detector)
    if not isinstance(bench.detector.simulator, type(reference.simulator)):
        return []
    return [
        bench.models([kind], reference, None) for kind in bench.posteriors if kind not in bench.own or kind in METHODS
    ]


def _near_perfect(bench: Bench, models: list[Model]) -> Rows:
    """Where the observable measures the mass, an optimal posterior is as wide as the observable scatters."""
    rows = []
    for model in models:
        detector, kind = model.detector, model.kind
        assert isinstance(model, PosteriorModel)
        for point in detector.benchmarks:
            events = detector.sample(bench.effort.count, seed=derive(bench.seed, "near perfect"), **point)
            pieces = np.array_split(events, 1 + len(events) // 2000)
            widths = np.concatenate([intervals.width(model.log_posterior(piece), model.grid) for piece in pieces])
            scatter, n = float(detector.observable(events).std()), len(events)
            measured = {"posterior_width": float(widths.mean()), "posterior_width_error": float(widths.std() / n**0.5)}
            measured |= {"observable_width": scatter, "observable_width_error": scatter / (2 * n) ** 0.5}
            rows.append({"detector": detector.name, "method": kind, "mass": point["mass"], **measured})
    return rows


def run(
    bench: Bench,
    combined: Sequence[int],
    signal_dropped: Sequence[int],
    background_kept: Sequence[int],
    reference_detector: str | None,
    map_sizes: Sequence[int] = (),
    map_places: Sequence[Sequence[float]] = ((0.5,),),
    map_toys: int = 100,
) -> Tables:
    check_number("study.map_toys", map_toys, 1, whole=True)
    for size in map_sizes:
        check_number("study.map_sizes", size, 1, 1000, whole=True)
    for share in np.concatenate(map_places):
        check_number("study.map_places", share, 0, 1)
    for count in (*combined, *signal_dropped, *background_kept):
        check_number("study: a number of events", count, 1, 16 if count in combined else 6, whole=True)
    tally = _Tally()
    quality = _pure(bench, tally, combined)
    _mixed(bench, tally, {"signal_dropped": signal_dropped, "background_kept": background_kept})
    tables = {"coverage": list(tally.rows(bench)), "coverage_log_posterior": quality}
    tables["coverage_map"] = coverage_map(bench, map_sizes, map_places, min(map_toys, bench.effort.count))
    if models := further_models(bench, reference_detector):
        tables["coverage_near_perfect"] = _near_perfect(bench, models)
    return tables


def metrics(tables: Tables) -> dict[str, float]:
    found = {f"{OBJECTIVE}/{row['method']}": row[OBJECTIVE] for row in tables["coverage_log_posterior"]}
    best = max(tables["coverage_log_posterior"], key=lambda row: row[OBJECTIVE])
    found |= {name: best[name] for name in (OBJECTIVE, f"{OBJECTIVE}_error")}
    for row in tables["coverage"]:
        if (
            row["mass"] is None
            and row["level"] in (0.68, 0.95)
            and row["region"] == "highest"
            and row["scenario"] in ("signal_only", "with_background")
        ):
            found[f"coverage_{round(100 * row['level'])}/{row['method']}/{row['n_signal']}+{row['n_background']}"] = (
                row["coverage"]
            )
    for row in sorted(tables.get("coverage_map", []), key=lambda row: -row["coverage"]):
        if row["interval"] == "reported":
            found[f"lowest_coverage_{round(100 * row['level'])}/{row['method']}"] = row["coverage"]
    return found
