"""Hunts in two and three parameters."""

import json
import re

import numpy as np
import pytest
from conftest import FEWEST, QUICK, read_rows
from hypothesis import given
from hypothesis import strategies as st
from rates import assert_covers
from scipy import stats

import paramhunt as ph
from benchmarks import joint_hunts
from benchmarks.several_parameters import Blob, Ridge, Tube
from paramhunt.analysis.hunt import Hunt
from paramhunt.analysis.model.product_factor import ProductFactor
from paramhunt.analysis.shape import Shape
from paramhunt.analysis.unsearched import well_measured
from paramhunt.api import make_plan
from paramhunt.search_space import SearchSpace
from paramhunt.stats.maximum_gap import counting_limit
from paramhunt.studies.true_shapes import joint_true_shapes


class Spot:
    """Each event measures both parameters, the first with an error of 0.3 and the second with one of 0.5."""

    parameters = ph.Parameter("a", 0, 10, log=False), ph.Parameter("b", 0, 10, log=False)
    features = ph.Feature("x"), ph.Feature("y")
    search, likelihood_points, variations = ("a", "b"), (31, 19), ("drift",)
    errors = np.array([0.3, 0.5])

    def simulate(self, parameters, seed, drift=0.0):
        return np.random.default_rng(seed).normal(parameters, self.errors) + np.array([0, drift])

    def log_likelihood(self, events, values):
        return -0.5 * (((events[:, None] - values) / self.errors) ** 2).sum(axis=2)


@pytest.fixture(scope="module")
def spot():
    return ph.load_simulator(Spot())


def with_signal(detector, signal, others, seed=0):
    return np.vstack([detector.sample(signal, a=3.0, b=6.0, seed=seed), detector.sample(others, seed=seed + 1000)])


def limit_at(result, *point, kind="observed"):
    return result.upper_limit[kind][result.space.nearest(np.array([point]))[0]]


@given(st.lists(st.integers(2, 6), min_size=1, max_size=3), st.integers(0, 999))
def test_a_space_interpolates_a_plane_exactly_and_finds_its_own_points(shape, seed):
    rng = np.random.default_rng(seed)
    space = SearchSpace.over([ph.Parameter(f"p{k}", 1, 10 ** (k + 1)) for k in range(len(shape))], shape)
    slopes, points = rng.normal(size=len(shape)), space.from_unit(rng.random((5, len(shape))))
    assert space.interpolated(space.points @ slopes, points) == pytest.approx(points @ slopes)
    assert space.nearest(space.points + 0.4 * space.steps).tolist() == list(range(len(space)))


@pytest.mark.parametrize("simulator", [Blob, Tube])
def test_a_shape_is_sampled_as_its_density_says_and_splines_add_up_to_one(simulator):
    space = SearchSpace.over(simulator.priors, [33] * len(simulator.priors))
    shape = joint_true_shapes(simulator.priors, Shape(0.5))["two humps"]
    drawn = shape._draw_in(space, 20_000, np.random.default_rng(0))
    places = np.column_stack([prior.to_axis(drawn[prior.name]) for prior in space.parameters])
    chances = shape.density_in(space) * space.weights
    assert space.to_unit(places).mean(axis=0) == pytest.approx(chances @ space.to_unit(space.points), abs=0.007)
    assert ProductFactor(space).basis(places[:50]).sum(axis=0) == pytest.approx(1)


def test_the_bayes_factor_against_brute_force(spot):
    events, fractions = with_signal(spot, 3, 2), (np.arange(400) + 0.5) / 400
    fine = SearchSpace.over(spot.searched, [151, 151])
    densities = np.exp(Spot().log_likelihood(events, fine.values))
    ratios = 100 * densities / (densities @ fine.weights)[:, None]
    terms = [np.prod(1 - fraction + fraction * ratios, axis=0) @ fine.weights / 100 for fraction in fractions]
    assert ph.analyse(events, spot, **FEWEST).test_statistic == pytest.approx(np.log(np.mean(terms)), abs=0.15)


@pytest.mark.parametrize("shape", ["fixed", "smooth"])
def test_a_clear_signal_has_the_intervals_and_the_limit_of_the_closed_forms(spot, shape):
    events = with_signal(spot, 25, 0)
    result = ph.analyse(events, spot, background_shape=shape, **FEWEST)
    for name, mean, error in zip("ab", events.mean(axis=0), Spot.errors / 5, strict=True):
        assert result.joint[name]["interval_95"] == pytest.approx(
            mean + 1.96 * error * np.array([-1, 1]), abs=0.15 * error
        )
    assert result.selected == list(range(1, 26)) and result.mass == result.joint["a"]
    assert limit_at(result, 3, 6) == pytest.approx(counting_limit(25, 0.95), rel=0.05)
    assert limit_at(result, 8, 1) == pytest.approx(3.0, rel=0.02)
    assert 25 < limit_at(result, 3, 6, kind="any_background") < 1.15 * counting_limit(25, 0.95)
    assert list(result.local["best_point"].values()) == pytest.approx([3, 6], abs=0.4)
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert stored["search"] == ["a", "b"] and [len(axis) for axis in stored["upper_limit"]["axes"].values()] == [31, 19]


def test_the_order_of_the_parameters_changes_nothing(spot):
    events = with_signal(spot, 4, 3)
    first, second = (ph.analyse(events, spot, search=names, **FEWEST) for names in (["a", "b"], ["b", "a"]))
    assert first.test_statistic == pytest.approx(second.test_statistic, abs=1e-3)
    assert first.robust["test_statistic"] == pytest.approx(second.robust["test_statistic"], abs=0.01)
    assert first.joint["b"]["interval_68"] == pytest.approx(second.mass["interval_68"], abs=0.01)
    assert np.reshape(first.local["significance"], (31, 19)) == pytest.approx(
        np.reshape(second.local["significance"], (19, 31)).T, abs=0.02
    )


@pytest.mark.slow
@pytest.mark.parametrize(("n", "mu_b"), [(0, None), (1, None), (0, 0.5), (1, 0.5)])
def test_the_fewest_events(spot, n, mu_b):
    result = ph.analyse(with_signal(spot, n, 0), spot, mu_b=mu_b, background_shape="smooth", **FEWEST)
    json.dumps(result.to_dict(), allow_nan=False)
    assert (result.p_value == 1) == (n < (1 if mu_b else 2)) and (result.joint is None) == (n == 0)
    assert "No significant excess" in result.summary()


def test_a_systematic_error_widens_the_parameter_that_it_moves(spot):
    events = with_signal(spot, 25, 0) + np.array([0, 0.6])
    exact, unsure = (ph.analyse(events, spot, systematics=sizes, **FEWEST) for sizes in ({}, {"drift": 0.6}))
    widths = [[np.ptp(result.joint[name]["interval_68"]) / 2 for name in "ab"] for result in (exact, unsure)]
    assert widths[1] == pytest.approx([widths[0][0], np.hypot(widths[0][1], 0.6)], rel=0.1)
    assert unsure.systematics[0]["errors"] == pytest.approx({"a": 0, "b": 0.6}, abs=0.03)
    assert limit_at(exact, 3, 4.5) < 25 < limit_at(unsure, 3, 4.5)


def test_a_control_sample_tells_a_signal_from_a_spot_of_the_background(spot):
    events, plain, spotted = with_signal(spot, 6, 2), spot.sample(200, seed=5), with_signal(spot, 150, 50, seed=6)
    found, explained = (ph.analyse(events, spot, background_events=control, toys=2000) for control in (plain, spotted))
    assert found.verdict.p_value < 0.002 and explained.verdict.p_value > 0.1
    assert "subsets of data and control" in found.verdict.calibration


@pytest.mark.slow
def test_a_background_that_does_not_fit_gives_no_verdict(spot):
    falling = joint_true_shapes(spot.searched, Shape())["oblique slope"].sample(spot, 150, 0)
    sidebands = (control := spot.sample(600, seed=2))[np.abs(control[:, 1] - 5) > 2]
    for kind, events, options in (
        ("misfit", falling, {"background_index": 0}),
        ("rate", spot.sample(40), {"mu_b": 5}),
        ("control_range", spot.sample(60), {"background_events": sidebands}),
    ):
        result = ph.analyse(events, spot, **options, **FEWEST)
        assert result.background_problem["kind"] == kind and result.verdict.text.startswith("No verdict")
    assert "cover the data with b from" in result.verdict.text


@pytest.mark.slow
def test_the_expected_limit_of_a_symmetric_detector_is_symmetric(spot):
    expected = np.reshape(
        ph.analyse(spot.sample(150), spot, mu_b=150, **FEWEST).upper_limit["expected"]["+0"], (31, 19)
    )
    assert expected == pytest.approx(expected[::-1, ::-1], rel=0.2)  # each is simulated to about 5%


def test_a_second_signal_too_few_toys_and_each_end_of_a_prior_get_a_warning(spot):
    events = np.vstack([spot.sample(12, a=10.0, b=0.0) + np.array([0.3, -0.5]), with_signal(spot, 9, 0)])
    text = " ".join(ph.analyse(events, spot, background_index=0, **FEWEST).warnings)
    assert re.search(r"also agree at a = [23].* and b = [56]", text) and "true a may" in text and "true b may" in text
    control = spot.sample(300, seed=7)
    assert "Raise toys.count" in " ".join(ph.analyse(events[12:], spot, background_events=control, **FEWEST).warnings)


@pytest.mark.slow
def test_a_parameter_that_is_measured_but_not_searched_is_named(spot, poor):
    assert "search=[a,b]" in " ".join(ph.analyse(with_signal(spot, 3, 1), spot, search="a", **FEWEST).warnings)
    dilepton = ph.load_simulator("ship_dilepton")
    assert [parameter.name for parameter in well_measured(dilepton.searching("mass"))] == ["unseen_share"]
    assert well_measured(dilepton) == well_measured(poor) == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"background_peaks": [3]}, "background.peaks has no meaning yet.*ridge"),
        ({"background_scale": 2}, "background.scale has no meaning yet"),
        ({"protons": 1e20}, r"protons has no meaning yet.*search=\[a\]"),
        ({"background_shape": "smooth", "background_events": np.ones((9, 2))}, "together with background.events"),
        ({"events": np.ones((1201, 2))}, "at most 1200 events in 2 parameters"),
        ({"mu_b": 5000}, "mu_b=5000"),
    ],
)
def test_bad_arguments(spot, options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.analyse(**{"events": np.ones((3, 2)), "detector": spot} | options)


def test_a_study_of_one_parameter_is_refused(cli):
    assert "search=[mass]" in cli("evaluate", "study=scaling", "detector=ship_dilepton", *QUICK, ok=False).error


@pytest.mark.slow
def test_the_p_value_of_a_stated_shape_is_uniform(spot):
    hunt = make_plan(spot, mu_b=6, background_index=-0.5, toys=16_000).requested_setup
    sizes = np.random.default_rng(0).poisson(6, 600)
    toys = np.split(Shape(-0.5).sample(spot, int(sizes.sum()), 1), sizes.cumsum()[:-1])
    assert stats.kstest([Hunt.of(hunt, toy).test.p.value for toy in toys], "uniform").pvalue > 0.002


@pytest.mark.slow
def test_false_alarms_over_shapes_that_did_not_calibrate_the_test(spot):
    rates = np.array(list(joint_hunts.false_alarms(spot, {6: 4000, 20: 2500}).values()))
    assert (rates[..., 0] <= 0.1).all() and (rates[..., 1].mean(axis=0) <= 2 * 0.00135).all()


@pytest.mark.slow
def test_intervals_and_limits_cover_at_a_fixed_point(spot):
    covered = joint_hunts.covered(spot, {"a": 3.1, "b": 9.6}, 6, 5, 200, "flat")
    for of_one_kind, level in zip(covered.T, (0.95, 0.95, 0.9, 0.9), strict=True):
        assert_covers(of_one_kind, level)


@pytest.mark.slow
@pytest.mark.parametrize("simulator", [Ridge, Tube])
def test_events_that_cross_are_found_and_drawn(simulator, tmp_path):
    detector = ph.load_simulator(simulator())
    point = detector.benchmarks[1]
    result = ph.analyse(np.vstack([detector.sample(12, **point), detector.sample(2, seed=1)]), detector, **FEWEST)
    for name, interval in result.joint.items():
        assert interval["interval_95"][0] < point[name] < interval["interval_95"][1]
    result.write_report(tmp_path / "report.html")
    assert result.significance > 3 and "Where the events cross" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["epo", "eco", "bump"])
def test_the_papers_methods_infer_both_parameters(method):
    detector, point = ph.load_simulator("ship_dilepton"), joint_hunts.POINTS[1]
    events = np.vstack([detector.sample(7, **point), detector.sample(1, mass=4.0, unseen_share=0.1)])
    result = ph.analyse(events, detector, method, **FEWEST)
    assert 8 not in result.selected and len(result.selected) >= 4
    for name, interval in result.joint.items():
        assert interval["interval_95"][0] < point[name] < interval["interval_95"][1]
    json.dumps(result.to_dict(), allow_nan=False)
    assert len(result.plot("corner").axes) == 4 and result.plot().axes


@pytest.mark.slow
def test_the_studies_run_in_two_parameters(cli):
    chosen = "detector=ship_dilepton", "methods=[bump,epo_sharp,likelihood]", *QUICK
    rows = read_rows(cli("evaluate", "study=roc", *chosen).folder / "roc.csv")
    assert min(float(row["auc"]) for row in rows if row["method"] in ("likelihood", "overlap")) > 0.8
    shapes = "study.sizes=[6]", "study.shapes=[saddle]", "study.mixes=[]", "study.tilts=[0]"
    rows = read_rows(cli("evaluate", "study=false_alarm", *chosen, *shapes).folder / "false_alarm_shapes.csv")
    assert {row["true_shape"] for row in rows} == {"saddle"}
