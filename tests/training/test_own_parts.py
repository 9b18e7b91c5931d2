"""Networks, losses, optimisers and callbacks of a user's."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from conftest import FEWEST, QUICK, ROOT, read_rows
from torch import nn

import paramhunt as ph
from paramhunt.runs.ranking import leaders
from paramhunt.training.recipe import Recipe

MINE = """
import lightning, torch
from paramhunt.data.pairs import PairData

class Pairs(torch.nn.Module):
    def __init__(self, inputs, units):
        super().__init__()
        self.dense = torch.nn.Sequential(torch.nn.Linear(inputs, units), torch.nn.Tanh(), torch.nn.Linear(units, 1))
    def forward(self, first, second):
        return self.dense((first - second).abs())

class Data(PairData):
    def __init__(self, *arguments, mark):
        super().__init__(*arguments)
        open(mark, "w").close()

class Stop(lightning.Callback):
    def on_train_epoch_start(self, trainer, module):
        if trainer.current_epoch == 1 and not __import__("os").path.exists("stopped"):
            open("stopped", "w").close()
            raise KeyboardInterrupt
"""
OWN = ("train", *QUICK, "experiment=eco", "model.network._target_=mine.Pairs")


@pytest.fixture(autouse=True)
def mine(monkeypatch):
    Path("mine.py").write_text(MINE)
    monkeypatch.setattr(sys, "path", sys.path[:])
    yield
    for name in ("mine", "own_network"):
        sys.modules.pop(name, None)


@pytest.fixture(scope="module")
def events():
    return ph.read_events(ROOT / "examples/candidates.csv")


class Ratio(nn.Module):
    def __init__(self, inputs, parameters, width=16):
        super().__init__()
        self.dense = nn.Sequential(nn.Linear(inputs + parameters, width), nn.SiLU(), nn.Linear(width, 1))

    def forward(self, inputs, parameters):
        return self.dense(torch.cat([inputs, parameters], dim=1))[:, 0]


def test_a_file_imports_its_class_only_if_that_is_trusted(cli, events):
    done = cli(*OWN)
    assert "with 769 weights" in done.out and "'trust=[mine.Pairs]'" in done.out.partition("Use it:")[2]
    del sys.modules["mine"]
    with pytest.raises(ph.InputError, match=r"give trust=\[mine\.Pairs\]"):
        ph.load_model(done.folder)
    assert "mine" not in sys.modules
    assert ph.analyse(events, method="eco", model=done.folder, trust=["mine.Pairs"], **FEWEST).n_events == 7


def test_a_class_from_a_notebook_trains_saves_and_hunts(events):
    model = ph.train("nre", "poor", ["debug=quick", "+model.network.width=8"], network=Ratio, store="store")
    model.save("ratio.safetensors")
    again = ph.load_model("ratio.safetensors", trust=[Ratio])
    np.testing.assert_array_equal(again.log_posterior(events), model.log_posterior(events))
    direct = again.network(again.inputs(events), torch.full((7,), again.grid[50], dtype=torch.float32))
    np.testing.assert_allclose(again.log_likelihood(events, again.grid)[:, 50], direct.detach(), atol=1e-5)
    assert again.size == 8 * 11 + 8 + 9 and ph.analyse(events, model=again, **FEWEST).mass


def test_the_function_and_the_command_give_the_same_weights(cli):
    import paramhunt.train  # noqa: F401  It then stands in the function's place.

    stored = ph.load_model(cli("train", *QUICK, "experiment=sharp", "threads=1").folder)
    assert ph.train("sharp", overrides=["debug=quick"]).digest == stored.digest


@pytest.mark.parametrize(
    ("forward", "message"),
    [(lambda _, a, b: a, "shape"), (lambda _, a: a, "positional"), (lambda _, a, b: a[:, 0] / 0, "not finite")],
)
def test_a_network_is_checked_before_its_training(forward, message):
    broken = type(
        "Broken", (nn.Linear,), {"__init__": lambda self, k: nn.Linear.__init__(self, k, 1), "forward": forward}
    )
    with pytest.raises(ph.InputError, match=f"Broken fails.*{message}.*logit"):
        ph.train("eco", overrides=["debug=quick"], network=broken)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda self, inputs: nn.functional.dropout(inputs), "random in evaluation mode"),
        (lambda self, inputs: inputs - inputs.mean(dim=0), "mixes the events"),
        (lambda self, inputs: inputs + self.shift, "register_buffer"),
    ],
)
def test_a_network_that_would_not_repeat_its_numbers_is_refused(change, message):
    class Changed(Ratio):
        def __init__(self, inputs, parameters):
            super().__init__(inputs, parameters)
            self.shift = torch.randn(inputs)

        def forward(self, inputs, parameters):
            return super().forward(change(self, inputs), parameters)

    with pytest.raises(ph.InputError, match=message):
        ph.train("nre", overrides=["debug=quick"], network=Changed)


def test_the_twin_trains_in_a_debug_run_also_with_another_network(cli):
    assert "eco_twin for the" in cli("train", *QUICK, "experiment=eco_twin").out
    assert "mine.Pairs" in cli("train", *QUICK, "experiment=eco_twin", "model.network._target_=mine.Pairs").out


def test_own_parts_resume_and_are_reused_until_their_code_changes(cli):
    parts = ("data._target_=mine.Data", "+data.mark=marked", "+callbacks.stop._target_=mine.Stop", "reuse=true")
    parts += (
        "model.optimiser._target_=torch.optim.SGD",
        "+model.optimiser.momentum=0.9",
        "model.optimiser.schedule=cosine",
    )
    assert cli(*OWN, *parts, ok=False).error == 130 and Path("marked").exists()
    resumed = cli(*OWN, *parts)
    rates = [float(row["learning_rate"]) for row in read_rows(resumed.folder / "metrics.csv")]
    assert "Resuming after epoch 1" in resumed.out and "finished before" in cli(*OWN, *parts).out
    assert rates == pytest.approx(2.4e-3 * (1 + np.cos(np.pi * np.array([16, 32]) / 52)) / 2, rel=1e-3)
    Path("mine.py").write_text(MINE.replace("Tanh", "Softplus"))
    assert "finished before" not in cli(*OWN, *parts).out


def test_our_own_targets_leave_a_recipe_as_it_was():
    recipe = Recipe.default("epo")
    assert "_target_" not in json.dumps(recipe.to_dict()) and Recipe.from_config(recipe.to_config()) == recipe
    assert Recipe.default("nre", overrides=["model=sharp"]).data_module == {}


def test_a_training_starts_from_a_shipped_model(cli):
    arguments = ("train", *QUICK, "experiment=sharp", "detector.resolution.angle=0.013", "start_from=shipped")
    metrics = json.loads((cli(*arguments, "model.optimiser.learning_rate=1e-5").folder / "metrics.json").read_text())
    assert metrics["test_log_posterior"] > 1.5 and metrics["test_mean_z"] > 2
    assert "do not fit this network" in cli(*arguments, "model.network.units=8", ok=False).error


def test_eco_trains_no_posterior_and_epo_announces_its_own(cli):
    eco, epo = (
        cli("train", *QUICK, f"experiment={kind}", "detector.resolution.angle=0.02").out for kind in ("eco", "epo")
    )
    assert "Training nre" not in eco and "also needs a model for the mass" in eco
    assert re.search("first needs a model nre.*trainer.max_epochs=", epo)


@pytest.mark.parametrize(("values", "expected"), [((2.0, 2.3, 1.0), ["1"]), ((2.0, 2.1, 1.0), ["1", "0"])])
def test_a_job_leads_only_by_more_than_the_errors(values, expected):
    metrics = ({"z": value, "z_error": 0.1} for value in values)
    records = {
        str(job): {"objective": "z", "maximise": True, "metrics": job_metrics}
        for job, job_metrics in enumerate(metrics)
    }
    assert leaders(records) == {"z": expected}


@pytest.mark.slow
def test_a_sweep_is_ranked_by_the_figure_that_is_named(cli):
    done = cli(
        "train", *QUICK, "-m", "experiment=eco", "model.optimiser.learning_rate=1e-7,3e-2", "objective=test_auc/4"
    )
    assert "Best by test_auc/4: job 1" in done.out
    assert "Did you mean test_mean_z" in cli("train", *QUICK, "experiment=eco", "objective=mean_z", ok=False).error


def test_tensorboard_gets_the_curves(cli):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    folder = cli("train", "debug=quick", "logger=tensorboard").folder
    curve = EventAccumulator(str(folder / "tensorboard")).Reload().Scalars("val_loss")
    assert [point.value for point in curve] == pytest.approx(
        [float(row["val_loss"]) for row in read_rows(folder / "metrics.csv")]
    )


def test_the_twin_scores_pairs_nearly_as_well_as_the_overlap(cli):
    folder = cli("evaluate", "study=roc", "methods=[eco,eco_twin]", "logger=csv", "toys.count=2000").folder
    areas = {row["method"]: float(row["auc"]) for row in read_rows(folder / "roc.csv") if row["mass"] == "1.0"}
    assert areas["eco"] + 0.03 < areas["eco_twin"] == pytest.approx(areas["overlap"], abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("study", ["statistic", "threshold", "coverage", "scaling", "examples", "false_alarm"])
def test_a_study_holds_several_named_models(cli, study):
    cli(*OWN, "model.name=pairs")
    ph.train("nre", overrides=["debug=quick"], network=Ratio).save("ratio.safetensors")
    keys = "methods=[pairs,likelihood_nre]", "+models.ratio=ratio.safetensors", f"trust=[mine.Pairs,{__name__}.Ratio]"
    small = {"coverage": ["study.map_sizes=[]"], "false_alarm": ["study.sizes=[]", "study.mixes=[]", "study.tilts=[0]"]}
    small |= {"threshold": ["study.mu_b=[2]", "study.mu_s=[2]"], "examples": ["study.tries=1"]}
    folder = cli("evaluate", f"study={study}", *QUICK, *keys, *small.get(study, [])).folder
    assert len({row["method"] for row in read_rows(folder / f"{study}.csv")} & {"ratio", "nre", "likelihood_nre"}) >= 2
