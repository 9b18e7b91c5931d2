"""The time to train an NRE: sbi gets a fixed number of passes, and ours runs until it is as good on the same events."""

import contextlib
import io
import json
import math
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import torch
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import LambdaCallback

import paramhunt as ph
from benchmarks.networks import sbi_on_grid
from benchmarks.timing import use_cores
from paramhunt.data.base import SimulatedData
from paramhunt.models.trained import Model
from paramhunt.stats import intervals
from paramhunt.training.fit import assemble, make_trainer
from paramhunt.training.recipe import Recipe

LEVEL = Path("sbi_level.json")  # handed from sbi's process to ours


def _setting(size: int) -> tuple[Recipe, Model, LightningModule, SimulatedData]:
    use_cores(2)
    warnings.filterwarnings("ignore")
    recipe = Recipe.default("nre")
    recipe = replace(recipe, data=replace(recipe.data, pool_size=size, pool_steps=10**9))  # one fixed set of events
    return recipe, *assemble(recipe, ph.load_simulator("poor"), None)


def _score(model: Model, on_grid: Callable[[torch.Tensor, torch.Tensor], torch.Tensor]) -> float:
    events, parameters = next(model.detector.chunks(2000))
    grid = model.detector.parameter.grid(200)
    with torch.no_grad():
        values = intervals.normalise(on_grid(model.inputs(events), torch.tensor(grid).float()).numpy(), grid)
    return float(intervals.value_at(values, grid, model.detector.parameter.to_axis(parameters[:, 0])).mean())


def theirs(size: int) -> float:
    """With sbi's defaults, for about a million event passes."""
    from sbi.inference import NRE

    _, model, _, data = _setting(size)
    inputs, axis, _ = data.pool("train", data._pools["train"][0])
    torch.manual_seed(0)
    inference = NRE(show_progress_bars=False).append_simulations(axis[:, None], inputs)
    start = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        estimator = inference.train(max_num_epochs=math.ceil(1e6 / size)).eval()
    seconds = time.perf_counter() - start
    LEVEL.write_text(json.dumps(_score(model, lambda x, grid: sbi_on_grid(estimator, x, grid))))
    print(f"test ln posterior {LEVEL.read_text()[:5]}")
    return seconds


def ours(size: int) -> float:
    """Validation is timed, as sbi's is; scoring the test events after each epoch is not. Infinite if never as good."""
    recipe, model, module, data = _setting(size)
    level, scoring, reached = json.loads(LEVEL.read_text()), [], []

    def check(trainer: Trainer, _: LightningModule) -> None:
        began = time.perf_counter()
        reached.append(_score(model, model.network.on_grid) >= level)
        trainer.should_stop = reached[-1]
        scoring.append(time.perf_counter() - began)

    trainer, start = make_trainer(recipe, [LambdaCallback(on_train_epoch_end=check)]), time.perf_counter()
    trainer.fit(module, datamodule=data)
    return time.perf_counter() - start - sum(scoring) if reached[-1] else math.inf
