"""The hunt over a smooth background of unknown shape."""

import json

import numpy as np
import pytest
from conftest import FEW, ROOT
from rates import assert_few_alarms
from scipy import special

import paramhunt as ph
from paramhunt.analysis.calibration.toys import BackgroundToys, ToyPool
from paramhunt.analysis.hunt import Hunt
from paramhunt.analysis.methods.likelihood import LikelihoodHunt
from paramhunt.analysis.shape import Shape, Variation
from paramhunt.api import make_plan
from paramhunt.models.levelled import levelled
from paramhunt.report.figures import procedure_figure
from paramhunt.report.summary import summarise
from paramhunt.report.verdict import verdict
from paramhunt.studies.true_shapes import true_shapes
from paramhunt.studies.unknown_background import toy_p_values

SMOOTH = {"background_shape": "smooth", **FEW}


@pytest.fixture(scope="module")
def peak():
    return ph.load_simulator("peak", ["range=[1,50]", "resolution=0.03"])


def p_values(plan, events, n, toys, seed=0):
    return toy_p_values(plan.requested_setup, [(n, events)], toys, seed)


@pytest.mark.slow
@pytest.mark.parametrize("n", [6, 20])
def test_false_alarms_stay_rare_where_a_fixed_shape_fails(poor, n):
    smooth, shapes = make_plan(poor, **SMOOTH), true_shapes(poor.parameter, Shape(), 0.25)
    every = []
    for name in ("hump at 0.47", "exponential", "heavy tails", "slope -2"):
        events = shapes[name].sample(poor, 6000, seed=n)
        every.append(p_values(smooth, events, n, 12_000))
        assert 0.015 < np.mean(every[-1] < 0.05) < 0.1, name
    assert_few_alarms(np.concatenate(every), 0.00135, allowed=0.002)  # the smooth test is approximate
    assert np.mean(p_values(make_plan(poor, **FEW), events, n, 300) < 0.05) > 0.6


@pytest.mark.slow
def test_false_alarms_with_a_known_rate_around_a_stated_slope(peak):
    plan, rng = make_plan(peak, mu_b=12, mu_b_error=2, background_index=-2, **SMOOTH), np.random.default_rng(0)
    events = Shape(-2, variation=Variation(slope=-3)).sample(peak, 5000, seed=1)
    toys, counts = BackgroundToys.of(plan.requested_setup, 12), {0: rng.poisson(rng.gamma(36, 1 / 3, 3000))}
    p = toys.null().tail(ToyPool(toys.statistic, [events], plan.shape).statistics(counts, plan.rate, 0))
    assert 0.02 < np.mean(p < 0.05) < 0.1


def test_a_levelled_model_has_no_bias_at_the_priors_ends(poor):
    events, model = poor.sample(40_000, seed=8), ph.load_model("sharp", poor)
    before, after = (
        LikelihoodHunt(tried).prepare(events, Shape()).values[:, [0, -1]].mean(axis=0)
        for tried in (model, levelled(model))
    )
    assert before.max() < 0.94 and after == pytest.approx(1, abs=0.05)


@pytest.mark.slow
def test_a_signal_on_a_falling_spectrum(poor):
    events = np.vstack([poor.sample(14, mass=2.0, ctau_over_mass=1.0, seed=1), Shape(-1.5).sample(poor, 30, 2)])
    result = ph.analyse(events, poor, **SMOOTH)
    assert result.significance > 5 and result.robust["significance"] == result.significance and result.tilted == []
    assert len(set(result.selected) ^ set(range(1, 15))) <= 2
    for found, truth in ((result.mass, 2), (result.joint["mass"], 2), (result.signal_yield, 14)):
        assert found["interval_95"][0] < truth < found["interval_95"][1]
    limit = result.upper_limit
    assert limit["mass"][np.argmax(np.subtract(limit["observed"], limit["expected"]["+0"]))] == pytest.approx(
        2, rel=0.1
    )
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.mark.slow
def test_the_yield_has_the_error_of_a_fitted_background():
    """The line is so wide that a smooth background can take up a good part of it."""
    peak = ph.load_simulator("peak", ["range=[1,50]", "resolution=0.25"])
    smooth, stated = make_plan(peak, background_shape="smooth"), make_plan(peak, background_index=-1)
    found = []
    for seed in range(16):
        events = np.vstack([Shape(-1).sample(peak, 3000, seed), peak.sample(300, mass=3.0, seed=seed)])
        fitted, known = Hunt.of(smooth.requested_setup, events), Hunt.of(stated.requested_setup, events)
        yields = [steps.selection.details["signal_yield"] for steps in (fitted, known)]
        found.append([[interval["median"], np.ptp(interval["interval_68"]) / 2] for interval in yields])
    (median, error), (_, known_error) = np.mean(found, axis=0)
    scatter = np.sqrt(np.var(np.array(found)[:, 0, 0]) + 300)  # the samples' signal has no Poisson error of its own
    assert error > 1.2 * known_error and error == pytest.approx(scatter, rel=0.35) and abs(median - 300) < error
    shape = fitted.fits[0].model.shape(fitted.fits[0].scan.best.shares[0])
    grid = peak.parameter.grid(41)
    errors = shape.log_density(peak.parameter, grid) - Shape(-1).log_density(peak.parameter, grid)
    assert abs(errors[:25]).max() < 0.2


def test_the_verdict_rests_on_robust_unless_a_background_is_stated(poor):
    events = Shape(-2).sample(poor, 20, seed=1)
    unstated, stated = (ph.analyse(events, poor, background_index=index, **FEW) for index in (None, 0))
    assert unstated.significance == stated.significance > 3 and unstated.robust == stated.robust
    assert unstated.robust["significance"] < 2 and "under any smooth one" in unstated.warnings[0]
    assert "No significant excess" in verdict(unstated) and "No significant" not in verdict(stated)
    text = summarise(unstated)
    assert text.index("any smooth shape") < text.index("only if the background has the assumed shape")
    assert "any smooth background" in procedure_figure(unstated).get_suptitle()
    assert unstated.robust == ph.analyse(events, poor, **SMOOTH).robust


@pytest.mark.slow
@pytest.mark.parametrize("method", ["bump", "epo"])
def test_a_counting_method_gets_robust_from_its_own_posterior(method):
    events = ph.read_events(ROOT / "examples/candidates.csv")
    assert ph.analyse(events, method=method, **FEW).robust == ph.analyse(events, model="nre", **SMOOTH).robust


@pytest.mark.parametrize("n", [0, 1, 2])
@pytest.mark.parametrize("mu_b", [None, 0.5])
def test_the_fewest_events(peak, n, mu_b):
    result = ph.analyse(peak.sample(n, mass=5.0), peak, mu_b=mu_b, **SMOOTH)
    json.dumps(result.to_dict(), allow_nan=False)
    assert (result.p_value == 1) == (n < (1 if mu_b else 2))
    assert min(result.upper_limit["observed"]) == pytest.approx(3, rel=0.03)
    if mu_b and n == 1:
        assert result.p_value <= special.gammainc(1, mu_b) + 0.02


def test_a_resolution_wider_than_the_scale_gives_a_weak_significance():
    blurred = ph.load_simulator("peak", ["range=[1,50]", "resolution=1.5"])
    assert ph.analyse(blurred.sample(60, mass=7.0), blurred, **SMOOTH | {"toys": 1500}).significance < 2.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"background_shape": "smoth"}, "Did you mean smooth"),
        ({"background_shape": "smooth", "method": "epo"}, "method=likelihood"),
        ({"calibration": "toy"}, "Did you mean toys"),
        ({"background_scale": 0.001}, "background.scale=0.001"),
    ],
)
def test_bad_arguments(poor, options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.analyse(poor.sample(3), **options)


def test_the_yield_of_a_clear_cluster_is_not_near_zero(poor):
    plan = make_plan(poor, **SMOOTH)
    for seed in range(6):
        events = np.vstack([poor.sample(13, mass=1.0, ctau_over_mass=1.0, seed=seed), poor.sample(3, seed=seed)])
        assert 7 < Hunt.of(plan.requested_setup, events).selection.details["signal_yield"]["interval_68"][0] < 11
