"""Combinations and named masses: `python -m benchmarks.channels [PART ...]`.

The parts with few events take a second `ship` period, whose calorimeter is worse. Train its model first:

    paramhunt train experiment=sharp detector=ship trainer.max_epochs=10 \\
        detector.resolution.angle_stochastic=0.03 detector.resolution.energy_stochastic=0.2
"""

import math
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr

import paramhunt as ph
from benchmarks.parts import run
from benchmarks.spectra import SMOOTH, Spectrum
from paramhunt.analysis.shape import Shape
from paramhunt.channels import combine
from paramhunt.physics.detector import Detector
from paramhunt.quantities import Array
from paramhunt.stats.calibration import one_sided_z
from paramhunt.studies.true_shapes import true_shapes

_FIRST_SEED = 9_000_000
_SPLIT_TOYS = 8000  # since each way to split a sample has toys of its own
_SHARED = Path(__file__).resolve().parents[2] / "shared"
WORSE = ["resolution.angle_stochastic=0.03", "resolution.energy_stochastic=0.2"]
# Each category's spectrum, its part of the background, and its share of the signal.
CATEGORIES = {
    "narrow": (Spectrum(lambda m: np.exp(-m / 35), 105, 160, 1.2, False), 0.1, 0.3),
    "middle": (Spectrum(lambda m: m**-3.5, 105, 160, 1.7, False), 0.3, 0.4),
    "wide": (Spectrum(lambda m: np.exp(-m / 25) * ndtr((m - 100) / 8), 105, 160, 2.5, False), 0.6, 0.3),
}
SHARES = (0.6, 0.4)  # of the two periods
Channels = dict[str, dict[str, Any]]


def seeds(count: int, part: int = 0) -> range:
    return range(_FIRST_SEED + 100_000 * part, _FIRST_SEED + 100_000 * part + count)


def categories(background: float, signal: float, seed: int, mass: float = 125) -> Channels:
    """Return histograms in bins of 1 GeV, with Poisson numbers of events."""
    channels, rng, edges = {}, np.random.default_rng(seed), np.arange(105, 161.0)
    for name, (spectrum, part, share) in CATEGORIES.items():
        line = np.diff(ndtr((edges - mass) / spectrum.resolution))
        counts = spectrum.counts(round(part * background), edges, int(rng.integers(2**31)))
        events = counts + rng.poisson(share * signal * line), edges
        channels[name] = {"events": events, "detector": spectrum.detector, "share": share}
    return channels


@cache
def ship_periods() -> tuple[Detector, Detector]:
    return ph.load_simulator("ship"), ph.load_simulator("ship", WORSE)


def periods(
    detectors: Sequence[Detector],
    shapes: Sequence[Shape],
    sizes: Sequence[int],
    seed: int,
    signal: float = 0,
    **at: float,
) -> Channels:
    """Return lists with so many background events, and a Poisson number of signal events."""
    channels, rng = {}, np.random.default_rng(seed)
    for number, (detector, shape, n, share) in enumerate(zip(detectors, shapes, sizes, SHARES, strict=True)):
        drawn = int(rng.integers(2**31))
        events = [shape.sample(detector, n, drawn), detector.sample(rng.poisson(share * signal), seed=drawn + 1, **at)]
        channels[f"period {number}"] = {"events": np.vstack(events), "detector": detector, "share": share}
    return channels


def rates(p: Iterable[float]) -> str:
    values = np.fromiter(p, float)
    return " | ".join([f"{len(values)}", *(f"{100 * np.mean(values < level):.2f}" for level in (0.5, 0.05, ndtr(-3)))])


def limit_at(channels: Channels, mass: float) -> float:
    """Return the 90% limit of the scan over all masses, at this one."""
    limit: Any = combine(channels, level=0.9).limits.near([mass])
    return float(np.interp(mass, limit["mass"], limit["observed"]))


def limit_at_just(channels: Channels, mass: float) -> float:
    """Return the 90% limit at just this mass."""
    return combine(channels, level=0.9).limits.at(mass)["observed"][0] or math.inf


def _halves(events: Array, detector: Detector, seed: int, **options: float) -> Channels:
    """Send each event to either channel with equal chances. The smaller one comes first, so that more share toys."""
    is_first = np.random.default_rng(seed).random(len(events)) < 0.5
    is_first ^= is_first.mean() > 0.5
    return {
        name: {"events": events[rows], "detector": detector, "share": 0.5, **options}
        for name, rows in (("first", is_first), ("second", ~is_first))
    }


def split() -> None:
    """Compare one sample's verdict with that of its two random halves."""
    ship, higgs = ship_periods()[0], SMOOTH["higgs"]

    def few(signal: int, background: int) -> Callable[[int], Array]:
        return lambda seed: np.vstack(
            [ship.sample(signal, mass=1, ctau_over_mass=1, seed=seed), ship.sample(background, seed=seed + 50_000)]
        )

    print("| Sample | Samples | Mean Z, whole | Mean Z, split | Loss | Its error |")
    cases: list[tuple[str, Detector, Callable[[int], Array], float | None, int]] = [
        ("ship, 5 + 3", ship, few(5, 3), None, 200),
        ("ship, 5 + 3, mu_b = 3", ship, few(5, 3), 3, 60),
        ("ship, 10 + 20", ship, few(10, 20), None, 40),
        ("peak, 25 + 200", higgs.detector, lambda seed: higgs.sample(200, seed, 25, 125), None, 30),
        ("peak, 135 + 8,000", higgs.detector, lambda seed: higgs.sample(8000, seed, 135, 125), None, 30),
    ]
    for name, detector, sample, mu_b, count in cases:
        found, half = [], {"mu_b": mu_b / 2} if mu_b else {}
        for seed in seeds(count, 1):
            events = sample(seed)
            whole = ph.analyse(events, detector, mu_b=mu_b, background_shape="smooth", toys=_SPLIT_TOYS)
            found.append(
                [whole.significance, combine(_halves(events, detector, seed, **half), toys=_SPLIT_TOYS).significance]
            )
        whole_z, split_z = np.transpose(found)
        loss, error = np.mean(whole_z - split_z), np.std(whole_z - split_z) / math.sqrt(count)
        print(
            f"| {name} | {count} | {whole_z.mean():.2f} | {split_z.mean():.2f} | {loss:.2f} | {error:.2f} |", flush=True
        )


def quadrature() -> None:
    """Compare the local significance at the true mass with the channels' own, added in quadrature."""
    print("| Background | Signal | Samples | Mean Z, together | Mean Z, in quadrature | Median difference |")
    for background, signal in ((30_000, 250), (30_000, 500), (3_000_000, 3500)):
        found = []
        for seed in seeds(40, 2):
            yields = combine(categories(background, signal, seed), mass=125).hunt.likelihood.yields
            found.append(np.sqrt(2 * np.array([yields.log_ratios(yields.all), yields.ceilings])).ravel())
        (together, added), gap = np.mean(found, axis=0), np.median(np.diff(found))
        print(f"| {background:,} | {signal} | 40 | {together:.2f} | {added:.2f} | {gap:.2f} |", flush=True)


def _shape_pairs() -> dict[str, list[Shape]]:
    ship = ship_periods()[0]
    shapes = true_shapes(ship.parameter, Shape(), ship.smooth_scale)
    same = ("slope -2", "slope 0", "hump at 0.47", "hump at 1", "exponential", "two humps")
    return {name: [shapes[name]] * 2 for name in same} | {"opposite slopes": [shapes["slope -2"], shapes["slope 2"]]}


def few_alarms() -> None:
    print("| Shapes | Events | Samples | p < 0.5 | p < 0.05 | 3σ |")
    for part, sizes in enumerate(((4, 2), (12, 8))):
        for number, (name, shapes) in enumerate(_shape_pairs().items()):
            every = (periods(ship_periods(), shapes, sizes, seed) for seed in seeds(400, 10 + 10 * part + number))
            print(f"| {name} | {sum(sizes)} | {rates(combine(channels).p_value for channels in every)} |", flush=True)


def many_alarms() -> None:
    print("| Events | Samples | p < 0.5 | p < 0.05 | 3σ |")
    for part, background in enumerate((300, 30_000)):
        every = (combine(categories(background, 0, seed)) for seed in seeds(500, 3 + part))
        print(f"| {background:,} | {rates(result.p_value for result in every)} |", flush=True)


def mixed_alarms() -> None:
    """Combine a channel of five events with one of 5,000, each with half of the signal."""
    higgs = SMOOTH["higgs"]

    def p_value(seed: int) -> float:
        events = higgs.sample(5, seed), (higgs.counts(5000, higgs.edges(1), seed), higgs.edges(1))
        channels = {f"{number}": {"events": sample, "share": 0.5} for number, sample in enumerate(events)}
        return combine(channels, detector=higgs.detector).p_value

    print(f"| 5 and 5,000 | {rates(map(p_value, seeds(400, 5)))} |")


def _covered(name: str, signal: float, limits: Iterable[float]) -> None:
    values = np.fromiter(limits, float)
    print(f"| {name} | {signal} | {len(values)} | {np.mean(values >= signal):.3f} |", flush=True)


def many_coverage() -> None:
    for part, (background, signal, mass, count) in enumerate(((30_000, 150, 125, 100), (300, 20, 140, 300))):
        every = (categories(background, signal, seed, mass) for seed in seeds(count, 30 + part))
        _covered(f"categories, {background:,}", signal, (limit_at(channels, mass) for channels in every))


def few_coverage() -> None:
    cases = ("slope 0", (4, 2), 6, 1.0, 1.0), ("hump at 0.47", (12, 8), 12, 0.6, 0.05)
    for part, (name, sizes, signal, mass, lifetime) in enumerate(cases):
        every = (
            periods(ship_periods(), _shape_pairs()[name], sizes, seed, signal, mass=mass, ctau_over_mass=lifetime)
            for seed in seeds(150, 35 + part)
        )
        _covered(f"periods, {sum(sizes)}, {name}", signal, (limit_at_just(channels, mass) for channels in every))


def intervals() -> None:
    print("| Channels | Samples | Mass, 68% | Mass, 95% | Yield, 68% | Yield, 95% |")
    flat = _shape_pairs()["slope 0"]
    cases: dict[str, tuple[Callable[[int], Channels], float, float]] = {
        "categories": (lambda seed: categories(30_000, 400, seed), 125, 400),
        "periods": (lambda seed: periods(ship_periods(), flat, (4, 2), seed, 20, mass=1, ctau_over_mass=0.05), 1, 20),
    }
    for name, (channels, *truths) in cases.items():
        found = []
        for seed in seeds(60, 40):
            result: Any = combine(channels(seed))
            pairs = zip((result.mass, result.signal_yield), truths, strict=True)
            found.append(
                [
                    seen[key][0] <= truth <= seen[key][1]
                    for seen, truth in pairs
                    for key in ("interval_68", "interval_95")
                ]
            )
        print(f"| {name} | 60 | {' | '.join(f'{share:.2f}' for share in np.mean(found, axis=0))} |", flush=True)


def _at_mass(detector: Detector, mass: float, samples: Iterable[Any]) -> Iterator[float]:
    return (ph.analyse(events, detector, mass=mass, background_shape="smooth").p_value for events in samples)


def named_power() -> None:
    """Compare the search with the test at the true mass, for four signal events and two others."""
    ship = ship_periods()[0]
    print("| Mass | Median Z, searched | Median Z, named |")
    for mass in (0.2, 1, 4):
        signals = {seed: ship.sample(4, mass=mass, ctau_over_mass=1, seed=seed) for seed in seeds(150, 73)}
        samples = [np.vstack([signal, ship.sample(2, seed=seed + 1000)]) for seed, signal in signals.items()]
        searched = [ph.analyse(events, ship, background_shape="smooth").p_value for events in samples]
        medians = [one_sided_z(float(np.median(p))) for p in (searched, list(_at_mass(ship, mass, samples)))]
        print(f"| {mass} | {medians[0]:.2f} | {medians[1]:.2f} |", flush=True)


def named_few() -> None:
    """Measure the p-value at a named mass, in background alone."""
    print("| Sample | Samples | p < 0.5 | p < 0.05 | 3σ |")
    ship, shapes = ship_periods()[0], _shape_pairs()

    for part, (name, n, mass) in enumerate(
        (
            ("slope 0", 6, 1.0),
            ("slope -2", 6, 0.15),
            ("hump at 0.47", 6, 0.6),
            ("hump at 0.47", 30, 0.6),
            ("hump at 1", 6, 4.2),
        )
    ):
        samples = (shapes[name][0].sample(ship, n, seed) for seed in seeds(800, 110 + part))
        print(f"| ship, {n}, {name}, at {mass} | {rates(_at_mass(ship, mass, samples))} |", flush=True)


def named_many() -> None:
    for part, (name, n, mass) in enumerate((("higgs", 200, 125), ("higgs", 100_000, 125), ("dijet", 3000, 4000))):
        spectrum = SMOOTH[name]
        histograms = (
            (spectrum.counts(n, spectrum.edges(1), seed), spectrum.edges(1)) for seed in seeds(400, 120 + part)
        )
        print(f"| {name}, {n:,}, at {mass} | {rates(_at_mass(spectrum.detector, mass, histograms))} |", flush=True)


def pyhf_limit(workspace: dict[str, Any], near: float, level: float = 0.95) -> float:
    """Return pyhf's asymptotic CLs limit, from its tests at a few yields within 30% of `near`."""
    import pyhf

    checked = pyhf.Workspace(workspace)
    model, yields = checked.model(), near * np.array([1.3, 1, 0.7])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of its optimiser, which tries steps beyond the bounds
        cls = [float(pyhf.infer.hypotest(mu, checked.data(model), model)) for mu in yields]
    return float(np.interp(-math.sqrt(-math.log(1 - level)), -np.sqrt(-np.log(cls)), yields, np.nan, np.nan))


def atlas() -> tuple[tuple[Array, Array], Detector]:
    """Return ATLAS's diphoton histogram of 2015, and its detector."""
    centres, counts = np.loadtxt(_SHARED / "spectra/atlas_diphoton_2015.txt").T
    detector = ph.load_simulator("peak", ["range=[150,1750]", "resolution=0.02"])
    return (counts, np.append(centres - 20, centres[-1] + 20)), detector


def against_pyhf() -> None:
    print("| Data | Mass | Our limit | pyhf's | Ratio |")
    cases: list[tuple[str, float, Any]] = [
        ("ATLAS", mass, ph.analyse(*atlas(), background_shape="smooth", mass=mass))
        for mass in (250, 400, 750, 1000, 1400)
    ]
    for background, signal, mass in ((30_000, 0, 125), (30_000, 300, 125), (300, 0, 140), (3_000_000, 0, 110)):
        cases.append(
            (
                f"categories, {background:,} + {signal}",
                mass,
                combine(categories(background, signal, _FIRST_SEED), mass=mass),
            )
        )
    for name, at, result in cases:
        (ours,) = result.upper_limit["observed"]
        theirs = pyhf_limit(result.to_pyhf(at), ours)
        print(f"| {name} | {at} | {ours:.1f} | {theirs:.1f} | {theirs / ours:.3f} |", flush=True)


def thirty() -> None:
    """Time whole results, with their limits, of 3 and of 30 channels of 10,000 events. The first run compiles."""
    higgs, edges = SMOOTH["higgs"], np.arange(105, 161.0)
    for signal in (0, 60):
        seconds = []
        for count, first in ((2, 0), (3, 100), (3, 300), (3, 400), (30, 200)):
            samples = [np.histogram(higgs.sample(10_000, first + signal + k, signal, 125), edges) for k in range(count)]
            channels, start = (
                {f"{k}": {"events": each, "share": 1} for k, each in enumerate(samples)},
                time.perf_counter(),
            )
            combine(channels, detector=higgs.detector).to_dict()
            seconds.append(time.perf_counter() - start)
        three = np.mean(seconds[1:-1])
        print(f"| {signal} | {three:.1f} | {seconds[-1]:.1f} | {seconds[-1] / three:.1f} |", flush=True)


def cms_dimuons(has_control: bool, **options: Any) -> tuple[Channels, dict[str, Any]]:
    """Return CMS's opposite-sign pairs as two channels and as one sample. Same-sign pairs may be their controls."""
    pairs = np.genfromtxt(_SHARED / "cms/MuRun2010B_0.csv", delimiter=",", names=True)
    pairs = pairs[(pairs["M"] > 2.5) & (pairs["M"] < 14)]
    is_opposite, is_central = pairs["Q1"] != pairs["Q2"], np.maximum(abs(pairs["eta1"]), abs(pairs["eta2"])) < 1.2

    def sample(chosen: Array, resolution: float) -> dict[str, Any]:
        detector = ph.load_simulator("peak", ["range=[2.5,14]", f"resolution={resolution}"])
        control = {"background_events": pairs["M"][chosen & ~is_opposite]} if has_control else {}
        return {"events": pairs["M"][chosen & is_opposite], "detector": detector, **control, **options}

    # A resonance is taken to fall into the two regions as all opposite-sign pairs do.
    regions = {"barrel": (is_central, 0.009), "endcap": (~is_central, 0.016)}
    channels = {name: sample(*region) | {"share": np.sum(region[0] & is_opposite)} for name, region in regions.items()}
    return channels, sample(np.ones(len(pairs), bool), 0.013)


def dimuons() -> None:
    known = {"J/psi": 3.0969, "psi(2S)": 3.6861, "Y(1S)": 9.4604, "Y(2S)": 10.0234, "Y(3S)": 10.3551}
    for has_control, shape in ((True, "fixed"), (True, "smooth"), (False, "smooth")):
        channels, whole = cms_dimuons(has_control, background_shape=shape)
        for name, keys in channels.items():
            if not ph.combine({name: keys}).has_fit:
                print(f"The {name}'s same-sign pairs do not fit its events, and are left out.")
                keys |= {"background_events": None, "background_shape": "smooth"}
        for name, hunt in (("channels", partial(combine, channels)), ("one sample", partial(ph.analyse, **whole))):
            result = hunt()
            print(f"{name}, control {has_control}, shape {shape}:", result.verdict.text, *result.warnings, sep="\n  ")
            for excess in result.excesses:
                print("  {mass:.3f} GeV, {significance:.1f} sigma, {signal_yield:.0f} events".format(**excess))
            for particle, mass in known.items() if result.has_fit else ():
                named: Any = hunt(mass=mass)
                events = named.signal_yield
                found = (
                    f"{named.significance:.1f} sigma, {events['median']:.0f} +- {np.ptp(events['interval_68']) / 2:.0f}"
                )
                print(f"  named {particle}: {found if named.has_fit else named.verdict.text}", flush=True)


if __name__ == "__main__":
    run(
        split,
        quadrature,
        few_alarms,
        many_alarms,
        mixed_alarms,
        many_coverage,
        few_coverage,
        intervals,
        named_few,
        named_many,
        named_power,
        against_pyhf,
        thirty,
        dimuons,
    )
