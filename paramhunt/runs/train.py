"""The `train` command."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from paramhunt.analysis.diagnostics.model_checks import model_warnings
from paramhunt.config import count_devices
from paramhunt.errors import InputError, check_number
from paramhunt.io.atomic import write_bytes, write_json, write_rows
from paramhunt.models.store import model_choice
from paramhunt.models.trained import Model, PosteriorModel
from paramhunt.options import reading_of
from paramhunt.physics.detector import Detector
from paramhunt.physics.event_input import load_background
from paramhunt.plots.style import save
from paramhunt.plots.training import (
    curves_figure,
)
from paramhunt.runs.job import Job, Outcome
from paramhunt.runs.needed_models import needed_model
from paramhunt.runs.outputs import own_output
from paramhunt.runs.train_advice import POSTERIORS, how_to_use
from paramhunt.runs.train_scores import check_objective, scores_of
from paramhunt.training.background_sample import BackgroundSample
from paramhunt.training.callbacks import History
from paramhunt.training.find_or_train import train_model
from paramhunt.training.recipe import Recipe

log = logging.getLogger(__name__)


def with_background(recipe: Recipe, config: Mapping[str, Any], detector: Detector, given: Any = None) -> Recipe:
    """Add the background sample that a preselection trains against: the `given` events, or those of the config."""
    given, weight = config["background"]["events"] if given is None else given, config["background"]["weight"]
    if recipe.kind != "preselection":
        if any(value is not None for value in (given, weight, config["efficiency"], config["mu_b"])):
            raise InputError("background, efficiency and mu_b serve experiment=preselection only. Leave them out.")
        return recipe
    if given is None:
        raise InputError("A preselection trains against a background sample. Name its file with background.events.")
    if detector.offers.values:
        raise InputError(f"A preselection needs other features than the one value that '{detector.name}' measures.")
    reading = reading_of(**{key: config[key] for key in ("columns", "units", "encoding", "tree")})
    sample = load_background(str(given) if isinstance(given, int) else given, detector, reading, weight)
    for note in sample.notes:
        log.warning("warning: %s", note)
    return replace(recipe, background=BackgroundSample.of(sample, config["efficiency"], config["mu_b"]))


def trained_model(
    job: Job, recipe: Recipe, detector: Detector, report: Callable[[History], None]
) -> tuple[Model, bool]:
    """The recipe's model, and whether it had to be trained. EPO learns from a posterior model, which comes first."""
    posterior, reuse = None, job.in_sweep if job.config["reuse"] is None else job.config["reuse"]
    if recipe.task.inputs == "posterior":
        found = needed_model(job, POSTERIORS, detector, model_choice(job.config["posterior"]), trust=recipe.trust)
        posterior = cast(PosteriorModel, found)
        log.info("Using the %s model: %s", posterior.kind, posterior.source)
    return train_model(recipe, detector, job.store, posterior, report, reuse, job.tracker.for_trainer)


def run(job: Job) -> Outcome:
    config = job.config
    job.tracker.start(job.run_name(config["model"].get("name") or config["model"].get("kind")), postpone=job.in_sweep)
    recipe, detector = Recipe.from_config(config), job.detector()
    recipe = with_background(recipe, config, detector)
    check_objective(config["objective"], recipe, detector)
    check_number("test_events", config["test_events"], 10, whole=True)
    if job.in_sweep and count_devices(recipe.trainer) > 1:
        raise InputError(
            "DDP cannot run inside a sweep, as each of its processes would start the sweep again. Use trainer=cpu."
        )
    copies = [own_output(str(config["out"]), job.in_sweep)] if config["out"] else []
    curves: History = []

    def report(history: History) -> None:
        curves[:] = history
        write_rows(job.folder / "metrics.csv", history)
        if history[-1].get("val_loss") is not None:
            check_objective(config["objective"], recipe, detector, history[-1])

    model, trained = trained_model(job, recipe, detector, report)
    if trained:
        job.tracker.ensure_started()  # a resumed training may have had no epoch left
    else:
        log.info("This training has finished before: %s", model.source)
    path = job.folder / "model.safetensors"
    for copy in (path, *copies):
        write_bytes(copy, Path(model.source).read_bytes())
    job.tracker.model(path, f"{model.name}-{detector.name}")

    metrics = model.info["validation"] | scores_of(job, model, recipe)
    if curves:
        save(curves_figure(curves), job.folder / "curves")
    write_json(job.folder / "metrics.json", {"format": 1, **metrics})
    write_rows(job.folder / "summary.csv", [metrics])

    text = [
        f"{model.name} for the detector '{detector.name}', with {model.size:,} weights",
        *(f"  {key:<26} {value:.4g}" for key, value in metrics.items()),
        *(f"warning: {warning}" for warning in model_warnings(model)),
        "",
        f"The weights of epoch {metrics['best_epoch']}, the best, are in {path}",
        *how_to_use(job, model, path),
    ]
    objective = f"{recipe.kind}_val_loss"  # the losses of different kinds do not compare
    together = None if recipe.background or not job.in_sweep else how_to_use(job, model, job.folder.parent)[-1]
    metrics = {objective: metrics["val_loss"], **metrics}
    return Outcome("\n".join(text), metrics, objective, reused=not trained, as_ensemble=together)
