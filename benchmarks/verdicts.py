"""The verdicts of the paper's methods, and limits beside peaks: `python -m benchmarks.verdicts [PART ...]`."""

import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import ndtr

import paramhunt as ph
from benchmarks.channels import pyhf_limit
from benchmarks.parts import run
from paramhunt.analysis.hunt import Hunt
from paramhunt.analysis.setup import Setup
from paramhunt.api import make_plan
from paramhunt.quantities import Array
from paramhunt.stats.calibration import one_sided_z
from paramhunt.studies.true_shapes import true_shapes

_FIRST_SEED = 39_000_000  # the design was chosen on lower ones
_METHODS = ("bump", "eco", "epo")
_TOYS = {"toys": 2000, "blocks": 2}  # which reach 3σ
RESOLUTION = 0.015


def _p_values(setup: Setup, samples: Iterable[Array]) -> Array:
    return np.array([Hunt.of(setup, events).test.p.value for events in samples])


def counting_p_values(method: str, shape: str, n: int, count: int) -> Array:
    """Return the verdict's p-values for background alone, whose true shape the hunt is not told."""
    plan = make_plan(detector := ph.load_simulator("poor"), method, **_TOYS)
    true = true_shapes(detector.parameter, plan.shape, detector.smooth_scale)[shape]
    return _p_values(plan.quoted_setup, (true.sample(detector, n, _FIRST_SEED + k) for k in range(count)))


def counting_alarms(count: int = 50) -> None:
    shapes = ("slope 0", "slope 2", "hump at 0.47", "hump at 1", "two humps")
    print(f"| Method | Events | {' | '.join(shapes)} | All | 3σ, in hunts |")
    for method in _METHODS:
        for n in (7, 30):
            p = np.array([counting_p_values(method, shape, n, count) for shape in shapes])
            rates = " | ".join(f"{100 * rate:.1f}" for rate in (*np.mean(p < 0.05, axis=1), np.mean(p < 0.05)))
            print(f"| `{method}` | {n} | {rates} | {np.sum(p < ndtr(-3))} |", flush=True)


def counting_power(count: int = 40) -> None:
    detector = ph.load_simulator("poor")
    print("| Method | 5 + 2 | 5 + 2, mu_b = 2 | 12 + 18 |")
    for method in (*_METHODS, "likelihood"):
        cells = []
        for signal, others, mu_b in ((5, 2, None), (5, 2, 2), (12, 18, None)):
            plan = make_plan(detector, method, mu_b, toys=20_000, blocks=2 if method in _METHODS else 16)
            samples = [
                np.vstack(
                    [detector.sample(signal, mass=1, ctau_over_mass=1, seed=k), detector.sample(others, seed=2 * k)]
                )
                for k in range(_FIRST_SEED, _FIRST_SEED + count)
            ]
            medians = (np.median(_p_values(setup, samples)) for setup in (plan.quoted_setup, plan.requested_setup))
            cells.append("{:.1f} ({:.1f})".format(*map(one_sided_z, medians)))
        print(f"| `{method}` | {' | '.join(cells)} |", flush=True)


def spectrum(seed: int, *lines: tuple[int, float], background: int = 20_000) -> tuple[Array, Array]:
    """Return a falling histogram from 100 to 160 GeV, with lines of so many expected events at these masses."""
    rng = np.random.default_rng(seed)
    parts = [100 - 30 * np.log(1 - rng.random(background) * (1 - np.exp(-2)))]
    parts += [mass * np.exp(RESOLUTION * rng.normal(size=rng.poisson(n))) for n, mass in lines]
    return np.histogram(np.concatenate(parts), 120, (100, 160))


def smooth_hunt(events: tuple[Array, Array], shape: str = "smooth", **options: Any) -> Any:
    detector = ph.load_simulator("peak", ["range=[100,160]", f"resolution={RESOLUTION}"])
    return ph.analyse(events, detector, background_shape=shape, **options)


def limits_beside_line(line: int, signal: int, distance: float, count: int) -> Array:
    """Return the 95% limits on a signal that lies so many resolutions from a line, which the hunt is not told of."""
    mass = 125 * np.exp(RESOLUTION * distance)
    samples = (spectrum(_FIRST_SEED + k, (line, 125), (signal, mass)) for k in range(count))
    return np.array([smooth_hunt(events, mass=mass).upper_limit["observed"][0] for events in samples])


def beside_lines(count: int = 50) -> None:
    distances = (1, 2, 2.5, 3, 3.5, 5)
    print(f"| Line | Signal | {' | '.join(map(str, distances))} |")
    for line, signal in ((3000, 300), (3000, 100), (400, 150)):
        each = [limits_beside_line(line, signal, distance, count) for distance in distances]
        cells = " | ".join(f"{100 * np.mean(limits >= signal):.0f} ({np.median(limits):.0f})" for limits in each)
        print(f"| {line} | {signal} | {cells} |", flush=True)


def at_the_end(count: int = 50) -> None:
    print("| Mass | Share in range | Limit | Yield | Mass |")
    for mass in (159.0, 100.5):
        samples = [spectrum(_FIRST_SEED + k, (600, mass)) for k in range(count)]
        limits = [smooth_hunt(events, mass=mass).upper_limit["observed"][0] >= 600 for events in samples]
        found = [result for events in samples if (result := smooth_hunt(events)).has_fit]
        yields, masses = (
            np.mean([low <= true <= high for low, high in (getattr(result, name)["interval_95"] for result in found)])
            for name, true in (("signal_yield", 600), ("mass", mass))
        )
        share = ndtr(np.log(160 / mass) / RESOLUTION) - ndtr(np.log(100 / mass) / RESOLUTION)
        cells = " | ".join(f"{100 * value:.0f}" for value in (share, np.mean(limits), yields, masses))
        print(f"| {mass} | {cells} | of {len(found)} with a verdict", flush=True)


def pyhf_ratios(count: int = 10) -> None:
    """Compare pyhf's limit with ours where the export's message says that they may differ, and time `hypotest`."""
    print("| Case | Lowest ratio | Median | Highest | Seconds |")
    cases: dict[str, dict[str, Any]] = {
        "smooth": {"mass": 125},
        "at an end": {"mass": 100.5},
        "signal_error=0.3": {"mass": 125, "signal_error": 0.3},
        "signal_error=0.5": {"mass": 125, "signal_error": 0.5},
        "control": {"mass": 125, "shape": "fixed", "background_events": spectrum(1, background=2000)},
    }
    for name, options in cases.items():
        ratios, seconds = [], 0.0
        for k in range(count):
            result = smooth_hunt(spectrum(_FIRST_SEED + k), **options)
            (ours,), workspace, start = result.upper_limit["observed"], result.to_pyhf(options["mass"]), time.time()
            theirs = pyhf_limit(workspace, ours)
            seconds += (time.time() - start) / (3 * count)
            ratios.append((pyhf_limit(workspace, 0.6 * ours) if np.isnan(theirs) else theirs) / ours)
        cells = " | ".join(f"{value:.2f}" for value in (*np.quantile(ratios, [0, 0.5, 1]), seconds))
        print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    run(beside_lines, at_the_end, pyhf_ratios, counting_alarms, counting_power)
