"""The `train` command."""

import logging
import shlex
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from omegaconf import OmegaConf

from paramhunt.analysis.diagnostics.model_checks import model_warnings
from paramhunt.config import CONF, count_devices
from paramhunt.errors import InputError, check_names, check_number
from paramhunt.io.atomic import write_bytes, write_json, write_rows
from paramhunt.models.file import own_classes
from paramhunt.models.kinds import task_of
from paramhunt.models.store import MissingModelError, find_model, model_choice, store_arguments
from paramhunt.models.trained import Model, PairModel, PosteriorModel, Preselection
from paramhunt.options import reading_of
from paramhunt.physics.detector import Detector
from paramhunt.physics.event_input import load_background
from paramhunt.physics.selected import KNOTS, SelectedDetector
from paramhunt.plots.style import save
from paramhunt.plots.training import (
    coverage_figure,
    curves_figure,
    efficiency_figure,
    preselection_roc_figure,
    roc_figure,
)
from paramhunt.runs.job import Job, Outcome
from paramhunt.runs.needed_models import needed_model
from paramhunt.runs.outputs import own_output
from paramhunt.studies.training_score import mean_significance
from paramhunt.training.callbacks import History
from paramhunt.training.cut import USUAL_BACKGROUND
from paramhunt.training.find_or_train import train_model
from paramhunt.training.held_out_scores import check_pairs, check_posterior, check_preselection, held_out_figures
from paramhunt.training.recipe import BackgroundSample, Recipe
from paramhunt.user_classes import as_trust

_POSTERIORS = ("nre", "sharp")
_OF_A_SAMPLE = (
    "background.",
    "mu_b=",
    "columns.",
    "units.",
    "encoding=",
    "tree=",
    "store=",
)  # which its hunt needs too

log = logging.getLogger(__name__)


def _paper_threshold() -> float:
    return float(OmegaConf.load(CONF / "analysis.yaml").threshold)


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
        found = needed_model(job, _POSTERIORS, detector, model_choice(job.config["posterior"]), trust=recipe.trust)
        posterior = cast(PosteriorModel, found)
        log.info("Using the %s model: %s", posterior.kind, posterior.source)
    return train_model(recipe, detector, job.store, posterior, report, reuse, job.tracker.for_trainer)


def _check_objective(objective: str | None, recipe: Recipe, detector: Detector, validated: Iterable[str] = ()) -> None:
    """Refuse a figure that the training will not report. Those of a user's module show with its first validation."""
    usual = {"sharp": ["val_log_posterior"] * (len(detector.searched) == 1), "preselection": []}
    names = ["val_loss", *(name for name in validated or usual.get(recipe.kind, ["val_accuracy"]) if "val_" in name)]
    names += ["best_epoch", "epochs", *held_out_figures(recipe.task, detector)]
    if objective and not (recipe.module and objective.startswith("val_") and not validated):
        check_names("objective", [objective.replace("_error", "")], dict.fromkeys([*names, f"{recipe.kind}_val_loss"]))


def _cut_in_words(model: Preselection) -> str:
    cut = model.info["cut"]
    over = f"{cut['mu_b'] or USUAL_BACKGROUND:.3g} background events"
    over += "; give mu_b if you expect far more or fewer" * (cut["mu_b"] is None)
    if not model.cuts:
        return f"It keeps all events, since no cut adds a tenth to what the mass alone gives over {over}."
    gain = f" A hunt should need {cut['gain']:.2g} times less signal, over {over}." if cut["gain"] else ""
    kept = f"{cut['efficiency']:.0%} of the signal and {100 * cut['background_efficiency']:.2g}% of the background"
    return f"The cut keeps about {kept}.{gain}"


def _tested(job: Job, model: Model, recipe: Recipe) -> dict[str, float]:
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


def _how_to_use(job: Job, model: Model, path: Path) -> list[str]:
    """A hunt with ECO also needs a posterior model, for the mass."""
    arguments, lines = ["events=FILE", f"method={task_of(model.kind).method}", f"model={path}"], []
    classes = own_classes(model.info)
    if isinstance(model, Preselection):
        ours = [item for item in shlex.split(job.command) if item.lstrip("+").startswith(_OF_A_SAMPLE)]
        arguments, lines = ["events=FILE", f"preselection={path}", *ours], [_cut_in_words(model)]
    if isinstance(model, PairModel) and model.posterior is None:
        choice = "auto" if job.config["posterior"] == "nre" else job.config["posterior"]
        kinds, trust = ["exact", *_POSTERIORS], as_trust(job.config["trust"])
        try:
            posterior = find_model(kinds, model.detector, model_choice(choice), job.store, trust)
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
    recipe = with_background(recipe, config, detector)
    _check_objective(config["objective"], recipe, detector)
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
            _check_objective(config["objective"], recipe, detector, history[-1])

    model, trained = trained_model(job, recipe, detector, report)
    if trained:
        job.tracker.ensure_started()  # a resumed training may have had no epoch left
    else:
        log.info("This training has finished before: %s", model.source)
    path = job.folder / "model.safetensors"
    for copy in (path, *copies):
        write_bytes(copy, Path(model.source).read_bytes())
    job.tracker.model(path, f"{model.name}-{detector.name}")

    metrics = model.info["validation"] | _tested(job, model, recipe)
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
        *_how_to_use(job, model, path),
    ]
    objective = f"{recipe.kind}_val_loss"  # the losses of different kinds do not compare
    together = None if recipe.background or not job.in_sweep else _how_to_use(job, model, job.folder.parent)[-1]
    metrics = {objective: metrics["val_loss"], **metrics}
    return Outcome("\n".join(text), metrics, objective, reused=not trained, as_ensemble=together)
