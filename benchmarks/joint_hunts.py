"""Hunts in several parameters: `python -m benchmarks.joint_hunts [PART ...]`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr

import paramhunt as ph
from benchmarks.parts import run
from benchmarks.several_parameters import Ridge, Tube
from paramhunt.analysis.hunt import Hunt
from paramhunt.analysis.limits.cls import Conditions
from paramhunt.analysis.limits.limit_map import LimitMap
from paramhunt.analysis.setup import Setup
from paramhunt.analysis.shape import Shape
from paramhunt.api import make_plan
from paramhunt.physics.detector import Detector
from paramhunt.quantities import Array
from paramhunt.stats.calibration import one_sided_z
from paramhunt.studies.true_shapes import joint_true_shapes
from paramhunt.studies.unknown_background import toy_p_values

SEED = 31_000_000  # the method was chosen on lower ones
_COVERAGE_SEED = SEED + 1000  # and its intervals on those up to here
_COVERAGE_TOYS = 60  # at each point
POINTS = [
    {"mass": mass, "unseen_share": share, "ctau_over_mass": 100.0}
    for mass, share in ((1.5, 0.15), (1.5, 0.7), (3.5, 0.85))
]
_POOL, _PAIR_POOL, _TOYS = 4000, 1000, 4000  # which give a significance to about 0.05


def p_values(setup: Setup, point: dict[str, float], pool: int = _POOL) -> Array:
    """Return the p-values of toys with four signal events at this point among two of background."""
    detector = setup.method.posterior.detector
    parts = [(4, detector.sample(pool, seed=SEED, **point)), (2, detector.sample(pool, seed=SEED + 1))]
    return toy_p_values(setup, parts, _TOYS, SEED)


def median_z(setup: Setup, point: dict[str, float]) -> float:
    return one_sided_z(float(np.median(p_values(setup, point))))


def _row(label: str, values: Sequence[float]) -> None:
    print(f"| {label} | {' | '.join(f'{value:.2f}' for value in values)} |", flush=True)


def no_peak() -> None:
    bumps = [make_plan("ship_dilepton", "bump", n_bins=edges).requested_setup for edges in range(15, 70, 5)]
    _row("Bump hunt, with the best bins", [max(median_z(setup, point) for setup in bumps) for point in POINTS])
    for search in (["mass"], ["mass", "unseen_share"]):
        plan = make_plan("ship_dilepton", search=search)
        for label, setup in (("shape known", plan.requested_setup), ("smooth", plan.robust_setup)):
            _row(f"{search}, {label}", [median_z(setup, point) for point in POINTS])


def lifetime() -> None:
    """EPO's statistic is a count, whose median moves in steps, so it gets the mean significance."""
    points = [{"mass": 1.0, "ctau_over_mass": value} for value in (0.07, 0.2, 1.0, 100.0)]
    for search in (["mass"], ["mass", "ctau_over_mass"]):
        setup = make_plan("ship", search=search).requested_setup
        _row(f"Likelihood hunt, {search}", [median_z(setup, point) for point in points])
        setup = make_plan("ship", "epo", search=search).requested_setup
        every = [p_values(setup, point, _PAIR_POOL) for point in points]
        _row(f"EPO, {search}", [float(np.mean([one_sided_z(p) for p in of_toys])) for of_toys in every])


def false_alarms(detector: Detector, sizes: dict[int, int], names: Sequence[str] = ()) -> dict[str, Array]:
    """Return each true shape's rates of p < 0.05 and of 3σ, (sizes, 2). `sizes` gives the toys for each size."""
    setup, shapes, found = make_plan(detector).robust_setup, joint_true_shapes(detector.searched, Shape()), {}
    for name in names or shapes:
        pools = {n: shapes[name].sample(detector, max(60 * n, _POOL), SEED + n) for n in sizes}
        every = [toy_p_values(setup, [(n, pools[n])], toys, SEED) for n, toys in sizes.items()]
        found[name] = np.array([[np.mean(p < 0.05), np.mean(p < ndtr(-3))] for p in every])
        _row(name, 100 * found[name].ravel())
    return found


def alarms() -> None:
    false_alarms(ph.load_simulator("ship_dilepton"), {6: 10_000, 20: 6000})


def alarms_of_many() -> None:
    false_alarms(ph.load_simulator("ship_dilepton"), {200: 1500})


def alarms_in_three() -> None:
    false_alarms(ph.load_simulator(Tube()), {6: 3000, 20: 1500})


def misfits() -> None:
    """A smooth background of 200 events should fit, also beside a signal of 30."""
    detector = ph.load_simulator("ship_dilepton")
    setup, found = make_plan(detector).robust_setup, []
    for number, shape in enumerate(list(joint_true_shapes(detector.searched, Shape()).values()) * 6):
        background, signal = (
            shape.sample(detector, 200, SEED + number),
            detector.sample(30, seed=number, **POINTS[number % 3]),
        )
        checks = [Hunt.of(setup, events).fits[0].check for events in (background, np.vstack([background, signal]))]
        found.append(
            [
                [check.goodness_of_fit["p_value"] < level for level in (0.05, 0.00135)]
                for check in checks
                if check.goodness_of_fit
            ]
        )
    _row(
        f"Of {len(found)}, the fit has p < 0.05 and is refused: alone, and with a signal", np.sum(found, axis=0).ravel()
    )


def covered(
    detector: Detector, point: dict[str, float], signal: float, background: float, toys: int, shape: str, **options: Any
) -> Array:
    """Return whether each toy's 95% intervals hold the true values, then whether its 90% limits hold the yield."""
    plan, truth = make_plan(detector, **options), joint_true_shapes(detector.searched, Shape())[shape]
    place, found = np.array([[prior.to_axis(point[prior.name]) for prior in detector.searched]]), []
    space = plan.method.posterior.search_space
    for seed in range(_COVERAGE_SEED, _COVERAGE_SEED + toys):
        sizes = np.random.default_rng(seed).poisson([signal, background]).tolist()
        events = np.vstack([detector.sample(sizes[0], seed=seed, **point), truth.sample(detector, sizes[1], seed)])
        hunt = Hunt.of(plan.requested_setup, events)
        intervals = [(interval["interval_95"], point[name]) for name, interval in (hunt.intervals or {}).items()]
        limits = LimitMap(hunt, Conditions(0.9, 0.0), 0, fits=True).at(space.points[space.nearest(place)])
        holds = [low <= value <= high for (low, high), value in intervals] or [True] * len(detector.searched)
        found.append([*holds, limits.observed[0] >= signal, limits.any_background[0] >= signal])
    return np.array(found)


def _coverage(detector: Detector, points: Sequence[dict[str, float]]) -> None:
    """Each point gets other sizes and another background, since a toy takes seconds."""
    cases = [(6, 3, "flat", "fixed"), (8, 12, "hump in the middle", "smooth"), (30, 170, "oblique slope", "smooth")]
    for point, (signal, background, shape, fitted) in zip(points, cases, strict=True):
        found = covered(detector, point, signal, background, _COVERAGE_TOYS, shape, background_shape=fitted)
        _row(f"{list(point.values())}, {signal} + {background}, {shape}, {fitted}", found.mean(axis=0))


def coverage() -> None:
    _coverage(ph.load_simulator("ship_dilepton"), POINTS)


def coverage_at_short_lifetimes() -> None:
    points = [(1.5, 0.7, 0.05), (0.35, 0.0, 0.3), (0.8, 0.4, 0.05)]
    _coverage(ph.load_simulator("ship_dilepton"), [dict(zip(POINTS[0], values, strict=True)) for values in points])


def coverage_of_exact() -> None:
    detector = ph.load_simulator(Ridge())
    _coverage(detector, detector.benchmarks)


if __name__ == "__main__":
    run(
        no_peak,
        lifetime,
        alarms,
        alarms_of_many,
        alarms_in_three,
        misfits,
        coverage,
        coverage_at_short_lifetimes,
        coverage_of_exact,
    )
