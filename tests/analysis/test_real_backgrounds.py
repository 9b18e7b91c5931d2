"""Control samples, known peaks and the veto."""

import itertools
import json

import numpy as np
import pytest
from conftest import FEW, ROOT, p_value, read_rows
from rates import assert_few_alarms
from scipy import stats

import paramhunt as ph
from paramhunt.analysis.backgrounds.veto import veto_of
from paramhunt.analysis.shape import Shape
from paramhunt.api import make_plan
from paramhunt.physics.alp.junk import mixed_photons, non_pointing
from paramhunt.report.figures import procedure_figure
from paramhunt.report.summary import summarise


def messy(detector, n, seed):
    """A peak, a falling continuum and mixed photons, in random order."""
    parts = [
        detector.sample(n, mass=0.548, seed=seed),
        Shape(-1).sample(detector, n, seed),
        mixed_photons(detector, n, seed + 1),
    ]
    return np.random.default_rng(seed).permutation(np.vstack(parts))[:n]


def with_signal(detector, seed, signal=4, others=2):
    return np.vstack(
        [detector.sample(signal, mass=1.0, ctau_over_mass=1.0, seed=seed), detector.sample(others, seed=seed + 999)]
    )


@pytest.mark.slow
def test_a_control_sample_makes_false_alarms_nominal(poor):
    samples = messy(poor, 450 * 48, 1).reshape(450, 48, -1)
    p = np.array([p_value(make_plan(poor, background_events=s[8:], toys=400), s[:8]) for s in samples])
    assert_few_alarms(p)
    assert stats.kstest(p, "uniform").pvalue > 0.01


def test_the_p_value_against_all_subsets(poor):
    events, control = with_signal(poor, 0, 3, 1), poor.sample(6, seed=5)
    plan, pooled = make_plan(poor, "eco", background_events=control, toys=40_000), np.vstack([events, control])
    scores = plan.method.pairs.compatibility(pooled)
    subsets = [scores[np.ix_(rows, rows)] for rows in itertools.combinations(range(10), 4)]
    ranks = [(ph.keep_compatible(subset).sum(), subset.sum(dtype=float)) for subset in subsets]
    assert p_value(plan, events) == pytest.approx(np.mean([rank >= ranks[0] for rank in ranks]), abs=0.005)


@pytest.mark.slow
def test_the_hunt_learns_a_peak_from_the_control_sample(poor):
    control, results = messy(poor, 600, 9), []
    for seed in range(3, 8):
        events = np.vstack([poor.sample(10, mass=1.2, ctau_over_mass=1.0, seed=seed), messy(poor, 30, seed + 4)])
        results.append(ph.analyse(events, poor, background_events=control, **FEW))
    assert np.median([result.significance for result in results]) > 2.5
    result = results[0]
    ((place, share),) = result.requested_hunt.fits[0].model.nominal.peaks
    assert 10**place == pytest.approx(0.548, rel=0.03) and share == pytest.approx(1 / 3, abs=0.1)
    assert result.mass["median"] == pytest.approx(1.2, rel=0.1)
    assert "that of 600 control events" in summarise(result)
    assert "control sample" in procedure_figure(result).get_suptitle()
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_small_control_sample_gives_a_bound_and_shared_events_a_warning(poor):
    events = with_signal(poor, 1, 7, 0)
    small = ph.analyse(events, poor, background_events=poor.sample(4, seed=2), **FEW)
    assert small.p_value_is_bound and small.p_value >= 0.5 / 330 and "too small" in " ".join(small.warnings)
    shared = ph.analyse(events, poor, background_events=np.vstack([poor.sample(300, seed=2), events[[1, 4]]]), **FEW)
    assert "in the control sample too: 2, 5." in " ".join(shared.warnings) and "too small" not in " ".join(
        shared.warnings
    )


@pytest.mark.slow
def test_the_command_reads_the_control_sample_like_the_data(cli, poor):
    for name, events in (("data.csv", with_signal(poor, 2)), ("side band.csv", poor.sample(100, seed=4))):
        events[:, :2] *= 1000
        np.savetxt(name, events, delimiter=",", header="lead,E2,x1,y1,x2,y2,theta1,theta2,phi1,phi2", comments="")
    arguments = ("events=data.csv", "background.events=side band.csv", "columns.E1=lead", "units.energy=MeV", "mu_b=2")
    result = json.loads((cli("hunt", *arguments, "toys.count=4000").folder / "result.json").read_text())
    expected = ph.analyse(with_signal(poor, 2), mu_b=2, background_events=poor.sample(100, seed=4), toys=4000)
    assert result["p_value"] == pytest.approx(expected.p_value, rel=0.05) and result["p_value"] < 0.01
    assert result["settings"]["background"]["control_events"] == 100


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "in_peak", "others"), [("fixed", 60, 6), ("smooth", 8, 0)])
def test_a_declared_peak_is_no_signal(poor, shape, in_peak, others):
    plan = make_plan(poor, background_shape=shape, background_peaks=[0.135, 0.548], toys=1000, blocks=4)
    peaks = poor.sample(450 * in_peak, mass=0.548, ctau_over_mass=0.3, seed=1).reshape(450, in_peak, 10)
    samples = np.hstack([peaks, poor.sample(450 * others, seed=2).reshape(450, others, 10)])
    assert_few_alarms([p_value(plan, sample) for sample in samples])


@pytest.mark.slow
def test_a_signal_beside_a_large_declared_peak(poor):
    signal = np.vstack([poor.sample(6, mass=2.0, ctau_over_mass=1.0, seed=1), poor.sample(2, seed=2)])
    alone = ph.analyse(signal, poor, **FEW)
    events = np.vstack([signal, poor.sample(400, mass=0.135, seed=3)])
    beside = ph.analyse(events, poor, background_peaks=[0.135], **FEW)
    assert beside.significance == pytest.approx(alone.significance, abs=0.5)
    assert beside.selected == alone.selected and beside.selected[:6] == [1, 2, 3, 4, 5, 6]
    assert beside.mass["median"] == pytest.approx(alone.mass["median"], rel=0.01)
    # Among many events, the flat prior in the signal's fraction is flat in its yield too, which adds one event.
    assert beside.signal_yield["median"] == pytest.approx(alone.signal_yield["median"] + 1, abs=0.5)
    assert "peaks of any size at 0.135 GeV" in summarise(beside)


@pytest.mark.parametrize(("mass", "name"), [(0.135, "π0"), (0.498, "K_L"), (0.548, "η"), (1.0, None)])
def test_an_excess_at_a_known_particle_is_named(poor, mass, name):
    warnings = [w for w in ph.analyse(poor.sample(8, mass=mass, seed=1), poor, **FEW).warnings if "compatible" in w]
    assert any(name in w and f"background.peaks=[{mass}]" in w for w in warnings) if name else not warnings


@pytest.mark.slow
def test_the_j_psi_declared_leads_to_another_resonance(shared):
    table = np.genfromtxt(shared / "cms/MuRun2010B_0.csv", delimiter=",", skip_header=1)
    detector, masses = (
        ph.load_simulator("peak", ["range=[2,110]", "resolution=0.015"]),
        table[table[:, 10] != table[:, 19], 20],
    )
    result = ph.analyse(masses[:2000], detector, background_shape="smooth", background_peaks=[3.097], toys=500)
    assert result.significance > 3 and min(abs(result.mass["median"] / true - 1) for true in (9.46, 91.19)) < 0.02


@pytest.mark.parametrize("name", ["poor", "isotropic"])
def test_the_veto_keeps_99_per_cent_of_any_signal(name):
    detector = ph.load_simulator(name)
    for mass, lifetime in itertools.product((0.1, 0.4, 4.5), (0.05, 0.3, 500.0)):
        events = detector.sample(4000, mass=mass, ctau_over_mass=lifetime, seed=5)
        assert veto_of(detector).rejects(events).mean() < 0.01


@pytest.mark.parametrize(("name", "share"), [("poor", 0.95), ("ship", 0.75)])
def test_the_veto_takes_decays_that_do_not_point_to_the_target(name, share):
    detector = ph.load_simulator(name)
    assert veto_of(detector).rejects(non_pointing(detector, 2000, 1)).mean() > share


def test_the_veto_of_another_simulator():
    detector = ph.load_simulator("ionisation", config_dir=ROOT / "examples/conf")
    assert max(veto_of(detector).rejects(detector.sample(3000, charge=q)).mean() for q in (0.1, 1.0, 10.0)) < 0.01
    assert veto_of(detector).rejects(np.array([[5.0, 0.1, 300.0], [5.0, 5.0, 5.0]])).tolist() == [True, False]


@pytest.mark.slow
def test_vetoed_events_leave_the_smooth_test_and_the_limit_allows_for_it(cli, poor):
    events, junk = with_signal(poor, 3), non_pointing(poor, 5, 1)
    clean, dirty = (ph.analyse(e, poor, background_shape="smooth", **FEW) for e in (events, np.vstack([junk, events])))
    assert (dirty.vetoed, dirty.n_events, dirty.robust) == ([1, 2, 3, 4, 5], 11, clean.robust)
    assert dirty.selected == [number + 5 for number in clean.selected] and dirty.signal_probability[:5] == [0] * 5
    assert min(dirty.upper_limit["observed"]) == pytest.approx(-np.log(0.05) / veto_of(poor).efficiency, rel=1e-3)
    ph.write_events("events.csv", np.vstack([junk, events]))
    done = cli("hunt", "events=events.csv", "toys.count=2000", "toys.blocks=2", "background.tilts=[]")
    assert [row["vetoed"] for row in read_rows(done.folder / "selection.csv")] == ["True"] * 5 + ["False"] * 6


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["fixed", "smooth"])
def test_events_of_another_detector_get_no_verdict(shape):
    result = ph.analyse(
        ph.load_simulator("isotropic").sample(8, mass=1.0, seed=1), "poor", background_shape=shape, **FEW
    )
    text = summarise(result)
    assert "do not fit the detector 'poor'" in text.splitlines()[0] and "No significant excess" not in text
    assert "do not fit" in procedure_figure(result).get_suptitle()
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"background_peaks": [9.0]}, "background.peaks=9.0"),
        ({"background_peaks": 0.135}, "is no list"),
        ({"background_events": np.zeros((0, 10))}, "no events"),
        ({"background_events": np.ones((3, 4))}, "E1, E2"),
        ({"background_events": "nowhere.csv"}, "no file nowhere.csv"),
    ],
)
def test_bad_arguments(poor, options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.analyse(poor.sample(3), **options)
