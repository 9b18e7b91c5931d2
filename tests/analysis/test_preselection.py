"""A preselection, from its training to the limit behind it."""

import json
import shlex

import numpy as np
import pytest
from conftest import QUICK, read_rows
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, ndtr
from torch import nn

import paramhunt as ph
from benchmarks.tagged import Tagged, detector_of, sample_of, trained
from paramhunt.api import make_plan
from paramhunt.io.event_tables import Events
from paramhunt.physics.background_rows import split_for_training
from paramhunt.physics.selected import SelectedDetector

PROBLEM = Tagged()
DETECTOR = detector_of(PROBLEM)
ROWS, WEIGHTS = sample_of(PROBLEM, 8000, "signed", 400, np.random.default_rng(0))
SAMPLE = {"background_events": ROWS, "background_weight": WEIGHTS, "toys": 4000}


@pytest.fixture(scope="module")
def cut():
    return trained(DETECTOR, ROWS, WEIGHTS, "efficiency=0.7", "trainer.max_epochs=8")


def data(background, signal, seed=1):
    return np.vstack([PROBLEM.background(background, np.random.default_rng(seed)), DETECTOR.sample(signal, mass=3.0)])


def test_the_efficiency_and_the_events_behind_a_cut_are_those_of_the_closed_form():
    selected = SelectedDetector(DETECTOR, lambda events: events[:, 1] > 2.5, "isolated")
    masses = np.array([1.2, 3, 9])
    expected = ndtr(PROBLEM._means(masses)[:, 1] - 2.5)
    np.testing.assert_allclose(selected.efficiencies(np.log10(masses)), expected, atol=0.025)
    events = selected.sample(4000, mass=np.repeat([1.2, 9.0], 2000))
    assert (events[:, 1] > 2.5).all() and np.exp(events[:, 0].reshape(2, -1).mean(1)) == pytest.approx([1.2, 9], 0.01)


def test_the_likelihood_behind_a_cut_is_divided_by_the_efficiency_at_each_mass(cut):
    model = make_plan(DETECTOR, preselection=cut).method.posterior
    masses = np.array([1.0, 10.0])
    shares = [cut.passes(DETECTOR.sample(20_000, mass=mass)).mean() for mass in masses]
    events, grid = DETECTOR.sample(5), np.log10(masses)
    difference = model.log_likelihood(events, grid) - model.uncut.log_likelihood(events, grid)
    np.testing.assert_allclose(np.exp(-difference), np.tile(shares, (5, 1)), atol=0.04)
    assert shares[1] > shares[0] + 0.3


def test_the_classifier_is_nearly_the_likelihood_ratio(cut):
    signal, background = DETECTOR.sample(5000), PROBLEM.background(5000, np.random.default_rng(5))
    masses = np.geomspace(1, 10, 60)
    ours, theirs = (np.exp(PROBLEM.log_ratios(events, masses)).mean(axis=1) for events in (signal, background))
    assert cut.passes(signal).mean() == pytest.approx(0.7, abs=0.03) == cut.efficiency
    assert cut.passes(background).mean() < 1.4 * np.mean(theirs > np.quantile(ours, 0.3))


@given(st.integers(0, 10**6), st.sampled_from([0, 1, 8]))
def test_no_row_that_trained_calibrates_in_any_order_or_precision(seed, digits):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(600, 3)).round(digits)
    splits, used = split_for_training(Events.of(rows, None, "measured"))
    others = used.others(Events.of(rng.permutation(rows).astype(np.float32).astype(float), None, "measured"))
    together = np.vstack([*splits.values(), others]).astype(np.float32) + 0.0
    assert sorted(together.tolist()) == sorted((rows.astype(np.float32) + 0.0).tolist())
    assert 240 < len(others) < 360 and set(others.weights) == {2.0}


def test_another_sample_calibrates_with_all_its_rows(cut):
    fresh = PROBLEM.background(4000, np.random.default_rng(9))
    assert len(make_plan(DETECTOR, preselection=cut, background_events=fresh).control) == cut.passes(fresh).sum()


def test_a_hunt_finds_what_the_mass_alone_misses_and_counts_the_signal_before_the_cut(cut):
    events = data(400, 30)
    result = ph.analyse(events, DETECTOR, preselection=cut, mu_b="weights", mass=3.0, **SAMPLE)
    assert result.verdict.significance > 4.5 > 3.5 > Tagged(0).ideal_significance([events], 30, 400, 3.0)
    assert result.preselection["kept"] == cut.passes(events).sum() and result.n_events == 430
    assert result.preselection["efficiency"] == pytest.approx(0.7, abs=0.02)
    passing = cut.passes(events[400:]).sum() / cut.passes(DETECTOR.sample(9000, mass=3.0)).mean()
    assert result.signal_yield["median"] == pytest.approx(passing, rel=0.15)
    assert set(result.selected) <= set(np.flatnonzero(cut.passes(events)) + 1)
    true_rate = 400 * cut.passes(PROBLEM.background(100_000, np.random.default_rng(2))).mean()
    assert abs(result.settings["mu_b"] - true_rate) < 3 * result.settings["mu_b_error"] < 0.4 * true_rate


def test_without_a_passing_event_the_limit_is_three_events_over_the_efficiency(cut):
    events = data(40, 0)
    result = ph.analyse(events[~cut.passes(events)], DETECTOR, preselection=cut, mu_b=40, mass=1.3, **SAMPLE)
    efficiency = cut.passes(DETECTOR.sample(20_000, mass=1.3)).mean()
    assert result.has_fit and result.upper_limit["observed"][0] == pytest.approx(3 / efficiency, rel=0.08)


@pytest.mark.parametrize("mu_b", ["weights", None])
def test_a_sample_with_half_its_tail_is_doubted_and_gives_no_excess(cut, mu_b):
    wrong = SAMPLE | {"background_weight": 24 * WEIGHTS * (1 - 0.5 * expit(5 * (cut.scores(ROWS) - cut.cut + 1)))}
    result = ph.analyse(data(9600, 0), DETECTOR, preselection=cut, mu_b=mu_b, **wrong)
    assert not result.verdict.has_excess
    assert "disagree with the background sample" in " ".join([result.verdict.text, *result.warnings])


def test_each_channel_has_its_own_and_sees_its_part_of_the_signal(cut):
    sample = {"background_events": ROWS, "background_weight": WEIGHTS}
    channels = {
        "cut": {"events": data(400, 12), "share": 1, "preselection": cut, **sample},
        "whole": {"events": DETECTOR.sample(12, seed=7, mass=3.0), "share": 1, "background_index": 0, "mu_b": 0.1},
    }
    result = ph.combine(channels, detector=DETECTOR, mass=3.0, toys=2000, tilts=[])
    efficiency = cut.passes(DETECTOR.sample(9000, mass=3.0)).mean()
    assert result._at_the_signal("cut")["share"] == pytest.approx(efficiency / (1 + efficiency), abs=0.01)
    assert result.signal_yield["interval_68"][0] < 24 < result.signal_yield["interval_68"][1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mu_b": 3}, "no longer hold"),
        ({"background_index": -1}, "no longer hold"),
        ({"background_events": ROWS[:100]}, "leaves .* effective rows.*efficiency above 0.70"),
        ({"background_events": {"measured": [1.0], "flight": [1.0], "noise": [1.0]}}, "isolation"),
    ],
)
def test_a_hunt_that_the_cut_would_make_wrong_is_refused(cut, options, message):
    with pytest.raises(ph.InputError, match=message):
        ph.analyse(data(10, 0), DETECTOR, preselection=cut, **options)


@pytest.mark.parametrize(
    ("experiment", "background", "message"),
    [("preselection", None, "background.events"), ("preselection", ROWS[:60], "needs 100"), ("nre", ROWS, "only")],
)
def test_a_training_without_a_fitting_sample_is_refused(experiment, background, message):
    with pytest.raises(ph.InputError, match=message):
        ph.train(experiment, DETECTOR, background=background)


class Linear(nn.Linear):
    def __init__(self, inputs):
        super().__init__(inputs, 1)


def test_a_network_of_ones_own_trains_and_its_file_keeps_the_rows():
    model = ph.train("preselection", DETECTOR, ["debug=quick"], network=Linear, background=ROWS)
    model.save("linear.safetensors")
    again = ph.load_model("linear.safetensors", DETECTOR, trust=[Linear])
    assert (
        again.size == 11 and again.cut == model.cut and len(again.used_rows.keys) == pytest.approx(len(ROWS) / 2, 0.05)
    )


@pytest.mark.slow
def test_the_command_trains_and_its_advice_hunts_for_couplings(cli):
    """The background decays late, and the cut's efficiency depends on the lifetime."""
    ship = ph.load_simulator("ship")
    ph.write_events("late.csv", ship.sample(1500, ctau_over_mass=0.06), ship)
    ph.write_events(
        "data.csv", np.vstack([ship.sample(8, seed=1, ctau_over_mass=0.06), ship.sample(6, mass=1.0)]), ship
    )
    done = cli("train", *QUICK, "experiment=preselection", "detector=ship", "background.events=late.csv", "mu_b=8")
    assert {"roc.png", "efficiency.png"} <= {path.name for path in done.folder.iterdir()}
    advice = shlex.split(done.out.partition("Use it: ")[2].splitlines()[0].replace("=FILE", "=data.csv"))
    folder = cli(*advice[1:], "toys.count=500", "mass=1", "protons=6e20").folder
    result = json.loads((folder / "result.json").read_text())
    rows = read_rows(folder / "selection.csv")
    assert result["preselection"]["kept"] == sum(row["preselected"] == "True" for row in rows) < len(rows)
    assert any("depending on its ctau_over_mass" in warning for warning in result["warnings"]) and result["exclusion"]


@pytest.mark.slow
def test_the_cut_is_chosen_for_what_it_adds_to_the_mass():
    rng = np.random.default_rng(4)
    alike = trained(detector_of(Tagged(0)), *sample_of(Tagged(0), 5000, "sliced", 400, rng), "mu_b=weights")
    best = trained(DETECTOR, ROWS, WEIGHTS, "mu_b=weights")
    assert not alike.cuts and 0.5 < best.efficiency < 0.9 and best.info["cut"]["gain"] > 2
    options = {"background_events": ROWS[:600], "toys": 1000}
    with_it, without = (
        ph.analyse(data(20, 5), detector_of(Tagged(0)), preselection=one, **options) for one in (alike, None)
    )
    assert with_it.p_value == without.p_value
