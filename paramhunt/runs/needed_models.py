"""Models that a job needs and has to train first. Each of those trainings is a W&B run of its own."""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from paramhunt.models.store import store_arguments
from paramhunt.models.trained import Model, PosteriorModel
from paramhunt.physics.detector import Detector
from paramhunt.runs.job import Job
from paramhunt.runs.swept import label
from paramhunt.training.find_or_train import provide, train_model
from paramhunt.training.recipe import Recipe
from paramhunt.user_classes import Trust, as_trust

log = logging.getLogger(__name__)


def _train(
    job: Job, recipe: Recipe, detector: Detector, store: Path, posterior: PosteriorModel | None
) -> tuple[Model, bool]:
    tracker = job.tracker.for_training(recipe.to_config() | {"detector": {"name": detector.name, **detector.config}})
    changes = {key: value for key, value in job.swept.items() if key.startswith("detector.")}
    name = recipe.name or recipe.kind
    tracker.start(f"{name}-{detector.name} {label(changes | {'seed': recipe.seed})}", postpone=True)
    needed = f"This job first needs a model {name}, of up to {recipe.trainer['max_epochs']} epochs."
    shorter = detector.command("train", f"experiment={name}", "trainer.max_epochs=10", *store_arguments(store))
    # A study that asks for further seeds takes no other training in their place.
    log.info(needed if recipe.seed else f"{needed} It would take a shorter one that you train before: {shorter}")
    try:
        model, trained = train_model(recipe, detector, store, posterior, lambda history: tracker.curves(history[-1]))
    except BaseException as stop:
        tracker.end(stop)
        raise
    if trained:
        tracker.ensure_started()
        tracker.summary(model.info["validation"])
        tracker.model(Path(model.source), f"{name}-{detector.name}")
    tracker.end(None)
    return model, trained


def needed_model(
    job: Job, kinds: Sequence[str], detector: Detector, choice: str = "auto", seed: int | None = None, trust: Trust = ()
) -> Model:
    """As `provide`."""
    trust = trust or as_trust(job.config.get("trust"))
    return provide(kinds, detector, job.store, choice, job.config["debug_run"], seed, partial(_train, job), trust)
