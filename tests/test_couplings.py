"""Acceptances, yields, limits and couplings against known answers. The tables are those of ALPINIST 1.3.0."""

import itertools
import json
import re
import shlex
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
from conftest import QUICK, ROOT, read_rows
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import paramhunt as ph
from paramhunt.analysis.limit_scan import MassScan
from paramhunt.api import make_hunter
from paramhunt.physics.alp.acceptance import channel_acceptance, hardest_first
from paramhunt.physics.alp.production import k_star_ratio
from paramhunt.physics.alp.w_coupling import HBAR_C
from paramhunt.physics.detector import Detector
from paramhunt.physics.exposure import Exposure, band
from paramhunt.physics.peak import PeakSimulator
from paramhunt.stats.cls_limit import upper_limit
from paramhunt.stats.maximum_gap import chance_of_smaller_gaps, maximum_gap_limit
from paramhunt.stats.profile import profile_likelihood
from paramhunt.stats.toys import Rate

FEW = {"toys": 2000, "blocks": 2, "tilts": []}
ALPINIST = [  # mass, width, and the events from B → K a and from B → K* a, for 3.48e13 mesons and BR = 1e-10
    (0.194471, 1e-19, 0.04781, 0.04892),
    (0.194471, 1.12202e-15, 171.2, 172.0),
    (0.51311, 1e-16, 106.0, 107.7),
    (1.01774, 8.91251e-18, 23.87, 24.33),
    (1.01774, 1.12202e-15, 39.33, 37.44),
    (2.01868, 1e-16, 190.1, 190.2),
]
EDGES = {0.2: (3.38e-7, 2.57e-4), 0.5: (1.34e-7, 3.62e-5), 1.0: (6.95e-8, 8.00e-6), 2.0: (3.59e-8, 1.71e-6)}


def test_the_yields_are_alpinists(poor):
    alp, (mass, width, *expected) = poor.simulator, np.array(ALPINIST).T
    theirs = alp.geometry._make([45.0, 1e3, 1e3, 105.65, 1e3, 1e3, 105.66, 10.0, 5.0])
    mesons, p = hardest_first(alp.mesons, alp.production.b_mass), alp.production
    for recoil, events in zip((p.k_mass, p.k_star_mass), expected, strict=True):
        share = channel_acceptance(mesons, mass, HBAR_C / width / mass, recoil, p.b_mass, theirs, alp.selection)
        np.testing.assert_allclose(3.48e3 * share, events, rtol=0.1)


def test_the_acceptance_of_a_plain_monte_carlo():
    found = ph.load_simulator("poor", ["production.k_star=false"]).acceptance(mass=1, ctau_over_mass=[0.1, 1, 10, 100])
    np.testing.assert_allclose(found, [5.2e-3, 3.6e-2, 7.1e-3, 7.6e-4], rtol=0.02)


@pytest.mark.parametrize(("mass", "lifetime"), [(0.1, 0.05), (1.0, 0.02), (4.3, 3.0)])
def test_the_acceptance_changes_with_a_cut_as_the_simulated_events_do(poor, mass, lifetime):
    tight = ph.load_simulator("poor", ["selection.min_energy=20", "geometry.calorimeter_width=2.5"])
    true = poor.simulator.truth(poor.draw(60_000, 0, mass=mass, ctau_over_mass=lifetime), 0)
    passed = np.mean((true[:, :2].min(axis=1) > 20) & (abs(true[:, [2, 4]]).max(axis=1) < 1.25))
    point = {"mass": mass, "ctau_over_mass": lifetime}
    assert tight.acceptance(**point) / poor.acceptance(**point) == pytest.approx(passed, rel=0.025)


def test_the_w_coupled_alp(poor):
    model, masses = poor.offers.coupling_model, np.array([0.2, 1, 3, 4])
    assert model.flavour_change == pytest.approx(9.80e-5, rel=2e-3)
    np.testing.assert_allclose(model.branching(masses, 1.0), [1858, 1888, 2141, 2240], rtol=3e-3)
    k_star = model.branching(masses, 1.0) * k_star_ratio(masses, poor.simulator.production)
    np.testing.assert_allclose(k_star, [2245, 2245, 2061, 1034], rtol=5e-3)
    couplings, _, events = Exposure(poor, 6e20).along_couplings(np.array(list(EDGES)))
    np.testing.assert_allclose([band(couplings, row, 2.3) for row in events], list(EDGES.values()), rtol=0.02)


def test_the_rates_are_no_part_of_a_models_identity(poor):
    halved = ph.load_simulator("poor", ["analysis.rates.cascade=0.85"])
    assert halved.identity == poor.identity and ph.load_model("sharp", halved).kind == "sharp"
    ratio = Exposure(halved, 1).events(np.ones(1), np.ones(1)) / Exposure(poor, 1).events(np.ones(1), np.ones(1))
    assert ratio == pytest.approx(0.5)


@pytest.mark.parametrize("seen", [(0, 0, 0), (3, 1, 0), (5, 2, 3)])
@pytest.mark.parametrize("signal_error", [0.0, 0.3])
def test_cls_against_the_enumeration_of_three_bins(seen, signal_error):
    signal, background = np.array([1, 3, 6]), np.array([14, 5, 1])  # in proportion
    ratios, mu_b = signal / 10 / (background / 20), 4.0
    counts = np.array(list(itertools.product(range(22), range(18), range(26))))
    scales = (
        stats.gamma.ppf((np.arange(40) + 0.5) / 40, signal_error**-2, scale=signal_error**2) if signal_error else [1]
    )

    def cls(mu_s):
        terms = np.log1p(mu_s / mu_b * ratios)
        below = counts[counts @ terms <= terms @ seen + 1e-9]
        chance = lambda mean: stats.poisson.pmf(below, mu_b * background / 20 + mean * signal / 10).prod(axis=1).sum()  # noqa: E731
        return np.mean([chance(mu_s * scale) for scale in scales]) / chance(0)

    found = upper_limit(
        ratios.repeat(signal), ratios.repeat(background), ratios.repeat(seen), Rate(mu_b), 0.9, None, signal_error
    )
    assert found.observed == pytest.approx(optimize.brentq(lambda mu_s: cls(mu_s) - 0.1, 1, 30), rel=0.015)


@given(st.floats(0.1, 0.95), st.floats(1, 40))
def test_the_maximum_gap_against_toys(gap, mu):
    rng = np.random.default_rng(0)
    ends = rng.exponential(size=(4000, 100)).cumsum(axis=1).clip(max=mu)
    assert chance_of_smaller_gaps(gap, mu) == pytest.approx(
        np.mean(np.diff(ends, prepend=0).max(axis=1) < gap * mu), abs=0.03
    )


def test_the_limit_for_any_background_without_events():
    assert maximum_gap_limit(np.arange(1.0, 9), np.zeros(50), 0.9) == pytest.approx(2.303, abs=1e-3)
    assert maximum_gap_limit(np.ones(1), np.ones(0), 0.9, 0.3) == pytest.approx((10**0.09 - 1) / 0.09, rel=3e-3)


@pytest.mark.parametrize(("rate", "error"), [(Rate(), 0.0), (Rate(3.0), 0.3), (Rate(3.0, 1.5), 0.3)])
def test_the_profile_likelihood_against_a_grid(rate, error):
    ratios, events = np.array([0, 0.2, 8, 11, 30.0]), np.array([1.0, 4.0, 12.0])
    mu_b = np.geomspace(0.05, 15, 600)[:, None] if rate.error or not rate.mu_b else np.array([[3.0]])
    scale = np.geomspace(0.1, 3, 600) if error else np.ones(1)
    constraints = (rate.gamma[0] * (np.log(mu_b / 3) - mu_b / 3 + 1) if rate.error else 0) + (
        np.log(scale) - scale + 1
    ) / 0.09
    expected = [
        np.max(sum(np.log(mu_b + scale * n * r) for r in ratios) - mu_b - scale * n + constraints) for n in events
    ]
    np.testing.assert_allclose(
        profile_likelihood(ratios[:, None], np.zeros(3, int), events, rate, error), expected, atol=2e-3
    )


def test_the_limit_without_a_rate_covers_where_signal_looks_like_background():
    detector, rng = ph.load_simulator("isotropic"), np.random.default_rng(1)
    hunter, limits = make_hunter(detector), []
    for seed in range(60):
        signal = detector.sample(rng.poisson(8), mass=10 ** hunter.method.grid[120], ctau_over_mass=500.0, seed=seed)
        events = np.vstack([signal, detector.sample(rng.poisson(5), seed=seed + 100)])
        scan = MassScan(hunter.method, events, hunter.background, Rate(), 5, np.array([120]), 0, level=0.9)
        limit, safe = scan.limit(0)
        limits.append([limit.observed, safe])
    assert (np.sum(np.array(limits) < 8, axis=0) <= 10).all()


def test_without_events_the_band_is_the_background_free_one(poor):
    result = ph.analyse([], poor, protons=6e20, level=0.9, **FEW)
    exclusion = json.loads(json.dumps(result.to_dict(), allow_nan=False))["exclusion"]
    for edges in (exclusion, exclusion["any_background"]):
        for key, expected in zip(("coupling_low", "coupling_high"), np.array(list(EDGES.values())).T, strict=True):
            found = np.interp(np.log(list(EDGES)), np.log(exclusion["mass"]), np.log(edges[key]))
            np.testing.assert_allclose(np.exp(found), expected, rtol=0.02)
    limit = exclusion["branching_limit"]
    expected = Exposure(poor, 6e20).events(np.array(exclusion["mass"][7]), np.array(limit["second"]))
    np.testing.assert_allclose(limit["observed"][7] * expected, 2.303, rtol=0.01)
    assert result.preferred is None and exclusion["level"] == result.upper_limit["level"] == 0.9


@pytest.mark.parametrize("long_lived", [True, False])
def test_an_injected_coupling_is_found_and_another_lifetime_disagrees(poor, long_lived):
    couplings, _, expected = Exposure(poor, 6e20).along_couplings(np.ones(1))
    coupling = band(couplings, expected[0], 15.0)[not long_lived]
    events = poor.sample(15, mass=1.0, ctau_over_mass=float(poor.offers.coupling_model.second(1.0, coupling)), seed=2)
    found = ph.analyse(events, poor, protons=6e20, mu_b=0.5, **FEW).preferred
    assert found["coupling"] == pytest.approx(coupling, rel=0.1) and found["events"] == pytest.approx(15, abs=2.5)
    assert found["agrees"] and min(found["region_95"]["mass"]) < 1 < max(found["region_95"]["mass"])
    if long_lived:
        others = poor.sample(60, mass=1.0, ctau_over_mass=0.3, seed=2)
        assert not ph.analyse(others, poor, protons=6e20, **FEW).preferred["agrees"]


def test_a_simulator_needs_only_its_acceptance():
    class Accepting(PeakSimulator):
        def acceptance(self, mass):
            return 0.5 / mass

    exclusion = ph.analyse([], Accepting([1, 50], 0.05), protons=1000, **FEW).exclusion
    limits = np.array(exclusion["branching_limit"]["observed"])[:, 0]
    np.testing.assert_allclose(limits, 2.996 * np.array(exclusion["mass"]) / 500, rtol=0.01)
    assert exclusion["coupling"] is None and set(exclusion["coupling_low"]) == {None}
    with pytest.raises(ph.InputError, match="has no `acceptance`"):
        ph.analyse([], Detector(PeakSimulator([1, 50], 0.05), "mine"), protons=1000)


@pytest.mark.parametrize("options", [{"protons": 0}, {"protons": -1e20}, {"level": 90}, {"signal_error": -0.1}])
def test_bad_arguments(options):
    with pytest.raises(ph.InputError, match=f"{next(iter(options))}=.* is not valid"):
        ph.analyse([], **options)


def test_the_tutorial_runs(cli):
    from hepdata_validator.full_submission_validator import FullSubmissionValidator

    shutil.copytree(ROOT / "examples", "examples")
    page = (ROOT / "docs/exclusion.md").read_text(encoding="utf-8")
    command = re.search(r"```sh\n(.*?)```", page, re.DOTALL)[1].replace("\\\n", "")
    done = cli(*shlex.split(command)[1:], "hepdata=true", "toys.count=3000", "background.tilts=[]")
    for name in ("exclusion", "branching_limit", "preferred", "limit"):
        assert (done.folder / f"{name}.pdf").read_bytes().startswith(b"%PDF") and read_rows(done.folder / f"{name}.csv")
    exclusion = json.loads((done.folder / "result.json").read_text())["exclusion"]
    assert [float(row["observed_low"]) for row in read_rows(done.folder / "exclusion.csv")] == exclusion["coupling_low"]
    assert FullSubmissionValidator().validate(archive=str(done.folder / "submission.tar.gz"))
    with tarfile.open(done.folder / "submission.tar.gz") as archive:
        assert "exclusion.yaml" in {Path(name).name for name in archive.getnames()}


def test_the_reach_study(cli, poor):
    Path("theirs.csv").write_text("mass [MeV],coupling\n200,1e-6\n900,1e-5\n")
    arguments = (
        "study=reach",
        "methods=[bump,likelihood]",
        "study.masses=2",
        "study.mu_b=1e-3",
        "overlays=[theirs.csv]",
    )
    folder = cli("evaluate", *arguments, "hepdata=true", *QUICK, "toys.count=2000", "toys.background=20000").folder
    rows = {(r["method"], r["contour"]): r for r in read_rows(folder / "reach.csv") if r["mass"] == "0.1"}
    # Without background: 2.3 events exclude, and the medians of one event and of three are 0.693 and 2.67.
    # The bump hunt misses the signal events whose m_gg lies outside its range.
    m_gg = poor.offers.observable(poor.sample(5000, mass=0.1, ctau_over_mass=1.0))
    for method, efficiency in (("bump", np.mean((m_gg > -1.5) & (m_gg < 0.8))), ("likelihood", 1.0)):
        assert float(rows[method, "exclusion"]["events_low"]) == pytest.approx(2.303 / efficiency, rel=0.04)
        assert float(rows[method, "3 sigma"]["events_low"]) == pytest.approx(0.693 / efficiency, rel=0.04)
        assert 1.6 < float(rows[method, "5 sigma"]["events_low"]) < 2.8
    assert (folder / "reach_poor.pdf").exists() and (folder / "submission.tar.gz").exists()


def test_the_preferred_mass_is_unbiased_below_the_shortest_lifetime_of_the_prior(poor):
    couplings, _, expected = Exposure(poor, 6e20).along_couplings(np.ones(1))
    lifetime = float(poor.offers.coupling_model.second(1.0, band(couplings, expected[0], 70.0)[1]))
    events = poor.sample(70, mass=1.0, ctau_over_mass=lifetime, seed=1)
    result = ph.analyse(events, poor, protons=6e20, mu_b=0.5, background_index=0, **FEW)
    assert lifetime < 0.05 and result.preferred["mass"] == pytest.approx(1, abs=0.016)
    assert result.preferred["mass"] > result.mass["median"] + 0.01
