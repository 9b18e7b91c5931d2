"""Models that a job needs and has to train first. Each of those trainings is a W&B run of its own."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from paramhunt.models.trained import Model, PosteriorModel
from paramhunt.physics.detector import Detector
from paramhunt.runs.job import Job
from paramhunt.runs.swept import label
from paramhunt.training.find_or_train import provide, train_model
from paramhunt.training.recipe import Recipe
from paramhunt.user_classes import Trust, as_trust


def trained_on_the_side(
    job: Job, recipe: Recipe, detector: Detector, store: Path, posterior: PosteriorModel | None
) -> tuple[Model, bool]:
    chosen = {"detector": {"name": detector.name, **detector.config}, "search": list(detector.search)}
    tracker = job.tracker.for_training(recipe.to_config() | chosen)
    changes = {key: value for key, value in job.swept.items() if key.startswith("detector.")}
    name = f"{recipe.label}-{detector.name}"
    tracker.start(f"{name} {label(changes | {'seed': recipe.seed})}", postpone=True)
    try:
        model, trained = train_model(recipe, detector, store, posterior, logging_to=tracker.for_trainer)
    except BaseException as stop:
        tracker.end(stop)
        raise
    if trained:
        tracker.ensure_started()
        tracker.summary(model.info["validation"])
        tracker.model(Path(model.source), name)
    tracker.end(None)
    return model, trained


def needed_model(
    job: Job,
    kinds: Sequence[str],
    detector: Detector,
    choice: str | list[str] = "auto",
    seed: int | None = None,
    trust: Trust = (),
) -> Model:
    """As `provide`."""
    trust = trust or as_trust(job.config.get("trust"))
    return provide(
        kinds, detector, job.store, choice, job.config["debug_run"], seed, partial(trained_on_the_side, job), trust
    )
