"""Train one model, resuming where an earlier attempt stopped."""

import logging
import pickle
import signal
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from paramhunt.errors import InputError
from paramhunt.models.grids import sharpness
from paramhunt.models.precision import single_precision
from paramhunt.models.saving import PROBES, are_same, outputs_of, own_classes
from paramhunt.models.trained import Model, PosteriorModel, build_model
from paramhunt.physics.detector import Detector
from paramhunt.progress import working
from paramhunt.random_streams import derive
from paramhunt.training.callbacks import (
    CHECKPOINT_FORMAT,
    AtomicCheckpoints,
    CountSteps,
    EveryEpoch,
    History,
    LeaveSigtermToSubmitit,
    Progress,
    SeedEachEpoch,
    validation_loss,
)
from paramhunt.training.parts import assemble, chosen_callbacks
from paramhunt.training.parts import stored_kind as stored_kind  # a released path
from paramhunt.training.recipe import Recipe

_LOGS_AN_EPOCH = 4
_SHARPNESS_EVENTS = 4096  # which give it to a few per cent

log = logging.getLogger(__name__)


def make_trainer(recipe: Recipe, callbacks: list[Callback], **logging_to: Any) -> Trainer:
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    quiet = dict.fromkeys(("logger", "enable_progress_bar", "enable_model_summary", "use_distributed_sampler"), False)
    options: dict[str, Any] = {**quiet, "num_sanity_val_steps": 0, "gradient_clip_val": recipe.optimiser.clip_gradient}
    options["log_every_n_steps"] = max(recipe.data.epoch_steps // recipe.batches_per_step // _LOGS_AN_EPOCH, 1)
    try:
        return Trainer(
            **{**options, **logging_to, **recipe.trainer},
            callbacks=callbacks,
            enable_checkpointing=any(isinstance(callback, EveryEpoch) for callback in callbacks),
            # The plain environment leaves requeueing to submitit: only one of the two may own it.
            plugins=[AtomicCheckpoints(), LightningEnvironment()],
        )
    except (MisconfigurationException, TypeError, ValueError) as error:
        remedy = (
            "Correct the trainer's keys."
            if recipe.trainer.get("accelerator") == "cpu"
            else "Without a GPU, use trainer=cpu."
        )
        raise InputError(f"Lightning cannot train so: {' '.join(str(error).split())[:300]} {remedy}") from error


def _saved(checkpoint: Path) -> dict[str, Any] | None:
    if not checkpoint.exists():
        return None
    try:
        saved = torch.load(checkpoint, weights_only=True, map_location="cpu")
        epoch, version = saved["epoch"], saved["paramhunt_format"]
    except (RuntimeError, pickle.UnpicklingError, EOFError, KeyError, OSError) as error:
        raise InputError(f"The checkpoint {checkpoint} is damaged. Delete it to train from the start.") from error
    if version > CHECKPOINT_FORMAT:
        raise InputError(f"{checkpoint} has format {version}, which this release cannot read. Upgrade paramhunt.")
    return dict(saved, epoch=epoch)


def _probe(model: Model, posterior: PosteriorModel | None, recipe: Recipe) -> Callable[[Any], list[float]] | None:
    """Return the function from a checkpoint's weights to some outputs of a user's network, by its present code."""
    if not own_classes(model.info):
        return None
    with torch.random.fork_rng(devices=[]):
        twin, events = build_model(model.info, model.detector, posterior, recipe.trusted), model.detector.sample(PROBES)

    def outputs(state: dict[str, Any]) -> list[float]:
        ours = {name.removeprefix("network."): value for name, value in state.items() if name.startswith("network.")}
        twin.network.load_state_dict(ours)
        return outputs_of(twin, events)

    return outputs


def _fits_the_code(saved: dict[str, Any], probe: Callable[[Any], list[float]]) -> bool:
    try:
        return are_same(outputs := probe(saved["state_dict"]), saved.get("outputs", outputs))
    except RuntimeError:
        return False


def _hiding_gpus(recipe: Recipe) -> AbstractContextManager[object]:
    """Lightning and torch's optimisers start CUDA wherever they find it, which takes memory from its other users."""
    is_on_cpu = recipe.trainer.get("accelerator") == "cpu"
    return patch.object(torch.cuda, "is_available", lambda: False) if is_on_cpu else nullcontext()


def _sharpness(model: PosteriorModel) -> list[float]:
    """Measure how sharply events determine each parameter. The model's grids follow from that."""
    detector, seed = model.detector, derive("sharpness")
    values = detector.draw(_SHARPNESS_EVENTS, seed)
    events, searched = detector.simulate(values, seed, "validation"), detector.searched
    truth = np.column_stack([parameter.to_axis(values[:, k]) for k, parameter in enumerate(searched)])
    return sharpness(partial(model.log_likelihood_at, events), truth, searched)


@single_precision()
def fit(
    recipe: Recipe,
    detector: Detector,
    posterior: PosteriorModel | None,
    checkpoint: Path,
    report: Callable[[History], None],
    logging_to: Callable[[], dict[str, Any]] = dict,
) -> Model:
    """Return the model with the weights of its best epoch.

    `report` gets the curves after each epoch, and `logging_to` gives the Trainer's logger and folder.
    """
    saved = _saved(checkpoint)
    # A checkpoint may have no scaling, and an interrupted training is finished as it began.
    is_scaled = saved is None or saved.get("is_scaled", False)
    model, module, data = assemble(recipe, detector, posterior, is_scaled)
    if (probe := _probe(model, posterior, recipe)) and saved and not _fits_the_code(saved, probe):
        log.warning("warning: the network's code has changed since the interruption, so the training starts anew.")
        saved = None
    if saved:
        log.info("Resuming after epoch %d from %s", saved["epoch"] + 1, checkpoint)
    log.info("The network has %s weights, and takes at most %s steps.", f"{model.size:,}", f"{recipe.steps:,}")
    progress = Progress(model.name, report)
    most_steps = recipe.steps * recipe.batches_per_step
    with warnings.catch_warnings(), working(f"training {model.name}", most_steps) as advance, _hiding_gpus(recipe):
        warnings.filterwarnings("ignore", module="lightning")
        callbacks = [
            progress,
            CountSteps(advance),
            SeedEachEpoch(recipe.seed),
            *chosen_callbacks(recipe),
            LeaveSigtermToSubmitit(),
            EveryEpoch(checkpoint, is_scaled, probe),
        ]
        trainer = make_trainer(recipe, callbacks, **logging_to())
        try:
            trainer.fit(module, datamodule=data, ckpt_path=checkpoint if saved else None, weights_only=True)
        except (MisconfigurationException, RuntimeError) as error:
            if isinstance(error, RuntimeError) and not str(error).startswith("Early stopping"):
                raise
            raise InputError(f"Lightning cannot train so: {' '.join(str(error).split())[:300]}") from error
        except SystemExit as stop:  # Lightning exits with 1 after Ctrl-C and with 0 after SIGTERM
            if isinstance(stop.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise SystemExit(stop.code or 128 + signal.SIGTERM) from None
    if not any("val_loss" in row for row in progress.history):
        checkpoint.unlink(missing_ok=True)
        raise InputError("No epoch was validated, so none is the best. Lower trainer.check_val_every_n_epoch.")
    if not progress.best:
        raise InputError("The validation loss was never finite. Lower model.optimiser.learning_rate.")
    module.cpu().float().load_state_dict(progress.best)
    model.network.eval()
    if isinstance(model, PosteriorModel) and len(model.detector.searched) > 1:
        model.info["sharpness"] = _sharpness(model)
    best = min(progress.history, key=validation_loss)
    model.info["validation"] = {name: value for name, value in best.items() if name.startswith("val_")}
    model.info["validation"] |= {"best_epoch": best["epoch"], "epochs": len(progress.history)}
    return model
