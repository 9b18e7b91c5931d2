"""`detector=peak`, and simulators that offer their likelihood."""

import json
from pathlib import Path

import numpy as np
import pytest
from conftest import FEW, ROOT, p_value, read_rows
from hypothesis import given
from hypothesis import strategies as st
from rates import assert_few_alarms
from scipy import stats

import paramhunt as ph
from paramhunt.analysis.event_checks import duplicate_events
from paramhunt.api import make_plan
from paramhunt.physics.detector import Detector
from paramhunt.physics.peak import PeakSimulator

CMS = ["range=[2,110]", "resolution=0.015"]


@pytest.fixture(scope="module")
def peak():
    return ph.load_simulator("peak", CMS)


@pytest.fixture(scope="module")
def dimuons(shared):
    table = np.genfromtxt(shared / "cms/MuRun2010B_0.csv", delimiter=",", skip_header=1)
    same = table[:, 10] == table[:, 19]
    return table[same, 20:], table[~same, 20:]


@given(st.floats(0, 1), st.floats(0.02, 3))
def test_the_likelihood_is_the_density_of_the_simulated_values(mass, resolution):
    simulator, x = PeakSimulator([0, 1], resolution, relative=False), np.linspace(0, 1, 2001)
    density = (
        np.exp(simulator.log_likelihood(x[:, None], np.array([mass])))[:, 0] / (2 * np.pi) ** 0.5 / simulator.width
    )
    below = np.append(0, np.cumsum(density[1:] + density[:-1]) / 4000)
    values = simulator.simulate(np.full((4000, 1), mass), 0)[:, 0]
    assert below[-1] == pytest.approx(1, abs=1e-4)
    assert stats.kstest(values, lambda v: np.interp(v, x, below)).statistic < 0.03


def test_a_flat_spectrum_stays_flat_up_to_the_ends():
    simulator, grid = PeakSimulator([0, 1], 0.05, relative=False), np.linspace(0, 1, 1001)
    total = np.trapezoid(np.exp(simulator.log_likelihood(np.array([[0], [0.03], [0.5], [1]]), grid)), grid)
    np.testing.assert_allclose(total, total[2], rtol=1e-6)


@pytest.mark.parametrize(("relative", "resolution"), [(True, 0.015), (False, 0.75)])
def test_the_mass_of_a_pure_signal_has_the_error_of_a_mean(relative, resolution):
    detector = ph.load_simulator("peak", ["range=[2,110]", f"resolution={resolution}", f"relative={relative}"])
    values = detector.sample(25, mass=50.0, seed=1)
    result = ph.analyse(values[:, 0], detector, **FEW)
    assert result.mass["median"] == pytest.approx(values.mean(), abs=0.02) and result.models.keys() == {"exact"}
    assert np.ptp(result.mass["interval_68"]) / 2 == pytest.approx(0.75 / 5, rel=0.04)


def test_values_outside_the_range_are_dropped_and_keep_their_numbers(cli):
    Path("masses.csv").write_text("M\n1.5\n30.1\n500\n30.2\n7\n29.9\n-3\n")
    done = cli(
        "hunt",
        "events=masses.csv",
        "detector=peak",
        *(f"detector.{key}" for key in CMS),
        "columns.value=M",
        "toys.count=3000",
    )
    result = json.loads((done.folder / "result.json").read_text())
    assert (result["n_events"], result["out_of_range"], result["selected"]) == (4, [1, 3, 7], [2, 4, 6])
    assert [round(p) for p in result["signal_probability"]] == [0, 1, 0, 1, 0, 1, 0]
    assert [row["event"] for row in read_rows(done.folder / "selection.csv")] == ["2", "4", "5", "6"]
    assert "Dropped 3 of 7 events" in done.out


def test_rounded_values_may_agree_by_chance_but_copies_are_named(peak):
    values = peak.sample(3000, seed=1).round(3)
    assert len(np.unique(values)) < 2950 and not duplicate_events(peak, values)
    assert len(duplicate_events(peak, np.vstack([values, values[:1000]]))) > 900
    assert duplicate_events(peak, values[[0, 1, 2, 3, 4, 1]]) == [[1, 5]]


def test_too_many_events_are_refused(peak):
    with pytest.raises(ph.InputError, match="may hold 10000000"):
        ph.analyse(np.full(10_000_001, 5.0), peak)
    with pytest.raises(ph.InputError, match="at most 10000"):
        ph.analyse(ph.load_simulator("poor").sample(10_001))


def test_any_simulator_may_offer_its_likelihood():
    ionisation = ph.load_simulator("ionisation", config_dir=ROOT / "examples/conf").simulator

    class Known(type(ionisation)):
        def log_likelihood(self, events, values):
            return -4 * events[:, :1] * ((np.log10(values) - self.observable(events)[:, None]) / self.scatter) ** 2

    detector = Detector(Known(0.4), "known")
    events = detector.sample(6, charge=2.0, seed=1)
    result, weights = ph.analyse(events, detector, "bump", **FEW), events[:, 0]
    assert result.selected == [1, 2, 3, 4, 5, 6]
    assert np.log10(result.mass["median"]) == pytest.approx(
        np.average(detector.observable(events), weights=weights), abs=1e-3
    )
    Known.log_likelihood = lambda self, events, values: np.zeros(len(events))
    with pytest.raises(ph.InputError, match="`log_likelihood` of the simulator"):
        ph.analyse(events, Detector(Known(0.4), "broken"))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ([], r"detector.range=\[LOW,HIGH\]"),
        (["range=[2,110]"], "needs a resolution"),
        (["range=[110,2]", "resolution=0.1"], "above 110"),
        (["range=[0,110]", "resolution=0.1"], "relative=false"),
        (["range=[2,110]", "resolution=-1"], "resolution=-1"),
        (["range=[2,110]", "resolution=1e-5"], "Narrow detector.range"),
    ],
)
def test_a_bad_detector_is_explained(overrides, message):
    with pytest.raises(ph.InputError, match=message):
        ph.load_simulator("peak", overrides)


@pytest.mark.slow
def test_same_sign_dimuons_hold_no_signal(peak, dimuons):
    masses, rng = dimuons[0], np.random.default_rng(0)
    whole = ph.analyse(masses, peak, toys=1000, blocks=2, tilts=[])
    assert whole.n_events == 3742 and whole.significance < 2 and whole.shape_was_replaced
    plan = make_plan(peak, background_shape="smooth", toys=6000)
    p_values = [p_value(plan, rng.choice(masses, 20, replace=False)) for _ in range(450)]
    assert_few_alarms(p_values, allowed=0.07)  # the smooth test is approximate


@pytest.mark.slow
def test_opposite_sign_dimuons_give_the_j_psi(peak, dimuons):
    samples = np.random.default_rng(0).permutation(dimuons[1])[:1650].reshape(11, 150, 1)
    results = [ph.analyse(sample, peak, background_shape="smooth", toys=6000) for sample in samples]
    assert np.median([result.significance for result in results]) > 4
    assert np.median([result.mass["median"] for result in results]) == pytest.approx(3.097, rel=0.01)
