"""Signal pairs against background pairs."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from paramhunt.analysis.methods.protocol import Method
from paramhunt.errors import check_number
from paramhunt.models.file import own_classes
from paramhunt.models.store import SHIPPED_NAMES
from paramhunt.models.trained import Model, PairModel, PosteriorModel
from paramhunt.progress import progress
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.bump import bump_statistic
from paramhunt.stats.roc import auc, background_efficiency
from paramhunt.stats.separation import jackknife
from paramhunt.stats.toys import Rate, Toys
from paramhunt.studies.workbench import METHODS, Bench, Rows, Tables, averages
from paramhunt.training.held_out_scores import EFFICIENCIES

OBJECTIVE = "auc"
OVERLAP = "overlap"  # the label of the reference
_GROUPS = 10
_PIECE = 4000  # events
Scorer = PairModel | PosteriorModel | Method


def _pairs(events: Array) -> Toys:
    return Toys(np.arange(len(events), dtype=np.int32).reshape(-1, 2), np.full(len(events) // 2, 2))


def _overlaps(model: PosteriorModel, events: Array) -> Array:
    """The best score that the hunted parameter allows, ∫ p(m | x₁) p(m | x₂) / π(m) dm, for each two rows."""
    space, found = model.search_space if model.search_space.is_joint else model.fine_space, []
    log_posterior = partial(model.log_posterior_in, space=space) if space.is_joint else model.log_posterior
    for piece in np.array_split(events.reshape(-1, 2, events.shape[1]), 1 + len(events) // _PIECE):
        first, second = (np.exp(log_posterior(members), dtype=float) for members in (piece[:, 0], piece[:, 1]))
        found.append(space.weights.sum() * (first * second) @ space.weights)
    return np.concatenate(found)


def _scores(bench: Bench, scorer: Scorer, events: Array) -> Array:
    """The likelihood hunt scores a pair by the evidence in those two events, and a posterior model by their overlap."""
    if isinstance(scorer, PairModel):
        return scorer.pair_scores(events, _pairs(events).members.T.astype(np.int64))
    if isinstance(scorer, PosteriorModel):
        return _overlaps(scorer, events)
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


def _again(bench: Bench, label: str, trainings: int) -> list[Model]:
    """One of our pair networks with the seeds from 1 on. A user's is as it was given."""
    model = bench.own.get(label)
    is_ours = isinstance(model, PairModel) and label in (*METHODS, *SHIPPED_NAMES) and not own_classes(model.info)
    is_ours = is_ours and not (model and model.members)
    return (
        [bench.models([model.name], bench.detector, seed) for seed in range(1, trainings)] if model and is_ours else []
    )


def further_models(bench: Bench, trainings: int, **_: object) -> list[Model]:
    check_number("study.trainings", trainings, 1, whole=True)
    return [
        *(model for label in bench.labels for model in _again(bench, label, trainings)),
        *filter(None, [bench.reference]),
    ]


def run(bench: Bench, trainings: int, n_bins: Sequence[int]) -> Tables:
    check_number("study.trainings", trainings, 1, whole=True)
    n = 2 * _GROUPS * -(-bench.effort.count // _GROUPS)
    background = bench.background.sample(bench.detector, n, derive(bench.seed, "roc"))
    signals = {mass: bench.signal(mass, n, "roc") for mass in bench.points}
    tables: Tables = {"roc": [], "roc_curves": [], "roc_trainings": []}
    for label in progress([*bench.labels, *([OVERLAP] if bench.reference else [])], "ROC curves"):
        model = bench.reference if label == OVERLAP else bench.own.get(label)
        if model is None:
            for mass, signal in signals.items():
                tables["roc_curves"] += [
                    bench.row(label, mass, **p) for p in _bump_points(bench, signal, background, n_bins)
                ]
            continue
        scorers: list[Any] = [model, *_again(bench, label, trainings)]
        if bench.is_likelihood(label):
            scorers = [bench.method(label, next(iter(signals)))]
        paired = isinstance(model, PairModel)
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
    """The overall figure leaves out the reference."""
    rows = [row for row in tables["roc"] if row["method"] != OVERLAP]
    spreads: dict[str, list[float]] = {}
    for row in (row for row in rows if "auc_spread" in row):
        spreads.setdefault(f"auc_spread/{row['method']}", []).append(row["auc_spread"])
    of_trainings = {name: float(np.mean(values)) for name, values in spreads.items()}
    return averages(tables["roc"], OBJECTIVE) | averages(rows, OBJECTIVE) | of_trainings if rows else {}
