"""The LightningModules: each adds a loss and an optimiser to a network."""

import math
from dataclasses import dataclass
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from paramhunt.errors import InputError, check_number, unknown
from paramhunt.models.sharp import NUISANCE_BINS

Batch = tuple[Tensor, ...]


@dataclass(frozen=True)
class Optimiser:
    """Adam, with a "staircase" decay or "one_cycle" over all epochs. `max_norm` caps each hidden unit's weights."""

    learning_rate: float
    schedule: str = "staircase"
    decay_rate: float = 1.0
    decay_steps: int = 1
    max_norm: float | None = None
    clip_gradient: float | None = None

    def __post_init__(self) -> None:
        check_number("model.optimiser.learning_rate", self.learning_rate, 0, above=True)
        check_number("model.optimiser.decay_rate", self.decay_rate, 0, 1, above=True)
        check_number("model.optimiser.decay_steps", self.decay_steps, 1, whole=True)
        if self.schedule not in ("staircase", "one_cycle"):
            raise unknown("schedule", self.schedule, ("staircase", "one_cycle"))


class _Module(LightningModule):
    def __init__(self, network: nn.Module, optimiser: Optimiser, total_steps: int) -> None:
        super().__init__()
        self.network: Any = network
        self.optimiser, self.total_steps = optimiser, total_steps
        layers = [layer for layer in network.modules() if isinstance(layer, nn.Linear | nn.Conv1d)]
        self._hidden_layers = layers[:-1]

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        """The `loss`, and other figures to log."""
        raise NotImplementedError

    def training_step(self, batch: Batch) -> Tensor:
        loss = self.measure(batch)["loss"]
        if not loss.isfinite():
            raise InputError(
                f"The loss is not finite at step {self.global_step}, so training stopped and saved no model. "
                "Lower model.optimiser.learning_rate, or check the simulator's network inputs."
            )
        return loss

    def validation_step(self, batch: Batch) -> None:
        figures = {f"val_{name}": value for name, value in self.measure(batch).items()}
        self.log_dict(figures, batch_size=len(batch[-1]), sync_dist=True)

    def optimizer_step(self, *args: Any, **kwargs: Any) -> None:
        super().optimizer_step(*args, **kwargs)
        if self.optimiser.max_norm:
            with torch.no_grad():
                for layer in self._hidden_layers:
                    layer.weight.renorm_(2, 0, self.optimiser.max_norm)

    def configure_optimizers(self) -> Any:
        o, schedules = self.optimiser, torch.optim.lr_scheduler
        # Under mixed precision, Lightning cannot clip the gradients of a fused optimiser.
        fused = not (o.clip_gradient and self._trainer and self.trainer.precision.endswith("mixed"))
        adam = torch.optim.Adam(self.parameters(), o.learning_rate, eps=1e-7, fused=fused)
        schedule = (
            schedules.StepLR(adam, o.decay_steps, o.decay_rate)
            if o.schedule == "staircase"
            else schedules.OneCycleLR(adam, o.learning_rate, self.total_steps, pct_start=0.1, cycle_momentum=False)
        )
        return {"optimizer": adam, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}


def _classification(logits: Tensor, labels: Tensor) -> dict[str, Tensor]:
    return {
        "loss": nn.functional.binary_cross_entropy_with_logits(logits, labels),
        "accuracy": ((logits > 0) == (labels > 0.5)).float().mean(),
    }


class NREModule(_Module):
    """Tells events with their own parameter from events with a shuffled one."""

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        inputs, axis, labels = batch
        return _classification(self.network(inputs, axis), labels)


class ECOModule(_Module):
    """Tells pairs that share their parameters from pairs that do not, by their observables."""

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        pairs, labels = batch
        return _classification(self.network(self.network.embed(pairs)), labels)


class EPOModule(ECOModule):
    """The same task, by the events' posteriors."""


class SharpModule(_Module):
    """Maximises ln p(m | x) + ln p(second parameter | m, x)."""

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        inputs, axis, nuisance = batch
        hidden = self.network.hidden(inputs)
        log_posterior = self.network(inputs, hidden, axis).mean()
        bins = (nuisance * NUISANCE_BINS).long().clamp(0, NUISANCE_BINS - 1)
        gain = self.network.log_nuisance(inputs, hidden, axis).gather(1, bins[:, None]) + math.log(NUISANCE_BINS)
        return {"loss": -log_posterior - gain.mean(), "log_posterior": log_posterior}
