"""The coverage of limits and of preferred regions at fixed true values: `python -m benchmarks.limits [PART ...]`."""

from typing import Any

import numpy as np
from scipy.special import chdtri

import paramhunt as ph
from benchmarks.parts import run
from paramhunt.analysis.excesses import Excesses
from paramhunt.analysis.hunt import Hunt
from paramhunt.analysis.limits.limits import Limits
from paramhunt.analysis.limits.scan import MassScan
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.analysis.shape import Shape
from paramhunt.api import make_plan
from paramhunt.physics.detector import Detector
from paramhunt.physics.exposure import Exposure, band
from paramhunt.quantities import Array
from paramhunt.stats.calibration import one_sided_z
from paramhunt.stats.toys import Rate
from paramhunt.studies.unknown_background import toy_p_values

_TOYS, _SEED = 150, 19_000_000
_MU_B, _MU_S, _LEVEL = 5.0, 7.0, 0.9


def toys(detector: Detector, background: Shape, mu_b: float, mu_s: float, **point: float) -> list[Array]:
    rng = np.random.default_rng(0)
    return [
        np.vstack(
            [
                detector.sample(rng.poisson(mu_s), seed=seed, **point),
                background.sample(detector, rng.poisson(mu_b), seed),
            ]
        )
        for seed in range(_TOYS)
    ]


def row(label: str, shares: Array) -> str:
    return f"| {label} | {' | '.join(f'{share:.2f}' for share in shares)} |"


def limits(name: str, place: int, lifetime: float) -> str:
    """`place` is a point of the search grid."""
    detector, points, found = ph.load_simulator(name), np.array([place]), []
    plan, flat = make_plan(detector), Shape()
    fixed = ChannelModel.of(plan.method.posterior, flat, Rate())
    smooth = plan.smooth_background.channel_for_size(plan.method, round(_MU_B + _MU_S), None)
    point = {"mass": float(fixed.space.values[place, 0]), "ctau_over_mass": lifetime}
    samples = [toys(detector, truth, _MU_B, _MU_S, **point) for truth in (flat, Shape(-1))]
    for events, falling in zip(*samples, strict=True):
        count = max(len(events) - plan.method.examine(events, flat, Rate()).details["signal_probability"].sum(), 0.5)
        cases = [(fixed.with_rate(rate), events) for rate in (Rate(_MU_B), Rate(count), Rate())] + [(smooth, falling)]
        each = [MassScan(channel, sample, count, points, 0, level=_LEVEL).limit(0) for channel, sample in cases]
        found.append([*(limit.observed for limit, _ in each), each[-1][1]])
    return row(f"`{name}`, {point['mass']:.2g} GeV, {lifetime:g}", np.mean(np.array(found) >= _MU_S, axis=0))


def covered(detector: Detector, background: int, sizes: dict[float, int], count: int, **options: Any) -> Array:
    """Limits over the true sizes, (toys, kinds, lines). The masses vary, so that they fall between points."""
    plan, rng, found = make_plan(detector, **options), np.random.default_rng(_SEED), []
    for seed in range(_SEED, _SEED + count):
        true = {mass * rng.uniform(0.97, 1.03): size for mass, size in sizes.items()}
        parts = [detector.sample(rng.poisson(size), seed=seed + size * count, mass=mass) for mass, size in true.items()]
        events = np.vstack([*parts, detector.sample(rng.poisson(background), seed=seed)])
        limit: Any = Limits(Excesses(Hunt.of(plan.requested_setup, events)), plan.limits, seed).near(list(true))
        at = [np.interp(list(true), limit["mass"], limit[kind]) for kind in ("observed", "any_background")]
        found.append(np.divide(at, list(true.values())))
    return np.array(found)


def lines(label: str, detector: Detector, background: int, sizes: dict[float, int], **options: Any) -> str:
    ratios = covered(detector, background, sizes, _TOYS, level=_LEVEL, **options)
    cells = *np.mean(ratios >= 1, axis=0), *np.median(ratios, axis=0)
    return f"| {label} | {' | '.join(' / '.join(f'{value:.2f}' for value in cell) for cell in cells)} |"


def regions(name: str, long_lived: bool) -> str:
    detector, found = ph.load_simulator(name), []
    exposure, plan = Exposure(detector, 6e20), make_plan(detector, mu_b=2.0)
    couplings, _, expected = exposure.along_couplings(np.ones(1))
    coupling = band(couplings, expected[0], 12.0)[not long_lived]
    assert coupling and exposure.model
    lifetime = float(exposure.model.second(np.ones(1), np.array(coupling))[0])
    for events in toys(detector, Shape(), 2.0, 12.0, mass=1.0, ctau_over_mass=lifetime):
        fit = Limits(Excesses(Hunt.of(plan.requested_setup, events)), plan.limits, 0).coupling_fit(exposure)
        drop = np.interp(1.0, fit.masses, [np.interp(coupling, fit.couplings, row) for row in fit.drop], 1e3, 1e3)
        found.append([drop <= chdtri(2, 0.32), drop <= chdtri(2, 0.05), fit.summary()["agrees"]])
    return row(f"`{name}`, cτ/m = {lifetime:.2g}", np.mean(found, axis=0))


def few_events() -> None:
    print("| Signal | Known rate | Fitted count as if known | Fitted rate | Smooth | Any background |")
    for case in (("poor", 242, 0.05), ("poor", 388, 500.0), ("isotropic", 120, 0.05), ("isotropic", 120, 500.0)):
        print(limits(*case), flush=True)


def three_lines() -> None:
    print("| Background | CLs covers | Any background covers | Median CLs over the truth | Any background's |")
    peak, sizes = ph.load_simulator("peak", ["range=[2,6]", "resolution=0.015"]), {2.5: 700, 3.5: 20, 5.0: 100}
    for count in (30, 1000):
        kinds: dict[str, Any] = {
            "fitted rate": {},
            "known rate": {"mu_b": count},
            "smooth": {"background_shape": "smooth"},
        }
        kinds["control sample"] = {"background_events": peak.sample(5 * count, seed=1)}
        for label, options in kinds.items():
            print(lines(f"{count}, {label}", peak, count, sizes, **options), flush=True)


def cost_of_declaring() -> None:
    """On `ship`, if the detector is as simulated after all."""
    ship, declared = ph.load_simulator("ship"), {"scale": 0.02, "resolution": 0.2, "alignment": 0.0005, "tails": 0.05}
    plans = [make_plan(ship, background_shape="smooth", systematics=sizes) for sizes in ({}, declared)]
    for mass in (0.2, 1.0, 4.0):
        parts = [
            (4, ship.sample(8000, mass=mass, ctau_over_mass=1.0, seed=_SEED)),
            (2, ship.sample(8000, seed=_SEED + 1)),
        ]
        z = [one_sided_z(float(np.median(toy_p_values(plan.requested_setup, parts, 10_000, _SEED)))) for plan in plans]
        print(f"4 + 2 at {mass} GeV: median Z {z[0]:.2f}, and {z[1]:.2f} if declared")
    masses = np.geomspace(0.1, 4.5, 50)
    for n in (2, 6, 40):
        tables = [
            Limits(Excesses(Hunt.of(plan.requested_setup, ship.sample(n, seed=_SEED))), plan.limits, 0).on_yield
            for plan in plans
        ]
        exact, unsure = (
            np.interp(masses, table["mass"], np.array(table["expected"]["+0"], dtype=float)) for table in tables
        )
        rise = unsure / exact - 1
        print(f"{n} events: the expected limit rises by {rise.mean():.1%}, at most {rise.max():.1%}")


def couplings() -> None:
    print("| Signal | In the 68% region | In the 95% region | Yield and lifetime agree |")
    for lives_long in (True, False):
        print(regions("poor", lives_long), flush=True)


if __name__ == "__main__":
    run(few_events, three_lines, cost_of_declaring, couplings)
