"""Networks on simulation at a few masses, and real W bosons: `python -m benchmarks.samples [PART ...]`."""

import resource
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import paramhunt as ph
from benchmarks.parts import run
from benchmarks.random_samples import RandomProblem
from paramhunt.analysis.diagnostics.model_checks import model_warnings
from paramhunt.analysis.hunt import Hunt
from paramhunt.analysis.setup import Setup
from paramhunt.api import make_plan
from paramhunt.models.trained import PosteriorModel
from paramhunt.physics.detector import Detector
from paramhunt.quantities import Array
from paramhunt.stats.intervals import Interval

_FIRST_SEED = 40_000_000  # the design was chosen on lower ones
_SHARED = Path(__file__).parents[2] / "shared/samples"
_W_MASSES, _W_FEATURES = (55, 65, 75, 90, 105, 125, 150), ("pt", "eta", "MET", "mT")
_SHIP_MASSES = np.geomspace(0.1, 4.5, 6)
SHORT = ["trainer.max_epochs=3", "data.sample_size=200000", "data.batch_size=512", "data.validation_pool_size=8000"]


def w_detector(features: Sequence[str] = _W_FEATURES, without: int | None = None) -> Detector:
    masses = [mass for mass in _W_MASSES if mass != without]
    files = [{"file": _SHARED / f"w/signal_{mass}.csv", "mass": mass, "generated": 8000} for mass in masses]
    return ph.load_simulator(ph.TableSimulator(files, features, {"name": "mass", "unit": "GeV"}))


def trained(detector: Detector, overrides: Sequence[str] = ()) -> Any:
    return ph.train("sharp", detector, [*overrides, f"seed={_FIRST_SEED}"])


def _mass(setup: Setup, events: Array) -> Interval:
    interval = Hunt.of(setup, events).mass
    assert interval is not None
    return interval


def coverage(model: PosteriorModel, signals: Iterable[tuple[float, Array]]) -> float:
    """Return how often a hunt's 95% interval holds the true mass."""
    setup, covered = make_plan(model.detector, model=model).requested_setup, []
    for mass, events in signals:
        low, high = _mass(setup, events)["interval_95"]
        covered.append(low <= mass * (1 + 1e-9) and mass <= high)
    return float(np.mean(covered))


def _warns(model: PosteriorModel) -> str:
    return next((f"yes: {warning[:70]}" for warning in model_warnings(model)), "no")


def w_left_out(count: int = 100) -> None:
    print("| Left out | Mass from all its events | Coverage | Warns |")
    for mass in (65, 75, 90, 105):
        model = trained(detector := w_detector(without=mass))
        events = np.asarray(ph.read_events(_SHARED / f"w/signal_{mass}.csv", detector))
        found = _mass(make_plan(detector, model=model).requested_setup, events)
        covered = coverage(model, ((mass, group) for group in np.split(events[-10 * count :], count)))
        error = np.ptp(found["interval_68"]) / 2
        print(f"| {mass} | {found['median']:.2f} ± {error:.2f} | {covered:.2f} | {_warns(model)} |", flush=True)


def cms() -> None:
    print("| Features | Mass | 95% | Check |")
    for features in (_W_FEATURES[:2], _W_FEATURES):
        model = trained(detector := w_detector(features))
        result: Any = ph.analyse(_SHARED / "w/cms_2010.csv", detector, model=model)
        mass, check = result.verdict.mass, result.simulation_check
        ends = "{:.1f} to {:.1f}".format(*mass["interval_95"])
        print(
            f"| {', '.join(features)} | {mass['median']:.1f} ± {np.ptp(mass['interval_68']) / 2:.1f} "
            f"| {ends} | p = {check['p_value']:.1g}, {check['feature']} |",
            result.verdict.text[:40],
            result.warnings,
            flush=True,
        )


class _Reconstructed:
    """The full simulator of `ship`, with other features."""

    def __init__(self, ship: Detector, inputs: Callable[[Array], Array], count: int) -> None:
        self.parameters, self._ship, self._inputs = ship.parameters, ship, inputs
        self.features = [ph.Feature(f"x{k}") for k in range(count)]

    def simulate(self, parameters: Array, seed: int) -> Array:
        return self._inputs(self._ship.simulate(parameters, seed))[:, : len(self.features)].astype(float)


def _information(model: PosteriorModel, full: Detector) -> float:
    """Return the mean ln posterior over the prior, at the true masses of events that the full simulator makes."""
    values = full.draw(20_000, _FIRST_SEED)
    events, places = full.simulate(values, _FIRST_SEED), full.parameter.to_axis(values[:, 0])
    densities = [np.interp(at, model.grid, row) for at, row in zip(places, model.log_posterior(events), strict=True)]
    return float(np.mean(densities) + np.log(full.parameter.span))


def ship(count: int = 60) -> None:
    print("| Features | Full simulator | Six masses | Coverage in each gap | Alarms | At the samples | Warns |")
    whole, overrides = ph.load_simulator("ship"), ["trainer.max_epochs=8"]
    for size, inputs in ((3, whole.sharp_inputs), (8, whole.sharp_inputs), (10, whole.as_events)):
        full = ph.load_simulator(_Reconstructed(whole, inputs, size))
        names = [feature.name for feature in full.features]
        files = [
            {
                "file": dict(zip(names, full.sample(10_000, mass=mass, seed=2 * _FIRST_SEED + k).T, strict=True)),
                "mass": mass,
            }
            for k, mass in enumerate(_SHIP_MASSES.tolist())
        ]
        detector = ph.load_simulator(ph.TableSimulator(files, names))
        ideal, model = (trained(each, overrides) for each in (full, detector))
        covered = [
            coverage(model, ((mass, full.sample(10, mass=mass, seed=_FIRST_SEED + k)) for k in range(count)))
            for mass in np.sqrt(_SHIP_MASSES[1:] * _SHIP_MASSES[:-1]).tolist()
        ]
        setup = make_plan(detector, model=model).quoted_setup
        hunts = [Hunt.of(setup, full.sample(300, seed=_FIRST_SEED + k)) for k in range(count)]
        distances = [np.abs(np.log(hunt.likelihood.mass / _SHIP_MASSES)).min() for hunt in hunts]
        near = np.mean(np.array(distances) < np.log(_SHIP_MASSES[1] / _SHIP_MASSES[0]) / 4)
        print(
            f"| {size} | {_information(ideal, full):.2f} | {_information(model, full):.2f} "
            f"| {' '.join(f'{value:.2f}' for value in covered)} "
            f"| {np.mean([hunt.test.p.value < 0.05 for hunt in hunts]):.2f} | {near:.2f} | {_warns(model)} |",
            f"highest {max(hunt.significance for hunt in hunts):.1f}σ",
            flush=True,
        )


def random_problems(count: int = 24, first: int = _FIRST_SEED) -> None:
    print("| Seed | Masses | Rows | Features | Coverage | Warns |")
    for seed in range(first, first + count):
        problem = RandomProblem(seed)
        model = trained(problem.detector(), SHORT)
        middles = np.resize(np.sqrt(problem.masses[1:] * problem.masses[:-1]), 60).tolist()
        covered = coverage(model, ((mass, problem.events(mass, 10)) for mass in middles))
        sizes = f"{len(problem.masses)} | {problem.rows} | {len(problem.kinds)}"
        print(f"| {seed} | {sizes} | {covered:.2f} | {_warns(model)} |", flush=True)


def false_warnings(count: int = 100) -> None:
    """Count the hunts whose `simulation_check` warns, although their events are the simulation's own."""
    print("| Detector | Signal | Background | Checked | Warn |")
    model = trained(samples := RandomProblem(6).detector(), SHORT)
    for detector, options, mass in ((samples, {"model": model}, 25), (ph.load_simulator("ship"), {}, 1)):
        for signal, background in ((20, 0), (20, 40), (100, 100)):
            checks = []
            for seed in range(_FIRST_SEED, _FIRST_SEED + count):
                parts = detector.sample(signal, mass=mass, seed=seed), detector.sample(background + 1, seed=2 * seed)
                checks.append(ph.analyse(np.vstack(parts)[:-1], detector, **options).simulation_check)
            warn = [not check["agrees"] for check in checks if check]
            print(f"| {detector.name} | {signal} | {background} | {len(warn)} | {sum(warn)} |", flush=True)


def mono_z() -> None:
    header = np.genfromtxt(_SHARED / "mono_z/signal.csv.gz", delimiter=",", names=True, max_rows=1).dtype.names
    features = [name for name in header or () if name not in ("mass", "weight")]
    model = trained(ph.load_simulator(ph.TableSimulator(_SHARED / "mono_z/signal.csv.gz", features)))
    print(f"Trained on {len(features)} features.", *model_warnings(model), sep="\n")


def ten_million() -> None:
    """Load so many rows of 20 features from ten files. Run it alone, since it prints the whole process's memory."""
    names, rng = [f"x{k}" for k in range(20)], np.random.default_rng(_FIRST_SEED)
    with tempfile.TemporaryDirectory() as folder:
        for mass in range(10, 20):
            columns: dict[str, Any] = {name: rng.normal(mass, 1, 1_000_000) for name in names}
            np.savez(Path(folder, f"{mass}.npz"), **columns)
        start = time.time()
        ph.TableSimulator([{"file": Path(folder, f"{mass}.npz"), "mass": mass} for mass in range(10, 20)], names)
    print(f"{time.time() - start:.0f} s, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9:.2f} GB")


if __name__ == "__main__":
    run(w_left_out, cms, ship, random_problems, false_warnings, mono_z, ten_million)
