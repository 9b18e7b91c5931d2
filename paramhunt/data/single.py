"""Samples of single events with their parameters."""

import numpy as np
import torch

from paramhunt.data.base import SimulatedData, Tensors


class LabelledData(SimulatedData):
    """For `sharp`: (inputs, the hunted parameter on its axis, the second parameter mapped to [0, 1]).

    Several searched parameters come as (n, parameters) in the place of the first, each mapped to [0, 1].
    """

    def make_pool(self, size: int, seed: int, split: str) -> Tensors:
        values, parameters = self.detector.draw(size, seed), self.detector.parameters
        axis = self.network_axis(parameters[0].to_axis(values[:, 0]))
        if len(searched := self.detector.searched) > 1:
            axis = np.column_stack(
                [parameter.to_unit(parameter.to_axis(values[:, k])) for k, parameter in enumerate(searched)]
            )
        # With one parameter only, the second head learns a flat density.
        second = np.random.default_rng(seed).random(size)
        if len(parameters) > 1:
            second = parameters[1].to_unit(parameters[1].to_axis(values[:, 1]))
        inputs = self.inputs(self.detector.simulate(values, seed, split))
        return inputs, torch.from_numpy(axis).float(), torch.from_numpy(second).float()

    def _rows(self, pool: Tensors, count: int, number: int) -> Tensors:
        """The pool is in random order already, so batches take its rows in turn."""
        start = number * count % len(pool[0])
        if start + count <= len(pool[0]):
            return tuple(part[start : start + count] for part in pool)
        return tuple(part[torch.arange(start, start + count) % len(part)] for part in pool)

    def make_batch(self, pool: Tensors, rng: np.random.Generator, number: int) -> Tensors:
        return self._rows(pool, self.settings.batch_size, number)


class ShuffledData(LabelledData):
    """For NRE: (inputs, parameter, label). Each event comes with its own parameter (1) and with another's (0)."""

    def make_batch(self, pool: Tensors, rng: np.random.Generator, number: int) -> Tensors:
        half = self.settings.batch_size // 2
        inputs, axis, _ = self._rows(pool, half, number)
        shuffled = pool[1][rng.integers(len(pool[1]), size=half)]
        return torch.cat([inputs, inputs]), torch.cat([axis, shuffled]), (torch.arange(2 * half) < half).float()
