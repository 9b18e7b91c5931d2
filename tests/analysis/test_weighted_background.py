"""Background samples with weights."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

import paramhunt as ph
from benchmarks.tagged import WEIGHTS, Tagged, detector_of, sample_of
from paramhunt.analysis.backgrounds.control import usable_control
from paramhunt.analysis.backgrounds.weights import stratified
from paramhunt.io.event_tables import Events
from paramhunt.models.exact import exact_model
from paramhunt.stats.permutation import weighted_subsets

PLAIN = Tagged(0)
DETECTOR = detector_of(PLAIN)


def hunt(events, rows, weights, **options):
    return ph.analyse(events, DETECTOR, background_events=rows, background_weight=weights, toys=2000, **options)


def test_a_subset_is_as_likely_as_the_product_of_its_weights():
    weights = np.array([1, 5, 0.2, 1, 5, 0.2, 1])
    drawn = Counter(map(tuple, np.sort(weighted_subsets(weights, 3, 200_000, 0).members).tolist()))
    products = {rows: weights[list(rows)].prod() for rows in itertools.combinations(range(7), 3)}
    expected = 200_000 * np.array(list(products.values())) / sum(products.values())
    assert set(drawn) <= set(products)
    assert np.sum(([drawn[rows] for rows in products] - expected) ** 2 / expected) < 65  # of χ² with 34 degrees


@given(st.sampled_from(WEIGHTS[1:]), st.integers(0, 1000), st.floats(0.2, 2.0))
def test_the_rows_of_the_strata_have_the_samples_distribution(kind, seed, end):
    model, (rows, weights) = exact_model(DETECTOR), sample_of(PLAIN, 200, kind, 1, np.random.default_rng(seed))
    chosen, strata = stratified(model, rows, weights)
    theirs = np.array(strata.weights)[np.searchsorted(strata.edges, model.medians(chosen), "right")]
    assert theirs.sum() == pytest.approx(weights.sum())
    assert theirs @ (chosen[:, 0] < end) == pytest.approx(weights @ (rows[:, 0] < end), abs=0.03)
    assert theirs @ theirs == pytest.approx(weights @ weights, rel=0.1)


def test_a_part_of_a_long_sample_stands_for_all_of_it_in_any_order():
    rows, weights = sample_of(PLAIN, 20_000, "rare and heavy", 1, np.random.default_rng(0))
    one, other = (
        usable_control(Events.of(rows[::step], None, "measured", weights=weights[::step]), DETECTOR, "eco", 0)
        for step in (1, -1)
    )
    np.testing.assert_array_equal(one, other)
    assert len(one) == 2000 and one.weights @ (one[:, 0] > 1) == pytest.approx(weights @ (rows[:, 0] > 1), rel=0.1)


@pytest.mark.slow
def test_weights_give_the_shape_the_rate_and_its_error():
    rng = np.random.default_rng(1)
    (rows, weights), events = sample_of(PLAIN, 500, "sliced", 150, rng), PLAIN.background(150, rng)
    result = hunt(events, rows, weights, mu_b="weights")
    assert result.has_fit and result.verdict.significance < 2.5 and not hunt(events, rows, None).has_fit
    assert result.settings["mu_b"] == pytest.approx(weights.sum(), rel=1e-3)
    assert result.settings["mu_b_error"] == pytest.approx(np.linalg.norm(weights), rel=1e-2)
    assert result.settings["background"]["control_events"] == pytest.approx(500, rel=0.15)
    assert hunt(events, rows[::-1], weights[::-1], mu_b="weights").p_value == result.p_value


def test_a_discovery_by_the_count_alone_needs_a_stated_error():
    """The mass is hardly measured, so twice the predicted events may be a signal or a wrong sample."""
    blunt, rng = Tagged(0, 10.0), np.random.default_rng(5)
    options = {"background_events": blunt.background(400, rng), "background_weight": np.full(400, 0.03)}
    options |= {"mu_b": "weights", "mass": 3.0, "toys": 2000}
    events = blunt.background(45, rng)
    bare, stated = (ph.analyse(events, detector_of(blunt), mu_b_error=error, **options) for error in (0, 0.3))
    assert bare.background_problem["kind"] == "count" and "mu_b_error" in bare.verdict.text
    assert stated.verdict.has_excess and stated.verdict.significance > 5


def test_a_signal_where_the_weights_are_small_gets_the_exact_on_off_test():
    """Low masses have heavy rows, and high ones light rows. All 4 events lie among the 20 rows at the named mass."""
    rng = np.random.default_rng(2)
    low, high = DETECTOR.sample(180, mass=rng.uniform(1, 2, 180)), DETECTOR.sample(24, seed=1, mass=8.0)
    events, weights = (
        np.vstack([DETECTOR.sample(30, seed=2, mass=rng.uniform(1, 2, 30)), high[:4]]),
        np.r_[[1 / 6] * 180, [0.025] * 20],
    )
    result = ph.analyse(
        events, DETECTOR, background_events=np.vstack([low, high[4:]]), background_weight=weights, mass=8.0, toys=50_000
    )
    odds = 0.025 * 34 / 30.5  # of a row there for being data, given the number of events
    assert math.log(result.p_value / binom.sf(3, 24, odds / (1 + odds))) == pytest.approx(0, abs=0.5)


def test_a_file_gives_its_weights_by_their_usual_name_or_by_any():
    rng = np.random.default_rng(3)
    masses, data = rng.uniform(100, 160, 3000), 100 + 60 * rng.power(2, 400)
    weights = (masses - 100) / 225 * rng.choice([1.25, -1], 3000, p=[8 / 9, 1 / 9])
    np.savetxt("data.csv", data, header="value", comments="")
    for name in ("weight", "w x"):
        np.savetxt(f"{name}.csv", np.c_[masses, weights], header=f"value,{name}", comments="", delimiter=",")
    options = {"detector": ph.load_simulator("peak", ["range=[100,160]", "resolution=0.02"]), "mu_b": "weights"}
    usual = ph.analyse("data.csv", background_events="weight.csv", toys=1000, **options)
    named = ph.analyse("data.csv", background_events="w x.csv", background_weight="w x", toys=1000, **options)
    assert usual.has_fit and usual.p_value == named.p_value > 0.01 and "effective" in usual.limit_background
    np.savetxt("other.csv", np.c_[masses, weights], header="value,mcWeight", comments="", delimiter=",")
    assert (
        "background.weight=mcWeight"
        in ph.analyse("data.csv", options["detector"], background_events="other.csv").plan.control.notes[0]
    )
    with pytest.raises(ph.InputError, match="finds no weights"):
        ph.analyse("data.csv", background_events="w x.csv", **options)


def test_a_histograms_bin_lies_in_one_stratum_so_that_a_subtracted_peak_leaves_no_trace():
    rng, edges = np.random.default_rng(4), np.linspace(100, 160, 31)
    values, weights = np.r_[rng.uniform(100, 160, 6000), rng.normal(125, 1, 12_000)], np.repeat([1, 1, -1], 6000)
    peak = ph.load_simulator("peak", ["range=[100,160]", "resolution=0.015"])
    plan = ph.analyse((np.full(30, 500), edges), peak, background_events=values, background_weight=weights).plan
    ours = np.histogram(plan.weighted_control[:, 0], edges, weights=plan.weighted_control.counts)[0]
    error = np.sqrt(np.histogram(values, edges)[0])
    assert (abs(6000 * ours / ours.sum() - np.histogram(values, edges, weights=weights)[0]) < error / 2).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mu_b": "weights"}, "needs a background sample"),
        ({"mu_b": "weight"}, "or weights"),
        ({"background_events": np.ones((3, 4)), "background_weight": [1, 2]}, "a finite number for each of the 3 rows"),
        ({"background_events": np.eye(4), "background_weight": [1, -2, 1, -1]}, "add up to nothing"),
    ],
)
def test_weights_that_cannot_serve_are_refused(options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.analyse(DETECTOR.sample(3), DETECTOR, **options)
