"""The couplings that an exposure can exclude, or discover in half of all experiments, by method."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr
from scipy.stats import poisson

from paramhunt.analysis.calibration.toys import BackgroundToys, ToyPool
from paramhunt.analysis.limits.scan import MassScan
from paramhunt.analysis.methods.protocol import Method
from paramhunt.analysis.plan import Plan
from paramhunt.analysis.setup import Setup, ToyBudget
from paramhunt.errors import InputError, check_number, offering
from paramhunt.io.formats import read_table
from paramhunt.io.paths import user_path
from paramhunt.physics.exposure import Exposure, Yields
from paramhunt.progress import progress
from paramhunt.quantities import Array, Feature
from paramhunt.random_streams import derive
from paramhunt.stats.cls_limit import BANDS
from paramhunt.stats.toys import Rate
from paramhunt.studies.workbench import Bench, Rows, Tables

OBJECTIVE = "area"
CONTOURS = ("exclusion", "3 sigma", "5 sigma")
_SIGMAS = (3, 5)
_BACKGROUND_POOL, _SIGNAL_POOL = 300, 150
_TYPICAL_YIELD = 5.0  # the band's edges for so many events give the two lifetimes that are simulated
_BLOCKS = 16  # of background toys, as in a hunt
_MOST_TOYS = {"fixed": 160_000, "smooth": 32_000}  # of the background, as in a hunt
_SIGNAL_SAVING = {"fixed": 10, "smooth": 40}  # toys.count over the toys of each signal count. A fit makes them slow.


def _setup(bench: Bench, method: Method, mu_b: float) -> Setup:
    """Return the setup that gives the verdict for a given shape, or that which gives it for a smooth background."""
    budget = ToyBudget(min(bench.effort.background, _MOST_TOYS[bench.shape]), _BLOCKS, bench.seed)
    return Plan(method, bench.background, Rate(mu_b), budget, is_given=bench.shape == "fixed").quoted_setup


def _null_tail(bench: Bench, setup: Setup, mu_b: float) -> Array:
    """The probability of each value of the statistic's scale or more, under background alone."""
    method = setup.method
    values = method.scale.low + method.scale.step * np.arange(method.scale.bins)
    if method.weighted:
        return BackgroundToys.of(setup, 0).null().tail(values)
    # Toys of each size apart reach far rarer values than toys of random sizes would.
    counts, tail, each = Rate(mu_b).counts(0), np.zeros(len(values)), bench.effort.background // 5
    events = bench.background.sample(
        bench.detector, method.pool_size(len(counts)) * 2, derive(bench.seed, "reach null")
    )
    pool = ToyPool(method, [events], bench.background)
    for n, probability in enumerate(counts):
        toys = pool.statistics({0: np.full(each, n)}, Rate(mu_b), derive(bench.seed, "reach null", n))
        tally = method.scale.tally(toys)[0]
        tail += probability * tally[::-1].cumsum()[::-1] / each
    return tail


def _yield_for(chances: Array, wanted: float) -> float:
    """The Poisson mean at which a chance that rises with the number of signal events, from 0, averages to `wanted`."""
    below = np.arange(len(chances) - 1)

    def shortfall(mu_s: float) -> float:
        return float(poisson.pmf(below, mu_s) @ chances[:-1] + poisson.sf(below[-1], mu_s) * chances[-1]) - wanted

    return brentq(shortfall, 0, len(chances)) if shortfall(0) < 0 < shortfall(len(chances)) else np.inf


def _needed(bench: Bench, setup: Setup, tail: Array, mu_b: float, level: float, point: dict[str, float]) -> Array:
    """The signal events for each of CONTOURS. The exclusion is CLs on the method's statistic, for its median."""
    seed, most = derive(bench.seed, "reach", *point.values()), int(16 + 9 * mu_b**0.5)
    each, statistic = max(bench.effort.count // _SIGNAL_SAVING[bench.shape], 1), BackgroundToys.of(setup, 0).statistic
    events = [
        bench.background.sample(bench.detector, _BACKGROUND_POOL, seed),
        bench.detector.sample(_SIGNAL_POOL, seed=seed, **point),
    ]
    if veto := setup.background.veto:
        events = [kind[~veto.rejects(kind)] for kind in events]
    if not len(events[1]):
        return np.full(len(CONTOURS), np.inf)
    counts = {0: np.tile(np.random.default_rng(seed).poisson(mu_b, each), most), 1: np.arange(most).repeat(each)}
    toys = ToyPool(statistic, events, bench.background).statistics(counts, Rate(mu_b), seed)
    p = tail[statistic.scale.index(toys)].reshape(most, each)
    above_median = (p < tail[tail >= 0.5].min()).mean(axis=1)
    exclusion = _yield_for(above_median, 1 - (1 - level) * (1 - above_median[0]))
    passing = [exclusion, *(_yield_for((p <= ndtr(-sigmas)).mean(axis=1), 0.5) for sigmas in _SIGMAS)]
    return np.array(passing) / (len(events[1]) / _SIGNAL_POOL)


def _overlay(file: str, exposure: Exposure) -> Rows:
    assert exposure.model is not None
    path, first = user_path(str(file)), exposure.detector.parameter
    with offering():
        columns = [Feature(first.name, first.unit), Feature("coupling", low=1e-300)]
        points = read_table(path, [column.name for column in columns]).numbers(columns)
    return [
        {"detector": exposure.detector.name, "name": path.stem, "mass": m, "coupling": g} for m, g in points.tolist()
    ]


def _needed_over_masses(bench: Bench, label: str, masses: Array, yields: Yields, mu_b: float, level: float) -> Array:
    """Return the signal events for each of CONTOURS, each mass, and the band's lower and upper edge.

    Nothing is simulated at a mass where no coupling gives enough events for a limit. The nearest other stands for it.
    """
    needed, tails = np.full((len(CONTOURS), len(masses), 2), np.inf), {}
    simulated = np.flatnonzero(yields.expected.max(axis=1) >= -np.log(1 - level))
    for k in progress(simulated.tolist(), f"reach of {label}"):
        mass, expected = float(masses[k]), yields.expected[k]
        ends = np.flatnonzero(expected >= min(_TYPICAL_YIELD, expected.max()))[[0, -1]]
        points = [{bench.parameter.name: mass}] * 2
        if yields.second is not None:
            points = [points[0] | {bench.detector.parameters[1].name: float(yields.second[k, end])} for end in ends]
        setup = _setup(bench, bench.method(label, mass), mu_b)
        if setup.method.key not in tails:
            tails[setup.method.key] = _null_tail(bench, setup, mu_b)
        for edge, point in enumerate(points):
            needed[:, k, edge] = _needed(bench, setup, tails[setup.method.key], mu_b, level, point)
        if setup.method.has_likelihood:  # its limit is that of `hunt`, which knows the mass
            needed[0, k] = _expected_limits(bench, setup, mu_b, level, points)
    if not len(simulated):
        return needed
    return needed[:, simulated[np.abs(np.arange(len(masses))[:, None] - simulated).argmin(axis=1)]]


def _edges(yields: Yields, masses: Array, at_edges: Array) -> dict[float, dict[str, Any]]:
    """Return a contour's edges at the scan's masses and at those that close it. `at_edges` is (masses, 2) events."""
    is_lower = np.arange(len(yields.couplings)) < yields.expected.argmax(axis=1, keepdims=True)
    needed, found = np.where(is_lower, at_edges[:, :1], at_edges[:, 1:]), {}
    for mass in [*masses.tolist(), *yields.closing_masses(needed)]:
        (low, high), (at_low, at_high) = yields.band(mass, needed), yields.between(at_edges, mass).tolist()
        found[mass] = {
            "coupling_low": low,
            "coupling_high": high,
            "events_low": low and at_low,
            "events_high": high and at_high,
        }
    return found


def run(bench: Bench, protons: float, mu_b: float, level: float, masses: int) -> Tables:
    check_number("study.mu_b", mu_b, 0, 30, above=True)
    check_number("study.level", level, 0.5, 0.999)
    check_number("study.masses", masses, 2, 200, whole=True)
    labels = [label for label in bench.labels if bench.shape == "fixed" or bench.is_likelihood(label)]
    if not labels:
        raise InputError(
            f"methods=[{','.join(bench.labels)}] cannot learn the background's shape. Use methods=[likelihood], or "
            "leave background.shape=fixed."
        )
    first = bench.parameter
    values = first.from_axis(first.grid(masses)).clip(first.low, first.high)
    yields, rows = Yields(Exposure(bench.detector, protons), values), []
    given = {"protons": protons, "mu_b": mu_b, "level": level, "background_shape": bench.shape}
    for label in labels:
        background = _setup(bench, bench.method(label, first.low), mu_b).background.words.shape
        needed = _needed_over_masses(bench, label, values, yields, mu_b, level)
        for contour, at_edges in zip(CONTOURS, needed, strict=True):
            for mass, edges in _edges(yields, values, at_edges).items():
                about = {**given, "background": background, "closing": mass not in values}
                rows.append(bench.row(label, mass, contour=contour, **edges, **about))
    return {"reach": sorted(rows, key=lambda row: row["mass"])}


def _expected_limits(
    bench: Bench, setup: Setup, mu_b: float, level: float, points: Sequence[dict[str, float]]
) -> list[float]:
    """Return the median limits. Without events to fit, a smooth background is as uncertain as its prior says."""
    mass, *_ = points[0].values()
    channel, veto = BackgroundToys.of(setup, 0).channel, setup.background.veto
    place = np.abs(channel.space.axis - bench.parameter.to_axis(mass)).argmin(keepdims=True)
    scan = MassScan(channel, bench.detector.sample(0), mu_b, place, bench.seed, level=level, veto=veto)
    signals = [scan.simulated(0, [*point.values(), None][1]) for point in points]
    return [float(scan.for_signal(0, signal).expected[BANDS.index(0)] / efficiency) for signal, efficiency in signals]


def overlays(files: Sequence[str], exposure: Exposure) -> Rows:
    """The points of the user's own contours."""
    return [row for file in files for row in _overlay(file, exposure)]


def metrics(tables: Tables) -> dict[str, float]:
    """The area inside each contour, in decades of the coupling, averaged over the scan's masses."""
    found: dict[str, float] = {}
    rows = [row for row in tables["reach"] if not row.get("closing")]
    masses = len({row["mass"] for row in rows})
    for row in rows:
        name = OBJECTIVE if row["contour"] == "3 sigma" else f"{OBJECTIVE}_{row['contour'].replace(' ', '_')}"
        height = np.log10(row["coupling_high"] / row["coupling_low"]) if row["coupling_low"] else 0.0
        found[f"{name}/{row['method']}"] = found.get(f"{name}/{row['method']}", 0.0) + float(height) / masses
    return found | {OBJECTIVE: max(value for name, value in found.items() if name.startswith(f"{OBJECTIVE}/"))}
