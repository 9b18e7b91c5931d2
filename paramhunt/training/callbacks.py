"""What happens at the end of each epoch."""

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

from paramhunt.io.atomic import write_bytes

CHECKPOINT_FORMAT = 1
History = list[dict[str, float]]

log = logging.getLogger(__name__)


def validation_loss(row: dict[str, float]) -> float:
    return row.get("val_loss", math.inf)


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
        self._losses.append(float(outputs["loss"]) * trainer.accumulate_grad_batches)  # Lightning has divided it

    def on_validation_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        """A callback that averages weights has put the average in for the validation only."""
        self._validated = {name: value.cpu().clone() for name, value in module.state_dict().items()}

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._was_validated = not trainer.sanity_checking

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        row = {"epoch": trainer.current_epoch + 1, "train_loss": sum(self._losses) / len(self._losses)}
        if self._was_validated:  # else Lightning's figures are those of an earlier epoch
            row |= {name: float(value) for name, value in trainer.callback_metrics.items()}
        row["learning_rate"] = trainer.optimizers[0].param_groups[0]["lr"]
        self._losses, self._was_validated = [], False
        if validation_loss(row) < min(map(validation_loss, self.history), default=math.inf):
            self.best = self._validated
        self.history.append(row)
        if not trainer.is_global_zero:
            return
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


class EveryEpoch(Checkpoint):
    """Lightning runs a `Checkpoint` after the other callbacks, so their states are those of the finished epoch."""

    def __init__(self, path: Path, is_scaled: bool = False) -> None:
        self.path, self.is_scaled = path, is_scaled

    def on_save_checkpoint(self, trainer: Trainer, module: LightningModule, checkpoint: dict[str, Any]) -> None:
        checkpoint["is_scaled"] = self.is_scaled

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
