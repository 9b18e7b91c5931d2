"""What people know from Lightning, Hydra and torch works here too."""

import json
import re
import sys
from importlib import import_module, reload
from pathlib import Path

import numpy as np
import pytest
import torch
from conftest import QUICK, ROOT, read_rows
from lightning.pytorch import Callback
from lightning.pytorch.loggers import Logger
from offline_runs import offline_run
from safetensors import safe_open
from safetensors.torch import load_file, save_file
from torch import nn

import paramhunt as ph
from benchmarks.tagged import Tagged, detector_of
from paramhunt.models.lightning_modules import NREModule
from paramhunt.models.saving import checksum

DETECTOR = detector_of(Tagged())
EVENTS = DETECTOR.sample(4)
CALLBACKS = "lightning.pytorch.callbacks"
PLATEAU = "model.optimiser.schedule={_target_:torch.optim.lr_scheduler.ReduceLROnPlateau,patience:0,threshold:0.9}"


def train(*overrides, kind="nre", **options):
    return ph.train(kind, DETECTOR, ["debug=quick", *overrides], **options)


class Ratio(nn.Module):
    def __init__(self, inputs, parameters, activation=None):
        super().__init__()
        layers = nn.Linear(inputs + parameters, 16), activation or nn.SiLU(), nn.Dropout(0.1), nn.Linear(16, 1)
        self.dense = nn.Sequential(*layers)

    def forward(self, inputs, parameters):
        return self.dense(torch.cat([inputs, parameters], dim=1))[:, 0]


class Stop(Callback):
    at = None

    def on_train_epoch_start(self, trainer, module):
        if trainer.current_epoch == Stop.at:
            Stop.at = None
            raise InterruptedError


def interrupted(epoch, *overrides, **options):
    Stop.at = epoch
    with pytest.raises(InterruptedError):
        train(*overrides, **options)


STOP = f"+callbacks.stop._target_={__name__}.Stop"


class Logging(NREModule):
    def training_step(self, batch):
        self.log("mine", float(self.global_step))
        return super().training_step(batch)


class Memory(Logger):
    name, version, rows = "memory", 0, []

    def __init__(self, mark):
        super().__init__()
        self.rows[:] = [{"mark": mark}]

    def log_hyperparams(self, params):
        self.rows.append({"seed": params["seed"]})

    def log_metrics(self, metrics, step=None):
        self.rows.append(dict(metrics))


@pytest.mark.parametrize("logger", ["csv", "wandb"])
def test_a_users_log_and_callbacks_reach_the_logger_and_the_runs_folder(cli, logger):
    arguments = [
        f"+callbacks.{name}._target_={CALLBACKS}.{name}" for name in ("LearningRateMonitor", "ModelCheckpoint")
    ]
    arguments += [f"+callbacks.stop={{_target_:{CALLBACKS}.EarlyStopping,monitor:val_loss,patience:1,min_delta:9}}"]
    arguments += [f"model.module._target_={__name__}.Logging", "trainer.max_epochs=5"]
    folder = cli("train", "debug=quick", f"logger={logger}", *arguments).folder
    rows = offline_run(folder).history if logger == "wandb" else read_rows(*folder.glob("lightning_logs/*/metrics.csv"))
    for name in ("mine", "lr-Adam", "train_loss_step", "learning_rate_step"):
        assert len([row for row in rows if row.get(name, "") != ""]) >= 8, name
    assert len(read_rows(folder / "metrics.csv")) == 2 and len(list(folder.rglob("*.ckpt"))) == 1
    assert {path.name for path in Path().iterdir() if not path.name.startswith(".")} == {"outputs"}


def test_any_logger_plugs_in(cli):
    cli("train", *QUICK, f"logger._target_={__name__}.Memory", "+logger.mark=here")
    keys = [key for row in Memory.rows for key in row]
    assert Memory.rows[:2] == [{"mark": "here"}, {"seed": 0}] and keys.count("val_loss") == 2
    assert "summary/test_mean_z" in keys
    assert "unexpected keyword" in cli("train", *QUICK, "+logger.mark=here", ok=False).error


def test_nested_targets_are_built_and_those_of_a_file_need_trust():
    nested = "+model.network.activation={_target_:torch.nn.LeakyReLU,negative_slope:0.3}"
    train(nested, "+model.optimiser._partial_=true", network=Ratio).save("model.safetensors")
    assert ph.load_model("model.safetensors", DETECTOR, trust=[Ratio]).network.own.dense[1].negative_slope == 0.3
    with safe_open("model.safetensors", "pt") as file:
        header, tensors = json.loads(file.metadata()["paramhunt"]), load_file("model.safetensors")
    header["model"]["network"]["activation"] = {"_target_": "os.mkdir", "path": "sprung"}
    header["checksum"] = checksum(header["model"], tensors)
    save_file(tensors, "changed.safetensors", {"paramhunt": json.dumps(header)})
    with pytest.raises(ph.InputError, match=r"trust=\[.*os\.mkdir"):
        ph.load_model("changed.safetensors", DETECTOR, trust=[Ratio])
    assert not Path("sprung").exists()


def test_a_partial_is_handed_on_unbuilt():
    class Made(Ratio):
        def __init__(self, inputs, parameters, make):
            super().__init__(inputs, parameters, make(0.2))

    model = train("+model.network.make={_target_:torch.nn.LeakyReLU,_partial_:true}", network=Made)
    assert model.network.own.dense[1].negative_slope == 0.2


@pytest.mark.parametrize(("detector", "search"), [(DETECTOR, None), ("poor", ["mass", "ctau_over_mass"])])
def test_a_flow_is_a_normalised_posterior(monkeypatch, detector, search):
    monkeypatch.syspath_prepend(ROOT / "examples")
    options = {"network": import_module("zuko_flow").Flow, "search": search}
    model = ph.train("sharp", detector, ["debug=quick", "model.network.units=16", "model.grid_points=201"], **options)
    space, events = model.search_space, model.detector.sample(5)
    np.testing.assert_allclose(np.exp(model.log_posterior_in(events, space)) @ space.weights, 1, rtol=1e-3)
    prior = -np.log(space.weights.sum()) if search is None else 0.0
    assert -model.info["validation"]["val_loss"] > prior - 0.1 * len(space.shape)


def test_a_step_reads_one_number_from_the_device_and_no_gpu_is_started(monkeypatch):
    reads = []

    class Count(Callback):
        def on_train_batch_start(self, *_):
            reads.append(0)

    def counted(method):
        def read(tensor):
            if reads and sys._getframe(1).f_globals["__name__"].startswith("paramhunt"):
                reads[-1] += 1
            return method(tensor)

        return read

    for name in ("__float__", "__bool__", "item"):
        monkeypatch.setattr(torch.Tensor, name, counted(getattr(torch.Tensor, name)))
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "get_rng_state", lambda *_: pytest.fail("CUDA was started"))
    monkeypatch.setattr(torch.cuda, "is_current_stream_capturing", lambda: pytest.fail("CUDA was started"))
    train(f"+callbacks.count._target_='{__name__}.{Count.__qualname__}'", network=Ratio, trust=[Count])
    assert reads[:15] == [1] * 15


def test_an_edited_helper_warns_and_is_trained_anew(monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(Path.cwd())
    Path("blocks.py").write_text("from torch.nn import ReLU as Activation")

    class Edited(Ratio):
        def __init__(self, inputs, parameters):
            super().__init__(inputs, parameters, import_module("blocks").Activation())

    before = train("reuse=true", network=Edited)
    before.save("before.safetensors")
    assert train("reuse=true", network=Edited).digest == before.digest
    interrupted(1, STOP, network=Edited)
    Path("blocks.py").write_text("from torch.nn import Sigmoid as Activation")
    reload(import_module("blocks"))
    assert "code behind" in ph.load_model("before.safetensors", DETECTOR, trust=[Edited]).notes[0]
    right = train(network=Edited, store="other").log_posterior(EVENTS)
    for again in (train("reuse=true", network=Edited), train(STOP, network=Edited)):
        np.testing.assert_array_equal(again.log_posterior(EVENTS), right)
    del sys.modules["blocks"]


def test_an_edit_in_a_running_notebook_shows_in_the_next_hunt(monkeypatch):
    model = train(network=Ratio)
    monkeypatch.setattr(nn.functional, "silu", lambda inputs, inplace: inputs.tanh())
    for given in (model, model.source):
        assert "code behind" in ph.analyse(EVENTS, DETECTOR, model=given, trust=[Ratio]).plan.method.posterior.notes[0]
    monkeypatch.undo()
    assert not ph.analyse(EVENTS, DETECTOR, model=model.source, trust=[Ratio]).plan.method.posterior.notes


def test_a_density_that_is_not_normalised_is_refused():
    with pytest.raises(ph.InputError, match="adds up to 3"):
        train(kind="sharp", network=type("Flat", (Ratio,), {"forward": lambda *given: 0.01 * Ratio.forward(*given)}))


def test_frozen_weights_and_layers_in_evaluation_mode_stay():
    class Frozen(Ratio):
        def __init__(self, inputs, parameters):
            super().__init__(inputs, parameters, nn.Sequential(nn.Linear(16, 16), nn.BatchNorm1d(16)))
            self.dense[1][0].weight.data = 8 * torch.eye(16)
            self.dense[1].requires_grad_(False).eval()

    linear, norm = train(network=Frozen).network.own.dense[1]
    assert torch.equal(linear.weight, 8 * torch.eye(16)) and (norm.running_var == 1).all()


@pytest.mark.parametrize("more", [[], [PLATEAU], [PLATEAU, "+trainer.check_val_every_n_epoch=2"]])
def test_a_resumed_training_has_the_very_same_weights(more):
    overrides = STOP, "trainer.max_epochs=6", *more
    whole = train(*overrides, network=Ratio, store="whole")
    interrupted(4, *overrides, network=Ratio, store="resumed")
    assert train(*overrides, network=Ratio, store="resumed").digest == whole.digest
    rates = {row["learning_rate"] for path in Path("whole").rglob("metrics.csv") for row in read_rows(path)} - {""}
    assert len(rates) > 2 or not more


@pytest.mark.parametrize("kind", ["nre", "sharp", "eco"])
def test_torchs_default_type_changes_nothing(kind):
    usual = train(kind=kind)
    torch.set_default_dtype(torch.float64)
    try:
        np.testing.assert_array_equal(train(kind=kind).outputs(EVENTS), usual.outputs(EVENTS))
        assert torch.get_default_dtype() == torch.float64
    finally:
        torch.set_default_dtype(torch.float32)


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        (
            "model.optimiser.schedule={_target_:torch.optim.lr_scheduler.OneCycleLR,max_lr:0.1,total_steps:9}",
            "32 steps",
        ),
        ("model.optimiser.schedule={_target_:torch.optim.lr_scheduler.StepLR,step_size:1}", "not in epochs"),
        ("objective=test_auc", "Unknown objective"),
        ("objective=val_los", "Did you mean val_loss"),
    ],
)
def test_a_mistake_is_refused_before_the_training(cli, argument, message):
    done = cli("train", *QUICK, argument, ok=False)
    assert re.search(message, done.error) and " epoch " not in done.out


@pytest.mark.slow
@pytest.mark.parametrize("experiment", ["sharp", "eco"])
def test_every_figure_of_a_training_may_be_its_objective(cli, experiment):
    from paramhunt.runs.train_scores import check_objective
    from paramhunt.training.recipe import Recipe

    metrics = json.loads((cli("train", *QUICK, f"experiment={experiment}").folder / "job.json").read_text())["metrics"]
    assert len(metrics) > 8
    for name in metrics:
        check_objective(name, Recipe.default(experiment), ph.load_simulator("poor"))
