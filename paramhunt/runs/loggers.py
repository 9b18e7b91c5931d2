"""The logger of a job's Trainer, as the config group `logger` names it."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from paramhunt.errors import InputError, require
from paramhunt.user_classes import built, checking_keys, class_named

CSV = "lightning.pytorch.loggers.CSVLogger"
_WANDB, _TENSORBOARD = "lightning.pytorch.loggers.WandbLogger", "lightning.pytorch.loggers.TensorBoardLogger"
OF_WANDB = ("_target_", "wandb", "tensorboard", "project", "entity", "group", "tags", "mode", "log_model")


def target_of(options: Mapping[str, Any]) -> str:
    """Return the class of the logger beside W&B's. A user's own config may have just the switches."""
    named = options.get("_target_", _WANDB)
    return str(named) if named not in (_WANDB, CSV) else _TENSORBOARD if options.get("tensorboard") else CSV


def uses_wandb(options: Mapping[str, Any]) -> bool:
    return bool(options.get("wandb", options.get("_target_") == _WANDB))


def file_logger(options: Mapping[str, Any], folder: Path, side_run: str = "") -> Any:
    """Build the logger beside W&B's. Unless its keys say otherwise, it writes into the job's folder."""
    from lightning.pytorch.loggers import Logger

    target, ours = target_of(options), OF_WANDB if "mode" in options else OF_WANDB[:3]
    keys = {key: value for key, value in options.items() if key not in ours}
    if target == _TENSORBOARD:
        require("tensorboard", "tensorboard")
        keys = {"name": "tensorboard", "version": side_run, "default_hp_metric": False, **keys}
    if not (isinstance(kind := class_named(target), type) and issubclass(kind, Logger)):
        raise InputError(f"logger._target_={target} is not valid. Name a class that derives from Lightning's Logger.")
    with checking_keys("logger"):
        return built(
            kind, {"save_dir": str(folder), **keys} if "save_dir" in inspect.signature(kind).parameters else keys
        )


class _GuardedRun:
    """A W&B run whose `log` cannot stop a training."""

    def __init__(self, run: Any, log: Callable[[Mapping[str, float]], None]) -> None:
        self._run, self._log = run, log

    def __getattr__(self, name: str) -> Any:
        return getattr(self._run, name)

    def log(self, row: Mapping[str, Any], **_: Any) -> None:
        """Lightning marks its rows with an epoch that counts from 0. Only the rows of finished epochs keep theirs."""
        self._log({name: value for name, value in row.items() if name != "epoch" or "train_loss" in row})


def wandb_logger(run: Any, log: Callable[[Mapping[str, float]], None], folder: Path) -> Any:
    """Return Lightning's logger for a run that is open already."""
    return class_named(_WANDB)(experiment=_GuardedRun(run, log), save_dir=folder, project="wandb")
