"""The `evaluate` command."""

import inspect
import logging
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

from paramhunt import __version__
from paramhunt.analysis.diagnostics.model_checks import model_warnings
from paramhunt.analysis.settings import SHAPES
from paramhunt.analysis.shape import Shape
from paramhunt.config import load_simulator
from paramhunt.errors import InputError, check_names, unknown
from paramhunt.io.atomic import write_bytes, write_json, write_rows
from paramhunt.io.cache import cached_json
from paramhunt.io.hepdata import Published, require_hepdata, write_submission
from paramhunt.models.store import KINDS, SHIPPED_NAMES, MissingModelError, find_model, is_name, model_choice
from paramhunt.models.trained import Model, PosteriorModel
from paramhunt.physics.detector import Detector, digest
from paramhunt.physics.exposure import Exposure
from paramhunt.physics.search import as_argument
from paramhunt.plots.couplings import reach_figure
from paramhunt.plots.samples import interpolation_figure
from paramhunt.plots.studies import FIGURES
from paramhunt.plots.style import save
from paramhunt.progress import progress
from paramhunt.report.examples import example_figures
from paramhunt.report.paper_page import published_figure, report
from paramhunt.report.tables import qualifiers
from paramhunt.runs.job import Job, Outcome
from paramhunt.runs.sweep import aligned
from paramhunt.studies import (
    closure,
    coverage,
    examples,
    false_alarm,
    interpolation,
    reach,
    roc,
    scaling,
    sensitivity,
    statistic,
    threshold,
)
from paramhunt.studies.published import compare
from paramhunt.studies.workbench import METHODS, Bench, Effort, Rows, Tables
from paramhunt.user_classes import as_trust

STUDIES: dict[str, Any] = {
    module.__name__.rpartition(".")[2]: module
    for module in (statistic, sensitivity, roc, threshold, coverage, scaling, examples, false_alarm)
}
_RUNNABLE = STUDIES | {"closure": closure}  # it is no part of the paper
_IN_ONE_PARAMETER = ("coverage", "scaling", "examples", "closure", "reach", "paper")
_FORMATS = ("png", "pdf")
_PUBLISHED = (
    "Ours beside the ROC tables of arXiv:2407.20329, and beside ⟨Z⟩ from the results that Alessandro Morandini "
    "released with it. ± is the Monte Carlo error; a spread is over trainings."
)

log = logging.getLogger(__name__)


def _bench(job: Job, detector: Detector, chosen: bool) -> Bench:
    """`models.*` applies to the `chosen` detector only."""
    config, trust = job.config, as_trust(job.config["trust"])

    def models(kinds: Sequence[str], asked: Detector, seed: int | None) -> Model:
        named = [
            config["models"][kind]
            for kind in kinds
            if chosen and asked is detector and config["models"].get(kind, "auto") != "auto"
        ]
        choice = model_choice(named[0]) if named else "auto"
        kinds = [*kinds, "epo_sharp"] if named and list(kinds) == ["epo"] else kinds
        try:
            if seed is None:
                return find_model(kinds, asked, choice, job.store, trust)
        except MissingModelError as error:
            is_for_ecos_mass = "nre" in kinds and "sharp" in kinds and "eco" in config["methods"]
            if not config["train_missing"] and not is_for_ecos_mass:
                raise InputError(f"{error} Or use train_missing=true, or fewer methods=[...].") from error
        from paramhunt.runs.needed_models import needed_model

        # With a choice of posterior, `sharp` is the one that other methods are likely to need too.
        return needed_model(job, kinds[-1:], asked, seed=seed)

    if not isinstance(config["methods"], list):
        raise InputError(f"methods={config['methods']} is no list. Write methods=[{config['methods']}].")
    if len({point[detector.parameter.name] for point in detector.benchmarks}) < len(detector.benchmarks):
        raise InputError(
            f"Two benchmarks have the same {detector.parameter.name}, by which a study's tables tell them apart. "
            "Move one a little."
        )
    background = Shape.of(detector.parameter, config["background"]["index"], config["background"]["table"])
    further = [name for name in config["models"] if name not in KINDS and chosen]
    labels = list(dict.fromkeys([*config["study"].get("methods", config["methods"]), *further]))
    for label in labels:
        if label not in (*METHODS, *further) and (label in KINDS or not is_name(str(label), detector, job.store)):
            raise unknown("method", label, [*METHODS, *SHIPPED_NAMES, "a model's name"])
    bench = Bench(
        detector,
        labels,
        models,
        Effort(**config["toys"]),
        background,
        config["threshold"],
        config["n_bins"],
        config["seed"],
        config["background"]["shape"],
    )
    with suppress(MissingModelError):
        choice = config["models"]["sharp"] if chosen else "auto"
        bench.reference = cast(PosteriorModel, find_model(["exact", "sharp"], detector, choice, job.store, trust))
    return bench


def _tables(job: Job, bench: Bench, study: Any, options: dict[str, Any]) -> tuple[Tables, bool]:
    """The study's tables, and whether they were computed just now."""
    name, started = study.__name__.rpartition(".")[2], time.monotonic()
    check_names("key of the study", options, list(inspect.signature(study.run).parameters)[1:])
    computed: list[Tables] = []

    def compute() -> Tables:
        job.tracker.ensure_started()
        computed.append(study.run(bench, **options))
        bench.forget()
        return computed[0]

    further = study.further_models(bench, **options) if hasattr(study, "further_models") else []
    digests = [model.digest for model in further]
    key = f"{name}-{digest(bench.key, bench.detector.config, options, job.config['debug_run'], digests)}"
    tables = cached_json(job.store / "cache" if job.config["reuse"] else None, key, compute)
    log.info(
        "%s, %s: %s",
        bench.detector.name,
        name,
        f"{time.monotonic() - started:.0f} s" if computed else "finished before",
    )
    return tables, bool(computed)


def _reach(job: Job) -> Outcome:
    """It also takes `overlays` and `hepdata`."""
    config, detector = job.config, job.detector()
    options = {key: value for key, value in config["study"].items() if key != "name"}
    exposure, first = Exposure(detector, options["protons"]), detector.parameter
    if exposure.model is None:
        raise InputError(f"The simulator of '{detector.name}' has no `coupling_model`. See docs/own-simulator.md.")
    if config["hepdata"]:
        require_hepdata()
    files = config["overlays"] if isinstance(config["overlays"], list) else [config["overlays"]]
    overlays = reach.overlays(files, exposure)
    bench = _bench(job, detector, True)
    tables, computed = _tables(job, bench, reach, options)
    rows, metrics, coupling = tables["reach"], reach.metrics(tables), exposure.model.coupling

    write_rows(job.folder / "reach.csv", rows)
    write_json(job.folder / "metrics.json", {"format": 1, **metrics})
    figure = reach_figure(tables | {"reach_overlays": overlays}, first, coupling, exposure.model.description)
    job.tracker.image(save(figure, job.folder / f"reach_{detector.name}", _FORMATS, dpi=150))
    job.tracker.table("reach", rows)
    if config["hepdata"]:
        places, edges = {"method": "", "contour": "", "mass": first.unit}, ("coupling_low", "coupling_high")
        about = f"The expected reach in {coupling.name}. {exposure.model.description}; {options}."
        given = [*qualifiers(options["level"], exposure), ("Background", rows[0]["background"])]
        table = Published("reach", about, rows, places, dict.fromkeys(edges, coupling.unit), "COUPLING", given)
        write_submission(job.folder, f"paramhunt {__version__}, detector {detector.name}", [table])
    text = "\n".join([_listing("reach", detector, metrics), *_reach_notes(bench, rows)])
    return Outcome(text, metrics, reach.OBJECTIVE, True, not computed)


def _interpolation(job: Job) -> Outcome:
    """It trains its own models, and so needs no bench."""
    from paramhunt.runs.needed_models import trained_on_the_side
    from paramhunt.training.recipe import Recipe

    config, detector, study = job.config, job.detector(), job.config["study"]
    check_names("key of the study", study, ["name", "experiment", "epochs"])
    check_names("study.experiment", [study["experiment"]], ["sharp", "nre"])
    length = [] if config["debug_run"] else [f"trainer.max_epochs={study['epochs']}"]
    recipe = Recipe.default(study["experiment"], config["seed"], config["debug_run"], length)
    rows = interpolation.run(
        detector, recipe.kind, lambda thinned: trained_on_the_side(job, recipe, thinned, job.store, None)[0]
    )
    metrics = {
        "largest_bias": max(abs(row["bias"]) for row in rows),
        "least_coverage": min(row["coverage"] for row in rows),
    }
    write_rows(job.folder / "interpolation.csv", rows)
    write_json(job.folder / "metrics.json", {"format": 1, **metrics})
    job.tracker.ensure_started()
    figure = interpolation_figure(rows, detector.parameter)
    job.tracker.image(save(figure, job.folder / f"interpolation_{detector.name}", _FORMATS))
    job.tracker.table("interpolation", rows)
    text = aligned(rows, [name for name in rows[0] if name not in ("detector", "method")])
    return Outcome(text, metrics, "least_coverage", True)


def _reach_notes(bench: Bench, rows: Rows) -> list[str]:
    """Say what the contours assume, and what they leave out."""
    notes = [f"The background has {rows[0]['mu_b']:g} expected events; {rows[0]['background']}."]
    if bench.shape == "fixed":
        notes.append("That shape is taken as known. For a hunt's verdict without one, give background.shape=smooth.")
    if left_out := [label for label in bench.labels if all(row["method"] != label for row in rows)]:
        notes.append(f"Left out, since only a likelihood can learn the shape: {', '.join(left_out)}.")
    if any(row["coupling_low"] for row in rows if row["mass"] == rows[-1]["mass"]):
        end = f"{bench.parameter.high:g} {bench.parameter.unit}".rstrip()
        notes.append(f"The reach goes on beyond {end}, where the prior ends, so contours are open there.")
    return notes


def _listing(study: str, detector: Detector, metrics: dict[str, float]) -> str:
    lines = [f"  {key:<36} {value:.4g}" for key, value in metrics.items()]
    return "\n".join([f"{study} for the detector '{detector.name}'", *lines])


def run(job: Job) -> Outcome:
    config, study = job.config, job.config["study"]
    job.tracker.start(job.run_name(study["name"]), postpone=job.in_sweep)
    if study["name"] in _IN_ONE_PARAMETER and len((detector := job.detector()).searched) > 1:
        raise InputError(
            f"study={study['name']} has no meaning yet with {as_argument(detector.search)}, since it follows one "
            f"parameter's posterior. Give {as_argument(detector.in_first.search)}, or take another study."
        )
    if (shape := config["background"]["shape"]) not in SHAPES:
        raise unknown("background.shape", shape, SHAPES)
    if study["name"] == "reach":
        return _reach(job)
    if study["name"] == "interpolation":
        return _interpolation(job)
    if study["name"] not in (*_RUNNABLE, "paper"):
        raise unknown("study", study["name"], [*_RUNNABLE, "reach", "interpolation", "paper"])
    if shape != "fixed":
        raise InputError(
            f"background.shape={shape} is for study=reach only. Leave it out; study=false_alarm compares both shapes."
        )
    chosen, paper = job.detector(), study["name"] == "paper"
    check_names("key of the study", study if paper else (), ["name", "parts", "pairs", "methods"])
    figure_folder = job.folder / "figures" if paper else job.folder
    names = next((pair for pair in study.get("pairs", ()) if chosen.name in pair), [chosen.name])
    everything: Tables = defaultdict(list)
    figures: dict[str, list[Path]] = defaultdict(list)
    metrics: dict[str, float] = {}
    computed = False
    for detector in [chosen if name == chosen.name else load_simulator(name) for name in names]:
        bench = _bench(job, detector, detector is chosen)
        for warning in dict.fromkeys(text for model in bench.own.values() for text in model_warnings(model)):
            log.warning("warning: %s", warning)
        detector_tables: Tables = {}
        parts = progress(study["parts"].values(), f"studies of {detector.name}") if paper else [study]
        for part in parts:
            name, options = part["name"], {key: value for key, value in part.items() if key != "name"}
            tables, fresh = _tables(job, bench, _RUNNABLE[name], options)
            detector_tables, computed = detector_tables | tables, computed or fresh
            prefix = f"{detector.name}/{name}/" if paper else ""
            metrics |= {prefix + key: v for key, v in _RUNNABLE[name].metrics(tables).items()}
            drawn = example_figures(tables, bench) if name == "examples" else FIGURES[name](tables, detector.parameter)
            figures[name] += [
                save(figure, figure_folder / f"{stem}_{detector.name}", _FORMATS) for stem, figure in drawn
            ]
        detector_tables["published"] = compare(detector, detector_tables) if bench.background == Shape() else []
        for name, rows in detector_tables.items():
            everything[name] += [row for row in rows if name != "coverage_near_perfect" or row not in everything[name]]

    if everything["published"]:
        figures["published"] = [save(published_figure(everything["published"]), figure_folder / "published", _FORMATS)]
    for name, rows in everything.items():
        if rows:
            write_rows(job.folder / f"{name}.csv", rows)
            job.tracker.table(name, rows)
    for path in (path for paths in figures.values() for path in paths):
        job.tracker.image(path)
    write_json(job.folder / "metrics.json", {"format": 1, **metrics})
    if not paper:
        text = _listing(study["name"], chosen, metrics)
        objective = _RUNNABLE[study["name"]].OBJECTIVE
        return Outcome(text, metrics, objective if objective in metrics else None, True, not computed)

    sections = ({"published": _PUBLISHED} if everything["published"] else {}) | {
        name: STUDIES[name].__doc__ for name in figures if name in STUDIES
    }
    about = (
        f"paramhunt {__version__}; detectors {' and '.join(names)}; {config['toys']['count']:,} toys a point; "
        f"seed {config['seed']}. Z is two-sided, as in the paper. "
        "The full tables are CSV files beside this page, and the figures are in its folder figures, as PNG and PDF."
    )
    write_bytes(job.folder / "report.html", report(about, sections, everything, figures).encode())
    return Outcome(f"Report: {job.folder / 'report.html'}", metrics, reused=not computed)
