"""The verdict on spectra that are hard to judge: it is right, or it is withheld with its cause."""

import json

import numpy as np
import pytest
from conftest import read_rows

import paramhunt as ph
from benchmarks.challenge import contradictions
from benchmarks.spectra import SMOOTH, Spectrum

FITTED = {"background_shape": "smooth"}
HIGGS = SMOOTH["higgs"]
EDGES = HIGGS.edges(0.5)


def peak(*keys):
    return ph.load_simulator("peak", list(keys))


def higgs_bins(n, seed, line=0, mass=125):
    return np.histogram(HIGGS.sample(n, seed, line, mass), EDGES)


@pytest.fixture
def hunt_in(shared):
    def hunt(name, control=None, **options):
        detector, folder = peak("range=[100,160]", "resolution=0.015"), shared / "faults/verdicts"
        control = control and ph.read_events(folder / control, detector)
        return ph.analyse(
            ph.read_events(folder / name, detector), detector, background_events=control, **FITTED, **options
        )

    return hunt


@pytest.fixture
def dijets(shared):
    detector = peak("range=[1530,8752]", "resolution=0.05")
    return ph.read_events(shared / "spectra/cms_dijet_run2.csv", detector), detector


def test_the_test_takes_the_scans_highest_point(hunt_in):
    result = hunt_in("line_at_125.csv")
    assert result.verdict.significance > 7 and result.verdict.mass["median"] == pytest.approx(125, abs=1)
    assert result.test_statistic == pytest.approx(result.local["best_significance"] ** 2 / 2, rel=0.01)


def test_a_strong_line_low_in_the_dijets_is_found(dijets):
    bins, detector = dijets
    low, high, count = np.array(bins).T
    count += np.histogram(1650 * np.exp(np.random.default_rng(0).normal(0, 0.05, 150_000)), [*low, high[-1]])[0]
    result = ph.analyse({"low": low, "high": high, "count": count}, detector, **FITTED)
    assert result.verdict.significance > 5 and list(contradictions(result)) == []


def test_lines_do_not_hide_each_other():
    detector = peak("range=[0,350]", "resolution=2.5", "width=10", "relative=false")
    sizes, edges = {90: 650, 220: 1000, 237: 900}, np.arange(0, 351, 2)
    lines = np.vstack([detector.sample(size, mass=mass, seed=size) for mass, size in sizes.items()])
    counts = np.histogram(lines, edges)[0] + np.random.default_rng(0).poisson(170, 175)
    result = ph.analyse((counts, edges), detector, **FITTED)
    assert sorted(excess["mass"] for excess in result.excesses) == pytest.approx(list(sizes), abs=3)
    assert result.verdict.significance == max(excess["significance"] for excess in result.excesses) > 7


@pytest.mark.slow
@pytest.mark.parametrize("apart", [3.5, 5])
def test_two_strong_lines_side_by_side_are_no_smooth_background(apart):
    lines = [HIGGS.detector.sample(1000, mass=mass, seed=round(mass)) for mass in (130, 130 + apart)]
    result = ph.analyse(np.histogram(np.vstack([HIGGS.sample(5000, 0), *lines]), EDGES), HIGGS.detector, **FITTED)
    listed = sum(excess["signal_yield"] for excess in result.excesses)
    assert result.verdict.has_excess and (result.quoted.whole_bump or listed) == pytest.approx(2000, rel=0.1)
    assert any("wider than a signal" in warning for warning in result.warnings) == (len(result.excesses) == 1)


def test_a_declared_peak_that_lies_a_little_off_is_no_excess_and_hides_none():
    events = np.vstack([HIGGS.sample(5000, 0, 5000, 130.6), HIGGS.detector.sample(200, mass=150)])
    result = ph.analyse(np.histogram(events, EDGES), HIGGS.detector, background_peaks=[130], **FITTED)
    assert [excess["mass"] for excess in result.excesses] == pytest.approx([150], abs=1)
    assert "part of the declared peak" in result.warnings[0]


def test_a_long_control_list_is_not_taken_for_rounded():
    result = ph.analyse(HIGGS.sample(5000, 0), HIGGS.detector, background_events=HIGGS.sample(20_000, 1), toys=200)
    assert result.n_events == 5000 and result.warnings == []


def test_a_stated_index_is_the_shape_of_the_measured_values():
    spectrum = Spectrum(lambda m: m**-6, 1500, 9000, 0.05, True)
    every = [ph.analyse(spectrum.sample(3000, seed), spectrum.detector, background_index=-5) for seed in range(10)]
    assert all(not result.has_excess and result.background_problem is None for result in every)
    assert np.median([result.verdict.p_value for result in every]) > 0.2


def test_a_table_need_only_be_positive_in_the_range(tmp_path):
    masses = np.arange(0.0, 200)
    table = np.column_stack([masses, np.exp(-masses / 35) * (masses > 100)])
    np.savetxt(tmp_path / "shape.csv", table, delimiter=",", header="mass,dn_dm", comments="")
    result = ph.analyse(higgs_bins(10**6, 0), HIGGS.detector, background_table=tmp_path / "shape.csv")
    assert result.verdict.significance < 2 and result.goodness_of_fit["p_value"] > 0.01


def test_a_wrong_stated_shape_is_a_misfit_and_no_discovery():
    result = ph.analyse(higgs_bins(10**5, 0), HIGGS.detector, background_index=-2)
    assert result.background_problem["kind"] == "misfit" and "background.shape=smooth" in result.verdict.text
    assert not result.verdict.has_excess and result.goodness_of_fit["p_value"] < 1e-6


def test_a_large_control_sample_under_a_smooth_factor(hunt_in):
    result = hunt_in("line_at_140.csv", "control.csv")
    assert result.mass["median"] == pytest.approx(140, abs=1) == result.local["best_mass"]
    assert result.signal_yield["median"] == pytest.approx(1500, abs=300)


def test_a_smooth_factor_on_a_control_sample_with_a_line_finds_no_other():
    control, data = higgs_bins(200_000, 0, 4000, 115), higgs_bins(50_000, 1, 1000, 115)
    result = ph.analyse(data, HIGGS.detector, background_events=control, **FITTED)
    assert result.verdict.significance < 2 and result.background_problem is None


def test_a_dip_is_no_discovery_and_leaves_only_the_limit_for_any_background(hunt_in):
    result = hunt_in("dip.csv")
    problem, limit = result.background_problem, result.upper_limit
    assert problem["kind"] == "misfit" and "dip" in problem["text"] and problem["mass"] == pytest.approx(125, abs=1)
    assert result.verdict.text.startswith("No verdict") and not result.verdict.has_excess and result.excesses == []
    assert limit["observed"] == limit["any_background"] and set(limit["expected"]["+0"]) == {None}


def test_a_count_that_contradicts_mu_b(hunt_in):
    assert hunt_in("fewer_than_expected.csv", mu_b=2e5).background_problem["kind"] == "rate"


@pytest.mark.parametrize(("mu_b", "error", "kind"), [(20_000, 0, None), (17_000, 0, "rate"), (17_000, 2000, None)])
def test_mu_b_is_judged_beside_the_signal_and_with_its_error(mu_b, error, kind):
    result = ph.analyse(higgs_bins(20_000, 0, 2000), HIGGS.detector, mu_b=mu_b, mu_b_error=error, **FITTED)
    assert (result.background_problem or {}).get("kind") == kind and result.verdict.has_excess == (kind is None)


@pytest.mark.slow
def test_a_flat_shape_that_nobody_stated_gives_way_where_it_does_not_fit(dijets, shared, cli):
    keys = "detector=peak", "detector.range=[1530,8752]", "detector.resolution=0.05"
    run = cli("hunt", f"events={shared / 'spectra/cms_dijet_run2.csv'}", *keys)
    result, rows = json.loads((run.folder / "result.json").read_text()), read_rows(run.folder / "limit.csv")
    assert run.out.lstrip().startswith("No significant excess") and result["verdict"]["text"] in run.out
    assert result["significance"] == result["verdict"]["significance"] < 2 and "does not fit" in result["warnings"][0]
    assert "smooth" in rows[0]["background"] and float(rows[0]["observed"]) > 1000


def test_values_in_another_unit_are_named_in_the_first_line():
    result = ph.analyse(1000 * HIGGS.sample(100, 0), HIGGS.detector, toys=64, blocks=2, tilts=[])
    first = result.summary().splitlines()[0]
    assert first.startswith("No verdict. Every value lies outside") and "MeV" in first
    with pytest.raises(ph.InputError, match=r"wider than the whole range.*1\.5% is 0\.015"):
        ph.analyse(HIGGS.sample(100, 0), peak("range=[105,160]", "resolution=1.5"))


@pytest.mark.slow
@pytest.mark.parametrize(("mass", "is_named"), [(4.0, False), (0.135, True)])
def test_only_an_excess_at_its_mass_is_compatible_with_the_pion(poor, mass, is_named):
    events = np.vstack([poor.sample(80, mass=mass, seed=1), poor.sample(200, seed=2)])
    assert any("π0" in warning for warning in ph.analyse(events, poor, tilts=[]).warnings) == is_named


@pytest.mark.parametrize("step", [0.1, 1, 2])
def test_a_long_rounded_list_is_a_histogram_of_its_steps(step):
    result = ph.analyse(step * np.rint(HIGGS.sample(300_000, 4) / step), HIGGS.detector, **FITTED)
    assert result.background_problem is None and not result.has_excess
    assert 0.001 < result.goodness_of_fit["p_value"] < 0.999
