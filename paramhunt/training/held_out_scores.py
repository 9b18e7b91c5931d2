"""A trained model on test events, which neither trained it nor chose its best epoch."""

from typing import Any

import numpy as np

from paramhunt.models.trained import PairModel, PosteriorModel
from paramhunt.random_streams import derive
from paramhunt.stats import intervals, roc

Rows = list[dict[str, Any]]
LEVELS = np.union1d(np.linspace(0, 1, 21).round(2), [0.68])
EFFICIENCIES = np.linspace(0.05, 1, 96).round(2)
_PIECE = 2000
_LEAST_SCORE = 1e-7  # which float32 can tell from 1


def check_posterior(model: PosteriorModel, n_events: int) -> tuple[dict[str, float], Rows]:
    """Mean ln posterior at the truth, and the coverage of highest-density regions."""
    log_densities, credibilities = [], []
    for start in range(0, n_events, _PIECE):
        events, parameters = next(model.detector.chunks(min(_PIECE, n_events - start), derive("test", start)))
        values, truth = model.log_posterior(events), model.detector.parameter.to_axis(parameters[:, 0])
        log_densities.append(intervals.value_at(values, model.grid, truth))
        credibilities.append(intervals.credibility(values, model.grid, truth))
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


def check_pairs(model: PairModel, n_events: int) -> tuple[dict[str, float], Rows]:
    """The cross-entropy of pairs from the prior, and signal pairs at each benchmark against background pairs."""
    detector, index = model.detector, np.arange(n_events // 2 * 2).reshape(2, -1)
    background = model.pair_scores(detector.sample(n_events, seed=derive("test")), index)
    twice = np.tile(detector.draw(n_events // 2, derive("test", "pairs")), (2, 1))
    true = model.pair_scores(detector.simulate(twice, derive("test", "pairs")), index)
    losses = -(np.log(true.clip(_LEAST_SCORE)) + np.log((1 - background).clip(_LEAST_SCORE))) / 2
    metrics, rows = {"test_loss": float(losses.mean()), "test_loss_error": float(losses.std() / len(losses) ** 0.5)}, []
    for point in detector.benchmarks:
        value = point[detector.parameter.name]
        signal = model.pair_scores(detector.sample(n_events, seed=derive("test", value), **point), index)
        metrics[f"test_auc/{value:g}"], metrics[f"test_auc_error/{value:g}"] = roc.auc(signal, background)
        passing = roc.background_efficiency(signal, background, EFFICIENCIES)
        rows += [
            {"method": model.name, "mass": value, "efficiency": float(a), "background_efficiency": float(b)}
            for a, b in zip(EFFICIENCIES, passing, strict=True)
        ]
    return metrics, rows
