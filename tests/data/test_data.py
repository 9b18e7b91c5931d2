from dataclasses import replace

import numpy as np
import pytest
import torch

from paramhunt import Feature, Parameter
from paramhunt.data.base import DataSettings
from paramhunt.data.pairs import PairData
from paramhunt.data.single import ShuffledData
from paramhunt.physics.detector import Detector
from paramhunt.training.fit import assemble, make_trainer
from paramhunt.training.recipe import Recipe

SETTINGS = DataSettings(64, 640, 0.2, pool_size=400, pool_steps=3, validation_pool_size=200, group_size=4)


class Transparent:
    """An event is its two parameters and a serial number."""

    features = (Feature("a"), Feature("b"), Feature("serial"))
    parameters = (Parameter("a", 0, 1, log=False), Parameter("b", 0, 1, log=False))

    def simulate(self, parameters, seed):
        return np.column_stack([parameters, np.random.default_rng(seed).random(len(parameters))])


def data(kind, seed=0):
    return kind(Detector(Transparent(), "transparent"), torch.from_numpy, SETTINGS, seed)


def serials(batches):
    return {serial for batch in batches for serial in batch[0][..., 2].flatten().tolist()}


def test_positive_pairs_share_both_parameters_but_not_the_event():
    (first, second), labels = data(PairData).train_batch(4)
    assert ((first == second)[:, :2] == labels[:, None].bool()).all()
    assert (first[:, 2] != second[:, 2]).all() and labels.mean() == 0.5


def test_negative_samples_have_another_events_parameter():
    inputs, axis, labels = data(ShuffledData).train_batch(4)
    is_matched = inputs[:, 0].float() == axis
    assert is_matched[labels == 1].all() and is_matched[labels == 0].sum() <= 1 and labels.mean() == 0.5


@pytest.mark.parametrize("kind", [ShuffledData, PairData])
def test_batches_depend_on_seed_rank_and_number_only_and_validation_stays_apart(kind):
    module = data(kind)
    batches = [module.train_batch(number) for number in range(12)]
    torch.testing.assert_close(data(kind).train_batch(10), batches[10])
    assert not serials(batches[:3]) & serials(batches[3:])
    assert not serials(batches) & serials([module.train_batch(0, rank=1), data(kind, seed=1).train_batch(0)])
    assert serials(module.val_dataloader()) == serials(data(kind, seed=1).val_dataloader())
    assert not serials(module.val_dataloader()) & serials(batches)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_training_caps_the_weights_and_lowers_the_rate(poor):
    recipe = Recipe.default("eco", debug=True)
    recipe = replace(recipe, optimiser=replace(recipe.optimiser, max_norm=0.5, decay_steps=10, decay_rate=0.5))
    model, module, source = assemble(recipe, poor, None)
    trainer = make_trainer(recipe, [])
    trainer.fit(module, datamodule=source)
    assert model.network.dense[0].weight.norm(dim=1).max() <= 0.5001
    assert trainer.optimizers[0].param_groups[0]["lr"] == pytest.approx(2.4e-3 / 8)
