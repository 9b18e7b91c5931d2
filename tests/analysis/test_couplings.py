"""Limits on couplings, and the preferred region."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest
import yaml
from conftest import FEW, FEW_KEYS, QUICK, ROOT, read_rows
from rates import assert_covers
from scipy.special import ndtr

import paramhunt as ph
from paramhunt.analysis.limits.scan import MassScan
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.api import make_plan
from paramhunt.physics.detector import Detector
from paramhunt.physics.exposure import Exposure, band
from paramhunt.physics.peak import PeakSimulator
from paramhunt.stats.toys import Rate

EDGES = {0.2: (3.38e-7, 2.57e-4), 0.5: (1.34e-7, 3.62e-5), 1.0: (6.95e-8, 8.00e-6), 2.0: (3.59e-8, 1.71e-6)}


@pytest.mark.slow
def test_the_limit_without_a_rate_covers_where_signal_looks_like_background():
    detector, rng = ph.load_simulator("isotropic"), np.random.default_rng(1)
    plan, limits = make_plan(detector), []
    for seed in range(200):
        signal = detector.sample(rng.poisson(8), mass=10 ** plan.method.grid[120], ctau_over_mass=500.0, seed=seed)
        events = np.vstack([signal, detector.sample(rng.poisson(5), seed=seed + 1000)])
        scan = MassScan(
            ChannelModel.of(plan.method.posterior, plan.shape, Rate()), events, 5, np.array([120]), 0, level=0.9
        )
        limit, safe = scan.limit(0)
        limits.append([limit.observed, safe])
    for of_one_kind in np.transpose(limits):
        assert_covers(of_one_kind >= 8, 0.9)


@pytest.mark.slow
def test_without_events_the_band_is_the_background_free_one(poor):
    result = ph.analyse([], poor, protons=6e20, level=0.9, **FEW)
    exclusion = json.loads(json.dumps(result.to_dict(), allow_nan=False))["exclusion"]
    for edges in (exclusion, exclusion["any_background"]):
        for key, expected in zip(("coupling_low", "coupling_high"), np.array(list(EDGES.values())).T, strict=True):
            found = np.interp(np.log(list(EDGES)), np.log(exclusion["mass"]), np.log(edges[key]))
            np.testing.assert_allclose(np.exp(found), expected, rtol=0.02)
    limit = exclusion["branching_limit"]
    only_k = ph.load_simulator("poor", ["production.k_star=false"])
    expected = Exposure(only_k, 6e20).events(np.array(exclusion["mass"][7]), np.array(limit["second"]))
    np.testing.assert_allclose(limit["observed"][7] * expected, 2.303, rtol=0.01)
    assert result.preferred is None and exclusion["level"] == result.upper_limit["level"] == 0.9


@pytest.mark.slow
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
    masses = np.array(exclusion["mass"])
    in_range = ndtr(np.log(50 / masses) / 0.05) - ndtr(np.log(1 / masses) / 0.05)
    np.testing.assert_allclose(limits, 2.996 * masses / 500 / in_range, rtol=0.01)
    assert exclusion["coupling"] is None and set(exclusion["coupling_low"]) == {None}
    with pytest.raises(ph.InputError, match="has no `acceptance`"):
        ph.analyse([], Detector(PeakSimulator([1, 50], 0.05), "mine"), protons=1000)


@pytest.mark.parametrize("options", [{"protons": 0}, {"protons": -1e20}, {"level": 90}, {"signal_error": -0.1}])
def test_bad_arguments(options):
    with pytest.raises(ph.InputError, match=f"{next(iter(options))}=.* is not valid"):
        ph.analyse([], **options)


@pytest.mark.slow
def test_the_exclusion_is_written_for_hepdata(cli):
    from hepdata_validator.full_submission_validator import FullSubmissionValidator

    known = "protons=6e20", "level=0.9", "signal_error=0.3", "systematics.scale=0.02", "systematics.resolution=0.2"
    done = cli("hunt", f"events={ROOT / 'examples/candidates.csv'}", *known, "hepdata=true", *FEW_KEYS)
    for name in ("exclusion", "branching_limit", "preferred", "limit"):
        assert (done.folder / f"{name}.pdf").read_bytes().startswith(b"%PDF") and read_rows(done.folder / f"{name}.csv")
    exclusion = json.loads((done.folder / "result.json").read_text())["exclusion"]
    assert [float(row["observed_low"]) for row in read_rows(done.folder / "exclusion.csv")] == exclusion["coupling_low"]
    assert FullSubmissionValidator().validate(archive=str(done.folder / "submission.tar.gz"))
    with tarfile.open(done.folder / "submission.tar.gz") as archive:
        files = {Path(file.name).name: archive.extractfile(file).read() for file in archive if file.isfile()}
    table = yaml.safe_load(files["exclusion.yaml"])
    masses = [row["value"] for row in table["independent_variables"][0]["values"]]
    assert masses == pytest.approx(exclusion["mass"], rel=1e-9)
    conditions = {qualifier["name"]: qualifier["value"] for qualifier in table["dependent_variables"][0]["qualifiers"]}
    assert conditions["CL"] == "90%" and float(conditions["Protons on target"]) == 6e20
    assert "W-coupled" in conditions["Model"] and "scale 0.02" in conditions["Systematics"]
    for described in list(yaml.safe_load_all(files["submission.yaml"]))[1:]:
        assert described["keywords"] and ".csv of paramhunt" in described["location"]


@pytest.mark.slow
def test_the_reach_study(cli, poor):
    Path("theirs.csv").write_text("mass [MeV],coupling\n200,1e-6\n900,1e-5\n")
    arguments = (
        "study=reach",
        "methods=[bump,likelihood]",
        "study.masses=2",
        "study.mu_b=1e-3",
        "overlays=[theirs.csv]",
    )
    done = cli("evaluate", *arguments, "hepdata=true", *QUICK, "toys.count=2000", "toys.background=20000")
    folder = done.folder
    assert "taken as known" in done.out and "beyond 4.5 GeV, where the prior ends" in done.out
    rows = {(r["method"], r["contour"]): r for r in read_rows(folder / "reach.csv") if r["mass"] == "0.1"}
    # Without background: 2.3 events exclude, and the medians of one event and of three are 0.693 and 2.67.
    # The bump hunt misses the signal events whose m_gg lies outside its range.
    m_gg = poor.offers.observable(poor.sample(5000, mass=0.1, ctau_over_mass=1.0))
    for method, efficiency in (("bump", np.mean((m_gg > -1.5) & (m_gg < 0.8))), ("likelihood", 1.0)):
        assert float(rows[method, "exclusion"]["events_low"]) == pytest.approx(2.303 / efficiency, rel=0.04)
        assert float(rows[method, "3 sigma"]["events_low"]) == pytest.approx(0.693 / efficiency, rel=0.04)
        assert 1.6 < float(rows[method, "5 sigma"]["events_low"]) < 2.8
    assert (folder / "reach_poor.pdf").exists() and (folder / "submission.tar.gz").exists()


@pytest.mark.slow
def test_the_preferred_mass_is_unbiased_below_the_shortest_lifetime_of_the_prior(poor):
    couplings, _, expected = Exposure(poor, 6e20).along_couplings(np.ones(1))
    lifetime = float(poor.offers.coupling_model.second(1.0, band(couplings, expected[0], 70.0)[1]))
    events = poor.sample(70, mass=1.0, ctau_over_mass=lifetime, seed=1)
    result = ph.analyse(events, poor, protons=6e20, mu_b=0.5, background_index=0, **FEW)
    assert lifetime < 0.05 and result.preferred["mass"] == pytest.approx(1, abs=0.016)
    assert result.preferred["mass"] > result.mass["median"] + 0.01
