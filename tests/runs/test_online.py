"""W&B's own client and commands, against the stand-in server."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import wandb
import yaml
from conftest import ROOT, process, read_rows
from wandb_server import serving

from paramhunt.config import load_config, plain
from paramhunt.runs.tracking import Tracker
from paramhunt.training.recipe import Recipe

pytestmark = pytest.mark.slow
CHANGED = "detector.resolution.angle=0.02"  # no shipped model fits it


@pytest.fixture(autouse=True)
def server(monkeypatch):
    with serving() as server:
        monkeypatch.setenv("WANDB_BASE_URL", server.url)
        monkeypatch.setenv("WANDB_API_KEY", "a" * 40)
        monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
        yield server


def shell(line):
    done = subprocess.run(shlex.split(line), capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=240)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def advice(shown):
    return re.findall("Send it later with: (.*)", shown)


def curve(folder):
    return [float(row["val_loss"]) for row in read_rows(folder / "metrics.csv")]


def test_a_sweep_has_a_named_run_for_each_training_and_none_when_repeated(cli, server):
    arguments = ("train", "-m", "experiment=epo", "debug=quick", CHANGED, "model.network.units=8,16")
    folder = cli(*arguments).folder
    runs = server.named()
    assert list(runs) == ["nre-poor seed=0", "epo-poor units=8", "epo-poor units=16"]
    assert all(run.ends == [0] and run.about["groupName"] == folder.name for run in runs.values())
    last = runs["epo-poor units=16"]
    assert last.curve("val_loss") == curve(folder / "1")
    assert last.artifacts == {"epo-poor": {"model.safetensors": (folder / "1/model.safetensors").read_bytes()}}

    cli(*arguments)
    assert len(server.runs) == 3 and all(run.ends == [0] for run in runs.values())


def test_a_missing_model_is_trained_in_a_run_of_its_own(cli, server):
    arguments = ("evaluate", "-m", "study=roc", "methods=[eco]", "train_missing=true", "debug=quick")
    arguments += ("detector.resolution.angle=choice(0.02)", "logger.log_model=false")
    cli(*arguments)
    cli(*arguments)
    runs = server.named()
    assert list(runs) == ["eco-poor angle=0.02 seed=0", "sharp-poor angle=0.02 seed=0", "roc-poor angle=0.02"]
    training, _, study = runs.values()
    assert (training.about["jobType"], study.about["jobType"]) == ("train", "evaluate")
    assert Recipe.from_config(training.config) == Recipe.default("eco", debug=True)
    assert training.config["detector"] == study.config["detector"] and not training.artifacts
    assert training.curve("epoch") == [1, 2] and training.summary["val_loss"] == min(training.curve("val_loss"))
    assert all(run.ends == [0] for run in runs.values()) and {"auc/eco", "tables/roc"} <= set(study.summary)


def test_a_job_outlives_the_server_and_its_advice_sends_the_rest(monkeypatch, server):
    monkeypatch.setenv("WANDB_FINISH_TIMEOUT", "1")
    monkeypatch.setenv("WANDB_HTTP_TIMEOUT", "1")
    server.is_down = Path("my run/metrics.csv").exists
    done = process("train", "debug=quick", "hydra.run.dir=my run")
    assert done.returncode == 0 and done.stdout.index("Use it: ") < done.stdout.index("warning: W&B"), done.stdout
    (run,) = server.runs.values()
    assert not run.ends and not run.artifacts

    server.is_down = lambda: False
    send_model, send_run = advice(done.stdout)
    shell(send_run)
    assert run.ends == [0] and run.curve("val_loss") == curve(Path("my run")) and "test_coverage_68" in run.summary
    shell(send_model)
    (files,) = [run.artifacts["nre-poor"] for run in server.runs.values() if run.artifacts]
    assert files == {"model.safetensors": Path("my run/model.safetensors").read_bytes()}


def test_tables_do_not_hold_up_a_result_nor_each_wait_for_the_server(caplog, monkeypatch, server, tmp_path):
    tried = []
    monkeypatch.setattr(wandb.Run, "log_artifact", lambda *arguments: tried.append(arguments) or 1 / 0)
    tracker = Tracker(plain(load_config("evaluate")), "evaluate", tmp_path, None)
    tracker.start("study")
    for name in "ab":
        tracker.table(name, [{"x": 1}])
    assert not tried
    tracker.end(None)
    assert len(tried) == 1 and "W&B failed" in caplog.text and server.named()["study"].ends == [0]


def test_a_side_run_that_goes_offline_is_sent_later_and_leaves_the_jobs_run_open(caplog, monkeypatch, server, tmp_path):
    monkeypatch.setenv("WANDB_INIT_TIMEOUT", "2")
    tracker = Tracker(plain(load_config("evaluate")), "evaluate", tmp_path, None)
    tracker.start("study")
    server.is_down = lambda: True
    side = tracker.for_training({})
    side.start("training")
    side.curves({"epoch": 1})
    Path("stored").write_bytes(b"weights")
    side.model(Path("stored"), "nre-poor")
    side.end(None)
    server.is_down = lambda: False
    tracker.summary({"later": 1})
    tracker.end(None)

    shell(*advice(caplog.text))
    study, training = server.named().values()
    assert study.summary["later"] == 1 and study.ends == training.ends == [0]
    assert training.curve("epoch") == [1] and training.artifacts == {"nre-poor": {"model.safetensors": b"weights"}}


def test_the_two_folders_of_an_interrupted_offline_run_sync_into_one_curve(server, tmp_path):
    pytest.importorskip("wandb", minversion="0.32")  # 0.30 ignores `resume` when offline
    for epoch, stop in enumerate((KeyboardInterrupt(), None), 1):
        (folder := tmp_path / str(epoch)).mkdir()
        tracker = Tracker(plain(load_config("train", ["logger.mode=offline"])), "train", folder, None)
        tracker.start("training")
        tracker.curves({"epoch": epoch})
        tracker.end(stop)
    shell(shlex.join(["wandb", "sync", *sorted(map(str, tmp_path.glob("*/wandb/offline-run-*")))]))
    (run,) = server.runs.values()
    assert run.curve("epoch") == [1, 2] and run.ends == [130, 0]


def test_a_requeued_job_is_preempted_and_goes_on_in_the_same_run(server):
    """It signals itself at its last moment, with the model in the store, so that it comes back as a reused job."""
    Path("conf/detector").mkdir(parents=True)
    Path("conf/detector/mine.yaml").write_text("_target_: preempted.Preempted\nname: my détector\nscatter: 0.4\n")
    Path("preempted.py").write_text(
        "import signal\nfrom pathlib import Path\nfrom ionisation import Ionisation\n"
        "class Preempted(Ionisation):\n"
        "    def simulate(self, parameters, seed):\n"
        "        if list(Path('outputs').rglob('model.safetensors')) and not Path('signalled').exists():\n"
        "            Path('signalled').touch()\n"
        "            signal.raise_signal(signal.SIGUSR2)\n"
        "        return super().simulate(parameters, seed)\n"
    )
    Path("ionisation.py").write_bytes((ROOT / "examples/ionisation.py").read_bytes())
    done = process("train", "-m", "-cd", "conf", "detector=mine", "hydra/launcher=submitit_local", "debug=quick")
    assert done.returncode == 0, done.stdout + done.stderr
    (run,) = server.runs.values()
    assert run.ends == ["preempting", 144, 0]  # the exit code by which submitit's local jobs ask to be requeued
    assert run.curve("epoch") == [1, 2] and "test_coverage_68" in run.summary
    assert list(run.artifacts) == ["nre-my_d_tector"]


def test_hunt_logs_its_verdict_and_report_on_request(cli, server):
    arguments = ("hunt", f"events={ROOT / 'examples/candidates.csv'}", "toys.count=400", "background.index=0")
    folder = cli(*arguments, "logger=wandb").folder
    (run,) = server.runs.values()
    result = json.loads((folder / "result.json").read_text(encoding="utf-8"))
    assert run.ends == [0] and run.summary["p_value"] == result["p_value"]
    assert run.summary["verdict"] in (folder / "summary.txt").read_text(encoding="utf-8")
    assert run.summary["headline"] in (folder / "report.html").read_text(encoding="utf-8")
    assert run.files[run.summary["report"]["path"]] == (folder / "report.html").read_bytes()


def test_the_shipped_sweep_file_runs_under_an_agent(server):
    """Cut down to one quick run of EPO, on a detector for which a posterior must be trained first."""
    sweep = yaml.safe_load((ROOT / "examples/wandb_sweep.yaml").read_text())
    for axis in sweep["parameters"].values():
        del axis["values"][:-1]
    sweep["command"] += ["experiment=epo", "debug=quick", CHANGED, "logger.project=elsewhere"]
    sweep["parameters"]["model.early_stopping"] = {"values": [None]}
    Path("sweep.yaml").write_text(yaml.safe_dump(sweep))
    agent = re.search("Run sweep agent with: (.*)", shell("wandb sweep sweep.yaml"))[1]
    shown = shell(f"{agent} --count 1")
    runs = server.named()
    assert list(runs) == ["epo-good detector=good early_stopping=None learning_rate=0.0024", "nre-good seed=0"], shown
    swept, side = runs.values()
    assert swept is server.runs["point0"] and swept.about["sweep"] == "grid" and "sweep" not in side.about
    assert swept.config["detector"] == "good" and swept.config["detector.resolution.angle"] == 0.02
    assert swept.config["model"]["early_stopping"] is None and side.config["detector"]["name"] == "good"
    assert swept.summary[sweep["metric"]["name"]] == min(swept.curve("val_loss"))
    assert swept.ends == side.ends == [0] and swept.about["project"] == "paramhunt"


def test_a_run_that_was_deleted_is_repeated_under_a_new_id(cli, server):
    arguments = ("train", "debug=quick", "logger.log_model=false", "test_events=1")
    cli(*arguments, ok=False)
    server.deleted.add(server.runs.popitem()[0])
    cli(*arguments, ok=False)
    assert [run.ends for run in server.runs.values()] == [[1]] and not server.deleted & set(server.runs)
