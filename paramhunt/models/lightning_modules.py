"""The LightningModules: each adds a loss and an optimiser to a network."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, cast

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from paramhunt.errors import InputError, check_number, unknown
from paramhunt.models.own_networks import AroundPosteriorNetwork
from paramhunt.models.sharp import NUISANCE_BINS
from paramhunt.user_classes import built, checking_keys, class_named

Batch = tuple[Tensor, ...]
ADAM = "torch.optim.Adam"
_SUREST = 12.0  # of a logit. Without a bound, a row of negative weight could lower the loss for ever.
_NO_RATE = 1e-5  # of the highest learning rate, at which weights no longer move in single precision
_SCHEDULES = ("staircase", "one_cycle", "cosine")


@dataclass(frozen=True)
class Optimiser:
    """Adam, or the `_target_` among the `others`, which are its arguments. `max_norm` caps each hidden unit's weights.

    The `schedule` is a "staircase", "one_cycle" or a "cosine" over all steps, or a `_target_` with its arguments.
    """

    learning_rate: float
    schedule: str | dict[str, Any] = "staircase"
    decay_rate: float = 1.0
    decay_steps: int = 1
    max_norm: float | None = None
    clip_gradient: float | None = None
    others: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_number("model.optimiser.learning_rate", self.learning_rate, 0, above=True)
        check_number("model.optimiser.decay_rate", self.decay_rate, 0, 1, above=True)
        check_number("model.optimiser.decay_steps", self.decay_steps, 1, whole=True)
        if self.schedule not in _SCHEDULES and not (isinstance(self.schedule, dict) and "_target_" in self.schedule):
            raise unknown("schedule", self.schedule, [*_SCHEDULES, "{_target_:CLASS}"])

    def build(self, weights: Iterable[Tensor], may_fuse: bool) -> torch.optim.Optimizer:
        arguments = dict(self.others)
        if (target := arguments.pop("_target_", ADAM)) == ADAM:
            arguments = {"eps": 1e-7, "fused": may_fuse, **arguments}
        with checking_keys("model.optimiser"):
            return cast(torch.optim.Optimizer, built(class_named(target), arguments, weights, lr=self.learning_rate))

    def build_schedule(self, optimiser: torch.optim.Optimizer, steps: int) -> Any:
        schedules = torch.optim.lr_scheduler
        if isinstance(self.schedule, dict):
            with checking_keys("model.optimiser.schedule"):
                return built(class_named(self.schedule["_target_"]), self.schedule, optimiser)
        if self.schedule == "staircase":
            return schedules.StepLR(optimiser, self.decay_steps, self.decay_rate)
        if self.schedule == "cosine":
            return schedules.CosineAnnealingLR(optimiser, steps)
        return schedules.OneCycleLR(optimiser, self.learning_rate, steps, pct_start=0.1, cycle_momentum=False)

    def check_schedule(self, steps: int) -> None:
        """Run a user's schedule through all steps without any training. Ours are made for their number."""
        if not isinstance(self.schedule, dict):
            return
        optimiser, rates = self.build([torch.zeros(2, 2, requires_grad=True)], may_fuse=False), []
        schedule, advice = self.build_schedule(optimiser, steps), f"It advances after each of the {steps:,} steps."
        if isinstance(schedule, torch.optim.lr_scheduler.ReduceLROnPlateau):
            return
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of a schedule that steps before its optimiser
            try:
                for _ in range(steps):
                    rates.append(optimiser.param_groups[0]["lr"])
                    schedule.step()
            except (ValueError, TypeError, ArithmeticError) as error:
                cause = f"model.optimiser.schedule fails at step {len(rates)}: {str(error).rstrip('.')}."
                raise InputError(f"{cause} {advice} Give it at least so many.") from error
        if max(rates[len(rates) // 2 :]) < _NO_RATE * max(rates):
            raise InputError(
                f"model.optimiser.schedule leaves next to no learning rate for half of the training. {advice} "
                "Count its lengths in those, and not in epochs."
            )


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
        return self.measure(batch)["loss"]

    def validation_step(self, batch: Batch) -> None:
        figures = {f"val_{name}": value for name, value in self.measure(batch).items()}
        self.log_dict(figures, batch_size=len(batch[-1]), sync_dist=True, logger=False)  # each epoch's row has them

    def on_validation_end(self) -> None:
        """A schedule that watches the loss steps here. Lightning would step it after the checkpoint is written."""
        for config in self.trainer.lr_scheduler_configs:
            if config.reduce_on_plateau and not self.trainer.sanity_checking:
                config.scheduler.step(float(self.trainer.callback_metrics["val_loss"]))  # type: ignore[arg-type]

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        if metric is None:
            scheduler.step()

    def optimizer_step(self, *args: Any, **kwargs: Any) -> None:
        super().optimizer_step(*args, **kwargs)
        if self.optimiser.max_norm:
            with torch.no_grad():
                for weight in (layer.weight for layer in self._hidden_layers):
                    if weight.requires_grad:
                        weight.renorm_(2, 0, self.optimiser.max_norm)

    def configure_optimizers(self) -> Any:
        # Under mixed precision, Lightning cannot clip the gradients of a fused optimiser.
        may_fuse = not (self.optimiser.clip_gradient and self._trainer and self.trainer.precision.endswith("mixed"))
        optimiser = self.optimiser.build(self.parameters(), may_fuse)
        schedule = self.optimiser.build_schedule(optimiser, self.total_steps)
        if isinstance(schedule, torch.optim.lr_scheduler.ReduceLROnPlateau):
            return {
                "optimizer": optimiser,
                "lr_scheduler": {"scheduler": schedule, "monitor": "val_loss", "strict": False},
            }
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}


class _Classifier(_Module):
    def loss(self, logits: Tensor, labels: Tensor) -> Tensor:
        """Return the binary cross-entropy, whose best logit is a ln likelihood ratio. Replace it for another loss.

        Args:
            logits: The network's outputs, with the shape (n,).
            labels: 1 where the two parts of a row belong together and 0 elsewhere, with the shape (n,).

        Returns:
            The batch's mean loss, as a scalar.
        """
        return nn.functional.binary_cross_entropy_with_logits(logits, labels)

    def _figures(self, logits: Tensor, labels: Tensor) -> dict[str, Tensor]:
        return {"loss": self.loss(logits, labels), "accuracy": ((logits > 0) == (labels > 0.5)).float().mean()}


class NREModule(_Classifier):
    """Trains `self.network` to tell events with their true parameters from events with shuffled ones.

    Examples:
        >>> class Smoothed(NREModule):
        ...     def loss(self, logits, labels):
        ...         return super().loss(logits, 0.01 + 0.98 * labels)
    """

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        """Compute one step's figures.

        Args:
            batch: The inputs (n, k), the parameters (n,) or (n, d) on the network's axes, and the labels (n,).

        Returns:
            Scalars by name. `loss` is minimised, and validation logs each as `val_NAME`.
        """
        inputs, axis, labels = batch
        return self._figures(self.network(inputs, axis), labels)


class ECOModule(_Classifier):
    """Trains `self.network` to tell pairs of events that share their parameters from pairs that do not.

    A class that derives from it serves `eco` and `epo` alike.

    Examples:
        >>> class Brier(ECOModule):
        ...     def loss(self, logits, labels):
        ...         return ((logits.sigmoid() - labels) ** 2).mean()
    """

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        """Compute one step's figures.

        Args:
            batch: The inputs of both events of each pair (2, n, k), and the labels (n,).

        Returns:
            Scalars by name. `loss` is minimised, and validation logs each as `val_NAME`.
        """
        pairs, labels = batch
        return self._figures(self.network(self.network.embed(pairs)), labels)


class EPOModule(ECOModule):
    """The same task, by the events' posteriors."""


class PreselectionModule(_Module):
    """Trains `self.network` to tell simulated signal events from the weighted rows of a background sample."""

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        """Compute one step's figures.

        Args:
            batch: The inputs (n, k), the labels (n,), which are 1 for signal, and the weights (n,).

        Returns:
            Scalars by name. `loss` is minimised, and validation logs each as `val_NAME`.
        """
        inputs, labels, weights = batch
        logits = self.network(inputs).clamp(-_SUREST, _SUREST)
        return {"loss": nn.functional.binary_cross_entropy_with_logits(logits, labels, weights)}


class SharpModule(_Module):
    """Maximises ln p(m | x) + ln p(second parameter | m, x), or the joint ln posterior of several parameters."""

    def measure(self, batch: Batch) -> dict[str, Tensor]:
        inputs, axis, nuisance = batch
        if isinstance(self.network, AroundPosteriorNetwork):
            log_posterior = self.network(inputs, axis).mean() - axis[0].numel() * math.log(self.network.spread)
            return {"loss": -log_posterior} | ({} if axis.ndim > 1 else {"log_posterior": log_posterior})
        if axis.ndim > 1:
            return {"loss": -self.network(inputs, axis).mean()}
        hidden = self.network.hidden(inputs)
        log_posterior = self.network(inputs, hidden, axis).mean()
        bins = (nuisance * NUISANCE_BINS).long().clamp(0, NUISANCE_BINS - 1)
        gain = self.network.log_nuisance(inputs, hidden, axis).gather(1, bins[:, None]) + math.log(NUISANCE_BINS)
        return {"loss": -log_posterior - gain.mean(), "log_posterior": log_posterior}
