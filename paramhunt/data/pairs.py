"""Samples of event pairs."""

import numpy as np
import torch

from paramhunt.data.base import SimulatedData, Tensors
from paramhunt.errors import check_number


class PairData(SimulatedData):
    """For ECO and EPO: (inputs (2, n, k), label). A pair shares all its parameters (1) or none (0).

    A group of s events gives s (s − 1) / 2 positive pairs, which spreads the cost of EPO's posteriors.
    """

    def make_pool(self, size: int, seed: int, split: str) -> Tensors:
        members = self.settings.group_size
        check_number("data.group_size", members, 2)
        values = np.repeat(self.detector.draw(size // members, seed), members, axis=0)
        return (self.inputs(self.detector.simulate(values, seed, split)),)

    def make_batch(self, pool: Tensors, rng: np.random.Generator, number: int) -> Tensors:
        size, members = self.settings.batch_size, self.settings.group_size
        groups, positive = len(pool[0]) // members, np.arange(size) < size // 2
        group, member = rng.integers(groups, size=size), rng.integers(members, size=size)
        other_group = np.where(positive, group, (group + rng.integers(1, groups, size=size)) % groups)
        other_member = (member + rng.integers(1, members, size=size)) % members
        index = np.concatenate([group * members + member, other_group * members + other_member])
        return pool[0].index_select(0, torch.from_numpy(index)).view(2, size, -1), torch.from_numpy(positive).float()
