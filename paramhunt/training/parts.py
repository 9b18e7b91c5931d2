"""From a recipe to the network, the LightningModule, the data and the callbacks of a training."""

import inspect
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, LightningModule
from lightning.pytorch.callbacks import EarlyStopping

from paramhunt import __version__
from paramhunt.config import load_config, plain
from paramhunt.data.base import SimulatedData
from paramhunt.errors import InputError
from paramhunt.models.file import own_classes, read_weights
from paramhunt.models.kinds import OUR_NETWORKS
from paramhunt.models.own_networks import check_network
from paramhunt.models.precision import single_precision
from paramhunt.models.saving import PROBES, are_same
from paramhunt.models.scaling import Scaling
from paramhunt.models.store import SHIPPED_NAMES, model_file, shipped_path
from paramhunt.models.trained import Model, ModelInfo, PosteriorModel, build_model, learnt_view
from paramhunt.physics.detector import Detector
from paramhunt.random_streams import derive
from paramhunt.search_space import SearchSpace
from paramhunt.training.recipe import Part, Recipe
from paramhunt.user_classes import built, checking_keys, class_named, name_of

# Times `model.grid_points`, for EPO in two and three parameters. Its first layer then takes most of a step.
_MORE_POINTS = {2: 3, 3: 6}
_COARSE, _MOST_PROBABILITY = 21, 1.3  # points along each parameter, and their sum over an untrained, wide density
_SPARE_STEPS = 20  # of a schedule, which must not run out


def stored_kind(recipe: Recipe, posterior: PosteriorModel | None) -> str:
    return "epo_sharp" if posterior and posterior.kind == "sharp" else recipe.kind


def starting_file(recipe: Recipe, detector: Detector, posterior: PosteriorModel | None) -> Path | None:
    """The model whose weights a training starts with. `shipped` is that of the detector's name, whatever its keys."""
    if recipe.start_from != "shipped":
        return model_file(Path(recipe.start_from)) if recipe.start_from else None
    name = recipe.name or stored_kind(recipe, posterior)
    if not (path := shipped_path(name, detector)).is_file():
        raise InputError(f"No {name} model is shipped for '{detector.name}'. Give start_from the path of a model.")
    return path


def _built(group: str, part: Part, usual: str, recipe: Recipe, base: type, *arguments: Any) -> Any:
    kind = class_named(part.get("_target_", usual), recipe.trust)
    if not (isinstance(kind, type) and issubclass(kind, base)):
        raise InputError(f"{group}._target_={part['_target_']} is not valid. Derive your class from {usual}.")
    with checking_keys(group):
        return built(kind, part, *arguments)


def _network_keys(recipe: Recipe) -> Part:
    """A user's class inherits our network's keys. Those that it does not take, and nobody changed, are dropped."""
    if "_target_" not in recipe.network:
        return recipe.network
    chosen = class_named(recipe.network["_target_"], recipe.trust)
    if not isinstance(chosen, type) or any(name_of(parent) in OUR_NETWORKS for parent in chosen.__mro__):
        return recipe.network
    experiment = recipe.name if recipe.name in SHIPPED_NAMES else recipe.kind
    ours = plain(load_config("train", [f"experiment={experiment}"]).model.network)
    taken = inspect.signature(chosen).parameters
    return {key: value for key, value in recipe.network.items() if key in taken or (key, value) not in ours.items()}


def _check_own_network(model: Model, posterior: PosteriorModel | None, recipe: Recipe) -> None:
    """It must run, and give the same numbers for an event whenever it is asked, also once it is saved and loaded."""
    events = model.detector.sample(PROBES)
    check_network(model.network, model.inputs(events))
    with torch.random.fork_rng(devices=[]):
        loaded = build_model(model.info, model.detector, posterior, recipe.trusted)
        loaded.network.load_state_dict(model.network.state_dict())
        first, again, alone = model.outputs(events), model.outputs(events), model.outputs(events[:2])
        faults = {
            "is random in evaluation mode. Use nn.Dropout, which is then off": (first, again),
            "mixes the events of a batch. Let each row depend on its own inputs only": (first[: len(alone)], alone),
            "has a random tensor that is not saved. Keep it with register_buffer": (first, loaded.outputs(events)),
        }
    if model.kind == "sharp" and not recipe.start_from and isinstance(model, PosteriorModel) and not model.is_density:
        space = SearchSpace.over(model.detector.searched, [_COARSE] * len(model.detector.searched))
        total = (
            np.exp(model.log_likelihood_in(events, space)) @ space.weights / model.network.spread ** len(space.shape)
        )
        if total.max() > _MOST_PROBABILITY:
            raise InputError(
                f"The density of {own_classes(model.info)[0]} adds up to {total.max():.3g} within the prior. "
                "Return the normalised ln p(parameters | inputs), or train a ratio with experiment=nre."
            )
    for fault, outputs in faults.items():
        if not are_same(*outputs):
            raise InputError(f"The network {own_classes(model.info)[0]} {fault}.")


def _take_weights(model: Model, tensors: dict[str, torch.Tensor], path: Path) -> None:
    try:
        model.network.load_state_dict(tensors)
    except RuntimeError as error:
        raise InputError(
            f"The weights of {path} do not fit this network. Give the experiment and the keys of model.network that "
            "it was trained with, or leave out start_from."
        ) from error


@single_precision()
def assemble(
    recipe: Recipe, detector: Detector, posterior: PosteriorModel | None, is_scaled: bool = True
) -> tuple[Model, LightningModule, SimulatedData]:
    """The untrained model, with the LightningModule and the data that train it."""
    detector = learnt_view(recipe.kind, detector)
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
    if detector.in_first is not detector:
        info["search"] = list(detector.search)
    if posterior and len(detector.searched) > 1:
        space = posterior.space_of(recipe.grid_points * _MORE_POINTS[len(detector.searched)])
        info["shape"], info["inputs"] = list(space.in_order(detector.searched).shape), len(space)
    torch.manual_seed(derive(recipe.seed, "weights"))
    with checking_keys("model.network"):
        model = build_model(info, detector, posterior, recipe.trusted)
    of_data = detector, model.inputs, recipe.data, derive(recipe.seed, recipe.kind)
    data = _built("data", recipe.data_module, recipe.task.data, recipe, SimulatedData, *of_data)
    data.network_axis = scaling.axis
    if recipe.background:
        data.background = recipe.background.splits
    if start:
        _take_weights(model, tensors, start)
    elif hasattr(model.network, "scale"):
        model.network.scale.fit(data.scaling_sample())
    if own_classes(info):
        _check_own_network(model, posterior, recipe)
    recipe.optimiser.check_schedule(recipe.steps)
    model.network.train()
    for name in model.fixed_layers:
        model.network.get_submodule(name).training = False
    of_module = model.network, recipe.optimiser, recipe.steps + _SPARE_STEPS
    module = _built("model.module", recipe.module, recipe.task.module, recipe, LightningModule, *of_module)
    return model, module, data


def chosen_callbacks(recipe: Recipe) -> list[Callback]:
    """Return the user's callbacks, and our early stopping unless they have their own."""
    usual = "lightning.pytorch.Callback"
    callbacks = [_built(f"callbacks.{name}", part, usual, recipe, Callback) for name, part in recipe.callbacks.items()]
    if recipe.early_stopping and not any(isinstance(callback, EarlyStopping) for callback in callbacks):
        with checking_keys("model.early_stopping"):  # not strict, since the first epochs may go without validation
            callbacks.append(EarlyStopping(**{"strict": False, **recipe.early_stopping}, check_on_train_epoch_end=True))
    return callbacks
