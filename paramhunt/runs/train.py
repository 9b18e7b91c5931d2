"""The `train` command."""

import logging
from pathlib import Path

from paramhunt.analysis.model_checks import model_warnings
from paramhunt.config import count_devices
from paramhunt.errors import InputError, check_number
from paramhunt.io.atomic import write_bytes, write_json, write_rows
from paramhunt.models.trained import PairModel, PosteriorModel
from paramhunt.physics.detector import Detector
from paramhunt.plots.style import save
from paramhunt.plots.training import coverage_figure, curves_figure, roc_figure
from paramhunt.runs.job import Job, Outcome
from paramhunt.runs.needed_models import needed_model
from paramhunt.runs.outputs import own_output
from paramhunt.training.callbacks import History
from paramhunt.training.find_or_train import train_model
from paramhunt.training.held_out_scores import check_pairs, check_posterior
from paramhunt.training.recipe import Recipe

log = logging.getLogger(__name__)


def _posterior(job: Job, recipe: Recipe, detector: Detector) -> PosteriorModel | None:
    """EPO learns from one. ECO does not, but `hunt` needs one beside it for the mass."""
    if recipe.kind not in ("eco", "epo"):
        return None
    model = needed_model(job, ("nre", "sharp"), detector, str(job.config["posterior"]))
    assert isinstance(model, PosteriorModel)
    log.info("Using the %s model: %s", model.kind, model.source)
    return model


def run(job: Job) -> Outcome:
    config = job.config
    job.tracker.start(job.run_name(config["model"]["kind"]), postpone=job.in_sweep)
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

    reuse = job.in_sweep if config["reuse"] is None else config["reuse"]
    posterior = _posterior(job, recipe, detector)
    model, trained = train_model(
        recipe, detector, job.store, posterior if recipe.kind == "epo" else None, report, reuse
    )
    if trained:
        job.tracker.ensure_started()  # a resumed training may have had no epoch left
    else:
        log.info("This training has finished before: %s", model.source)
    path = job.folder / "model.safetensors"
    for copy in (path, *copies):
        write_bytes(copy, Path(model.source).read_bytes())
    job.tracker.model(path, f"{model.kind}-{detector.name}")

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
    metrics = model.info["validation"] | metrics
    write_json(job.folder / "metrics.json", {"format": 1, **metrics})
    write_rows(job.folder / "summary.csv", [metrics])

    method = "likelihood" if isinstance(model, PosteriorModel) else recipe.kind
    text = [
        f"{model.kind} for the detector '{detector.name}'",
        *(f"  {key:<26} {value:.4g}" for key, value in metrics.items()),
    ]
    arguments = ["events=FILE", f"method={method}", f"model={path}"]
    if recipe.kind == "eco" and posterior and Path(posterior.source).is_file():  # one that is not shipped
        arguments.append(f"posterior={posterior.source}")
    text += [f"warning: {warning}" for warning in model_warnings(model)]
    text += ["", f"Use it: {detector.command('hunt', *arguments)}"]
    objective = f"{recipe.kind}_val_loss"  # the losses of different kinds do not compare
    return Outcome("\n".join(text), {objective: metrics["val_loss"], **metrics}, objective, reused=not trained)
