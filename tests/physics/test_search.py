"""A detector's views for each search, and a simulator's own likelihood in several parameters."""

import numpy as np
import pytest
from scipy.stats import norm

import paramhunt as ph
from benchmarks.several_parameters import Blob, Ridge, Tube
from paramhunt.models.exact import exact_model
from paramhunt.physics.exposure import Exposure
from paramhunt.search_space import SearchSpace
from paramhunt.training.held_out_scores import check_posterior


def test_a_view_reorders_the_parameters_and_keeps_the_events():
    tube = ph.load_simulator(Tube())
    view = tube.searching(["phase", "mass"])
    assert [p.name for p in view.parameters] == ["phase", "mass", "share"] and view.parameter.name == "phase"
    assert view is tube.searching(("phase", "mass")) is view.searching(None)
    assert view.searching(["mass", "share", "phase"]) is tube and view.in_own_order.search == ("mass", "phase")
    assert (view.draw(5, 1) == tube.draw(5, 1)[:, [2, 0, 1]]).all()
    assert (view.sample(5, seed=1, phase=2.0) == tube.sample(5, seed=1, phase=2.0)).all()
    assert view.identity == tube.identity and view.fingerprint != tube.fingerprint
    assert view.searching("share").command("train") == "paramhunt train detector=Tube 'search=[share]'"


def test_a_varied_detector_stays_varied(poor):
    variation = (("scale", 0.1),)
    view = poor.varied(variation).searching("ctau_over_mass")
    assert view is poor.searching("ctau_over_mass").varied(variation)
    assert (view.sample(3) == poor.varied(variation).sample(3)).all() and (view.sample(3) != poor.sample(3)).any()


def test_what_speaks_of_the_first_parameter_is_not_applied_to_another(poor):
    view, events = poor.searching("ctau_over_mass"), poor.sample(4)
    assert view.offers.known_particles is None and view.smooth_scale == 0.15 * view.parameter.span
    assert view.sharp_inputs(events)[:, 0] == pytest.approx(sum(view.parameter.bounds) / 2)
    assert (view.sharp_inputs(events)[:, 2:] == poor.sharp_inputs(events)).all()
    assert len({point["ctau_over_mass"] for point in view.benchmarks}) == 3
    assert poor.searching(["ctau_over_mass", "mass"]).benchmarks == poor.benchmarks
    with pytest.raises(ph.InputError, match="no `observable`"):
        view.observable(events)
    with pytest.raises(ph.InputError, match="mass and ctau_over_mass, in that order"):
        Exposure(view, 1e20)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["mas"], "mas"),
        (["a", "a"], "a twice"),
        (list("abcd"), "eco, which needs no grid"),
        ([], "one, two"),
        (3, "one"),
    ],
)
def test_a_bad_search_is_refused(names, message):
    simulator = Blob()
    simulator.parameters, simulator.search = [ph.Parameter(name, 1, 2) for name in "abcd"], None
    with pytest.raises(ph.InputError, match=message):
        ph.load_simulator(simulator).searching(names)


def test_the_likelihood_serves_any_order():
    tube = ph.load_simulator(Tube())
    model, other = exact_model(tube), exact_model(tube.searching(["phase", "mass", "share"]))
    events = tube.sample(3)
    assert other.search_space.shape == (16, 22, 22)
    first = model.log_posterior_in(events, model.search_space).reshape(3, 22, 22, 16)
    second = other.log_posterior_in(events, other.search_space)
    assert second.dtype == np.float32 and np.exp(second) @ other.search_space.weights == pytest.approx(1, abs=1e-5)
    assert second.reshape(3, 16, 22, 22) == pytest.approx(first.transpose(0, 3, 1, 2), abs=1e-4)


def test_the_likelihood_is_summed_over_parameters_that_are_not_searched():
    model, event = exact_model(ph.load_simulator(Blob()).searching("mass")), [[0.3, 1.1]]
    mass = np.linspace(-0.2, 0.8, 6)  # from -1 to 1 across the prior
    rest = 1.1 - 0.8 * mass
    expected = norm.logpdf(0.3, mass, 0.15) + np.log(norm.cdf(1, rest, 0.3) - norm.cdf(-1, rest, 0.3))
    assert np.ptp(model.log_likelihood(event, mass + 1)[0] - expected) < 0.01


def test_a_likelihood_in_one_parameter_does_not_serve_two():
    simulator = Blob()
    simulator.search, simulator.likelihood_points = None, None
    with pytest.raises(ph.InputError, match=r"no `log_likelihood` for search=\[mass,share\]"):
        exact_model(ph.load_simulator(simulator).searching(["mass", "share"]))


def test_a_ridge_does_not_fall_between_the_points_of_a_coarse_grid():
    ridge = ph.load_simulator(Ridge())
    model, events = exact_model(ridge), ridge.sample(20)
    fine, coarse = model.search_space, SearchSpace.over(ridge.searched, [8, 11])
    means = [(np.exp(model.log_posterior_in(events, space)) * space.weights) @ space.points for space in (fine, coarse)]
    assert means[1] == pytest.approx(means[0], abs=1e-4)


@pytest.mark.parametrize("simulator", [Ridge(swapped=True), Tube()])
def test_exact_joint_regions_cover(simulator):
    metrics = check_posterior(exact_model(ph.load_simulator(simulator)), 1500)[0]
    assert metrics["test_coverage_68"] == pytest.approx(0.68, abs=0.04)
    assert metrics["test_coverage_95"] == pytest.approx(0.95, abs=0.02)
