"""What five trainings gain over one, and a flow beside our network: `python -m benchmarks.ensembles [PART ...]`.

docs/results.md has the figures. The trainings stay in the store, so a part that is run again is quick.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

import paramhunt as ph
from benchmarks.parts import run
from paramhunt.analysis.shape import Shape
from paramhunt.models.store import default_store
from paramhunt.models.trained import PairModel
from paramhunt.stats.calibration import one_sided_z
from paramhunt.studies.workbench import Bench, Effort
from paramhunt.training.held_out_scores import check_pairs, check_posterior

_FIRST_SEED, _MEMBERS = 42_000_000, 5
_EPOCHS = {"nre": 20, "eco": 20, "sharp": 6}  # about a fifth of the usual ones, at which trainings differ more
_EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


def _members(kind: str, detector: str, epochs: int) -> list[Any]:
    overrides = f"trainer.max_epochs={epochs}", "reuse=true"
    return [ph.train(kind, detector, [*overrides, f"seed={seed}"]) for seed in range(_MEMBERS)]


def _loss(model: Any) -> float:
    """Return the cross-entropy of pairs, or minus the mean ln posterior at the truth."""
    if isinstance(model, PairModel):
        return check_pairs(model, 20_000)[0]["test_loss"]
    return -check_posterior(model, 10_000)[0]["test_log_posterior"]


def _median_z(model: Any) -> float:
    """Take 4 signal and 2 background events against 6 of background, on average over the benchmarks."""
    nre = ph.load_model("nre", "poor")
    effort, label = Effort(2000, 40_000, 4, 0.2), "mine"
    bench = Bench(model.detector, [label], lambda kinds, *_: model if label in kinds else nre, effort, Shape(), 0.68)
    medians = {mass: np.median(bench.toys(label, mass, 2, 4)) for mass in bench.points}
    return float(np.mean([one_sided_z(np.mean(bench.null(label, mass, 6) >= at)) for mass, at in medians.items()]))


def _covering(models: Sequence[Any], trials: int, **options: Any) -> str:
    """Count the 95% intervals of 100 signal events that hold each true value. The models take turns."""
    detector, found, widths = models[0].detector, [], []
    for trial in range(trials):
        point = detector.benchmarks[trial % len(detector.benchmarks)]
        events, model = detector.sample(100, seed=_FIRST_SEED + trial, **point), models[trial % len(models)]
        result = ph.analyse(
            events, detector, model=model, background_index=0, cache=default_store() / "cache", **options
        )
        inference: Any = result.requested.first.inference
        ends = {name: interval["interval_95"] for name, interval in inference.intervals.items()}
        found.append([low <= point[name] <= high for name, (low, high) in ends.items()])
        widths.append(np.ptp(ends["mass"]) / point["mass"])
    return f"{' and '.join(map(str, np.sum(found, axis=0)))} of {trials}, {np.median(widths):.1%} wide"


def _spread(values: Sequence[float], digits: int) -> str:
    return f"{np.mean(values):.{digits}f} ± {np.std(values, ddof=1):.{digits}f}"


def gains() -> None:
    """ECO's mass comes from the shipped NRE, so its coverage differs by the selection only."""
    print("| Model | Loss of one | Of five | Median Z of one | Of five | Coverage of one | Of five |")
    for kind, epochs in _EPOCHS.items():
        ensemble = ph.load_model(members := _members(kind, "poor", epochs))
        cells = [_spread(list(map(_loss, members)), 4), f"{_loss(ensemble):.4f}"]
        cells += [_spread(list(map(_median_z, members)), 2), f"{_median_z(ensemble):.2f}"]
        cells += [
            _covering(each, 30, method="eco" if kind == "eco" else "likelihood") for each in (members, [ensemble])
        ]
        print(f"| {kind} | {' | '.join(cells)} |", flush=True)


def short_training() -> None:
    """Take two epochs in the two parameters of `ship_dilepton`."""
    ensemble = ph.load_model(members := _members("sharp", "ship_dilepton", 2))
    print(f"Loss: {_spread(list(map(_loss, members)), 3)} and {_loss(ensemble):.3f}")
    print(f"Coverage of one: {_covering(members, 30)}. Of five: {_covering([ensemble], 30)}.", flush=True)


def flow() -> None:
    """Each has four epochs."""
    sys.path.append(str(_EXAMPLES))
    print("| Detector | Network | Weights | Seconds | ln posterior | 95% regions cover |")
    for detector in ("poor", "ship_dilepton"):
        for network in (None, import_module("zuko_flow").Flow):
            start = time.process_time()
            model: Any = ph.train("sharp", detector, ["trainer.max_epochs=4"], network=network)
            seconds, found = time.process_time() - start, check_posterior(model, 2000)[0]
            cells = f"{seconds:.0f} | {found['test_log_posterior']:.2f} | {found['test_coverage_95']:.3f}"
            print(f"| {detector} | {'zuko' if network else 'ours'} | {model.size:,} | {cells} |", flush=True)


def speed() -> None:
    """Time the README's hunt as a command with an empty store, on one member and on five. One epoch is enough."""
    for kind in _EPOCHS:
        paths, seconds = [member.source for member in _members(kind, "poor", 1)], []
        for choice in (paths[0], f"[{','.join(paths)}]"):
            with tempfile.TemporaryDirectory() as store:
                arguments = [f"events={_EXAMPLES / 'candidates.csv'}", "mu_b=2", "mu_b_error=0.5", f"model={choice}"]
                arguments += [f"store={store}", f"hydra.run.dir={store}/run", *["method=eco"] * (kind == "eco")]
                start = time.time()
                subprocess.run([sys.executable, "-m", "paramhunt.hunt", *arguments], check=True, capture_output=True)
                seconds.append(time.time() - start)
        print(f"{kind}: {seconds[0]:.0f} s and {seconds[1]:.0f} s, or {seconds[1] / seconds[0]:.1f} times", flush=True)


if __name__ == "__main__":
    run(gains, short_training, flow, speed)
