"""Training steps, and posteriors on the grid."""

import time
import warnings
from dataclasses import replace
from typing import Any

import torch

import paramhunt as ph
from benchmarks.timing import fastest, use_cores
from paramhunt.training.fit import assemble, make_trainer
from paramhunt.training.recipe import Recipe


def steps(size: int, kind: str, constant: bool = False) -> float:
    """`size` Lightning steps of the default recipe, simulation included and validation left out."""
    use_cores(2)
    warnings.filterwarnings("ignore", module="lightning")
    recipe = Recipe.default(kind)
    recipe = replace(recipe, trainer=recipe.trainer | {"max_epochs": 1000, "max_steps": size, "limit_val_batches": 0})
    _, module, data = assemble(
        recipe, ph.load_simulator("poor"), ph.load_model("nre", "poor") if kind == "epo" else None
    )
    batch = data.train_batch(10**6)  # compiles the kernels, and leaves a pool that the first step must replace
    if constant:
        data.train_batch = lambda *_: batch  # type: ignore[method-assign, assignment]
    trainer, start = make_trainer(recipe, []), time.perf_counter()
    trainer.fit(module, datamodule=data)
    return time.perf_counter() - start


def sbi_on_grid(estimator: Any, inputs: torch.Tensor, grid: torch.Tensor) -> torch.Tensor:
    """In pieces that fit the cache, as ours are."""
    out = torch.empty(len(inputs), len(grid))
    rows = max(1, 4096 // len(grid))
    with torch.no_grad():
        for piece, target in zip(inputs.split(rows), out.split(rows), strict=True):
            logits = estimator(grid.repeat(len(piece))[:, None], piece.repeat_interleave(len(grid), dim=0))
            target[:] = logits.view(len(piece), -1).log_softmax(dim=1)
    return out


def posteriors(size: int, kind: str, baseline: bool = False) -> float:
    """From events to normalised posteriors. sbi's default estimator is untrained, which does not change its speed."""
    use_cores(2)
    model, events = ph.load_model(kind, "poor"), ph.load_simulator("poor").sample(size)
    model.log_posterior(events[:10])
    if not baseline:
        return fastest(lambda: model.log_posterior(events))
    from sbi.neural_nets import classifier_nn

    inputs, grid = torch.from_numpy(model.detector.network_inputs(events)), torch.tensor(model.grid).float()
    estimator = classifier_nn("resnet")(grid[:100, None], inputs[:100]).eval()
    return fastest(lambda: sbi_on_grid(estimator, inputs, grid))
