"""Closure: the hunt over a smooth background on a detector that is off by one standard deviation, declared or not."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from paramhunt.analysis.excesses import Excesses
from paramhunt.analysis.hunt import Hunt
from paramhunt.analysis.limits.limits import LimitOptions, Limits
from paramhunt.analysis.methods.likelihood import LikelihoodHunt
from paramhunt.analysis.plan import Plan
from paramhunt.analysis.setup import ToyBudget
from paramhunt.errors import InputError, check_number
from paramhunt.physics.detector import Detector
from paramhunt.physics.simulator import SOURCES
from paramhunt.progress import progress
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.intervals import Interval
from paramhunt.stats.toys import Rate
from paramhunt.studies.unknown_background import toy_p_values
from paramhunt.studies.workbench import Bench, Tables

OBJECTIVE = "lowest_limit_coverage"
_LEVEL = 0.9
_BLOCKS = 16
_SPARSER = 50  # times fewer toys for all but the false alarms, since each takes a whole hunt
_POOL = 20_000  # events


def _pull(interval: Interval, truth: float) -> float:
    low, high = interval["interval_68"]
    return 2 * (interval["median"] - truth) / (high - low)


def _hunted(bench: Bench, plan: Plan, real: Detector, mu_s: float, mu_b: float) -> dict[str, Array]:
    """Of toys with a signal."""
    (mass, point), found = list(bench.points.items())[len(bench.points) // 2], []
    for toy in range(max(bench.effort.count // _SPARSER, 2)):
        seed = derive(bench.seed, "closure", toy)
        signal, background = np.random.default_rng(seed).poisson([mu_s, mu_b]).tolist()
        events = np.vstack([real.sample(signal, seed=seed, **point), bench.background.sample(real, background, seed)])
        hunt = Hunt.of(plan.requested_setup, events)
        if hunt.mass:
            low, high = hunt.mass["interval_95"]
            curve = Limits(Excesses(hunt), LimitOptions(_LEVEL), seed).near([mass])
            limit = np.interp(mass, curve["mass"], np.array(curve["observed"], dtype=float))
            pulls = _pull(hunt.mass, mass), _pull(hunt.selection.details["signal_yield"], mu_s)
            found.append([*pulls, low <= mass <= high, limit >= mu_s])
    names = "mass_pull", "yield_pull", "interval_coverage", "limit_coverage"
    vetoed = ~plan.requested_setup.takes(real.sample(_POOL, seed=derive(bench.seed, "closure"), **point))
    return {"veto_loss": vetoed, **dict(zip(names, np.reshape(found, (-1, len(names))).T, strict=True))}


def _false_alarms(bench: Bench, plan: Plan, real: Detector, n: int) -> Array:
    pool = bench.background.sample(real, max(_POOL, 100 * n), derive(bench.seed, "closure", "background"))
    return toy_p_values(plan.requested_setup, [(n, pool)], bench.effort.count, bench.seed) < 0.05


def run(
    bench: Bench,
    methods: Sequence[str],
    systematics: Mapping[str, float],
    mu_s: float,
    mu_b: float,
    sizes: Sequence[int],
) -> Tables:
    check_number("study.mu_s", mu_s, 1, 5000)
    check_number("study.mu_b", mu_b, 0, 4000)
    detector, rows = bench.detector, []
    offered = {
        name: size for name, size in systematics.items() if name in detector.offers.variations or name not in SOURCES
    }
    if not (sources := detector.systematics(offered)):
        raise InputError(
            f"The simulator of '{detector.name}' offers none of study.systematics. See docs/own-simulator.md."
        )
    variations = {"none": (), **{source[0]: (source,) for source in sources}, "all": sources}
    method = LikelihoodHunt(bench.posterior(methods[0]))
    budget = ToyBudget(min(bench.effort.background, 32_000), _BLOCKS, bench.seed)
    for (name, variation), is_declared in progress(product(variations.items(), (False, True)), "variations"):
        declared, real = (variation or sources) if is_declared else (), detector.varied(variation)
        plan = Plan(method, bench.background, Rate(), budget, frees_shape=True, systematics=declared)
        samples = _hunted(bench, plan, real, mu_s, mu_b)
        samples |= {f"false_alarms_{n}": _false_alarms(bench, plan, real, n) for n in sizes}
        for quantity, values in samples.items():
            row = bench.row(methods[0], None, variation=name, declared=is_declared, quantity=quantity)
            spread = float(np.std(values))
            rows.append(
                row | {"mean": float(np.mean(values)), "mean_error": spread / len(values) ** 0.5, "spread": spread}
            )
    return {"closure": rows}


def metrics(tables: Tables) -> dict[str, float]:
    """The worst over the declared variations."""
    rows = [row for row in tables["closure"] if row["declared"]]

    def means(start: str) -> list[float]:
        return [row["mean"] for row in rows if row["quantity"].startswith(start)]

    return {
        OBJECTIVE: min(means("limit_coverage")),
        "lowest_interval_coverage": min(means("interval_coverage")),
        "highest_veto_loss": max(means("veto_loss")),
        "highest_false_alarms": max(means("false_alarms"), default=0.0),
    }
