"""From a recipe to the network, the LightningModule, the data and the callbacks of a training."""

import inspect
import logging
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule
from lightning.pytorch.callbacks import EarlyStopping

from paramhunt import __version__
from paramhunt.config import load_config, plain
from paramhunt.data.base import SimulatedData
from paramhunt.errors import InputError
from paramhunt.models.file import read_weights
from paramhunt.models.own_networks import check_network
from paramhunt.models.scaling import Scaling
from paramhunt.models.store import SHIPPED, model_file
from paramhunt.models.trained import Model, ModelInfo, PosteriorModel, build_model
from paramhunt.physics.detector import Detector
from paramhunt.random_streams import derive
from paramhunt.training.recipe import Part, Recipe
from paramhunt.user_classes import checking_keys, class_named

_SPARE_STEPS = 20  # of a schedule, which must not run out

log = logging.getLogger(__name__)


def stored_kind(recipe: Recipe, posterior: PosteriorModel | None) -> str:
    return "epo_sharp" if posterior and posterior.kind == "sharp" else recipe.kind


def starting_file(recipe: Recipe, detector: Detector, posterior: PosteriorModel | None) -> Path | None:
    """The model whose weights a training starts with. `shipped` is that of the detector's name, whatever its keys."""
    if recipe.start_from != "shipped":
        return model_file(Path(recipe.start_from)) if recipe.start_from else None
    name = recipe.name or stored_kind(recipe, posterior)
    if not (path := SHIPPED / f"{detector.name}-{name}.safetensors").is_file():
        raise InputError(f"No {name} model is shipped for '{detector.name}'. Give start_from the path of a model.")
    return path


def _built(group: str, part: Part, usual: str, recipe: Recipe, base: type, *arguments: Any) -> Any:
    keys = dict(part)
    kind = class_named(keys.pop("_target_", usual), recipe.trust)
    if not (isinstance(kind, type) and issubclass(kind, base)):
        raise InputError(f"{group}._target_={part['_target_']} is not valid. Derive your class from {usual}.")
    with checking_keys(group):
        return kind(*arguments, **keys)


def _network_keys(recipe: Recipe) -> Part:
    """A user's class inherits our network's keys. Those that it does not take, and nobody changed, are dropped."""
    if "_target_" not in recipe.network:
        return recipe.network
    taken = inspect.signature(class_named(recipe.network["_target_"], recipe.trust)).parameters
    if any(own.kind is own.VAR_KEYWORD for own in taken.values()):
        return recipe.network
    ours = plain(load_config("train", [f"experiment={recipe.kind}"]).model.network)
    return {key: value for key, value in recipe.network.items() if key in taken or (key, value) not in ours.items()}


def _take_weights(model: Model, tensors: dict[str, torch.Tensor], path: Path) -> None:
    try:
        model.network.load_state_dict(tensors)
    except RuntimeError as error:
        raise InputError(
            f"The weights of {path} do not fit this network. Give the experiment and the keys of model.network that "
            "it was trained with, or leave out start_from."
        ) from error


def assemble(
    recipe: Recipe, detector: Detector, posterior: PosteriorModel | None, is_scaled: bool = True
) -> tuple[Model, LightningModule, SimulatedData]:
    """The untrained model, with the LightningModule and the data that train it."""
    inputs, start = recipe.inputs or recipe.task.inputs, starting_file(recipe, detector, posterior)
    if start:
        earlier, tensors = read_weights(start)
        scaling = Scaling(**earlier.get("scaling", {}))
    else:
        scaling = Scaling.of(detector, inputs) if is_scaled else Scaling()
    size = recipe.grid_points if posterior else scaling.inputs(detector, detector.sample(2), inputs).shape[1]
    info: ModelInfo = {
        "kind": stored_kind(recipe, posterior),
        "inputs": size,
        "network": _network_keys(recipe),
        "grid_points": recipe.grid_points,
        "debug": recipe.debug,
        "recipe": recipe.to_dict(),
        "version": __version__,
    }
    if scaling.to_dict():
        info["scaling"] = scaling.to_dict()
    torch.manual_seed(derive(recipe.seed, "weights"))
    with checking_keys("model.network"):
        model = build_model(info, detector, posterior, recipe.trusted)
    of_data = detector, model.inputs, recipe.data, derive(recipe.seed, recipe.kind)
    data = _built("data", recipe.data_module, recipe.task.data, recipe, SimulatedData, *of_data)
    data.network_axis = scaling.axis
    if start:
        _take_weights(model, tensors, start)
    elif hasattr(model.network, "scale"):
        model.network.scale.fit(data.scaling_sample())
    check_network(model.network, model.inputs(detector.sample(5)))
    of_module = model.network.train(), recipe.optimiser, recipe.steps + _SPARE_STEPS
    module = _built("model.module", recipe.module, recipe.task.module, recipe, LightningModule, *of_module)
    return model, module, data


def chosen_callbacks(recipe: Recipe) -> list[Callback]:
    """Early stopping and the user's own."""
    usual = "lightning.pytorch.Callback"
    callbacks = [_built(f"callbacks.{name}", part, usual, recipe, Callback) for name, part in recipe.callbacks.items()]
    if recipe.early_stopping:  # not strict, since the first epochs may go without validation
        with checking_keys("model.early_stopping"):
            callbacks.append(EarlyStopping(**{"strict": False, **recipe.early_stopping}, check_on_train_epoch_end=True))
    return callbacks
