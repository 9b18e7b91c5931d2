"""`paramhunt.train`, for scripts and notebooks."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from paramhunt.config import build_detector, detector_arguments, load_config, load_simulator, options, plain
from paramhunt.errors import InputError, check_names
from paramhunt.io.paths import user_path
from paramhunt.models.copies import own_copy
from paramhunt.models.trained import Model
from paramhunt.runs.arguments import protected
from paramhunt.runs.job import Job
from paramhunt.runs.keys import check_keys
from paramhunt.runs.tracking import Tracker
from paramhunt.runs.train import trained_model, with_background
from paramhunt.training.recipe import Recipe
from paramhunt.user_classes import Trust, make_importable, name_of


def train(
    experiment: str = "nre",
    detector: Any = "poor",
    overrides: Sequence[str] = (),
    network: type | None = None,
    store: str | Path | None = None,
    config_dir: str | Path | None = None,
    trust: Trust = (),
    search: Sequence[str] | str | None = None,
    background: Any = None,
    background_weight: Any = None,
) -> Model:
    """Train a model, as the command `train` does. An interrupted call resumes when it is repeated.

    Args:
        experiment: "nre", "sharp", "eco", "epo", "eco_twin", "preselection", or one of your own configs.
        detector: A name such as "poor", a detector from `load_simulator`, or a simulator object.
        overrides: The command's arguments, as in ["trainer.max_epochs=5"]. Only "logger=wandb" sends anything to W&B.
        network: Your own `torch.nn.Module` class, as in docs/own-network.md.
        store: The folder of trained models and checkpoints.
        config_dir: A folder of your own configs.
        trust: The classes that the file of a `posterior` may ask for.
        search: The names of the one, two or three parameters in which a signal is sought, if not the detector's.
        background: For "preselection", the background sample, in any form that `analyse` takes as events.
        background_weight: The name of its column of weights, or an array of them. A column `weight` needs no mention.

    Returns:
        The model with the weights of its best epoch. `analyse` takes it as `model`, and `save(path)` writes its file.

    Examples:
        ```python
        model = ph.train("nre", "poor", ["trainer.max_epochs=2"])
        model.save("nre.safetensors")
        ```
    """
    folders = [user_path(config_dir)] if config_dir else []
    changes = [
        protected(override, sweeping=False) for override in ([overrides] if isinstance(overrides, str) else overrides)
    ]
    check_names("experiment", [experiment], options("experiment", folders))
    if isinstance(detector, str):
        check_names("detector", [detector], options("detector", folders))
        changes.insert(0, f"detector={detector}")
    elif any(change.lstrip("+~").startswith("detector") for change in changes):
        raise InputError("Overrides cannot change a simulator object. Give the detector's name, or change the object.")
    if network is not None and not isinstance(network, type):
        raise InputError("network is no class. Give the class itself, and its arguments as +model.network.KEY=VALUE.")

    make_importable(folders)
    composed = load_config("train", [f"experiment={experiment}", "logger=csv", *changes], folders)
    config = plain(composed)
    check_keys("train", config, OmegaConf.to_yaml(composed), changes)
    config["model"]["network"] |= {"_target_": name_of(network)} if network else {}
    config["store"] = os.fspath(store or config["store"])
    if isinstance(detector, str):
        chosen = build_detector(config["detector"], folders, detector_arguments(detector, changes, folders))
    else:
        chosen = load_simulator(detector)
        config["detector"] = {"name": chosen.name, **chosen.config}
    chosen = chosen.searching(config["search"] if search is None else search)
    config["search"] = list(chosen.search)

    folder = user_path(config["store"]) / "logs"
    job = Job(config, folder, folders, False, Tracker(config, "train", folder, None))
    recipe = Recipe.from_config(config, [*trust, *([network] if network else [])])
    weighted = config | {"background": config["background"] | {"weight": background_weight}}
    recipe = with_background(recipe, config if background_weight is None else weighted, chosen, background)
    job.tracker.start(f"{recipe.label}-{chosen.name}")
    try:
        model = trained_model(job, recipe, chosen, lambda history: None)[0]
        job.tracker.summary(model.info["validation"])
    except BaseException as stop:
        job.tracker.end(stop)
        raise
    job.tracker.end(None)
    if config["out"]:
        model.save(config["out"])
    return own_copy(model)
