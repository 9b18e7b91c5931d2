import inspect
import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from conftest import FEW_KEYS, QUICK, ROOT, read_rows

import paramhunt as ph
from paramhunt.analysis.calibration import toys as null_toys
from paramhunt.config import CONF, load_config, options, plain
from paramhunt.training.recipe import Recipe

EXAMPLE = ROOT / "examples/candidates.csv"
GROUPS = {"train": "experiment model data trainer logger debug", "evaluate": "study debug", "hunt": "detector"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("verb", "group"), [(verb, group) for verb, groups in GROUPS.items() for group in groups.split()]
)
def test_every_config_composes(verb, group):
    for option in set(options(group)) - {"table", "samples", "ship_tables"}:
        config = plain(load_config(verb, [f"{group}={option}"]))
        assert config["detector"]["name"] == (
            option if group == "detector" else "released_poor" if option == "paper" else "poor"
        )
        assert verb != "train" or Recipe.from_config(config).kind == config["model"]["kind"]


@pytest.mark.slow
def test_every_sweep_and_cluster_preset_composes_and_sets_real_keys(cli):
    for group in ("sweep", "cluster"):
        for option in options(group):
            verb = "evaluate" if "evaluate:" in (CONF / group / f"{option}.yaml").read_text() else "train"
            shown = cli(verb, f"{group}={option}", "--cfg", "hydra").out
            assert "mode: MULTIRUN" in shown
            keys = [
                line.split(":")[0].strip()
                for line in (CONF / group / f"{option}.yaml").read_text().partition("params:\n")[2].splitlines()
            ]
            load_config(verb, [f"{key}=1" for key in keys])


def test_the_papers_numbers_are_the_defaults():
    nre, eco, epo = map(Recipe.default, ("nre", "eco", "epo"))
    assert [recipe.optimiser.learning_rate for recipe in (nre, eco, epo)] == [2.4e-2, 2.4e-3, 5e-4]
    assert [recipe.network["batch_norm"] for recipe in (nre, eco, epo)] == [False, True, False]
    assert [recipe.early_stopping["monitor"] for recipe in (nre, eco)] == ["val_loss", "val_accuracy"]
    assert (
        load_config("hunt").threshold == inspect.signature(ph.keep_compatible).parameters["threshold"].default == 0.68
    )


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [["--help"], ["hunt", "--help"], ["train", "--help"]])
def test_help_gives_examples_without_importing_torch(arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "paramhunt", *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0 and "detector=poor" in done.stdout
    assert not {"torch", "numba", "wandb"} & {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("hunt", "events=FILE"),
        ("hunt evnts=a.csv", "Did you mean events?"),
        ("hunt events=a.csv detector=pour", "Did you mean poor?"),
        ("hunt events=evnts.csv", "events.csv"),
        ("hunt events=events.csv method=ep", "likelihood, epo, eco, bump"),
        ("hunt events=events.csv detector.resolution.angel=1", "Did you mean detector.resolution.angle?"),
        ("hunt events=events.csv model=nowhere.safetensors", "no model file"),
        ("hunt events=events.csv model=latest", "paramhunt train detector=poor experiment=sharp"),
        ("hunt events=events.csv mu_b=two", "mu_b=two"),
        ("hunt events=events.csv seed=1,2 mu=2 cluster=local", "Did you mean mu_b?"),
        ("hunt events=events.csv sweep=seeds", "Unknown key 'sweep'"),
        ("hunt events=events.csv hydra/launcher=ray --multirun", "Install its extra"),
        ("hunt events.csv", "KEY=VALUE"),
        ("hunt events=events.csv detector=table", "detector.file=VALUE"),
        ("simulate mass=5", "B decays cannot make"),
        ("simulate n_events=-1", "n_events=-1"),
        ("simulate out=events.xlsx", ".csv, .tsv"),
        ("train experiment=epoo", "Did you mean epo?"),
        ("train experimnt=epo", "Did you mean experiment?"),
        ("train logger=csv data.batch_size=0", "data.batch_size=0"),
        ("train logger=csv debug=quick model.optimiser.learning_rate=1e30 model.optimiser.max_norm=null", "not finite"),
        ("evaluate study=rock", "Did you mean roc?"),
        ("evaluate logger=csv methods=[eco,echo]", "Unknown method 'echo'"),
        ("evaluate logger=csv detector.resolution.angle=0.03", "train_missing=true"),
    ],
)
def test_a_mistake_gets_a_short_message(cli, arguments, message):
    shutil.copy(EXAMPLE, "events.csv")
    error = cli(*arguments.split(), ok=False).error
    assert message in error and error.startswith("error: ") and "\n" not in error and len(error) < 700
    assert not list(Path().rglob("*.safetensors"))


def test_hunt_writes_its_result_and_keeps_ids_as_text(cli):
    lines = EXAMPLE.read_text().split()
    ids = ["id", "=1+1", "<b>", "\x1b[2J", "007", "e", "f", "g"]
    Path("données (1).csv").write_text("\n".join(f"{name},{line}" for name, line in zip(ids, lines, strict=True)))
    done = cli("hunt", "events=données (1).csv", "mu_b=2", *FEW_KEYS[:2])
    result = json.loads((done.folder / "result.json").read_text())
    expected = ph.analyse(ph.read_events(EXAMPLE), mu_b=2, toys=2000, blocks=2).to_dict()
    assert (
        result == expected | {"event_ids": ids[1:]} and result["method"] == "likelihood" and len(result["tilted"]) == 4
    )
    assert [row["id"] for row in read_rows(done.folder / "selection.csv")][:2] == ["'=1+1", "<b>"]
    assert "\x1b" not in done.out and "one-sided" in done.out
    assert {path.name for path in done.folder.glob("*.png")} == {"procedure.png", "local.png", "limit.png", "joint.png"}


@pytest.mark.parametrize(
    ("method", "n"), [("epo", 0), ("eco", 1), ("epo", 30), ("bump", 7), ("likelihood", 0), ("likelihood", 1)]
)
@pytest.mark.slow
def test_hunt_draws_any_number_of_events(cli, poor, method, n):
    ph.write_events("events.csv", poor.sample(n))
    done = cli("hunt", "events=events.csv", f"method={method}", "posterior=sharp", *FEW_KEYS)
    assert json.loads((done.folder / "result.json").read_text())["n_events"] == n
    assert "No significant excess" in done.out and (done.folder / "procedure.png").stat().st_size > 3000


@pytest.mark.slow
def test_toys_split_over_jobs_merge_into_the_single_job_result(cli, monkeypatch):
    arguments = ("hunt", f"events={EXAMPLE}", "toys.count=5000", "toys.blocks=5", "background.tilts=[1]", "seed=4")
    single = (cli(*arguments, "store=one").folder / "result.json").read_text()
    null_toys._nulls.clear()
    cli(*arguments, "store=many", "toys.jobs=3", "toys.job=2,0,1", "--multirun")
    monkeypatch.delattr(null_toys.NullToys, "_run")
    assert (cli(*arguments, "store=many").folder / "result.json").read_text() == single


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "method", "figure"),
    [
        ("experiment=nre model.network.layers=2", "likelihood", "coverage"),
        ("experiment=epo posterior=sharp", "epo", "roc"),
    ],
)
def test_a_trained_model_serves_hunt_but_a_debug_one_only_on_request(cli, arguments, method, figure):
    changed = "detector.resolution.angle=0.02"
    trained = cli("train", *arguments.split(), changed, *QUICK)
    assert (trained.folder / f"{figure}.png").exists() and ("Training sharp" in trained.out) == (method == "epo")
    curves, metrics = (
        read_rows(trained.folder / "metrics.csv"),
        json.loads((trained.folder / "metrics.json").read_text()),
    )
    assert metrics["val_loss"] == min(float(row["val_loss"]) for row in curves) < np.log(2)
    hunt = ("hunt", f"events={EXAMPLE}", f"method={method}", *FEW_KEYS)
    assert "debug run" in cli(*hunt, changed, "model=latest").out
    assert "paramhunt train" in cli(*hunt, changed, ok=False).error
    assert "resolution.angle is 0.02 in the model" in cli(*hunt, f"model={trained.folder}", ok=False).error


@pytest.mark.slow
def test_a_tilde_and_a_trailing_backslash_work_in_every_path(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(home := tmp_path / "my home"))
    shutil.copytree(ROOT / "examples", home)
    (home / "shape.csv").write_text("mass,dn_dlogm\n0.1,1\n5,1\n")
    cli("simulate", "n_events=3", "out=~/control.csv", "hydra.run.dir=~/run", "--config-dir", "~/conf")
    cli("train", "experiment=sharp", *QUICK, "store=~/store", "out=~/model.safetensors", "hydra.run.dir=runs\\")
    paths = ("events=~/candidates.csv", "background.table=~/shape.csv", "background.events=~/control.csv")
    cli("hunt", *paths, "model=~/model.safetensors", "store=C:\\store\\", *FEW_KEYS)
    assert all(
        path.exists() for path in (home / "run/job.json", home / "store/models", Path("runs\\"), Path("C:\\store\\"))
    )
    ph.write_events("~/copy.csv", ph.read_events("~/candidates.csv"))
    folders = {"store": "~/store", "cache": "~/cache"}
    assert ph.analyse("~/copy.csv", model="latest", background_table="~/shape.csv", toys=100, **folders).p_value > 0
    assert ph.load_model("~/model.safetensors").kind == "sharp" and ph.load_simulator("ionisation", config_dir="~/conf")
    assert (home / "cache").is_dir() and not list(Path().glob("~*"))


@pytest.mark.parametrize("experiment", ["sharp", "eco"])
@pytest.mark.slow
def test_the_commands_that_we_print_run_as_printed(cli, experiment):
    shutil.copytree(ROOT / "examples", "my examples")
    Path("my examples/conf/detector/ionisation.yaml").rename("my examples/conf/detector/mine.yaml")
    arguments = ("--config-dir", "my examples/conf", "detector=mine", "detector.scatter=0.3", "store=my store")
    cli("simulate", *arguments, "n_events=4", "out=FILE.csv")
    method = "likelihood" if experiment == "sharp" else experiment
    advice = cli("hunt", *arguments, "events=FILE.csv", f"method={method}", ok=False).error.partition("Train one: ")[2]
    trained = cli(*shlex.split(advice)[1:], *QUICK)
    assert list(Path("my store/models").glob(f"{experiment}-*"))
    command = shlex.split(trained.out.partition("Use it: ")[2].splitlines()[0].replace("FILE", "FILE.csv"))
    assert "detector ionisation" in (cli(*command[1:], *FEW_KEYS).folder / "summary.txt").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("option", ["+trainer.precision=bf16-mixed", "+trainer.check_val_every_n_epoch=2"])
@pytest.mark.parametrize("experiment", ["sharp", "epo"])
def test_lightnings_own_options_work(cli, experiment, option):
    folder = cli("train", f"experiment={experiment}", option, *QUICK, "trainer.max_epochs=3").folder
    validated = [row["epoch"] for row in read_rows(folder / "metrics.csv") if row["val_loss"]]
    assert (
        validated == (["2"] if "check_val" in option else ["1", "2", "3"]) and (folder / "model.safetensors").exists()
    )


def test_a_missing_gpu_gets_a_short_message_also_in_a_sweep(cli, monkeypatch):
    monkeypatch.setattr("lightning.pytorch.accelerators.CUDAAccelerator.is_available", lambda: False)
    assert "use trainer=cpu" in cli("train", "trainer=gpu", *QUICK, ok=False).error
    shown = cli("train", "-m", "trainer=gpu", "trainer.devices=[1]", *QUICK, ok=False).out
    assert "use trainer=cpu" in shown and "DDP" not in shown
