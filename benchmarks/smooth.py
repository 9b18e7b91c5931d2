"""The smooth test with many events: `python -m benchmarks.smooth [PART ...]`. docs/results*.md have the figures."""

from collections.abc import Iterable

import numpy as np
from scipy.special import ndtr

from benchmarks.informed_fit import InformedFit, global_significance
from benchmarks.parts import run
from benchmarks.spectra import EDGES, SIGNALS, SMOOTH
from paramhunt.analysis.excesses import Excesses
from paramhunt.analysis.hunt import Hunt
from paramhunt.analysis.plan import Plan
from paramhunt.api import make_plan
from paramhunt.config import load_simulator
from paramhunt.physics.detector import Detector
from paramhunt.quantities import Array
from paramhunt.stats.calibration import EVIDENCE, MANY, one_sided_z
from paramhunt.studies.true_shapes import true_shapes

_FIRST_SEED = 7_000_000  # the model was chosen on lower ones


def seeds(count: int) -> range:
    return range(_FIRST_SEED, _FIRST_SEED + count)


def smooth_plan(detector: Detector, mu_b: float | None = None) -> Plan:
    return make_plan(detector, mu_b=mu_b, background_shape="smooth")


def p_values(plan: Plan, samples: Iterable[Array]) -> Array:
    return np.array([Hunt.of(plan.requested_setup, events).test.p.value for events in samples])


def rates(p: Array) -> str:
    return f"{100 * np.mean(p < 0.05):.1f} / {100 * np.mean(p < ndtr(-3)):.2f}"


def judged(plan: Plan, samples: Iterable[Array]) -> Array:
    """Each sample's significance, and whether its background has a problem."""
    every = (Hunt.of(plan.requested_setup, events) for events in samples)
    return np.array([(hunt.significance, bool(hunt.problem(Excesses(hunt).edge))) for hunt in every]).T


def power() -> None:
    print("| Spectrum, events | Signal | Informed fit | Smooth test |")
    for name, n, signal, mass in SIGNALS:
        spectrum = SMOOTH[name]
        samples, fit = [spectrum.sample(n, seed, signal, mass) for seed in seeds(300)], InformedFit(spectrum)
        informed = global_significance(np.array([fit.local(fit.counts(s)).max() for s in samples]), fit.crossings(n))
        ours = one_sided_z(float(np.median(p_values(smooth_plan(spectrum.detector), samples))))
        print(f"| {name}, {n} | {signal} at {mass} | {np.median(informed):.2f} | {ours:.2f} |", flush=True)


def alarms() -> None:
    print("| Spectrum | 100 | 1,000 | 10,000 | 100,000 | mu_b = 10,000 |")
    for name, spectrum in SMOOTH.items():
        plan = smooth_plan(spectrum.detector)
        found = [p_values(plan, (spectrum.sample(10**k, seed) for seed in seeds(2000))) for k in (2, 3, 4, 5)]
        counted = (spectrum.sample(np.random.default_rng(seed).poisson(10_000), seed) for seed in seeds(2000))
        found.append(p_values(smooth_plan(spectrum.detector, 10_000), counted))
        print(f"| {name} | {' | '.join(map(rates, found))} |", flush=True)


def shapes() -> None:
    """`study=false_alarm` has these for fewer events."""
    plan = smooth_plan(detector := load_simulator("poor"))
    print("| True shape | 100 | 1,000 |")
    every = []
    for name, shape in true_shapes(detector.parameter, plan.shape, detector.smooth_scale).items():
        found = [p_values(plan, (shape.sample(detector, n, seed) for seed in seeds(100))) for n in (100, 1000)]
        print(f"| {name} | {' | '.join(map(rates, found))} |", flush=True)
        every.append(found)
    print(f"| All | {' | '.join(map(rates, np.hstack(every)))} |")


def edges() -> None:
    print("| Spectrum, events | Reach 3σ, % | And have no problem, % |")
    for name, spectrum in EDGES.items():
        for n in (300, 1000, 5000):
            significance, problems = judged(smooth_plan(spectrum.detector), (spectrum.sample(n, s) for s in seeds(50)))
            excess = significance >= EVIDENCE
            print(f"| {name}, {n} | {100 * excess.mean():.1f} | {100 * np.mean(excess * (1 - problems)):.1f} |")


def step_between_tests(name: str, shape: str, mass: float, signal: int, count: int = 100) -> float:
    """The median change of the significance of the same events, where the formula starts to count."""
    detector = load_simulator(name, ["range=[0.1,4.5]", "resolution=0.03"] if name == "peak" else [])
    plans = [make_plan(detector, mu_b=rate, background_shape=shape) for rate in (MANY, MANY + 0.01)]
    changes = []
    for seed in seeds(count):
        events = np.vstack([detector.sample(MANY, seed=seed), detector.sample(signal, mass=mass, seed=seed + count)])
        few, many = (Hunt.of(plan.requested_setup, events).significance for plan in plans)
        changes.append(many - few)
    return float(np.median(changes))


def step() -> None:
    print("| Detector | Shape | 0.2 GeV | 1 GeV | 4 GeV |")
    for name in ("ship", "poor", "peak"):
        for shape in ("fixed", "smooth"):
            changes = (step_between_tests(name, shape, mass, 14) for mass in (0.2, 1.0, 4.0))
            print(f"| `{name}` | {shape} | {' | '.join(f'{change:+.2f}' for change in changes)} |", flush=True)


def far_tail() -> None:
    """The formula against brute force."""
    spectrum = SMOOTH["higgs"]
    p = p_values(smooth_plan(spectrum.detector), (spectrum.sample(1000, seed) for seed in seeds(90_000)))
    for z in (2, 3, 3.5, 4):
        print(f"{z}σ: {np.sum(p < ndtr(-z))} samples, where {len(p) * ndtr(-z):.1f} are expected")


if __name__ == "__main__":
    run(power, alarms, shapes, edges, step, far_tail)
