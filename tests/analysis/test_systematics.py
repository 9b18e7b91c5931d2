"""A real detector that is not the simulated one."""

import json

import numpy as np
import pytest
from conftest import FEWEST, QUICK, read_rows

import paramhunt as ph
from paramhunt.analysis.backgrounds.veto import veto_of
from paramhunt.physics.exposure import Exposure, band
from paramhunt.physics.peak import PeakSimulator

ALL = {"scale": 0.03, "resolution": 0.3, "alignment": 0.001, "tails": 0.1}


@pytest.fixture(scope="module")
def peak():
    return ph.load_simulator("peak", ["range=[2,20]", "resolution=0.01"])


def varied(detector, **sizes):
    return detector.varied(detector.systematics(sizes))


def test_the_variations_of_a_measured_value(peak):
    usual = np.log(peak.sample(20_000, mass=5.0) / 5)
    assert np.log(varied(peak, scale=0.03).sample(20_000, mass=5.0) / 5) == pytest.approx(usual + np.log(1.03))
    assert np.log(varied(peak, resolution=0.3).sample(20_000, mass=5.0) / 5) == pytest.approx(1.3 * usual)
    factors = np.log(varied(peak, tails=0.1).sample(20_000, mass=5.0) / 5) / usual
    assert set(factors.round(3).ravel()) == {1, 3} and np.mean(factors > 2) == pytest.approx(0.1, abs=0.01)


def test_the_variations_of_the_calorimeter():
    ship, point = ph.load_simulator("ship"), {"mass": 2.0, "ctau_over_mass": 1.0}
    usual, scaled, tilted = (
        real.sample(4000, **point) for real in (ship, varied(ship, scale=0.03), varied(ship, alignment=0.001))
    )
    assert np.median(ship.observable(scaled) - ship.observable(usual)) == pytest.approx(np.log10(1.03))
    directions = [events[:, 6:8] * np.exp(1j * events[:, 8:10]) for events in (usual, tilted)]
    assert abs(np.mean(directions[1] - directions[0])) == pytest.approx(0.001, rel=0.05)
    chi2 = [np.median(ship.offers.misfit(real.sample(4000, **point))) for real in (ship, varied(ship, resolution=0.3))]
    assert chi2[1] / chi2[0] == pytest.approx(1.3**2, rel=0.05)
    assert varied(ship, **ALL).identity == ship.identity and varied(ship, scale=0) is ship


def test_the_veto_spares_the_signal_of_a_declared_detector(poor):
    real = varied(poor, **ALL)
    events = real.sample(4000, mass=1.0, ctau_over_mass=1.0, seed=3)
    assert veto_of(poor).rejects(events).mean() > 0.2 and veto_of(real).rejects(events).mean() < 0.01


@pytest.mark.slow
def test_a_scale_error_widens_the_interval_and_the_limits_peak(peak):
    events = np.vstack([varied(peak, scale=0.03).sample(100, mass=5.0), peak.sample(50)])
    exact, unsure = (ph.analyse(events, peak, systematics=sizes, **FEWEST) for sizes in ({}, {"scale": 0.03}))
    assert exact.mass["interval_95"][0] > 5.1 and unsure.mass["interval_95"][0] < 5
    assert np.ptp(unsure.mass["interval_68"]) / 2 == pytest.approx(0.03 * 5.15, rel=0.05)
    assert unsure.mass_error == pytest.approx({"statistical": 0.00515, "systematic": 0.03 * 5.15}, rel=0.1)
    assert exact.mass_error["systematic"] == 0 and exact.systematics == []
    for kind in ("observed", "any_background"):
        low, high = (np.interp(5, r.upper_limit["mass"], r.upper_limit[kind]) for r in (exact, unsure))
        assert low < 100 < high
    assert "taken as exactly known" in exact._repr_html_() and "scale 0.03" in unsure.summary()
    json.dumps(unsure.to_dict(), allow_nan=False)


def test_a_worse_resolution_costs_what_the_closed_forms_say(peak):
    events = np.vstack([peak.sample(400, mass=5.0), peak.sample(9000)])
    result = ph.analyse(events, peak, systematics={"resolution": 0.5}, **FEWEST)
    (cost,) = result.systematics
    assert cost["mass_error"] / result.mass_error["statistical"] == pytest.approx(np.sqrt(1.5**2 - 1), rel=0.02)
    assert 1 + cost["limit_rise"] == pytest.approx(np.sqrt((1 + 1.5**2) / 2), rel=0.05)


def test_a_simulator_offers_its_own_variation():
    class Drifting(PeakSimulator):
        variations = ("drift",)

        def simulate(self, parameters, seed, drift=0.0):
            return super().simulate(parameters, seed) + drift

    simulator = Drifting([0, 100], 1, relative=False)
    result = ph.analyse(np.linspace(49, 51, 9), simulator, systematics={"drift": 2}, **FEWEST)
    assert result.mass_error["systematic"] == pytest.approx(2, rel=0.01)


@pytest.mark.slow
def test_the_preferred_region_and_the_exclusion_allow_for_a_scale(poor):
    couplings, _, expected = Exposure(poor, 6e20).along_couplings(np.ones(1))
    lifetime = float(poor.offers.coupling_model.second(1.0, coupling := band(couplings, expected[0], 50.0)[0]))
    events = varied(poor, scale=0.08).sample(50, mass=1.0, ctau_over_mass=lifetime, seed=2)
    options = {"protons": 6e20, "mu_b": 0.5, "background_index": 0, **FEWEST}
    exact, unsure = (ph.analyse(events, poor, systematics=sizes, **options) for sizes in ({}, {"scale": 0.08}))
    assert min(unsure.preferred["region_95"]["mass"]) < 1 < min(exact.preferred["region_95"]["mass"])
    assert np.interp(1, unsure.exclusion["mass"], np.array(unsure.exclusion["coupling_low"], float)) > coupling


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ({"scael": 0.1}, "Did you mean scale"),
        ({"scale": -0.1}, "systematics.scale=-0.1"),
        ({"tails": "much"}, "systematics.tails=much"),
        ({"alignment": 0.001}, "cannot vary alignment"),
        (0.1, "names no source"),
    ],
)
def test_bad_systematics(peak, sizes, message):
    with pytest.raises(ph.InputError, match=message):
        ph.analyse([5.0], peak, systematics=sizes)


@pytest.mark.slow
def test_the_closure_study(cli):
    detector = ("detector=peak", "detector.range=[2,20]", "detector.resolution=0.01")
    small = ("study.systematics.resolution=0", "study.systematics.tails=0", "study.sizes=[20]", "toys.count=1500")
    folder = cli("evaluate", "study=closure", *detector, *small, *QUICK).folder
    means = {
        (r["variation"], r["declared"], r["quantity"]): float(r["mean"]) for r in read_rows(folder / "closure.csv")
    }
    for quantity in ("interval_coverage", "limit_coverage"):
        assert means["scale", "False", quantity] < 0.7 and means["scale", "True", quantity] > 0.8
    assert means["scale", "True", "false_alarms_20"] < 0.1 and (folder / "closure_peak.png").exists()
