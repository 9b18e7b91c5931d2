"""Signal pairs against background pairs."""

from collections.abc import Sequence

import numpy as np

from paramhunt.analysis.methods.protocol import Method
from paramhunt.errors import check_number
from paramhunt.models.trained import Model, PairModel
from paramhunt.progress import progress
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.bump import bump_statistic
from paramhunt.stats.roc import auc, background_efficiency
from paramhunt.stats.separation import jackknife
from paramhunt.stats.toys import Rate, Toys
from paramhunt.studies.workbench import Bench, Rows, Tables, averages
from paramhunt.training.held_out_scores import EFFICIENCIES

OBJECTIVE = "auc"
_GROUPS = 10


def _pairs(events: Array) -> Toys:
    return Toys(np.arange(len(events), dtype=np.int32).reshape(-1, 2), np.full(len(events) // 2, 2))


def _scores(bench: Bench, scorer: PairModel | Method, events: Array) -> Array:
    """The likelihood hunt scores a pair by the evidence in those two events."""
    if isinstance(scorer, PairModel):
        return scorer.pair_scores(events, _pairs(events).members.T.astype(np.int64))
    return scorer.statistic(scorer.prepare(events, bench.background), _pairs(events), Rate())


def _measures(signal: Array, background: Array, threshold: float | None) -> dict[str, float]:
    def estimate(used: Array) -> Array:
        ours, theirs = (scores.reshape(_GROUPS, -1)[used].ravel() for scores in (signal, background))
        return 1 / np.maximum(background_efficiency(ours, theirs, [0.8, 0.9]), 1 / len(theirs))

    (at_80, at_90), (error_80, error_90) = (part.tolist() for part in jackknife(estimate, _GROUPS))
    found = dict(zip(("auc", "auc_error"), auc(signal, background), strict=True))
    found |= {
        "rejection_80": at_80,
        "rejection_80_error": error_80,
        "rejection_90": at_90,
        "rejection_90_error": error_90,
    }
    return found if threshold is None else found | _share("efficiency_at_threshold", signal > threshold)


def _share(name: str, passed: Array) -> dict[str, float]:
    return {name: float(passed.mean()), f"{name}_error": float(passed.std() / np.sqrt(len(passed)))}


def _over_trainings(measured: Rows) -> dict[str, float]:
    """`_error` is from the test events, which the trainings share; `_spread` is the trainings' standard deviation."""
    row: dict[str, float] = {"trainings": len(measured)}
    for name in measured[0]:
        values = [one[name] for one in measured]
        row[name] = float(np.mean(values))
        if len(values) > 1 and not name.endswith("_error"):
            row[f"{name}_spread"] = float(np.std(values, ddof=1))
    return row


def _bump_points(bench: Bench, signal: Array, background: Array, n_bins: Sequence[int]) -> Rows:
    """A pair passes if one window holds both its events."""
    bounds = bench.detector.observable_range
    ours, theirs = (
        bump_statistic(bench.detector.observable(e), _pairs(e), bounds, n_bins).T == 2 for e in (signal, background)
    )
    return [
        {"n_bins": bins, **_share("efficiency", a), **_share("background_efficiency", b)}
        for bins, a, b in zip(n_bins, ours, theirs, strict=True)
    ]


def further_models(bench: Bench, trainings: int, **_: object) -> list[Model]:
    """The pair networks again, with the seeds from 1 on."""
    check_number("study.trainings", trainings, 1, whole=True)
    kinds = [own.kind for own in bench.own.values() if isinstance(own, PairModel)]
    return [bench.models([kind], bench.detector, seed) for kind in dict.fromkeys(kinds) for seed in range(1, trainings)]


def run(bench: Bench, trainings: int, n_bins: Sequence[int]) -> Tables:
    further = further_models(bench, trainings)
    n = 2 * _GROUPS * -(-bench.effort.count // _GROUPS)
    background = bench.background.sample(bench.detector, n, derive(bench.seed, "roc"))
    signals = {mass: bench.signal(mass, n, "roc") for mass in bench.points}
    tables: Tables = {"roc": [], "roc_curves": [], "roc_trainings": []}
    for label in progress(bench.labels, "ROC curves"):
        own = bench.own.get(label)
        if own is None:
            for mass, signal in signals.items():
                tables["roc_curves"] += [
                    bench.row(label, mass, **p) for p in _bump_points(bench, signal, background, n_bins)
                ]
            continue
        scorers: list[PairModel | Method] = [bench.method(label, next(iter(signals)))]
        if paired := isinstance(own, PairModel):
            scorers = [model for model in (own, *further) if isinstance(model, PairModel) and model.kind == own.kind]
        theirs = [_scores(bench, scorer, background) for scorer in scorers]
        for mass, signal in signals.items():
            ours = [_scores(bench, scorer, signal) for scorer in scorers]
            measured = [_measures(a, b, bench.threshold if paired else None) for a, b in zip(ours, theirs, strict=True)]
            tables["roc"].append(bench.row(label, mass, **_over_trainings(measured)))
            tables["roc_trainings"] += [bench.row(label, mass, training=k, **one) for k, one in enumerate(measured)]
            passing = np.mean(
                [background_efficiency(a, b, EFFICIENCIES) for a, b in zip(ours, theirs, strict=True)], axis=0
            )
            tables["roc_curves"] += [
                bench.row(
                    label,
                    mass,
                    efficiency=a,
                    background_efficiency=b,
                    background_efficiency_error=(2 * b * (1 - b) / n) ** 0.5,
                )
                for a, b in zip(EFFICIENCIES.tolist(), passing.tolist(), strict=True)
            ]
    return tables


def metrics(tables: Tables) -> dict[str, float]:
    return averages(tables["roc"], OBJECTIVE) if tables["roc"] else {}
