"""Samples of simulated signal events and of the rows of a user's background sample."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import torch

from paramhunt.data.base import Tensors
from paramhunt.data.single import LabelledData
from paramhunt.io.event_tables import Events
from paramhunt.physics.background_rows import weights_of
from paramhunt.physics.samples.rows import Rows


class SignalAndBackgroundData(LabelledData):
    """For the preselection: (inputs, label, weight). Half are signal from the whole prior (1), and half background (0).

    Background rows are drawn by the size of their weight, and take its sign into the loss.
    """

    background: Mapping[str, Events]  # the rows of each split

    def make_pool(self, size: int, seed: int, split: str) -> Tensors:
        half, rng, rows = size // 2, np.random.default_rng(seed), self.background[split]
        values, weights = self.detector.draw(half, seed), weights_of(rows)
        if samples := self.detector.offers.samples:  # whose usual noise would tell the signal from any background
            signal = replace(samples, split=split, noise=0.0).simulate(values, seed)
        else:
            signal = self.detector.simulate(values, seed, split)
        drawn = Rows(np.arange(len(rows)), np.abs(weights)).draw(half, rng)
        signs = np.append(np.ones(half), np.sign(weights[drawn]) * np.abs(weights).sum() / weights.sum())
        order = rng.permutation(2 * half)
        inputs = self.inputs(np.vstack([signal, np.asarray(rows)[drawn]])[order])
        return inputs, torch.from_numpy(order < half).float(), torch.from_numpy(signs[order]).float()
