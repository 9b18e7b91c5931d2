"""Batches that are a pure function of (seed, rank, batch number), so that training resumes exactly."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from lightning.pytorch import LightningDataModule
from torch import Tensor

from paramhunt.errors import check_number
from paramhunt.physics.detector import Detector
from paramhunt.quantities import Array
from paramhunt.random_streams import derive

Tensors = tuple[Tensor, ...]


@dataclass(frozen=True)
class DataSettings:
    """An epoch has the steps that `sample_size` rows would give, but draws its rows from fresh pools of events."""

    batch_size: int
    sample_size: int
    validation_fraction: float
    pool_size: int  # events simulated at a time
    pool_steps: int  # batches drawn from each pool
    validation_pool_size: int
    group_size: int = 1  # events that share their parameters

    def __post_init__(self) -> None:
        for name in ("batch_size", "sample_size", "pool_steps", "group_size"):
            check_number(f"data.{name}", getattr(self, name), 2 if name == "batch_size" else 1, whole=True)
        for name in ("pool_size", "validation_pool_size"):
            check_number(f"data.{name}", getattr(self, name), 2 * self.group_size, whole=True)
        check_number("data.validation_fraction", self.validation_fraction, 0, 0.9, above=True)

    def steps(self, share: float) -> int:
        return max(1, round(share * self.sample_size / self.batch_size))

    @property
    def epoch_steps(self) -> int:
        return self.steps(1 - self.validation_fraction)


@dataclass(frozen=True)
class Batches:
    """A sized iterable. The size keeps Lightning from reading ahead into the next epoch."""

    count: int
    make: Callable[[int], Tensors]

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Tensors]:
        return (self.make(number) for number in range(self.count))


class SimulatedData(LightningDataModule):
    """A LightningDataModule that simulates a pool of events at a time, and draws its batches from that pool.

    To change one of its two steps only, derive from `paramhunt.data.pairs.PairData` for `eco` and `epo`, or from
    `ShuffledData` for `nre` or `LabelledData` for `sharp`, which are in `paramhunt.data.single`.

    Args:
        detector: The detector that simulates the events.
        inputs: A function that maps events (n, features) to the network's inputs (n, k).
        settings: The config's keys under `data`, such as `batch_size`.
        seed: The seed of the training's events and batches.

    Examples:
        >>> from paramhunt.data.pairs import PairData
        >>> class NoisyPairs(PairData):
        ...     def make_batch(self, pool, rng, number):
        ...         pairs, labels = super().make_batch(pool, rng, number)
        ...         return pairs + pairs.new_tensor(rng.normal(0, 0.01, pairs.shape)), labels
    """

    def __init__(
        self, detector: Detector, inputs: Callable[[Array], Tensor], settings: DataSettings, seed: int = 0
    ) -> None:
        super().__init__()
        self.detector, self.inputs, self.settings, self.seed = detector, inputs, settings, seed
        self.network_axis: Callable[[Array], Array] = np.asarray  # from the hunted parameter's own
        self._pools: dict[str, tuple[int, Tensors]] = {}

    def make_pool(self, size: int, seed: int, split: str) -> Tensors:
        """Simulate a pool of events.

        Args:
            size: The number of events.
            seed: The seed for all random numbers.
            split: "train" or "validation", to pass on to `detector.simulate`.

        Returns:
            The events' inputs with the shape (size, k), followed by any other tensors that `make_batch` needs.
        """
        raise NotImplementedError

    def make_batch(self, pool: Tensors, rng: np.random.Generator, number: int) -> Tensors:
        """Draw one batch from a pool.

        Args:
            pool: The tensors from `make_pool`.
            rng: The generator for all random numbers, so that an interrupted training resumes exactly.
            number: The batch's number, counted over all epochs.

        Returns:
            The tensors that the module's `measure` takes.
        """
        raise NotImplementedError

    def pool(self, split: str, seed: int) -> Tensors:
        if split not in self._pools or self._pools[split][0] != seed:
            size = self.settings.pool_size if split == "train" else self.settings.validation_pool_size
            self._pools[split] = seed, self.make_pool(size, seed, split)
        return self._pools[split][1]

    def scaling_sample(self) -> Tensor:
        """Training inputs to standardise with; the same on every rank."""
        return self.pool("train", derive(self.seed, 0, 0))[0]

    def train_batch(self, number: int, rank: int = 0) -> Tensors:
        pool = self.pool("train", derive(self.seed, rank, number // self.settings.pool_steps))
        return self.make_batch(pool, np.random.default_rng(derive(self.seed, rank, "batch", number)), number)

    def validation_batch(self, number: int) -> Tensors:
        """The same for every seed, so that the losses of different trainings compare."""
        return self.make_batch(self.pool("validation", 0), np.random.default_rng(derive("validation", number)), number)

    def train_dataloader(self) -> Batches:
        trainer, steps = self.trainer, self.settings.epoch_steps
        if trainer is None:
            return Batches(steps, self.train_batch)
        return Batches(steps, lambda step: self.train_batch(trainer.current_epoch * steps + step, trainer.global_rank))

    def val_dataloader(self) -> Batches:
        return Batches(self.settings.steps(self.settings.validation_fraction), self.validation_batch)
