import re
from pathlib import Path

import numpy as np
import pytest
from conftest import QUICK, ROOT

import paramhunt as ph
from paramhunt.physics.tabulated import TableSimulator
from paramhunt.stats import intervals
from paramhunt.training.find_or_train import train_model
from paramhunt.training.recipe import Recipe

OWN = ("--config-dir", ROOT / "examples/conf", "detector=ionisation")
SHORT = ["data.batch_size=512", "data.sample_size=64000", "data.pool_size=16384", "data.pool_steps=50",
         "data.validation_pool_size=4096", "trainer.max_epochs=8", "model.optimiser.schedule=one_cycle",
         "model.optimiser.learning_rate=0.01"]  # fmt: skip


@pytest.fixture(scope="module")
def ionisation():
    return ph.load_simulator("ionisation", config_dir=ROOT / "examples/conf")


@pytest.mark.slow
def test_learnt_posteriors_and_pair_scores_approach_the_exact_ones(ionisation, tmp_path):
    models = {}
    for kind in ("nre", "sharp", "eco", "epo"):
        posterior = models["sharp"] if kind == "epo" else None
        models[kind] = train_model(Recipe.default(kind, overrides=SHORT), ionisation, tmp_path, posterior)[0]
    events = ionisation.sample(200, seed=1)
    for kind, tolerance in (("nre", 0.03), ("sharp", 0.01)):
        grid = models[kind].grid
        exact = ionisation.simulator.exact_log_posterior(events, grid)
        divergence = np.trapezoid(np.exp(exact) * (exact - models[kind].log_posterior(events)), grid)
        assert 0 <= divergence.mean() < tolerance
    odds = 2 * (np.exp(exact) * intervals.weights(grid)) @ np.exp(exact).T  # the prior's density is 1/2
    close = (odds > 0.05) & ~np.eye(200, dtype=bool)
    for kind in ("eco", "epo"):
        error = abs(models[kind].compatibility(events) - odds / (1 + odds))
        assert error[close].mean() < 0.05 and error[odds <= 0.05].mean() < 0.01


@pytest.mark.slow
def test_every_study_runs_on_another_simulator(cli, monkeypatch):
    monkeypatch.setattr("paramhunt.runs.evaluate._FORMATS", ("png",))
    small = [
        "study.parts.sensitivity.step=2",
        "study.parts.examples.tries=1",
        "study.parts.false_alarm.tilts=[0,1]",
        "study.parts.threshold.mu_b=[2]",
    ]
    done = cli("evaluate", *OWN, "study=paper", "methods=[likelihood]", "train_missing=true", *small, *QUICK)
    page = (done.folder / "report.html").read_text(encoding="utf-8")
    assert 'id="coverage"' in page and 'id="published"' not in page


@pytest.mark.slow
def test_a_file_of_simulated_events_trains_and_calibrates(cli, poor):
    cli("simulate", "n_events=60000", "out=geant.npy")
    table = ("detector=table", "detector.file=geant.npy")
    detector = ph.load_simulator("table", ["file=geant.npy"])
    asked = np.repeat(detector.draw(2000, 0), 4, axis=0)
    train, validation, test = (detector.simulate(asked, 0, split)[:, 0] for split in ("train", "validation", "test"))
    assert not set(train) & set(test) and not set(train) & set(validation) and not set(test) & set(validation)
    assert all(len(set(group)) == 4 for group in train.reshape(-1, 4))

    trained = cli(
        "train", "experiment=sharp", *table, "logger=csv", "test_events=4000", *SHORT[:5], "trainer.max_epochs=3"
    )
    assert float(re.search(r"test_log_posterior +(\S+)", trained.out)[1]) > 1.75
    events = ph.read_events(ROOT / "examples/candidates.csv")
    from_file, simulated = (ph.analyse(events, d, toys=8000, blocks=4) for d in (detector, poor))
    assert from_file.significance == pytest.approx(simulated.significance, abs=0.3)
    assert from_file.selected == simulated.selected and from_file.upper_limit["observed"]

    cli("simulate", "n_events=3000", "mass=1", "out=point.npy")
    with pytest.raises(ph.InputError, match="has only mass=1"):
        ph.load_simulator("table", ["file=point.npy"])


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("_target_: nowhere.Thing\nname: mine", "Cannot make the simulator nowhere.Thing"),
        ("_target_: builtins.dict\nname: mine", "has no `parameters`"),
        ("name: mine", "`_target_`"),
    ],
)
def test_a_broken_simulator_config_is_explained(config, message):
    Path("conf/detector").mkdir(parents=True)
    Path("conf/detector/mine.yaml").write_text(config)
    with pytest.raises(ph.InputError, match=message):
        ph.load_simulator("mine", config_dir="conf")


def test_the_weights_of_a_file_of_simulated_events_are_honoured():
    rng = np.random.default_rng(0)
    mass, x = 10 ** rng.uniform(0, 1, 40_000), rng.random(40_000)
    np.savez("weighted.npz", mass=mass, x=x, weight=x / mass**8)
    simulator = TableSimulator("weighted.npz", ["x"], ph.Parameter("mass", 1, 10))
    for low, high in ((1, 2), (5, 10)):
        assert simulator.simulate(np.geomspace(low, high, 3000)[:, None], 0).mean() == pytest.approx(2 / 3, abs=0.025)


def test_the_weights_of_mesons_are_honoured(poor):
    mesons = poor.simulator.mesons[:4000]
    columns = {"id": np.full(4000, 511), **dict(zip(("px", "py", "pz"), mesons.T, strict=True))}
    np.savez("plain.npz", **columns)
    np.savez("weighted.npz", **columns, weight=mesons[:, 2])
    plain, weighted = (ph.load_simulator("poor", [f"production.mesons={name}.npz"]) for name in ("plain", "weighted"))
    assert weighted.simulator.mesons[:, 2].mean() == pytest.approx(
        np.average(mesons[:, 2], weights=mesons[:, 2]), rel=1e-3
    )
    assert weighted.identity.keys() - plain.identity.keys() == {"weights"}
    assert weighted.sample(2000)[:, 0].mean() > 1.05 * plain.sample(2000)[:, 0].mean()
