"""The fixed-shape test beside the smooth one, just as `hunt` runs them: their false alarms, and what safety costs."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from paramhunt.analysis.calibration.choice import share_of_formula
from paramhunt.analysis.calibration.toys import BackgroundToys, ToyPool
from paramhunt.analysis.hunt import Hunt
from paramhunt.analysis.plan import Plan
from paramhunt.analysis.setup import Setup, ToyBudget
from paramhunt.errors import check_names
from paramhunt.progress import progress
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.calibration import one_sided_z
from paramhunt.stats.toys import Rate
from paramhunt.studies.true_shapes import joint_true_shapes, true_shapes
from paramhunt.studies.workbench import Bench, Rows

_BLOCKS = 16
_POOL = 8000  # events of each kind in a replica
_PAIR_POOL = 400  # for the methods that score every pair


def _setups(bench: Bench, label: str, mass: float) -> dict[str, Setup]:
    budget = ToyBudget(bench.effort.background if bench.effort.background < 32_000 else None, _BLOCKS, bench.seed)
    plan = Plan(bench.method(label, mass), bench.background, Rate(), budget)
    return (
        {"fixed": plan.requested_setup, "smooth": plan.robust_setup}
        if plan.has_likelihood
        else {"fixed": plan.requested_setup}
    )


def toy_p_values(setup: Setup, parts: Sequence[tuple[int, Array]], toys: int, seed: int) -> Array:
    """Return the p-values of toys that take so many events from each of these kinds."""
    calibration = BackgroundToys.of(setup, sum(count for count, _ in parts))
    kinds = [events[setup.takes(events)] for _, events in parts]
    counts = {kind: np.full(toys, count) for kind, (count, _) in enumerate(parts)}
    pool = ToyPool(calibration.statistic, kinds, setup.background.shape)
    first = Hunt.of(setup, pool.events[: calibration.n])
    if share_of_formula(first.fits, first.likelihood):  # each toy takes a scan of its own
        return np.array(
            [Hunt.of(setup, toy).test.p.value for toy in pool.events[pool.draw(counts, seed).members[: toys // 5 + 1]]]
        )
    return calibration.null().tail(pool.statistics(counts, setup.background.rate, seed))


def false_alarms(bench: Bench, sizes: Sequence[int], levels: Sequence[float], names: Sequence[str] | None) -> Rows:
    rows, effort = [], bench.effort
    shapes = true_shapes(bench.parameter, bench.background, bench.detector.smooth_scale)
    if len(bench.detector.searched) > 1:
        shapes = joint_true_shapes(bench.detector.searched, bench.background)
    check_names("shape in study.shapes", names or (), shapes)
    shapes = {name: shapes[name] for name in names or shapes}
    labels = [label for label in bench.labels if bench.is_likelihood(label)]
    for label, (name, shape), n in progress(product(labels, shapes.items(), sizes), "true shapes"):
        seeds = [derive(bench.seed, "true shape", name, n, replica) for replica in range(effort.replicas)]
        pools = [shape.sample(bench.detector, max(int(_POOL * effort.pool_scale), 100 * n), seed) for seed in seeds]
        for assumed, setup in _setups(bench, label, next(iter(bench.points))).items():
            each = effort.count // effort.replicas
            p = np.array(
                [toy_p_values(setup, [(n, pool)], each, seed) for pool, seed in zip(pools, seeds, strict=True)]
            )
            for level in levels:
                rates = (p <= level).mean(axis=1)
                counting = np.sqrt(max(rates.mean() * (1 - rates.mean()), 1 / p.size) / p.size)
                error = max(rates.std(ddof=1) / np.sqrt(len(rates)), counting)
                what = {"background_shape": assumed, "true_shape": name, "n_events": n, "level": level}
                rows.append(bench.row(label, None, **what, rate=float(rates.mean()), rate_error=float(error)))
    return rows


def median_significances(bench: Bench, mixes: Sequence[Sequence[int]]) -> Rows:
    """One-sided, for exactly so many signal and background events, where the background has the assumed shape."""
    rows, effort = [], bench.effort
    for label, mass, (signal, background) in progress(product(bench.labels, bench.points, mixes), "significances"):
        pool = _POOL if label == "bump" or bench.is_likelihood(label) else _PAIR_POOL
        size = int(pool * effort.pool_scale) + signal + background
        for assumed, setup in _setups(bench, label, mass).items():
            medians = []
            for replica in range(effort.replicas):
                seed = derive(bench.seed, "median", replica)
                parts = [
                    (signal, bench.signal(mass, size, "median", replica)),
                    (background, bench.background.sample(bench.detector, size, seed)),
                ]
                p = toy_p_values(setup, parts, effort.count // effort.replicas, seed)
                medians.append(one_sided_z(float(np.median(p))))
            what = {"background_shape": assumed, "n_signal": signal, "n_background": background}
            error = float(np.std(medians, ddof=1) / np.sqrt(len(medians)))
            rows.append(bench.row(label, mass, **what, median_z=float(np.mean(medians)), median_z_error=error))
    return rows
