"""A trained model on test events, which neither trained it nor chose its best epoch."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from paramhunt.io.event_tables import Events
from paramhunt.models.kinds import Kind
from paramhunt.models.trained import PairModel, PosteriorModel, Preselection
from paramhunt.physics.background_rows import weights_of
from paramhunt.physics.detector import Detector
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats import intervals, roc

Rows = list[dict[str, Any]]
LEVELS = np.union1d(np.linspace(0, 1, 21).round(2), [0.68])
EFFICIENCIES = np.linspace(0.05, 1, 96).round(2)
_PIECE = 2000
_MOST_JOINT = 6000  # events, each on a grid of thousands of points. They give a coverage to 0.6%.
_FINER = 4  # times the points of the search space, which halves its steps in two parameters
_ROWS = 64  # events whose grids stay in the cache
_LEAST_SCORE = 1e-7  # which float32 can tell from 1


def _in_one(model: PosteriorModel, events: Array, truth: Array) -> tuple[Array, Array]:
    """Return each event's ln posterior at the truth, and the level of the smallest region that holds it."""
    values = model.log_posterior(events)
    return intervals.value_at(values, model.grid, truth[:, 0]), intervals.credibility(values, model.grid, truth[:, 0])


def _in_several(model: PosteriorModel, events: Array, truth: Array) -> tuple[Array, Array]:
    """Return the same for joint regions. A density is cheap, and may be narrower than its search space resolves."""
    space = model.space_of(_FINER * len(model.search_space)) if model.is_density else model.search_space
    at_truth = model.log_likelihood_at(events, truth)
    log_totals, levels = np.empty(len(events)), np.empty(len(events))
    for start in range(0, len(events), _ROWS):
        rows = slice(start, start + _ROWS)
        log = model.log_likelihood_in(events[rows], space)
        top = log.max(axis=1)
        masses = np.exp(np.maximum(log - top[:, None], -60)) * space.weights.astype(log.dtype)
        totals = masses.sum(axis=1)
        log_totals[rows], levels[rows] = top + np.log(totals), (masses * (log > at_truth[rows, None])).sum(1) / totals
    return at_truth if model.is_density else at_truth - log_totals, levels


def check_posterior(model: PosteriorModel, n_events: int) -> tuple[dict[str, float], Rows]:
    """Mean ln posterior at the truth, and the coverage of highest-density regions, in all searched parameters."""
    searched, log_densities, credibilities = model.detector.searched, [], []
    score, n_events = (_in_one, n_events) if len(searched) == 1 else (_in_several, min(n_events, _MOST_JOINT))
    for start in range(0, n_events, _PIECE):
        events, parameters = next(model.detector.chunks(min(_PIECE, n_events - start), derive("test", start)))
        truth = np.column_stack([parameter.to_axis(parameters[:, k]) for k, parameter in enumerate(searched)])
        at_truth, levels = score(model, events, truth)
        log_densities.append(at_truth)
        credibilities.append(levels)
    density, (share, error) = np.concatenate(log_densities), intervals.coverage(np.concatenate(credibilities), LEVELS)
    rows = [
        {"level": float(a), "coverage": float(b), "coverage_error": float(c)}
        for a, b, c in zip(LEVELS, share, error, strict=True)
    ]
    metrics = {
        "test_log_posterior": float(density.mean()),
        "test_log_posterior_error": float(density.std() / n_events**0.5),
    }
    return metrics | {
        f"test_coverage_{round(100 * r['level'])}": r["coverage"] for r in rows if r["level"] in (0.68, 0.95)
    }, rows


def _label(point: Mapping[str, float], detector: Detector) -> str:
    return "_".join(f"{point[name]:g}" for name in detector.search)


def held_out_figures(task: Kind, detector: Detector) -> list[str]:
    """Return the names of the figures that a model of this task gets after its training, apart from their errors."""
    if task.method == "preselection":
        return ["test_auc", "test_efficiency", "background_efficiency", "gain"]
    if task.scores_pairs:
        return ["test_loss", *(f"test_auc/{_label(point, detector)}" for point in detector.benchmarks), "test_mean_z"]
    return ["test_log_posterior", "test_coverage_68", "test_coverage_95", "test_mean_z"]


def check_preselection(model: Preselection, background: Events, n_events: int) -> tuple[dict[str, float], Rows]:
    """The ROC curve against background rows that did not train, and what the cut keeps."""
    signal = model.scores(model.detector.sample(n_events, seed=derive("test")))
    scores, shares, cut = model.scores(background), weights_of(background), model.info["cut"]
    order, shares = np.argsort(scores), shares / shares.sum()
    above = np.append(shares[order][::-1].cumsum()[::-1], 0)

    def passing(least: Array) -> Array:
        return np.asarray(above[np.searchsorted(scores[order], least)].clip(0, 1))

    curve = zip(EFFICIENCIES.tolist(), passing(np.quantile(signal, 1 - EFFICIENCIES)).tolist(), strict=True)
    metrics = {"test_auc": 1 - float(passing(signal).mean()), "test_efficiency": float(np.mean(signal >= model.cut))}
    metrics |= {"background_efficiency": cut["background_efficiency"]} | ({"gain": cut["gain"]} if cut["gain"] else {})
    return metrics, [{"efficiency": ours, "background_efficiency": theirs} for ours, theirs in curve]


def check_pairs(model: PairModel, n_events: int) -> tuple[dict[str, float], Rows]:
    """The cross-entropy of pairs from the prior, and signal pairs at each benchmark against background pairs."""
    detector, index = model.detector, np.arange(n_events // 2 * 2).reshape(2, -1)
    background = model.pair_scores(detector.sample(n_events, seed=derive("test")), index)
    twice = np.tile(detector.draw(n_events // 2, derive("test", "pairs")), (2, 1))
    true = model.pair_scores(detector.simulate(twice, derive("test", "pairs")), index)
    losses = -(np.log(true.clip(_LEAST_SCORE)) + np.log((1 - background).clip(_LEAST_SCORE))) / 2
    metrics, rows = {"test_loss": float(losses.mean()), "test_loss_error": float(losses.std() / len(losses) ** 0.5)}, []
    for point in detector.benchmarks:
        values = [point[name] for name in detector.search]
        signal = model.pair_scores(detector.sample(n_events, seed=derive("test", *values), **point), index)
        label = _label(point, detector)
        metrics[f"test_auc/{label}"], metrics[f"test_auc_error/{label}"] = roc.auc(signal, background)
        signal_point = {"method": model.name, "mass": values[0]} | ({"signal": label} if len(values) > 1 else {})
        passing = roc.background_efficiency(signal, background, EFFICIENCIES)
        rows += [
            {**signal_point, "efficiency": float(a), "background_efficiency": float(b)}
            for a, b in zip(EFFICIENCIES, passing, strict=True)
        ]
    return metrics, rows
