"""Training steps, and posteriors on the grid."""

import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import torch

import paramhunt as ph
from benchmarks.timing import fastest, use_cores
from paramhunt.training.fit import assemble, make_trainer
from paramhunt.training.recipe import Recipe


def steps(size: int, kind: str, detector: str = "poor") -> tuple[float, float]:
    """`size` Lightning steps on a constant batch and on fresh ones, simulation included and validation left out.

    One training does both, with a constant step after every four fresh ones, so a drift in speed hits both alike.
    """
    use_cores(2)
    warnings.filterwarnings("ignore", module="lightning")
    recipe = Recipe.default(kind)
    limits = {"max_epochs": 1000, "max_steps": size * 5 // 4 + 1, "limit_val_batches": 0}
    posterior = ph.load_model("nre", detector) if kind == "epo" else None
    recipe = replace(recipe, trainer=recipe.trainer | limits)
    _, module, data = assemble(recipe, ph.load_simulator(detector), posterior)
    fresh, starts = data.train_batch, []
    constant = fresh(10**6)  # compiles the kernels, and leaves a pool that the first step must replace

    def batch(number: int, rank: int = 0) -> Any:
        starts.append(time.perf_counter())
        return constant if number % 5 == 4 else fresh(number - number // 5)

    data.train_batch = batch  # type: ignore[method-assign]
    make_trainer(recipe, []).fit(module, datamodule=data)
    times = np.diff(starts)
    is_constant = np.arange(len(times)) % 5 == 4
    return float(times[is_constant].mean() * size), float(times[~is_constant].mean() * size)


def steps_from_a_table(size: int) -> list[float]:
    """On `ship` and on `ship_photon`, in turns. NRE is the smallest network, so its source weighs most."""
    rounds = [[steps(size, "nre", detector)[1] for detector in ("ship", "ship_photon")] for _ in range(3)]
    return [min(times) for times in zip(*rounds, strict=True)]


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
    part = min(size, 20_000_000 // len(grid))  # its time is proportional to the events, and long
    if part < size:
        print(f"scaled from {part:,} events")
    return fastest(lambda: sbi_on_grid(estimator, inputs[:part], grid)) * size / part
