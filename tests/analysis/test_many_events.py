"""The scan and the formula for many events, and backgrounds that do not fit."""

import json

import numpy as np
import pytest
from conftest import p_value
from rates import assert_few_alarms

import paramhunt as ph
from benchmarks.informed_fit import InformedFit
from benchmarks.spectra import EDGES, SMOOTH
from paramhunt.analysis.excesses import Excesses
from paramhunt.analysis.hunt import Hunt
from paramhunt.api import make_plan

FITTED = {"background_shape": "smooth"}
HIGGS = SMOOTH["higgs"]


@pytest.mark.slow
def test_the_local_scan_is_nearly_that_of_an_informed_fit():
    fit, ours, informed = InformedFit(HIGGS), [], []
    for seed in range(10):
        events = HIGGS.sample(8000, seed, 200, 125)
        result = ph.analyse(events, HIGGS.detector, **FITTED)
        ours.append(result.local["best_significance"])
        informed.append(fit.local(fit.counts(events)).max())
    assert np.mean(ours) == pytest.approx(np.mean(informed), abs=0.3)
    local = json.loads(json.dumps(result.to_dict(), allow_nan=False))["local"]
    assert local["best_mass"] == local["mass"][np.argmax(local["significance"])] == pytest.approx(125, abs=2)
    assert result.significance < local["best_significance"] and result.background_problem is None
    assert result.settings["calibration"] == "asymptotic" and f"{ours[-1]:.2f} sigma at" in result.summary()
    assert len(result.plot("spectrum").axes[0].child_axes) == 1


@pytest.mark.slow
def test_toys_on_request_agree_with_the_formula():
    events = HIGGS.sample(2000, 3, 45, 130)
    formula, toys = (
        ph.analyse(events, HIGGS.detector, calibration=way, toys=300, **FITTED) for way in ("auto", "toys")
    )
    assert toys.settings["calibration"] == "toys" and 0.02 < formula.p_value < 0.5
    assert toys.p_value == pytest.approx(formula.p_value, rel=0.4)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "n", "mu_b"), [("higgs", 10_000, 10_000), ("dijet", 100, None)])
def test_false_alarms_of_the_formula(name, n, mu_b):
    plan, sizes = make_plan(SMOOTH[name].detector, mu_b=mu_b, **FITTED), np.random.default_rng(0).poisson(n, 450)
    p = np.array([p_value(plan, SMOOTH[name].sample(size, seed)) for seed, size in enumerate(sizes)])
    assert_few_alarms(p)
    assert np.mean(p < 0.05) > 0.01


@pytest.mark.parametrize(("name", "places"), [("endpoint", [5.291]), ("step", [125]), ("blinded", [120, 130])])
@pytest.mark.slow
def test_an_edge_is_no_discovery(name, places):
    spectrum = EDGES[name]
    every = (ph.analyse(spectrum.sample(5000, seed), spectrum.detector, **FITTED) for seed in range(10))
    result = next(result for result in every if result.significance > 3)
    problem, first = result.background_problem, result.summary().splitlines()[0]
    assert problem["kind"] == "edge" and np.abs(np.subtract(places, problem["mass"])).min() < 3 * spectrum.resolution
    assert first.startswith("No verdict") and problem["text"] in first and "discovery" not in result.summary()


@pytest.mark.slow
def test_true_signals_are_no_edges():
    plan = make_plan(HIGGS.detector, **FITTED)
    every = [Hunt.of(plan.requested_setup, HIGGS.sample(5000, seed, 160, 110 + seed)) for seed in range(0, 45, 5)]
    assert not any(hunt.problem(Excesses(hunt).edge) for hunt in every)


@pytest.mark.parametrize(
    ("step", "offset", "is_coarse"), [(1, 0, True), (1, 0.5, True), (0.5, 0, False), (0.4, 0.2, False)]
)
def test_rounded_values_are_a_problem_only_if_coarse_and_never_duplicates(step, offset, is_coarse):
    detector = ph.load_simulator("peak", ["range=[0,100]", "resolution=0.25", "relative=false"])
    values = offset + step * np.random.default_rng(0).integers(0, int(100 / step), 2000)
    result = ph.analyse(values, detector, **FITTED)
    assert result.duplicates == [] and not result.has_excess
    assert (result.background_problem or {}).get("kind") == ("rounding" if is_coarse else None)


def test_a_control_sample_of_mass_sidebands_is_a_problem():
    events, control = HIGGS.sample(300, 1), HIGGS.sample(1500, 2)
    whole, sidebands = (
        ph.analyse(events, HIGGS.detector, background_events=sample, toys=200)
        for sample in (control, control[np.abs(control[:, 0] - 125) > 6])
    )
    assert whole.background_problem is None and sidebands.background_problem["kind"] == "control_range"
    assert sidebands.background_problem["mass"] == pytest.approx(125, abs=3) and not sidebands.has_excess
