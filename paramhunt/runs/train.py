"""The `train` command."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import cast

from omegaconf import OmegaConf

from paramhunt.analysis.diagnostics.model_checks import model_warnings
from paramhunt.config import CONF, count_devices
from paramhunt.errors import InputError, check_number
from paramhunt.io.atomic import write_bytes, write_json, write_rows
from paramhunt.models.file import own_classes
from paramhunt.models.kinds import task_of
from paramhunt.models.store import MissingModelError, find_model, store_arguments
from paramhunt.models.trained import Model, PairModel, PosteriorModel
from paramhunt.physics.detector import Detector
from paramhunt.plots.style import save
from paramhunt.plots.training import coverage_figure, curves_figure, roc_figure
from paramhunt.runs.job import Job, Outcome
from paramhunt.runs.needed_models import needed_model
from paramhunt.runs.outputs import own_output
from paramhunt.studies.training_score import mean_significance
from paramhunt.training.callbacks import History
from paramhunt.training.find_or_train import train_model
from paramhunt.training.held_out_scores import check_pairs, check_posterior
from paramhunt.training.recipe import Recipe
from paramhunt.user_classes import as_trust

_POSTERIORS = ("nre", "sharp")

log = logging.getLogger(__name__)


def _paper_threshold() -> float:
    return float(OmegaConf.load(CONF / "analysis.yaml").threshold)


def trained_model(
    job: Job, recipe: Recipe, detector: Detector, report: Callable[[History], None]
) -> tuple[Model, bool]:
    """The recipe's model, and whether it had to be trained. EPO learns from a posterior model, which comes first."""
    posterior, reuse = None, job.in_sweep if job.config["reuse"] is None else job.config["reuse"]
    if recipe.task.inputs == "posterior":
        found = needed_model(job, _POSTERIORS, detector, str(job.config["posterior"]), trust=recipe.trust)
        posterior = cast(PosteriorModel, found)
        log.info("Using the %s model: %s", posterior.kind, posterior.source)
    return train_model(recipe, detector, job.store, posterior, report, reuse)


def _how_to_use(job: Job, model: Model, path: Path) -> list[str]:
    """A hunt with ECO also needs a posterior model, for the mass."""
    arguments, lines = ["events=FILE", f"method={task_of(model.kind).method}", f"model={path}"], []
    classes = own_classes(model.info)
    if isinstance(model, PairModel) and model.posterior is None:
        choice = "auto" if job.config["posterior"] == "nre" else job.config["posterior"]
        kinds, trust = ["exact", *_POSTERIORS], as_trust(job.config["trust"])
        try:
            posterior = find_model(kinds, model.detector, choice, job.store, trust)
            arguments += [f"posterior={posterior.source}"] if Path(posterior.source).is_file() else []
            classes += own_classes(posterior.info)
        except MissingModelError:
            first = model.detector.command("train", "experiment=sharp", *store_arguments(job.store))
            lines.append(f"A hunt also needs a model for the mass. It trains one first, unless you have run: {first}")
            arguments += store_arguments(job.store)
    arguments += [f"trust=[{','.join(classes)}]"] if classes else []
    return [*lines, f"Use it: {model.detector.command('hunt', *arguments)}"]


def run(job: Job) -> Outcome:
    config = job.config
    job.tracker.start(job.run_name(config["model"].get("name") or config["model"].get("kind")), postpone=job.in_sweep)
    recipe, detector = Recipe.from_config(config), job.detector()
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
        job.tracker.curves(history[-1])

    model, trained = trained_model(job, recipe, detector, report)
    if trained:
        job.tracker.ensure_started()  # a resumed training may have had no epoch left
    else:
        log.info("This training has finished before: %s", model.source)
    path = job.folder / "model.safetensors"
    for copy in (path, *copies):
        write_bytes(copy, Path(model.source).read_bytes())
    job.tracker.model(path, f"{model.name}-{detector.name}")

    if isinstance(model, PairModel):
        name, (metrics, rows) = "roc", check_pairs(model, config["test_events"])
        figure = roc_figure(rows, detector.parameter)
    else:
        assert isinstance(model, PosteriorModel)
        name, (metrics, rows) = "coverage", check_posterior(model, config["test_events"])
        figure = coverage_figure(rows)
    write_rows(job.folder / f"{name}.csv", rows)
    job.tracker.image(save(figure, job.folder / name))
    if curves:
        save(curves_figure(curves), job.folder / "curves")
    metrics = model.info["validation"] | metrics | mean_significance(model, _paper_threshold())
    write_json(job.folder / "metrics.json", {"format": 1, **metrics})
    write_rows(job.folder / "summary.csv", [metrics])

    text = [
        f"{model.name} for the detector '{detector.name}', with {model.size:,} weights",
        *(f"  {key:<26} {value:.4g}" for key, value in metrics.items()),
        *(f"warning: {warning}" for warning in model_warnings(model)),
        "",
        f"The weights of epoch {metrics['best_epoch']}, the best, are in {path}",
        *_how_to_use(job, model, path),
    ]
    objective = f"{recipe.kind}_val_loss"  # the losses of different kinds do not compare
    return Outcome("\n".join(text), {objective: metrics["val_loss"], **metrics}, objective, reused=not trained)
