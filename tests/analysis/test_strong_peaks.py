"""The local curve, the limit and the yield beside strong peaks, and at the ends of the range."""

import numpy as np
import pytest
from scipy.special import ndtr

import paramhunt as ph
from benchmarks.verdicts import RESOLUTION, limits_beside_line, smooth_hunt, spectrum


def resolutions_away(distance):
    return 125 * np.exp(RESOLUTION * distance)


def test_the_local_curve_is_the_test_at_each_named_mass():
    events = spectrum(1, (3000, 125), (150, 112), (200, 145))
    local = smooth_hunt(events).local
    for near in (112, 118, 125, 145):
        k = np.abs(np.array(local["mass"]) - near).argmin()
        named = smooth_hunt(events, mass=local["mass"][k])
        assert local["significance"][k] == pytest.approx(named.local["best_significance"], abs=0.1)


def test_there_is_no_ghost_beside_the_jpsi(shared):
    pairs = np.genfromtxt(shared / "cms/MuRun2010B_0.csv", delimiter=",", names=True)
    barrel = pairs["M"][(pairs["Q1"] != pairs["Q2"]) & (abs(pairs["eta1"]) < 1.2) & (abs(pairs["eta2"]) < 1.2)]
    detector = ph.load_simulator("peak", ["range=[2.5,14]", "resolution=0.01"])
    local, named = ph.analyse(barrel, detector).local, ph.analyse(barrel, detector, mass=2.8).verdict.significance
    assert np.interp(2.8, local["mass"], local["significance"]) == pytest.approx(named, abs=0.1) and named < 2.5


@pytest.mark.slow
@pytest.mark.parametrize(("distance", "highest"), [(1, 3600), (2, 1500), (4, 500)])
def test_a_line_does_not_swallow_a_signal_beside_it(distance, highest):
    assert 330 < np.median(limits_beside_line(3000, 300, distance, count=3)) < highest


@pytest.mark.slow
def test_a_weak_line_beside_a_strong_one_is_no_edge():
    events = spectrum(1, (3000, 125), (300, resolutions_away(4)))
    assert smooth_hunt(events, mass=resolutions_away(4)).verdict.has_excess and len(smooth_hunt(events).excesses) == 2


@pytest.mark.slow
def test_a_signal_that_is_too_weak_for_a_search_makes_no_edge_of_the_line_beside_it():
    results = [smooth_hunt(spectrum(seed, (3000, 125), (100, 131.5), background=5000), mass=131.5) for seed in range(6)]
    assert all(result.background_problem is None for result in results)
    assert any(result.verdict.has_excess and len(result.fitted.candidates) == 1 for result in results)


@pytest.mark.slow
def test_the_limit_of_a_scan_is_that_at_the_named_mass_beside_a_line():
    events = spectrum(2, (3000, 125), (300, resolutions_away(4)))
    table = smooth_hunt(events).upper_limit
    for distance in (0, 2, 4, 8):
        k = np.abs(np.array(table["mass"]) - resolutions_away(distance)).argmin()
        (named,) = smooth_hunt(events, mass=table["mass"][k]).upper_limit["observed"]
        assert 0.99 * named < table["observed"][k] < 1.1 * named  # a curve is raised to hold between its points


@pytest.mark.parametrize(("distance", "warns"), [(0, False), (1, True), (2.5, True)])
def test_a_named_mass_beside_a_line_says_so(distance, warns):
    warnings = smooth_hunt(spectrum(5, (1200, 125)), mass=resolutions_away(distance)).warnings
    assert any("cannot be told apart" in warning for warning in warnings) == warns == bool(warnings)


def test_a_named_mass_on_a_declared_peak_says_so():
    result = smooth_hunt(spectrum(5, (1200, 125)), mass=126, background_peaks=[125])
    assert "lies on the declared peak at 125" in result.warnings[0] and result.upper_limit["observed"][0] > 1200


@pytest.mark.parametrize(("mass", "gaps"), [(159.0, "null"), (100.8, "null"), (129.0, "[[130,140]]")])
def test_the_yield_and_the_limit_count_the_signal_that_is_not_seen(mass, gaps):
    detector = ph.load_simulator("peak", ["range=[100,160]", f"resolution={RESOLUTION}", f"gaps={gaps}"])
    assert ndtr(np.abs(np.log(np.array([100, 130, 160]) / mass)).min() / RESOLUTION) < 0.72
    events = spectrum(3, (3000, mass), background=2000)
    named, searched = (ph.analyse(events, detector, background_shape="smooth", mass=given) for given in (mass, None))
    assert named.signal_yield["median"] == pytest.approx(3000, rel=0.06)
    assert named.upper_limit["observed"][0] == pytest.approx(3150, rel=0.06)
    assert searched.signal_yield["interval_95"][0] < 3000 < searched.signal_yield["interval_95"][1]
    assert searched.mass["median"] == pytest.approx(mass, abs=0.3)


class Sky:
    features = (ph.Feature("angle", "deg"),)
    parameters = (ph.Parameter("right_ascension", 0, 360, log=False, unit="deg"),)
    likelihood_points = 361

    def simulate(self, parameters, seed):
        return (parameters + 4 * np.random.default_rng(seed).normal(size=parameters.shape)) % 360

    def log_likelihood(self, events, values):
        return -0.5 * (((events - values + 180) % 360 - 180) / 4) ** 2


@pytest.mark.parametrize(("source", "wraps"), [(1, True), (60, False)])
def test_an_interval_that_wraps_round_gets_a_warning(source, wraps):
    events = (source + np.array([-6, -4, -2, -1, 0, 1, 3, 5, 100, 200])) % 360
    warnings = ph.analyse(events, Sky(), background_index=0, toys=2000, tilts=[]).warnings
    assert any("move its origin" in warning for warning in warnings) == wraps
    assert not any("piles up" in warning for warning in warnings)
