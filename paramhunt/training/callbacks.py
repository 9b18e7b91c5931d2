"""What happens at each step and each epoch of a training."""

import io
import logging
import math
import signal
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins.io import TorchCheckpointIO

from paramhunt.errors import InputError
from paramhunt.io.atomic import write_bytes
from paramhunt.random_streams import derive

CHECKPOINT_FORMAT = 1
History = list[dict[str, float]]

log = logging.getLogger(__name__)


def validation_loss(row: dict[str, float]) -> float:
    return row.get("val_loss", math.inf)


def _learning_rate(trainer: Trainer) -> float:
    return float(trainer.optimizers[0].param_groups[0]["lr"])


def _log(trainer: Trainer, row: dict[str, float]) -> None:
    for logger in trainer.loggers:
        logger.log_metrics(row, trainer.global_step)


class Progress(Callback):
    """Keeps the curves and the weights of the lowest validation loss. Both go into checkpoints."""

    def __init__(self, name: str, report: Callable[[History], None]) -> None:
        self.name, self.report = name, report
        self.history: History = []
        self.best: dict[str, torch.Tensor] = {}
        self._validated: dict[str, torch.Tensor] = {}
        self._losses: list[float] = []
        self._was_validated = False
        self._started, self._printed = time.monotonic(), -math.inf

    def on_train_batch_end(self, trainer: Trainer, _: LightningModule, outputs: Any, batch: Any, number: int) -> None:
        """This is the one place in a step that waits for the device."""
        self._losses.append(loss := float(outputs["loss"]) * trainer.accumulate_grad_batches)  # Lightning divided it
        if not math.isfinite(loss):
            raise InputError(
                f"The loss is not finite at step {trainer.global_step}, so training stopped and saved no model. "
                "Lower model.optimiser.learning_rate, or check the simulator's network inputs."
            )
        every = vars(trainer)["log_every_n_steps"] * trainer.accumulate_grad_batches
        if every and (trainer.current_epoch * trainer.num_training_batches + number + 1) % every == 0:
            _log(trainer, {"train_loss_step": loss, "learning_rate_step": _learning_rate(trainer)})

    def on_validation_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        """A callback that averages weights has put the average in for the validation only."""
        self._validated = {name: value.cpu().clone() for name, value in module.state_dict().items()}

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._was_validated = not trainer.sanity_checking

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        row = {"epoch": trainer.current_epoch + 1, "train_loss": sum(self._losses) / len(self._losses)}
        trainer.callback_metrics["train_loss"] = torch.tensor(row["train_loss"], dtype=torch.float64)  # for a monitor
        if self._was_validated:  # else Lightning's figures are those of an earlier epoch
            row |= {name: float(value) for name, value in trainer.callback_metrics.items()}
        row["learning_rate"] = _learning_rate(trainer)
        self._losses, self._was_validated = [], False
        if validation_loss(row) < min(map(validation_loss, self.history), default=math.inf):
            self.best = self._validated
        self.history.append(row)
        if not trainer.is_global_zero:
            return
        _log(trainer, row)
        self.report(self.history)
        if (now := time.monotonic()) - self._printed > 3:
            self._printed = now
            figures = "  ".join(f"{name} {value:.4f}" for name, value in row.items() if "val" in name or "loss" in name)
            log.info(
                "%s epoch %3d/%d  %s  %4.0f s",
                self.name,
                row["epoch"],
                trainer.max_epochs,
                figures,
                now - self._started,
            )

    def state_dict(self) -> dict[str, Any]:
        return {"history": self.history, "best": self.best}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.history, self.best = state_dict["history"], state_dict["best"]


class CountSteps(Callback):
    """Tells `advance` of each step, those before a resumption included."""

    def __init__(self, advance: Callable[[int], object]) -> None:
        self.advance = advance

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        self.advance(trainer.global_step * trainer.accumulate_grad_batches)

    def on_train_batch_end(self, *_: Any) -> None:
        self.advance(1)


class SeedEachEpoch(Callback):
    """A checkpoint holds no random state. So each epoch starts its own, and a resumption repeats its dropout."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def on_train_epoch_start(self, trainer: Trainer, module: LightningModule) -> None:
        torch.manual_seed(derive(self.seed, "epoch", trainer.current_epoch, trainer.global_rank))


class EveryEpoch(Checkpoint):
    """Lightning runs a `Checkpoint` after the other callbacks, so their states are those of the finished epoch."""

    def __init__(self, path: Path, is_scaled: bool = False, probe: Callable[[Any], Any] | None = None) -> None:
        self.path, self.is_scaled, self.probe = path, is_scaled, probe

    def on_save_checkpoint(self, trainer: Trainer, module: LightningModule, checkpoint: dict[str, Any]) -> None:
        checkpoint["is_scaled"] = self.is_scaled
        if self.probe:
            checkpoint["outputs"] = self.probe(checkpoint["state_dict"])

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        # A checkpoint does not hold the decision to stop. Without the last one, a resumed run reaches it again.
        if not trainer.should_stop:
            trainer.save_checkpoint(self.path, weights_only=False)


class LeaveSigtermToSubmitit(Callback):
    """Preemption sends SIGTERM before the signal to requeue. submitit waits that out, but Lightning would stop."""

    def __init__(self) -> None:
        self._handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        if getattr(self._handler, "__module__", "").startswith("submitit"):
            signal.signal(signal.SIGTERM, self._handler)


class AtomicCheckpoints(TorchCheckpointIO):
    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        buffer = io.BytesIO()
        torch.save({**checkpoint, "paramhunt_format": CHECKPOINT_FORMAT}, buffer)
        write_bytes(Path(path), buffer.getvalue())
