"""Control samples, known peaks and the veto on `poor`: `python -m benchmarks.real_backgrounds`."""

import numpy as np

import paramhunt as ph
from paramhunt.analysis.backgrounds.veto import veto_of
from paramhunt.analysis.hunt import Hunt
from paramhunt.analysis.plan import Plan
from paramhunt.analysis.shape import Shape
from paramhunt.api import make_plan
from paramhunt.physics.alp.junk import mixed_photons, non_pointing
from paramhunt.quantities import Array
from paramhunt.stats.calibration import one_sided_z

_SAMPLES = 400
_PI0 = 0.135
DETECTOR = ph.load_simulator("poor")


def samples(n: int, seed: int, **parameters: float) -> Array:
    return DETECTOR.sample(_SAMPLES * n, seed=seed, **parameters).reshape(_SAMPLES, n, len(DETECTOR.features))


def p_value(plan: Plan, events: Array) -> float:
    return Hunt.of(plan.requested_setup, events).test.p.value


def p_values(plan: Plan, *parts: Array) -> Array:
    return np.array([p_value(plan, events) for events in np.hstack(parts)])


def median_z(p: Array) -> str:
    return f"{one_sided_z(float(np.median(p))):.2f}"


def control_samples(signal: Array) -> None:
    size = 3 * _SAMPLES * 70
    kinds = [
        DETECTOR.sample(size, mass=0.548, seed=3),
        Shape(-1).sample(DETECTOR, size, 4),
        mixed_photons(DETECTOR, size, 5),
    ]
    messy = np.random.default_rng(0).permutation(np.vstack(kinds))[:size].reshape(3 * _SAMPLES, 70, -1)
    for method in ("likelihood", "epo", "eco", "bump"):
        plans = (make_plan(DETECTOR, method, background_events=events[10:], toys=999) for events in messy)
        p = np.array([p_value(plan, events[:10]) for plan, events in zip(plans, messy, strict=True)])
        rates = " / ".join(f"{np.mean(p <= level):.3f}" for level in (0.01, 0.05, 0.2))
        print(f"{method}, 10 events and 60 control events: p <= 0.01 / 0.05 / 0.2 in {rates}")
    plans = (make_plan(DETECTOR, background_events=control, toys=20_000) for control in samples(200, 6))
    p = np.array([p_value(plan, events) for plan, events in zip(plans, signal, strict=True)])
    known = p_values(make_plan(DETECTOR), signal)
    print(f"4 + 2: median Z {median_z(p)} with 200 control events, and {median_z(known)} with the shape known")


def known_peaks(signal: Array) -> None:
    for shape in ("fixed", "smooth"):
        print(f"{shape}, 4 + 2: median Z {median_z(p_values(make_plan(DETECTOR, background_shape=shape), signal))}")
        plan = make_plan(DETECTOR, background_shape=shape, background_peaks=[_PI0], toys=8000)
        for size in (0, 5, 30, 400):
            peak = samples(size, 7, mass=_PI0, ctau_over_mass=0.3)
            alarms = np.mean(p_values(plan, samples(6, 8), peak) < 0.05)
            significance = median_z(p_values(plan, signal, peak))
            print(f"  with {size} in the peak: {significance}; p < 0.05 without signal in {alarms}")


def veto(signal: Array) -> None:
    junk, plan = non_pointing(DETECTOR, 20 * _SAMPLES, 9), make_plan(DETECTOR, background_shape="smooth")
    p = p_values(plan, signal, junk.reshape(_SAMPLES, 20, -1))
    print(f"4 + 2 with 20 non-pointing events: median Z {median_z(p)}, and {median_z(p_values(plan, signal))} without")
    for detector in map(ph.load_simulator, ("poor", "ship", "ship_photon", "isotropic")):
        rejects = veto_of(detector).rejects
        signals = [
            rejects(detector.sample(20_000, mass=mass, ctau_over_mass=lifetime)).mean()
            for mass in np.geomspace(0.1, 4.5, 7)
            for lifetime in np.geomspace(0.05, 500, 5)
        ]
        others = [rejects(events(detector, 8000, 9)).mean() for events in (non_pointing, mixed_photons)]
        print(f"{detector.name} vetoes at most {max(signals):.4f} of a signal,", end=" ")
        print(f"{others[0]:.3f} of non-pointing decays and {others[1]:.3f} of mixed photons")


if __name__ == "__main__":
    four_and_two = np.hstack([samples(4, 1, mass=1.0, ctau_over_mass=1.0), samples(2, 2)])
    for part in (control_samples, known_peaks, veto):
        part(four_and_two)
