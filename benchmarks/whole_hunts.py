"""Random whole hunts: `python -m benchmarks.whole_hunts [PART ...]`. docs/results-calibration.md has figures.

Each seed draws the channels, their detectors, sizes and shares, whether they are lists or histograms, a scan or a named
point, one or two parameters, what is known of each background, and whether a control sample is weighted and serves a
preselection. So the parts measure combinations of features.
"""

import math
import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtr, xlogy

import paramhunt as ph
from benchmarks.parts import run
from benchmarks.tagged import WEIGHTS, Tagged, detector_of, sample_of, trained, weighted
from paramhunt.analysis.limits.cls import Conditions
from paramhunt.analysis.limits.limit_map import LimitMap
from paramhunt.analysis.shape import Shape
from paramhunt.physics.detector import Detector
from paramhunt.quantities import Array, Parameter
from paramhunt.report.presentation import PresentedResult

_FIRST_SEED = 38_000_000
TOYS = 1600  # which reach just beyond 3σ, even as random subsets
# A control sample that is "tilted" differs smoothly from its data. In a "mixed" hunt, each channel draws its kind.
KINDS = ("given", "control", "smooth", "peaks", "tilted control", "mixed")
_CHANCES = (0.17, 0.28, 0.17, 0.12, 0.1, 0.16)
_FAMILIES = {"tagged": 0.17, "values": 0.55, "network": 0.16, "joint": 0.12}  # the last two take far longer
_MANY = {
    "tagged": (80, 400),
    "values": (150, 30_000),
    "network": (80, 400),
    "joint": (65, 100),
}  # events in all channels
_SEEN = {
    "tagged": 0.15,
    "values": 0.12,
    "network": 0.2,
    "joint": 0.05,
}  # roughly, the part of a background that lies under a signal
_WIDTHS = (0.01, 0.015, 0.025)
_REJECTION = 12  # roughly, of the background by the preselection
Channels = dict[str, dict[str, Any]]


class Case(NamedTuple):
    channels: Channels
    options: dict[str, Any]
    labels: tuple[str, ...]  # the groups that it counts in, starting with its kind
    point: dict[str, float]
    signal: float  # the expected events

    def hunt(self) -> PresentedResult:
        return ph.combine(self.channels, **self.options)


@cache
def _detector(family: str, resolution: float) -> Detector:
    if family == "values":
        return ph.load_simulator("peak", ["range=[100,160]", f"resolution={resolution}"])
    if family == "tagged":
        return detector_of(Tagged())
    return ph.load_simulator("poor" if family == "network" else "ship_dilepton")


@cache
def _preselection() -> Any:
    sample = sample_of(Tagged(), 4000, "equal", 1, np.random.default_rng(_FIRST_SEED))
    return trained(detector_of(Tagged()), *sample, "efficiency=0.85", "trainer.max_epochs=8")


def _background(shape: Shape, detector: Detector, n: int, seed: int) -> Array:
    """Tagged events get the tags of a background."""
    events = shape.sample(detector, n, seed)
    if isinstance(detector.simulator, Tagged):
        events[:, 1:] = np.random.default_rng(seed).normal(size=(len(events), 3))
    return events


def _table(parameter: Parameter, log_density: Callable[[Array], Array]) -> tuple[tuple[float, float], ...]:
    places = np.linspace(0, 1, 1001)
    return tuple(zip(parameter.from_axis(parameter.grid(1001)), np.exp(log_density(places)), strict=True))


def _shapes(
    rng: np.random.Generator, kind: str, parameter: Parameter, bump: float
) -> tuple[Shape, Shape, dict[str, Any]]:
    """Return the true shapes of the data and of a control sample, and what the hunt is told. `bump` is a mass."""
    index, hump, height, edge, step = rng.uniform([-1.5, 0.1, 0, 0.1, -0.7], [0.5, 0.9, 1.5, 0.9, 0.7]).tolist()
    if kind == "given":
        return Shape(index), Shape(), {"background_index": index}
    has_control = "control" in kind
    step *= has_control and rng.random() < 0.5

    def log_density(places: Array) -> Array:
        return np.asarray(height * np.exp(-0.5 * ((places - hump) / 0.25) ** 2) + step * (places > edge))

    share = rng.uniform(0.1, 0.6) if kind == "peaks" else rng.uniform(0, 0.06) * has_control
    shape = Shape(index, _table(parameter, log_density), peaks=((float(parameter.to_axis(bump)), share),))
    told: dict[str, Any] = {} if kind == "control" else {"background_shape": "smooth"}
    told |= {"background_peaks": [bump]} if kind == "peaks" else {}
    return shape, shape.tilted(rng.uniform(-0.3, 0.3) * (kind == "tilted control")), told


def draw(seed: int, has_signal: bool = False, count: int | None = None) -> Case:
    """Draw a hunt of `count` channels, or of one to five. A signal has the size of 2 to 7 standard deviations."""
    rng = np.random.default_rng(seed)
    family, kind = rng.choice(list(_FAMILIES), p=list(_FAMILIES.values())), str(rng.choice(KINDS, p=_CHANCES))
    kinds = KINDS[:3] if family == "joint" else KINDS[:-1]  # the others are refused in several parameters
    kinds = ("control", "tilted control", "smooth") if family == "tagged" else kinds  # and those behind a cut
    kind = kind if kind in (*kinds, "mixed") else str(rng.choice(kinds))
    count = count or int(rng.choice([1, 2, 3, 5], p=[0.25, 0.4, 0.25, 0.1]))
    is_many, is_named = rng.random() < (0.25 if family == "joint" else 0.55), rng.random() < 0.4
    total = math.exp(rng.uniform(*np.log(_MANY[family] if is_many else (3, 50))))
    sizes, shares = total * rng.dirichlet([2] * count), rng.dirichlet([3] * count)

    first, *others = _detector(family, _WIDTHS[0]).parameters
    place = rng.uniform(0.2, 0.8)
    point = {first.name: float(first.from_axis(first.bounds[0] + first.span * place))}
    point |= {other.name: float(other.from_axis(rng.uniform(*other.bounds))) for other in others[:2]}
    # A control sample's bump often lies where it harms most, at the mass that may be named or hold the signal.
    apart = (place + rng.uniform(0.35, 0.65)) % 1 * 0.9 + 0.05
    bumps = {"peaks": apart, "control": apart if rng.random() < (0.75 if has_signal else 0.5) else place}
    under = np.sum(shares**2 / (1 + _SEEN[family] * sizes)) ** -1
    signal = has_signal * (3 + rng.uniform(2, 7) * math.sqrt(under))

    channels: Channels = {}
    for number, (size, share) in enumerate(zip(sizes, shares, strict=True)):
        detector, told = _detector(family, rng.choice(_WIDTHS)), str(rng.choice(kinds)) if kind == "mixed" else kind
        bump = float(first.from_axis(first.bounds[0] + first.span * bumps.get(told, bumps["control"])))
        shape, of_control, entry = _shapes(rng, told, first, bump)
        seeds = rng.integers(2**31, size=3).tolist()
        # The options that came later have their own random numbers, so that the older cases stay what they were.
        later = np.random.default_rng([seed, number])
        if family == "tagged":
            entry["preselection"] = _preselection() if "control" in told or later.random() < 0.5 else None
        size *= _REJECTION if entry.get("preselection") else 1
        samples = {"events": _background(shape, detector, rng.poisson(size), seeds[0])}
        samples["events"] = np.vstack(
            [samples["events"], detector.sample(rng.poisson(share * signal), seed=seeds[1], **point)]
        )
        if "control" in told:
            rows = round(10 + 300 * (family == "tagged") + size * 10 ** rng.random())
            samples["background_events"] = _background(of_control, detector, rows, seeds[2])
        if told in ("given", "smooth") and rng.random() < 0.3 and not entry.get("preselection"):
            entry |= {"mu_b": size, "mu_b_error": 0.05 * math.sqrt(size)}
        edges = np.linspace(100, 160, rng.choice([61, 121]))
        is_binned = family == "values" and rng.random() < 0.5
        entry |= {key: np.histogram(rows, edges) if is_binned else rows for key, rows in samples.items()}
        if "control" in told and later.random() < 0.4:
            rows = round(300 + size * 10 ** later.uniform(0.3, 1.3))
            sample, weights = weighted(_background(of_control, detector, rows, seeds[2]), later.choice(WEIGHTS), later)
            entry |= {"background_events": sample, "background_weight": weights * size / rows}
            entry |= {"mu_b": "weights"} if told == "control" and later.random() < 0.5 else {}
        channels[f"channel {number}"] = entry | {"detector": detector, "share": share}

    search = _detector(family, _WIDTHS[0]).search[: int(rng.integers(1, 3))]
    options = {"toys": TOYS, "tilts": []} | ({"mass": [point[name] for name in search]} if is_named else {})
    labels = ["one channel" if count == 1 else "several channels", "many events" if is_many else "few events"]
    labels += [
        "named" if is_named else "scan",
        {"values": "lists and histograms", "joint": "two parameters"}.get(family, "network"),
    ]
    for key, label in (("background_weight", "weighted control"), ("preselection", "preselection")):
        labels += [label] * any(entry.get(key) is not None for entry in channels.values())
    return Case(channels, options, (kind, *labels), point, signal)


def _table_of(head: str, rows: Iterable[tuple[Case, list[float]]]) -> None:
    """Print the mean of each column in each group, in per cent. A value that is NaN does not count."""
    groups, start = defaultdict[str, list[list[float]]](list), time.process_time()
    for case, row in rows:
        for label in (*case.labels, "all"):
            groups[label].append(row)
    print(f"| Hunts | Number | {head} |")
    for label in sorted(
        groups, key=lambda label: KINDS.index(label) if label in KINDS else len(KINDS) + (label == "all")
    ):
        columns = [column[np.isfinite(column)] for column in np.array(groups[label], float).T]
        means = [f"{100 * column.mean():.1f}" if len(column) else "" for column in columns]
        print(f"| {label} | {len(groups[label])} | {' | '.join(means)} |")
    print(f"{time.process_time() - start:.0f} s", flush=True)


def _seeds(part: int, count: int) -> range:
    return range(_FIRST_SEED + 100_000 * part, _FIRST_SEED + 100_000 * part + count)


def alarm(case: Case) -> list[float]:
    """A hunt without a verdict raises no alarm, and nor does one whose cut leaves too few rows of its sample."""
    try:
        result = case.hunt()
    except ph.InputError as error:
        if "The preselection leaves" not in str(error):
            raise
        return [False, False, False, True]
    p = result.verdict.p_value if result.has_fit else 1.0
    return [p < 0.5, p < 0.05, p < ndtr(-3), not result.has_fit]


def alarms() -> None:
    cases = map(draw, _seeds(8, 500))
    _table_of("p < 0.5 | p < 0.05 | 3σ | No verdict", ((case, alarm(case)) for case in cases))


def _limit_at(result: PresentedResult, point: dict[str, float]) -> float:
    """Return the limit that the result gives at this point, without computing all the others."""
    if result.space.is_joint:
        places = np.array([[parameter.to_axis(point[parameter.name]) for parameter in result.space.parameters]])
        return LimitMap(result.limits.hunt, Conditions(0.95, 0), 0, result.has_fit).at(places).observed.item()
    limit: Any = result.upper_limit if result.named_point else result.limits.near([point["mass"]])
    return float(np.interp(point["mass"], limit["mass"], np.array(limit["observed"], float)))


def covers(case: Case) -> list[float]:
    """Return whether the limit, the yield's interval and those of the searched parameters hold the true values."""
    result: Any = case.hunt()

    def holds(interval: Any, truth: float) -> float:
        return interval["interval_95"][0] <= truth <= interval["interval_95"][1] if result.has_fit else math.nan

    intervals = result.hunt.inference.intervals if result.hunt.inference else {}
    of_parameters = [holds(interval, case.point[name]) for name, interval in intervals.items()] + [math.nan] * 2
    is_allowed = not _limit_at(result, case.point) < case.signal
    return [is_allowed, holds(result.signal_yield, case.signal), *of_parameters[:2], not result.has_fit]


def coverage() -> None:
    cases = (draw(seed, has_signal=True) for seed in _seeds(9, 200))
    _table_of("Limit | Yield | Mass | Second parameter | No verdict", ((case, covers(case)) for case in cases))


def halves(entry: dict[str, Any], seed: int) -> Channels:
    """Send each event of a channel, and of its control sample, to either half with equal chances."""
    rng, parts = np.random.default_rng(seed), {"first": dict(entry), "second": dict(entry)}
    for key in [key for key in ("events", "background_events") if key in entry]:
        if isinstance(sample := entry[key], tuple):
            counts = rng.binomial(sample[0], 0.5)
            parts["first"][key], parts["second"][key] = (counts, sample[1]), (sample[0] - counts, sample[1])
        else:
            order = rng.permutation(len(sample))
            keys = [key, "background_weight"] if key != "events" and "background_weight" in entry else [key]
            parts["first"] |= {name: entry[name][order[::2]] for name in keys}
            parts["second"] |= {name: entry[name][order[1::2]] for name in keys}
    has_rate = "mu_b_error" in entry
    rate = {"mu_b": entry["mu_b"] / 2, "mu_b_error": entry["mu_b_error"] / math.sqrt(2)} if has_rate else {}
    return {name: part | rate for name, part in parts.items()}


def short_lifetime() -> None:
    """Take the signal whose mass the network gets most wrong, whole and in two halves."""
    detector, point, found = _detector("joint", 0), {"mass": 0.8, "unseen_share": 0.4}, []
    for seed in _seeds(2, 20):
        signal = detector.sample(60, seed=seed, ctau_over_mass=0.05, **point)
        entry = {"events": np.r_[signal, detector.sample(10, seed=seed + 50_000)], "share": 1}
        every = (
            ph.combine(each, detector=detector, background_shape="smooth")
            for each in ({"whole": entry}, halves(entry, seed))
        )
        intervals: list[Any] = [result.joint for result in every]
        found.append(
            [
                joint[name]["interval_95"][0] <= value <= joint[name]["interval_95"][1]
                for joint in intervals
                for name, value in point.items()
            ]
        )
    print("Of 20, the 95% intervals hold the mass and the unseen share: whole, and in halves:", np.sum(found, axis=0))


def numbers_of(result: PresentedResult) -> list[float]:
    """Return the p-value, and the intervals of the yield and the mass."""
    intervals = [interval["interval_68"] for interval in (result.signal_yield, result.mass) if interval]
    return [result.verdict.p_value, *np.ravel(intervals)]


def invariant(case: Case) -> list[float]:
    """Return whether the numbers stay in reverse order, beside a negligible channel, and as `analyse` gives them."""
    usual, (first, *others) = numbers_of(case.hunt()), case.channels.values()
    events = first["detector"].sample(40, seed=1)
    idle = {"events": events[:30], "background_events": events[30:], "detector": first["detector"], "share": 1e-5}
    changed = [dict(reversed(case.channels.items())), {"idle": idle, **case.channels}]
    results = [case._replace(channels=channels).hunt() for channels in changed]
    results += (
        [] if others else [ph.analyse(**{key: value for key, value in first.items() if key != "share"}, **case.options)]
    )
    return [*(numbers_of(result) == usual for result in results), math.nan][:3]


def invariance() -> None:
    cases = (draw(seed, has_signal=seed % 2 == 0) for seed in _seeds(3, 30))
    _table_of("Reversed | Negligible channel | As `analyse`", ((case, invariant(case)) for case in cases))


def faulty(seed: int) -> Case:
    """Draw one channel with a signal, and tell the hunt something wrong of it."""
    case, rng = draw(seed, has_signal=True, count=1), np.random.default_rng(seed)
    ((name, entry),) = case.channels.items()
    events, detector = entry["events"], entry["detector"]
    faults: list[dict[str, Any]] = [
        {"background_index": 1.5},
        {"mu_b": 2 * np.size(events[0] if isinstance(events, tuple) else events[:, 0]) + 9.0, "mu_b_error": 1.0},
    ]
    if isinstance(events, tuple):
        faults[1]["mu_b"] = 2.0 * events[0].sum() + 9
        faults.append({"events": (np.where(abs(events[1][1:] - 130) < 3, events[0] // 2, events[0]), events[1])})
    else:
        faults.append({"events": np.vstack([events, events[:1]])})
    if detector.offers.values:
        faults.append({"detector": _detector("values", 0.006)})
    fault = faults[rng.integers(len(faults))]
    if "background_index" in fault:
        entry = {key: value for key, value in entry.items() if not re.match("background|preselection|mu_b", key)}
    return case._replace(channels={name: entry | fault})


def doubts(result: PresentedResult) -> set[str]:
    """Return the kinds of warning that a result has. Without a verdict, its problem stands for all."""
    if not result.has_fit:
        return {"no verdict"}
    texts = ["copies" if "Copies fake" in text else re.sub(r"^Channels? .*?: ", "", text) for text in result.warnings]
    return {" ".join(re.findall("[a-z]+", text.lower())[:4]) for text in texts}


def kept_warnings(case: Case, seed: int) -> list[float]:
    """Return whether the whole sample has any warning, and whether its halves then keep all of them."""
    whole, (entry,) = doubts(case.hunt()), case.channels.values()
    split = doubts(case._replace(channels=halves(entry, seed)).hunt())
    is_kept = whole <= split or "no verdict" in split
    if not is_kept:
        print(f"Seed {seed} loses {whole - split}", flush=True)
    return [bool(whole), is_kept if whole else math.nan]


def splitting() -> None:
    cases = {seed: faulty(seed) for seed in _seeds(4, 60)}
    _table_of("With a warning | Kept", ((case, kept_warnings(case, seed)) for seed, case in cases.items()))


def product_limit(counts: list[Array], backgrounds: list[Array], signals: list[Array]) -> float:
    """Return the asymptotic 95% CLs limit of Poisson bins, with a free rate in each channel, by brute force."""

    def cost(mu: float, data: list[Array]) -> tuple[float, list[float]]:
        fits = [
            minimize_scalar(
                lambda rate, n=n, b=b, s=s: np.sum(rate * b + mu * s - xlogy(n, rate * b + mu * s)),
                bounds=(1e-9, 1 + n.sum()),
            )
            for n, b, s in zip(data, backgrounds, signals, strict=True)
        ]
        return sum(fit.fun for fit in fits), [fit.x for fit in fits]

    most = 50 + 10 * math.sqrt(np.sum(np.concatenate(counts)))
    best = minimize_scalar(lambda mu: cost(mu, counts)[0], bounds=(0, most))
    asimov = [rate * shape for rate, shape in zip(cost(0, counts)[1], backgrounds, strict=True)]

    def cls(mu: float) -> float:
        q, expected = 2 * (cost(mu, counts)[0] - best.fun), 2 * (cost(mu, asimov)[0] - cost(0, asimov)[0])
        pull = math.sqrt(max(q, 0)) if q < expected else (q + expected) / 2 / math.sqrt(expected)
        return float(ndtr(-pull) / ndtr(math.sqrt(expected) - pull))

    return float(brentq(lambda mu: cls(mu) - 0.05, best.x + 0.1, 2 * most))


def over_product(seed: int) -> float:
    """Return our limit over the product likelihood's. The channels' yields need not agree, and one may be empty."""
    rng, edges, channels = np.random.default_rng(seed), np.linspace(100, 160, 121), dict[str, Any]()
    shares, mass, flat = (
        rng.dirichlet([3] * rng.integers(2, 5)),
        rng.uniform(110, 150),
        np.diff(np.log(edges)) / np.log(1.6),
    )
    counts, signals = [], []
    for number, share in enumerate(shares):
        width, size = rng.choice(_WIDTHS), 10 ** rng.uniform(2.5, 4) * (number != 1 or rng.random() < 0.7)
        line = np.diff(ndtr(np.log(edges / mass) / width))
        counts.append(rng.poisson(size * flat + rng.uniform(0, 2) * math.sqrt(size) * rng.integers(2) * line))
        signals.append(share * line)
        channels[f"{number}"] = {"events": (counts[-1], edges), "detector": _detector("values", width), "share": share}
    limit: Any = ph.combine(channels, mass=mass, background_index=0).upper_limit
    return float(limit["observed"][0] / product_limit(counts, [flat] * len(counts), signals))


def product() -> None:
    ratios = np.array([over_product(seed) for seed in _seeds(5, 100)])
    print(
        "Our limit over the product's: lowest, 5%, median, 95%, highest:",
        np.quantile(ratios, [0, 0.05, 0.5, 0.95, 1]).round(3),
    )


if __name__ == "__main__":
    run(alarms, coverage, short_lifetime, invariance, splitting, product)
