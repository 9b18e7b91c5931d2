"""Several trainings as one model."""

import json
import shlex
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import KNOWN_SHAPE, QUICK, ROOT, read_rows

import paramhunt as ph
from benchmarks.tagged import Tagged, detector_of
from paramhunt.report.cautions import _of_ensemble

DETECTOR = detector_of(Tagged())
EVENTS = ph.read_events(ROOT / "examples/candidates.csv")


def members(kind, detector="poor", search=None, *overrides):
    return [ph.train(kind, detector, ["debug=quick", f"seed={seed}", *overrides], search=search) for seed in range(2)]


def saved_again(model):
    model.save("ensemble.safetensors")
    again = ph.load_model("ensemble.safetensors")
    assert again.digest == model.digest
    return again


def test_the_posterior_is_the_mean_of_the_members_also_with_the_second_parameter():
    each = members("sharp")
    ensemble, grid = saved_again(ph.load_model(each)), each[0].grid[::100]
    for density in (lambda model: model.log_posterior(EVENTS), lambda model: model.log_joint(EVENTS, grid)):
        mean = np.mean([np.exp(density(member)) for member in each], axis=0)
        np.testing.assert_allclose(np.exp(density(ensemble)), mean, rtol=2e-3, atol=1e-6)
    assert [member.digest for member in ensemble.members] == [member.digest for member in each]
    epo = saved_again(ph.train("epo", "poor", ["debug=quick", "posterior=ensemble.safetensors"]))
    assert len(epo.posterior.members) == 2


@pytest.mark.parametrize("kind", ["nre", "sharp"])
def test_the_likelihood_in_two_parameters_is_the_mean_of_the_members(kind):
    each = members(kind, "poor", ["ctau_over_mass", "mass"])
    ensemble, space = ph.load_model(each), each[0].space_of(100)
    mean = np.mean([np.exp(member.log_likelihood_in(EVENTS, space)) for member in each], axis=0)
    np.testing.assert_allclose(np.exp(ensemble.log_likelihood_in(EVENTS, space)), mean, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("kind", ["eco", "epo"])
def test_a_pairs_score_is_the_mean_of_the_members(kind):
    each = members(kind)
    mean = np.mean([member.compatibility(EVENTS) for member in each], axis=0)
    np.testing.assert_allclose(saved_again(ph.load_model(each)).compatibility(EVENTS), mean, atol=1e-5)


def test_a_hunt_gives_each_members_own_verdict_and_widens_the_interval_by_their_spread():
    each, events = members("sharp", DETECTOR, None, "model.grid_points=201"), DETECTOR.sample(30, mass=3.0)
    result, alone = (
        ph.analyse(events, DETECTOR, model=each, **KNOWN_SHAPE),
        [ph.analyse(events, DETECTOR, model=one, **KNOWN_SHAPE) for one in each],
    )
    assert [(found["significance"], found["mass"]) for found in result.ensemble] == [
        (one.verdict.significance, one.mass["median"]) for one in alone
    ]
    spread = np.std([one.mass["median"] for one in alone], ddof=1)
    assert result.mass_error["systematic"] > 0.3 * spread > 0 and alone[0].ensemble is None
    assert np.ptp(result.mass["interval_68"]) / 2 == pytest.approx(np.hypot(*result.mass_error.values()), rel=0.1)


@pytest.mark.parametrize(("error", "warns"), [(1e-4, True), (5e-4, False)])
def test_members_on_both_sides_of_the_threshold_warn_beyond_the_toys_error(error, warns):
    found = [{"p_value": p, "p_value_error": error, "p_value_is_bound": False} for p in (0.001, 0.002)]
    assert len(list(_of_ensemble(SimpleNamespace(ensemble=found)))) == warns


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (("nre", "poor"), "kind: shipped poor-sharp has sharp, and shipped poor-nre has nre"),
        (("sharp", "good"), "detector: .* has poor, and .* has good"),
        (("sharp", "poor"), "poor-sharp stands twice"),
    ],
)
def test_members_that_do_not_belong_together_are_refused_by_name(second, message):
    with pytest.raises(ph.InputError, match=message):
        ph.load_model([ph.load_model("sharp", "poor"), ph.load_model(*second)])


def test_members_of_different_searches_are_refused_by_name():
    joint = ph.load_model("sharp", "ship", search=["mass", "ctau_over_mass"])
    with pytest.raises(ph.InputError, match=r"search: .*search=\[mass\], and .*search=\[mass,ctau_over_mass\]"):
        ph.load_model([ph.load_model("sharp", "ship"), joint])


@pytest.mark.slow
def test_a_sweep_over_seeds_gives_the_spread_and_a_command_for_its_ensemble(cli):
    done = cli("train", *QUICK, "experiment=eco", "sweep=seeds", "seed=0,1,2", "hydra.sweep.dir=my seeds")
    table = done.out.partition("Over 3 seeds:")[2]
    losses = [float(row["val_loss"]) for row in read_rows("my seeds/sweep.csv")]
    _, mean, spread = next(line for line in table.splitlines() if line.startswith("val_loss")).split()
    assert [float(mean), float(spread)] == pytest.approx([np.mean(losses), np.std(losses, ddof=1)], rel=1e-3)
    assert "best" not in done.out.rpartition("status")[2].replace("best_epoch", "").lower()
    advice = shlex.split(table.partition("Use it: ")[2].splitlines()[0])[1:]
    advice[advice.index("events=FILE")] = f"events={ROOT / 'examples/candidates.csv'}"
    for choice in ([], ["model=[my seeds/0,my seeds/2]"]):
        hunt = cli(*advice, "toys.count=200", *choice)
        assert len(json.loads((hunt.folder / "result.json").read_text())["ensemble"]) == 3 - len(choice)
        assert "members give" in hunt.out
    study = cli("evaluate", "study=roc", *QUICK, "methods=[eco]", "study.trainings=2", "+models.all=my seeds")
    assert "auc_spread/eco" in study.out and "auc/all" in study.out
