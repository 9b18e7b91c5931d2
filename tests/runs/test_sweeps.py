import json
import os
from pathlib import Path

import pytest
from conftest import QUICK, output_folder, process, read_rows
from offline_runs import offline_run

CHANGED = "detector.resolution.angle=0.02"


@pytest.mark.slow
def test_each_job_has_its_own_offline_run_and_a_failed_one_loses_nothing(cli):
    arguments = ("-m", "experiment=eco", "debug=quick", "model.optimiser.learning_rate=1e-5,-1,1e-2")
    done = process("train", *arguments)
    folder = output_folder(done.stdout)
    rows = read_rows(folder / "sweep.csv")
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert [(row["status"], row["best"]) for row in rows] == [("done", ""), ("failed", ""), ("done", "best")]
    assert "learning_rate=-1 is not valid" in rows[1]["error"] and "Best by eco_val_loss: job 2" in done.stdout

    runs = [offline_run(folder / job) for job in "012"]
    assert [run.exit_code for run in runs] == [0, 1, 0] and len({run.id for run in runs}) == 3
    assert {run.group for run in runs} == {folder.name}
    assert runs[2].config["detector"]["resolution"]["theta_floor"] == 0.01
    curves = [float(row["val_loss"]) for row in read_rows(folder / "2/metrics.csv")]
    assert [row["val_loss"] for row in runs[2].history if "val_loss" in row] == curves
    assert runs[2].summary["test_auc/1"] == float(rows[2]["test_auc/1"])
    assert [name for name in runs[2].media if name.startswith("roc") and name.endswith(".png")]

    again = cli("train", *arguments, "logger=csv", ok=False)
    assert [row["status"] for row in read_rows(again.folder / "sweep.csv")] == ["reused", "failed", "reused"]
    assert not list(again.folder.rglob("wandb"))


@pytest.mark.slow
def test_side_by_side_jobs_train_their_nre_once_and_share_the_cores(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS")
    done = process("train", "experiment=epo", "seed=0,1", "cluster=local", CHANGED, *QUICK)
    assert done.returncode == 0, done.stdout + done.stderr
    assert (done.stdout.count("Training nre"), done.stdout.count("Training epo")) == (1, 2)
    for record in output_folder(done.stdout).glob("*/job.json"):
        assert json.loads(record.read_text())["threads"] <= max(1, os.cpu_count() // 2)


@pytest.mark.slow
def test_optuna_searches_past_failed_trials():
    done = process("train", "sweep=optuna", "hydra.sweeper.n_trials=4", "model.network.layers=choice(0,2)", *QUICK)
    rows = read_rows(output_folder(done.stdout) / "sweep.csv")
    assert len(rows) == len({row["model.optimiser.learning_rate"] for row in rows}) == 4
    assert {row["status"] for row in rows} == {"done", "failed"}
    best = min((row for row in rows if row["status"] == "done"), key=lambda row: float(row["val_loss"]))
    assert (
        best["best"] and best["nre_val_loss"] in (output_folder(done.stdout) / "optimization_results.yaml").read_text()
    )


@pytest.mark.slow
def test_a_sweep_runs_through_submitits_local_executor():
    done = process("simulate", "-m", "hydra/launcher=submitit_local", "n_events=3", "seed=0,1")
    folder = output_folder(done.stdout)
    assert done.returncode == 0 and read_rows(folder / "0/events.csv") != read_rows(folder / "1/events.csv")


@pytest.mark.slow
def test_a_resolution_sweep_trains_what_it_needs_and_plots(cli):
    small = (
        "detector.analysis.benchmarks=[1.0]",
        "detector.analysis.bump_bins=[11]",
        "study.points=[{mu_b:2,mu_s:4,mu_b_null:6}]",
    )
    done = cli("evaluate", "sweep=resolution", "detector.resolution.angle=0.01,0.08", *small, *QUICK)
    fine, coarse = read_rows(done.folder / "sweep.csv")
    assert done.out.count("Training sharp") == 1 and (done.folder / "sweep.png").exists()
    assert float(fine["mean_z/likelihood"]) > float(coarse["mean_z/likelihood"]) and fine["best"]


@pytest.mark.slow
def test_evaluate_logs_its_tables_and_figures():
    done = process("evaluate", "study=roc", "methods=[eco]", "debug=quick")
    run = offline_run(output_folder(done.stdout))
    assert run.summary["auc/eco"] > 0.8 and {Path(name).suffix for name in run.media} == {".png", ".json"}


@pytest.mark.slow
def test_no_two_jobs_share_an_output(cli):
    cli("simulate", "-m", "n_events=3", "seed=0,1", "out=same.csv")
    cli("simulate", "-m", "n_events=3", "seed=0,1", "out=seed${seed}.csv")
    cli("simulate", "-m", "n_events=3", "out=single.csv")
    assert sorted(path.stem for path in Path().glob("*.csv")) == ["same_0", "same_1", "seed0", "seed1", "single"]
    assert read_rows("same_0.csv") == read_rows("seed0.csv") != read_rows("same_1.csv")
    assert "Another job" in cli("simulate", "-m", "n_events=3,4", "out=e${seed}.csv", ok=False).out
    assert len(read_rows("e0.csv")) == 3
    assert "Another job" in cli("simulate", "-m", "seed=0,1", "hydra.sweep.subdir=all", ok=False).error
    cli("train", "-m", "seed=0,1", "out=model.safetensors", *QUICK)
    assert Path("model_0.safetensors").read_bytes() != Path("model_1.safetensors").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "gpus"),
    [("train", "null"), ("hunt", "null"), ("train trainer=gpu", "1"), ("train trainer=gpu trainer.devices=[1]", "1")],
)
def test_slurm_is_asked_for_the_trainers_gpus(cli, arguments, gpus):
    shown = cli(*arguments.split(), "cluster=slurm", "--cfg", "hydra", "-p", "hydra.launcher", "--resolve").out
    assert f"gpus_per_node: {gpus}\n" in shown
