"""pyBumpHunter on the samples of `study=false_alarm`: `python -m benchmarks.against_bumphunter`.

It bins the simulator's observable and is told the assumed background, scaled to the number of events seen. Its own toys
would let that number vary, which costs it power here, so its statistic is calibrated on toys of that very size.
"""

import contextlib
import io
import itertools

import numpy as np
from pyBumpHunter import BumpHunter1D

import paramhunt as ph
from benchmarks.timing import by_turns
from paramhunt.analysis.shape import Shape
from paramhunt.physics.detector import Detector
from paramhunt.quantities import Array
from paramhunt.stats.calibration import one_sided_z

_BINS, _WIDEST = 23, 6  # bins of 0.1 in log10 m
_NULL_TOYS, _SAMPLES = 10_000, 2000


def statistic(detector: Detector, data: Array, expected: Array, toys: int = 1) -> float:
    edges = np.linspace(*detector.observable_range, _BINS + 1)
    hunter = BumpHunter1D(width_min=1, width_max=_WIDEST, npe=toys, nworker=1, seed=0, bins=edges)
    with contextlib.redirect_stdout(io.StringIO()):
        hunter.bump_scan(np.histogram(detector.observable(data), edges)[0], expected, is_hist=True)
    return float(hunter.t_ar[0])


def expected_counts(detector: Detector, n: int) -> Array:
    values = detector.observable(detector.sample(200_000, seed=1))
    return np.histogram(values, _BINS, detector.observable_range)[0] * n / len(values)


def p_value(size: int) -> list[float]:
    """The time for a global p-value of six events from `size` toys: theirs, and ours with its toys' simulation.

    pyBumpHunter has one worker, since a second slows it down. A new seed each time keeps us from reusing toys.
    """
    detector, seeds = ph.load_simulator("poor"), itertools.count()
    events = np.vstack([detector.sample(4, seed=1, mass=1.0, ctau_over_mass=1.0), detector.sample(2, seed=2)])
    expected = expected_counts(detector, len(events))
    return by_turns(
        [
            lambda: statistic(detector, events, expected, size),
            lambda: ph.analyse(events, detector, toys=size, seed=next(seeds)).p_value,
        ],
        9,
    )


def main() -> None:
    print("| Detector | Events | Median Z at each benchmark | p < 0.05 and 3σ for an index of −1, in % |")
    print("|---|---|---|---|")
    for detector in map(ph.load_simulator, ("poor", "isotropic")):
        for signal, background in ((4, 2), (7, 13)):
            n = signal + background
            expected = expected_counts(detector, n)
            toys = detector.sample(n * _NULL_TOYS).reshape(_NULL_TOYS, n, -1)
            null = np.sort([statistic(detector, toy, expected) for toy in toys])

            others = detector.sample(background * _SAMPLES, seed=2).reshape(_SAMPLES, background, -1)
            sets = [
                np.hstack([detector.sample(signal * _SAMPLES, seed=3, **point).reshape(_SAMPLES, signal, -1), others])
                for point in detector.benchmarks
            ]
            sets.append(Shape(-1).sample(detector, n * _SAMPLES, 4).reshape(_SAMPLES, n, -1))
            seen = np.array([[statistic(detector, sample, expected) for sample in samples] for samples in sets])
            *with_signal, tilted = (len(null) - np.searchsorted(null, seen) + 1) / (len(null) + 1)
            medians = " / ".join(f"{one_sided_z(float(np.median(p))):.2f}" for p in with_signal)
            alarms = " / ".join(f"{100 * np.mean(tilted <= level):.1f}" for level in (0.05, 0.00135))
            print(f"| `{detector.name}` | {signal} + {background} | {medians} | {alarms} |", flush=True)


if __name__ == "__main__":
    main()
