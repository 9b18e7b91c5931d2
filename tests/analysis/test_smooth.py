"""The hunt over a smooth background of unknown shape."""

import json

import numpy as np
import pytest
from conftest import ROOT, tail
from hypothesis import given
from hypothesis import strategies as st
from paramhunt.analysis.backgrounds.fitted_hunt import FittedHunt
from paramhunt.stats.background_fit import fit_background, yield_covariance
from paramhunt.stats.fitted_evidence import Candidate, log_fitted_evidence
from paramhunt.stats.fitted_importance import signal_tilts, tilted_toys
from scipy import optimize, special, stats

import paramhunt as ph
from paramhunt.analysis.backgrounds import toy_plan
from paramhunt.analysis.methods.likelihood import LikelihoodHunt
from paramhunt.analysis.shape import Shape, Variation
from paramhunt.api import make_plan
from paramhunt.models.levelled import levelled
from paramhunt.report.figures import procedure_figure
from paramhunt.report.summary import summarise
from paramhunt.report.verdict import verdict
from paramhunt.stats import intervals
from paramhunt.stats.calibration import Null
from paramhunt.stats.evidence import Quadrature, Ratios
from paramhunt.stats.toys import Rate, Toys, draw_counts, draw_toys
from paramhunt.studies.true_shapes import true_shapes

FEW = {"toys": 6000, "blocks": 4, "tilts": []}
SMOOTH = {"background_shape": "smooth", **FEW}


@pytest.fixture(scope="module")
def peak():
    return ph.load_simulator("peak", ["range=[1,50]", "resolution=0.03"])


def p_values(plan, events, n, toys, seed=0):
    return tail(plan, events, draw_toys([(np.full(toys, n), range(len(events)))], seed), n)


@given(st.integers(0, 300), st.integers(1, 12), st.integers(0, 999), st.booleans())
def test_the_fit_finds_the_maximum(n, size, seed, with_signal):
    rng = np.random.default_rng(seed)
    densities, counts = rng.gamma(0.3, size=(n, size + 1)) + 1e-5, np.append(rng.uniform(0.02, 1, size), 1)
    fit = fit_background(densities[:, :size], counts[:size], Toys.of_all(n), densities.T[-1:] if with_signal else None)
    free = size + with_signal

    def loss(logs):
        yields = np.exp(logs)
        return yields.sum() - np.log(densities[:, :free] @ yields).sum() - counts[:free] @ logs

    found = np.append(fit.yields[0], fit.signal_yield)[:free]
    if free == 1:
        assert fit.shares.tolist() == [[1]]
    else:
        assert loss(np.log(found)) < optimize.minimize(loss, np.zeros(free), bounds=[(-20, 8)] * free).fun + 1e-3
    np.testing.assert_allclose(fit.densities[0], densities[:, :size] @ fit.shares[0])


def test_separate_components_get_their_counts_with_poisson_errors():
    seen, counts = np.array([30, 0, 7]), np.full(3, 0.5)
    densities = np.eye(4)[np.repeat(np.arange(4), [*seen, 12])] + 1e-12
    fit = fit_background(densities[:, :3], counts, Toys.of_all(len(densities)), densities.T[3:])
    np.testing.assert_allclose([*fit.yields[0], *fit.signal_yield], [30.5, 0.5, 7.5, 13], rtol=1e-3)
    covariance = yield_covariance(densities[:, :3], counts, fit.yields[0], densities[:, 3], fit.signal_yield[0])
    np.testing.assert_allclose(covariance, np.diag(seen + counts), rtol=1e-2, atol=1e-6)


def test_the_evidence_over_simple_shapes_against_brute_force():
    grid = np.linspace(0, 1, 101)
    step, priors = intervals.weights(grid), np.array([0.5, 0.2, 0.3])
    density = stats.norm.pdf(grid, np.array([0.1, 0.5, 0.52, 0.49, 0.7])[:, None], 0.03)
    shapes = np.exp(intervals.normalise(np.array([0, -4, 3])[:, None] * grid, grid))
    components, f = density @ (shapes * step).T, (np.arange(2000) + 0.5) / 2000
    both = [np.prod((1 - f[:, None, None]) * c[:, None] + f[:, None, None] * density, axis=1) for c in components.T]
    expected = np.log(priors @ (np.mean(both, axis=1) @ step) / (priors @ components.prod(axis=0)))
    candidates = [Candidate(np.log(prior), np.array([k]), np.ones(1)) for k, prior in enumerate(priors)]
    quadrature = Quadrature.for_statistic(Rate(), 5)
    found = log_fitted_evidence(Ratios(density, step), components, candidates, Toys.of_all(5), quadrature)
    assert found[0] == pytest.approx(expected, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [Rate(), Rate(90.0, 5.0)])
def test_tilted_toys_against_brute_force(rate):
    detector = ph.load_simulator("peak", ["range=[1,50]", "resolution=0.2"])
    method, counts, tallies, brute = (
        FittedHunt(make_plan(detector).method.posterior, Shape(), detector.smooth_scale),
        rate.counts(90),
        [],
        [],
    )
    for block in range(6):
        pool = method.prepare(detector.sample(4000, seed=block), Shape())
        tilts = signal_tilts(pool, method.in_components(pool, method.components(rate, 90).free_sum()), counts)
        toys, weights = tilted_toys(tilts, counts, 500, block)
        tallies.append(method.scale.tally(method.statistic(pool, toys, rate), weights))
        brute.append(method.statistic(pool, draw_toys([(draw_counts(counts, 2000, block), range(4000))], block), rate))
    null, brute = Null(method.scale, np.stack(tallies), True), np.concatenate(brute)
    for level in (0.2, 0.02, 0.003):
        p = null.p_value(np.quantile(brute, 1 - level))
        assert abs(p.value - level) < 3.5 * np.hypot(p.error, np.sqrt(level / len(brute))) and p.error < 0.3 * level


def test_a_p_value_is_raised_for_the_least_favourable_shapes():
    scale = LikelihoodHunt.scale
    tallies = np.stack([scale.tally(np.repeat([0.0, 5.0], [1000 - k, k]), np.ones(1000)) for k in (10, 10, 10, 90)])
    assert Null(scale, tallies, True).p_value(5).value == pytest.approx(0.03)
    assert Null(scale, tallies, True, shapes=4).p_value(5).value == pytest.approx(0.09 / 1.4)


@pytest.mark.slow
@pytest.mark.parametrize("n", [6, 20, 100])
def test_false_alarms_stay_rare_where_a_fixed_shape_fails(poor, n):
    smooth, shapes = make_plan(poor, **SMOOTH), true_shapes(poor.parameter, Shape(), 0.25)
    for name in ("hump at 0.47", "exponential", "heavy tails", "slope -2"):
        events = shapes[name].sample(poor, 6000, seed=n)
        p = p_values(smooth, events, n, 1500)
        assert 0.015 < np.mean(p < 0.05) < 0.1 and np.sum(p < 0.00135) <= 12, name
    assert np.mean(p_values(make_plan(poor, **FEW), events, n, 300) < 0.05) > 0.6


@pytest.mark.slow
def test_false_alarms_with_a_known_rate_around_a_stated_slope(peak):
    plan, rng = make_plan(peak, mu_b=12, mu_b_error=2, background_index=-2, **SMOOTH), np.random.default_rng(0)
    events = Shape(-2, variation=Variation(slope=-3)).sample(peak, 5000, seed=1)
    toys = draw_toys([(rng.poisson(rng.gamma(36, 1 / 3, 3000)), range(5000))], 0)
    p = tail(plan, events, toys, 12)
    assert 0.02 < np.mean(p < 0.05) < 0.1


@pytest.mark.slow
def test_small_toys_stand_in_for_large_ones(peak, monkeypatch):
    """Toys of 500 events, for samples of 4,000."""
    monkeypatch.setattr(toy_plan, "LARGEST_TOY", 500)
    plan = make_plan(peak, **FEW)
    p = p_values(plan, peak.sample(100_000, seed=2), 4000, 400)
    assert 0.02 < np.mean(p < 0.05) < 0.08 and 0.1 < np.mean(p < 0.2) < 0.25


def test_a_levelled_model_has_no_bias_at_the_priors_ends(poor):
    events, model = poor.sample(40_000, seed=8), ph.load_model("sharp", poor)
    before, after = (
        LikelihoodHunt(own).prepare(events, Shape()).values[:, [0, -1]].mean(axis=0) for own in (model, levelled(model))
    )
    assert before.max() < 0.94 and after == pytest.approx(1, abs=0.05)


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
def test_the_yield_has_the_error_of_a_fitted_background(peak):
    background = Shape(-1).sample(peak, 3000, seed=4)
    events = np.vstack([background, peak.sample(150, mass=3.0, seed=5)])
    fitted = ph.analyse(events, peak, background_shape="smooth", toys=200)
    known = ph.analyse(events, peak, background_index=-1, toys=200, tilts=[])
    widths = [np.ptp(result.signal_yield["interval_68"]) for result in (fitted, known)]
    assert 1.02 < widths[0] / widths[1] < 1.3 and fitted.signal_yield["median"] == pytest.approx(
        150, abs=1.5 * widths[0]
    )
    shape = fitted.own.fit.method.fitted_background(events, Rate(), mass=3.0)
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
    assert text.index("any smooth shape") < text.index("Only if the background has the assumed shape")
    assert "any smooth background" in procedure_figure(unstated).get_suptitle()
    assert unstated.robust == ph.analyse(events, poor, **SMOOTH).robust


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
        ({"background_scale": 0.001}, "background.scale=0.001"),
    ],
)
def test_bad_arguments(poor, options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.analyse(poor.sample(3), **options)
