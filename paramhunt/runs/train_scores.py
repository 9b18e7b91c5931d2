"""The figures by which a training is judged, and by which a sweep may rank it."""

from collections.abc import Iterable

from omegaconf import OmegaConf

from paramhunt.config import CONF
from paramhunt.errors import check_names
from paramhunt.io.atomic import write_rows
from paramhunt.models.trained import Model, PairModel, PosteriorModel, Preselection
from paramhunt.physics.detector import Detector
from paramhunt.physics.selected import KNOTS, SelectedDetector
from paramhunt.plots.style import save
from paramhunt.plots.training import (
    coverage_figure,
    efficiency_figure,
    preselection_roc_figure,
    roc_figure,
)
from paramhunt.runs.job import Job
from paramhunt.studies.training_score import mean_significance
from paramhunt.training.held_out_scores import check_pairs, check_posterior, check_preselection, held_out_figures
from paramhunt.training.recipe import Recipe


def _paper_threshold() -> float:
    return float(OmegaConf.load(CONF / "analysis.yaml").threshold)


def check_objective(objective: str | None, recipe: Recipe, detector: Detector, validated: Iterable[str] = ()) -> None:
    """Refuse a figure that the training will not report. Those of a user's module show with its first validation."""
    usual = {"sharp": ["val_log_posterior"] * (len(detector.searched) == 1), "preselection": []}
    names = ["val_loss", *(name for name in validated or usual.get(recipe.kind, ["val_accuracy"]) if "val_" in name)]
    names += ["best_epoch", "epochs", *held_out_figures(recipe.task, detector)]
    if objective and not (recipe.module and objective.startswith("val_") and not validated):
        check_names("objective", [objective.replace("_error", "")], dict.fromkeys([*names, f"{recipe.kind}_val_loss"]))


def scores_of(job: Job, model: Model, recipe: Recipe) -> dict[str, float]:
    """Score the model on events that did not train it, and write the tables and the figures of that."""
    count, parameter, figures = job.config["test_events"], model.detector.parameter, {}
    if isinstance(model, Preselection) and recipe.background:
        metrics, rows = check_preselection(model, recipe.background.splits["validation"], count)
        selected, places = SelectedDetector(model.detector, model.passes, model.digest), parameter.grid(KNOTS[0])
        pairs = zip(parameter.from_axis(places).tolist(), selected.efficiencies(places).tolist(), strict=True)
        curve = [{"mass": mass, "efficiency": share} for mass, share in pairs]
        figures["roc"] = rows, preselection_roc_figure(rows, model.efficiency)
        figures["efficiency"] = curve, efficiency_figure(curve, parameter)
    elif isinstance(model, PairModel):
        metrics, rows = check_pairs(model, count)
        figures["roc"] = rows, roc_figure(rows, parameter)
    else:
        assert isinstance(model, PosteriorModel)
        metrics, rows = check_posterior(model, count)
        figures["coverage"] = rows, coverage_figure(rows)
    for name, (rows, figure) in figures.items():
        write_rows(job.folder / f"{name}.csv", rows)
        job.tracker.image(save(figure, job.folder / name))
    return metrics if recipe.background else metrics | mean_significance(model, _paper_threshold())
