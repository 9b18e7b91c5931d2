"""Preselections and weighted background samples: `python -m benchmarks.preselection [PART ...]`.

docs/results*.md have the figures. Each trial draws its own background sample, so that its fluctuations count.
"""

import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit

import paramhunt as ph
from benchmarks import samples
from benchmarks.parts import run
from benchmarks.tagged import WEIGHTS, Tagged, detector_of, sample_of, trained
from paramhunt.physics.samples.rows import without_signs
from paramhunt.quantities import Array

_FIRST_SEED = 41_000_000
_SHARED = Path(__file__).resolve().parents[2] / "shared" / "samples"
_BROAD = ["model.grid_points=61", "trainer.max_epochs=6"]  # enough for events that say little of the mass
_BACKGROUND, _MASS = 660, 3.0


def _rng(part: int) -> np.random.Generator:
    return np.random.default_rng(_FIRST_SEED + part)


def _data(problem: Tagged, background: float, signal: float, rng: np.random.Generator, mass: float = _MASS) -> Array:
    ours = problem.simulate(np.full((rng.poisson(signal), 1), mass), int(rng.integers(2**31)))
    return np.vstack([problem.background(rng.poisson(background), rng), ours])


def _hunt(events: Array, detector: Any, sample: tuple[Array, Array], **options: Any) -> Any:
    return ph.analyse(events, detector, background_events=sample[0], background_weight=sample[1], **options)


def _median(results: list[Any]) -> str:
    """A hunt without a verdict counts as no significance."""
    values = np.array([result.verdict.significance * result.has_fit for result in results])
    return f"{np.median(values):.2f} ± {1.25 * values.std() / len(values) ** 0.5:.2f}"


def power() -> None:
    """The ideal tests, with the tags and by the mass alone, take the same pseudo-data as the hunts."""
    print("| Distance | Signal | Search | mu_b | Efficiency | Preselected | Ideal | Ideal by the mass alone |")
    cases = [(2.5, 11, None, "weights"), (2.5, 11, None, None), (2.5, 9, _MASS, "weights"), (4, 4, None, "weights")]
    for part, (distance, signal, mass, mu_b) in enumerate([*cases, (1.5, 24, None, "weights")]):
        problem, rng = Tagged(distance), _rng(5 + part)
        detector, sample = detector_of(problem), sample_of(problem, 60_000, "signed", _BACKGROUND, rng)
        cut = trained(detector, *sample, "mu_b=weights")
        every = [_data(problem, _BACKGROUND, signal, rng) for _ in range(21 if distance < 2 else 41)]  # which are slow
        ours = _median([_hunt(events, detector, sample, preselection=cut, mu_b=mu_b, mass=mass) for events in every])
        ideal, alone = (known.ideal_significance(every, signal, _BACKGROUND, mass) for known in (problem, Tagged(0)))
        head = f"{distance} | {signal} | {'named' if mass else 'scan'} | {mu_b} | {cut.efficiency:.2f}"
        print(f"| {head} | {ours} | {ideal:.2f} | {alone:.2f} |", flush=True)


def alike() -> None:
    """Where the tags say nothing, a preselection should keep all events. The hunt is then the same as without it."""
    rng, detector = _rng(10), detector_of(Tagged(0))
    for size, total, kind in (
        (300, 30, "equal"),
        (2000, 660, "spread"),
        (20_000, 30, "sliced"),
        (20_000, 660, "signed"),
    ):
        cut = trained(detector, *sample_of(Tagged(0), size, kind, total, rng), "mu_b=weights")
        print(f"{size} effective rows, {kind}, {total} events: it keeps {cut.efficiency:.0%}", flush=True)


def _trial(size: int, cut: Any, number: int, rng: np.random.Generator) -> list[float]:
    """Return whether background alone has p < 0.05, 3σ or no verdict, and whether a signal's limit and yield cover."""
    problem, kind, mass = Tagged(), WEIGHTS[number % len(WEIGHTS)], float(np.exp(rng.uniform(0.2, 2.1)))
    total = np.exp(rng.uniform(np.log(3), np.log(100))) / (cut.info["cut"]["background_efficiency"] if cut else 1)
    sample, detector = sample_of(problem, size, kind, total, rng), detector_of(problem)
    options = {"preselection": cut, "mu_b": "weights" if rng.random() < 0.6 else None, "toys": 2000}
    result = _hunt(_data(problem, total, 0, rng), detector, sample, mass=mass if number % 3 == 0 else None, **options)
    p = result.verdict.p_value if result.has_fit else 1.0
    # A limit fails most often for a signal that is about as large as it.
    signal = (
        (3 + 2 * np.sqrt(0.15 * result.hunt.n * (1 + result.hunt.n / result.hunt.fits[0].background.learnt_from)))
        / (cut.efficiency if cut else 1)
        * rng.uniform(1, 2)
    )
    second = _hunt(_data(problem, total, signal, rng, mass), detector, sample, mass=mass, **options)
    low, high = second.signal_yield["interval_95"]
    return [
        p < 0.05,
        p < 0.00135,
        not result.has_fit,
        second.upper_limit["observed"][0] >= signal,
        low <= signal <= high,
    ]


def calibration() -> None:
    """The weights take turns in their kinds. The preselection has trained on another sample of the same size."""
    print("| Effective rows | Preselection | Trials | p < 0.05 | 3σ | No verdict | Limit covers | Yield covers |")
    for part, (size, trials) in enumerate([(300, 150), (3000, 80), (100_000, 50)]):
        rng = _rng(20 + part)
        cut = trained(detector_of(Tagged()), *sample_of(Tagged(), size, "spread", 300, rng), "mu_b=weights")
        for chosen in (None, cut):
            counts = np.sum([_trial(size, chosen, number, rng) for number in range(trials)], axis=0)
            which = f"keeps {cut.efficiency:.0%}" if chosen else "none"
            print(f"| {size} | {which} | {trials} | {' | '.join(map(str, counts))} |", flush=True)


def own_rows() -> None:
    """Each preselection trains on the very sample that then calibrates it, and is too large for so few rows."""
    problem, rng, found = Tagged(), _rng(30), []
    for number in range(12):
        sample = sample_of(problem, 600, WEIGHTS[number % 3], 100, rng)
        cut = trained(detector_of(problem), *sample, "efficiency=0.9", "trainer.max_epochs=15")
        options = {"preselection": cut, "mu_b": "weights", "toys": 2000}
        found += [_hunt(_data(problem, 100, 0, rng), detector_of(problem), sample, **options) for _ in range(10)]
    print(f"p < 0.05 in {sum(each.has_fit and each.verdict.p_value < 0.05 for each in found)} of {len(found)}")


def other_tests() -> None:
    """Take the smooth test behind a cut without any sample, and the bump hunt with a weighted one."""
    problem, rng = Tagged(), _rng(40)
    detector, sample = detector_of(problem), sample_of(problem, 20_000, "sliced", _BACKGROUND, rng)
    cut = trained(detector, *sample, "mu_b=weights")
    for passing in (12, 300):
        total = passing / cut.info["cut"]["background_efficiency"]
        events = [_data(problem, total, 0, rng) for _ in range(100)]
        # All have the same number of events behind the cut, so that they share their toys.
        events = [each[cut.passes(each)][: passing * 2 // 3] for each in events]
        found = [ph.analyse(each, detector, preselection=cut) for each in events]
        print(
            f"Smooth, {len(events[0])} events: p < 0.05 in {sum(each.verdict.p_value < 0.05 for each in found)} of 100"
        )
    options = {"method": "bump", "preselection": cut, "mu_b": "weights", "toys": 2000}
    found = [
        _hunt(
            _data(problem, _BACKGROUND, 0, rng), detector, sample_of(problem, 5000, kind, _BACKGROUND, rng), **options
        )
        for kind in WEIGHTS * 20
    ]
    print(f"Bump hunt: p < 0.05 in {sum(each.has_fit and each.verdict.p_value < 0.05 for each in found)} of 100")


def wrong_samples() -> None:
    """The data are background alone. The sample has half their rate, or half their events beyond some score."""
    print("| Resolution | Fault | Events | Trials | No verdict | Else a warning | 3σ | 3σ without a warning | 5σ |")
    for part, resolution in enumerate((0.08, 0.8)):
        problem, rng = Tagged(2.5, resolution), _rng(50 + 2 * part)
        detector, (rows, weights) = detector_of(problem), sample_of(problem, 40_000, "spread", 1, rng)
        tags = rows[:, 1:3] @ [1, 0.5] / np.hypot(1, 0.5)
        for fault, factors in {"rate": 0.5, "tail": 1 - 0.5 * expit((tags - 1.3) / 0.2)}.items():
            cut = trained(detector, rows, weights * factors, "efficiency=0.6")
            for total in (660, 3000):
                options = {"preselection": cut, "mu_b": "weights", "toys": 4000}
                sample = rows, total * weights * factors
                found = [_hunt(_data(problem, total, 0, rng), detector, sample, **options) for _ in range(20)]
                cells = np.sum(list(map(_outcome, found)), axis=0)
                print(f"| {resolution} | {fault} | {total} | 20 | {' | '.join(map(str, cells))} |", flush=True)


def _outcome(result: Any) -> list[bool]:
    if not result.has_fit:
        return [True, False, False, False, False]
    warns, z = any("background sample" in warning for warning in result.warnings), result.verdict.significance
    return [False, warns, z >= 3, z >= 3 and not warns, z >= 5]


def mono_z() -> None:
    """The two halves of the background differ by chance, and all pseudo-data of one half share that. So they swap."""
    for swapped in (False, True):
        _mono_z(swapped)


def _mono_z(swapped: bool) -> None:
    """Half of the background's rows give the pseudo-data. The signal's come from the rows that no network has seen."""
    table = np.genfromtxt(_SHARED / "mono_z/background.csv.gz", delimiter=",", names=True)
    features, rng = [name for name in table.dtype.names or () if name not in ("process", "weight")], _rng(60)
    rows, is_data = np.column_stack([table[name] for name in features]), (rng.random(len(table)) < 0.5) != swapped
    detector = ph.load_simulator(ph.TableSimulator(_SHARED / "mono_z/signal.csv.gz", features))
    model, sample = samples.trained(detector, _BROAD), (rows[~is_data], 2 * table["weight"][~is_data])
    cut, chances = trained(detector, *sample, "mu_b=weights"), without_signs(rows[is_data], table["weight"][is_data])
    print(cut.info["cut"], "\n| Mass | Signal | mu_b | Without | With the preselection | No verdict |")
    for mass, signal, mu_b in ((300, 35, "weights"), (100, 50, "weights"), (300, 45, None), (300, 0, "weights")):
        every = [
            np.vstack(
                [
                    rng.choice(rows[is_data], rng.poisson(table["weight"].sum()), p=chances / chances.sum()),
                    detector.sample(rng.poisson(signal), seed=int(rng.integers(2**31)), mass=mass),
                ]
            )
            for _ in range(11)
        ]
        options = {"model": model, "mu_b": mu_b, "toys": 10_000}
        each = [
            [_hunt(events, detector, sample, preselection=one, **options) for events in every] for one in (None, cut)
        ]
        lost = " and ".join(str(sum(not result.has_fit for result in results)) for results in each)
        print(f"| {mass} | {signal} | {mu_b} | {' | '.join(map(_median, each))} | {lost} |", flush=True)


def speed() -> None:
    """Run it alone. The hunt has the shipped network of `poor`, and gives all fields of its result."""
    problem, detector, start = Tagged(), ph.load_simulator("poor"), time.time()
    trained(detector_of(problem), *sample_of(problem, 100_000, "spread", _BACKGROUND, _rng(70)))
    print(f"The training takes {time.time() - start:.0f} s.")
    events, control, start, processor = (
        detector.sample(30),
        detector.sample(20_000, seed=1),
        time.time(),
        time.process_time(),
    )
    ph.analyse(events, detector, background_events=control).to_dict()
    print(f"The hunt takes {time.time() - start:.0f} s, and {time.process_time() - processor:.0f} s of processor time.")


if __name__ == "__main__":
    run(power, alike, calibration, own_rows, other_tests, wrong_samples, mono_z, speed)
