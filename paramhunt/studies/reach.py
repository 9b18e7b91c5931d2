"""The couplings that an exposure can exclude, or discover in half of all experiments, by method."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr
from scipy.stats import poisson

from paramhunt.analysis.backgrounds.background import Background
from paramhunt.analysis.calibration.toys import ToyBudget, ToyPool
from paramhunt.analysis.channels.channel import Channel
from paramhunt.analysis.hunt import Hunt
from paramhunt.analysis.limits.scan import MassScan
from paramhunt.analysis.methods.protocol import Method
from paramhunt.errors import check_number, offering
from paramhunt.io.formats import read_table
from paramhunt.io.paths import user_path
from paramhunt.physics.exposure import Exposure, band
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


def _null_tail(bench: Bench, method: Method, mu_b: float) -> Array:
    """The probability of each value of the statistic's scale or more, under background alone."""
    values = method.scale.low + method.scale.step * np.arange(method.scale.bins)
    if method.weighted:
        budget = ToyBudget(min(bench.effort.background, 160_000), 16, bench.seed)
        return (
            Hunt(method, Background(bench.detector.searched, bench.background, Rate(mu_b)), budget)
            .toys(0)
            .null()
            .tail(values)
        )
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


def _needed(
    bench: Bench, method: Method, tail: Array, mu_b: float, level: float, point: dict[str, float]
) -> list[float]:
    """The signal events for each of CONTOURS. The exclusion is CLs on the method's statistic, for its median."""
    seed, most, each = derive(bench.seed, "reach", *point.values()), int(16 + 9 * mu_b**0.5), bench.effort.count // 10
    events = [
        bench.background.sample(bench.detector, _BACKGROUND_POOL, seed),
        bench.detector.sample(_SIGNAL_POOL, seed=seed, **point),
    ]
    counts = {0: np.tile(np.random.default_rng(seed).poisson(mu_b, each), most), 1: np.arange(most).repeat(each)}
    toys = ToyPool(method, events, bench.background).statistics(counts, Rate(mu_b), seed)
    p = tail[method.scale.index(toys)].reshape(most, each)
    above_median = (p < tail[tail >= 0.5].min()).mean(axis=1)
    exclusion = _yield_for(above_median, 1 - (1 - level) * (1 - above_median[0]))
    return [exclusion, *(_yield_for((p <= ndtr(-sigmas)).mean(axis=1), 0.5) for sigmas in _SIGMAS)]


def _overlay(file: str, exposure: Exposure) -> Rows:
    assert exposure.model is not None
    path, first = user_path(str(file)), exposure.detector.parameter
    with offering():
        columns = [Feature(first.name, first.unit), Feature("coupling", low=1e-300)]
        points = read_table(path, [column.name for column in columns]).numbers(columns)
    return [
        {"detector": exposure.detector.name, "name": path.stem, "mass": m, "coupling": g} for m, g in points.tolist()
    ]


def run(bench: Bench, protons: float, mu_b: float, level: float, masses: int) -> Tables:
    check_number("study.mu_b", mu_b, 0, 30, above=True)
    check_number("study.level", level, 0.5, 0.999)
    check_number("study.masses", masses, 2, 200, whole=True)
    exposure, first = Exposure(bench.detector, protons), bench.parameter
    values = first.from_axis(first.grid(masses)).clip(first.low, first.high)
    couplings, second, expected = exposure.along_couplings(values)
    rows, tails = [], {}
    for k, mass in enumerate(progress(values.tolist(), "reach")):
        in_reach = np.flatnonzero(expected[k] >= min(_TYPICAL_YIELD, expected[k].max()))[[0, -1]]
        points = [{first.name: mass}] * 2
        if second is not None:
            points = [points[0] | {bench.detector.parameters[1].name: float(second[k, end])} for end in in_reach]
        for label in bench.labels:
            method, needed = bench.method(label, mass), np.full((2, len(CONTOURS)), np.inf)
            if expected[k].max() >= -np.log(1 - level):
                if method.key not in tails:
                    tails[method.key] = _null_tail(bench, method, mu_b)
                needed[:] = [_needed(bench, method, tails[method.key], mu_b, level, point) for point in points]
                if method.has_likelihood:  # its limit is that of `hunt`, which knows the mass
                    needed[:, 0] = _expected_limits(bench, method, mu_b, level, points)
            for contour, (at_low, at_high) in zip(CONTOURS, needed.T.tolist(), strict=True):
                low, high = band(
                    couplings, expected[k], np.where(couplings < couplings[expected[k].argmax()], at_low, at_high)
                )
                edges = {
                    "coupling_low": low,
                    "coupling_high": high,
                    "events_low": low and at_low,
                    "events_high": high and at_high,
                }
                rows.append(bench.row(label, mass, contour=contour, **edges, protons=protons, mu_b=mu_b, level=level))
    return {"reach": rows}


def _expected_limits(
    bench: Bench, method: Method, mu_b: float, level: float, points: Sequence[dict[str, float]]
) -> list[float]:
    mass, *_ = points[0].values()
    channel = Channel.of(method.posterior, bench.background, Rate(mu_b))
    place = np.abs(channel.space.axis - bench.parameter.to_axis(mass)).argmin(keepdims=True)
    scan = MassScan(channel, bench.detector.sample(0), mu_b, place, bench.seed, level=level)
    signals = [scan.signal(0, [*point.values(), None][1])[0] for point in points]
    return [float(scan.limit_for(0, signal).expected[BANDS.index(0)]) for signal in signals]


def overlays(files: Sequence[str], exposure: Exposure) -> Rows:
    """The points of the user's own contours."""
    return [row for file in files for row in _overlay(file, exposure)]


def metrics(tables: Tables) -> dict[str, float]:
    """The area inside each contour, in decades of the coupling, averaged over the masses."""
    found: dict[str, float] = {}
    masses = len({row["mass"] for row in tables["reach"]})
    for row in tables["reach"]:
        name = OBJECTIVE if row["contour"] == "3 sigma" else f"{OBJECTIVE}_{row['contour'].replace(' ', '_')}"
        height = np.log10(row["coupling_high"] / row["coupling_low"]) if row["coupling_low"] else 0.0
        found[f"{name}/{row['method']}"] = found.get(f"{name}/{row['method']}", 0.0) + float(height) / masses
    return found | {OBJECTIVE: max(value for name, value in found.items() if name.startswith(f"{OBJECTIVE}/"))}
