"""Intervals and limits at fixed true values."""

import numpy as np
import pytest
from conftest import FEW, QUICK, read_rows
from rates import assert_covers

import paramhunt as ph
from paramhunt.analysis.hunt import Hunt
from paramhunt.analysis.inference.intervals import covering_interval
from paramhunt.analysis.limits.scan import MassScan
from paramhunt.analysis.shape import Shape
from paramhunt.api import make_plan


def test_an_interval_covers_a_gaussian_measurement_up_to_the_priors_end():
    parameter, rng = ph.Parameter("x", 0, 20, log=False), np.random.default_rng(0)
    grid = parameter.grid(801)
    for truth in (0, 0.3, 0.8, 1.3, 2, 10, 20):
        found = [covering_interval(-0.5 * (grid - x) ** 2, grid, parameter) for x in rng.normal(truth, 1, 600)]
        for key, level in (("interval_68", 0.68), ("interval_95", 0.95)):
            assert_covers([f[key][0] <= truth <= f[key][1] for f in found], level)
    assert covering_interval(-0.5 * (grid - 10) ** 2, grid, parameter)["interval_95"] == pytest.approx(
        [8.04, 11.96], abs=0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "mass", "lifetime", "level", "toys"),
    [("isotropic", 1.0, 0.06, 0.95, 150), ("released_good", 0.1, 0.05, 0.68, 180)],
)
def test_the_mass_of_a_hundred_events_covers(name, mass, lifetime, level, toys):
    """These are the hardest cases of `study=coverage`: a short lifetime, and a precise detector at the prior's end."""
    hunt, interval = make_plan(name).requested_setup, f"interval_{100 * level:.0f}"
    events = ph.load_simulator(name).sample(100 * toys, mass=mass, ctau_over_mass=lifetime, seed=1)
    low, high = np.array([Hunt.of(hunt, toy).mass[interval] for toy in events.reshape(toys, 100, -1)]).T
    assert_covers((low <= mass) & (mass <= high), level)


@pytest.mark.slow
def test_the_papers_methods_warn_where_they_do_not_cover(poor):
    def warns(n, mass, method):
        result = ph.analyse(
            poor.sample(n, mass=mass, ctau_over_mass=1.0, seed=1), poor, method, posterior="sharp", **FEW
        )
        return any("known not to cover" in warning for warning in result.warnings)

    assert warns(12, 1.0, "bump") and warns(5, 4.45, "bump")
    assert not warns(5, 1.0, "bump") and not warns(12, 1.0, "likelihood")


@pytest.mark.slow
def test_the_limit_covers_at_the_shortest_lifetime():
    detector, rng = ph.load_simulator("isotropic"), np.random.default_rng(0)
    plan, limits = make_plan(detector, mu_b=10, background_shape="smooth"), []
    point, channel = 120, plan.assumed_background.channel(plan.method, detector.sample(0), None)
    for seed in range(150):
        signal = detector.sample(rng.poisson(14), mass=10 ** plan.method.grid[point], ctau_over_mass=0.05, seed=seed)
        events = np.vstack([signal, Shape(-1.5).sample(detector, rng.poisson(10), seed)])
        scan = MassScan(channel, events, 10, np.array([point]), 0)
        limits.append(scan.limit(0)[0].observed)
    assert_covers(np.array(limits) >= 14, 0.95)
    assert np.median(limits) < 35


@pytest.mark.slow
def test_the_study_maps_coverage(cli):
    small = (
        "study.map_sizes=[5]",
        "study.map_places=[[0,0.5],[1]]",
        "study.map_toys=20",
        "study.reference_detector=null",
    )
    folder = cli("evaluate", "study=coverage", "methods=[likelihood]", *small, *QUICK).folder
    rows = {
        (r["mass"], r["interval"], r["level"]): float(r["coverage"]) for r in read_rows(folder / "coverage_map.csv")
    }
    assert rows["0.1", "plain", "0.95"] == 0 and rows["0.1", "reported", "0.95"] >= 0.9
    assert (folder / "coverage_map_likelihood_poor.png").exists()
