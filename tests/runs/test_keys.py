"""No key is ignored in silence, and a folder or a cache that is used again does no harm."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from conftest import QUICK, ROOT, process, read_rows

import paramhunt as ph
from paramhunt.io.cache import cached_json

HUNT = ("hunt", f"events={ROOT / 'examples/candidates.csv'}", "toys.count=64", "toys.blocks=2", "background.tilts=[]")
TRAIN = ("train", *QUICK)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((*TRAIN, "+model.loss=balanced"), "Unknown key 'model.loss'"),
        ((*TRAIN, "+ckpt_path=last.ckpt"), "resumes when you repeat"),
        ((*TRAIN, "+learning_rate=0.1"), "Did you mean model.optimiser.learning_rate"),
        ((*TRAIN, "+model.network.dropout=0.1"), "model.network is not valid.*dropout"),
        ((*TRAIN, "+model.early_stopping.wait=3"), "model.early_stopping is not valid.*wait"),
        ((*TRAIN, "model.optimiser=adam"), "is a group"),
        ((*TRAIN, "+trainer.precision=bf16-true"), "Use bf16-mixed"),
        ((*HUNT, "+mub=3"), "Did you mean mu_b"),
        ((*HUNT, "+background.slope=3"), "Unknown key 'background.slope'"),
        ((*HUNT, "+detector.prior.lifetime=[1,2]"), "Unknown key 'detector.prior.lifetime'"),
        ((*HUNT[:2], "toys=100"), "toys is a group.*count"),
        ((*HUNT, "hepdata=maybe"), "true or false"),
        (("evaluate", *QUICK, "study=roc", "+study.seeds=3"), "Unknown key of the study 'seeds'"),
        ((*TRAIN, "-m", "experiment=nre,sharp", "model.optimiser.max_norm=3"), "experiment=sharp there is no key"),
    ],
)
def test_a_key_that_must_be_a_mistake_is_refused(cli, arguments, message):
    assert re.search(message, cli(*arguments, ok=False).error)


def test_a_label_gets_a_warning_and_a_key_that_is_read_gets_none(cli):
    folder = cli("simulate", "+campaign=winter", "+size=3", "n_events=${size}").folder
    log = (folder / "simulate.log").read_text()
    assert "nothing reads the key 'campaign'" in log and "size" not in log


@pytest.mark.slow
def test_a_folder_that_is_used_again_keeps_no_stale_result_and_all_else(cli):
    cli("simulate", "n_events=3", "hydra.run.dir=run")
    Path("run/notes.txt").write_text("mine")
    assert (cli(*HUNT, "hydra.run.dir=run", "hepdata=yes").folder / "submission.tar.gz").exists()
    cli(*HUNT, "hydra.run.dir=run", "mu_b=-1", ok=False)
    assert Path("run/limit.csv").exists()
    cli(*HUNT, "hydra.run.dir=run", "hepdata=no", "method=bump")
    left = {path.name for path in Path("run").iterdir()}
    assert {"events.csv", "notes.txt", "result.json"} <= left and not {"limit.csv", "submission.tar.gz"} & left


def test_a_hunt_does_not_write_over_its_input(cli, poor):
    ph.write_events("run/selection.csv", poor.sample(3))
    assert "write over its input" in cli("hunt", "events=run/selection.csv", "hydra.run.dir=run", ok=False).error


@pytest.mark.slow
def test_a_sweeps_table_has_no_job_of_an_earlier_sweep(cli):
    for seeds in ("0,1,2", "3,4"):
        cli("simulate", "-m", f"seed={seeds}", "n_events=1", "hydra.sweep.dir=sweep")
    assert [row["seed"] for row in read_rows("sweep/sweep.csv")] == ["3", "4"]


@pytest.mark.slow
def test_paths_start_where_the_user_is_under_chdir(cli, poor):
    ph.write_events("here.csv", poor.sample(3))
    folder = cli("hunt", "events=here.csv", *HUNT[2:], "method=bump", "hydra.job.chdir=true").folder
    assert json.loads((folder / "result.json").read_text())["n_events"] == 3 and Path("outputs/store").is_dir()


def test_steps_and_accumulated_batches_reach_the_schedule_and_the_curves(cli):
    keys = "experiment=sharp", "+trainer.accumulate_grad_batches=3", "+trainer.max_steps=9", "trainer.max_epochs=5"
    plain, rows = (read_rows(cli(*TRAIN, *overrides).folder / "metrics.csv") for overrides in (keys[:1], keys))
    assert len(rows) == 2 and float(rows[0]["train_loss"]) == pytest.approx(float(plain[0]["train_loss"]), abs=0.3)


def test_a_fast_dev_run_is_never_the_model_that_a_hunt_finds(cli):
    changed = "detector.resolution.angle=0.02"
    cli("train", "logger=csv", changed, "+trainer.fast_dev_run=true", "test_events=10", "data.pool_size=4096")
    assert "No sharp model" in cli(*HUNT, changed, ok=False).error


def test_changed_weights_get_their_own_toys_and_stay_the_users(poor):
    events, options = ph.read_events(ROOT / "examples/candidates.csv"), {"toys": 640, "blocks": 2}
    model = ph.load_model("sharp", poor)
    before = ph.analyse(events, poor, model=model, **options)
    model.network.head.weight.data *= 0.5
    after, again = (
        ph.analyse(events, poor, model=candidate, **options) for candidate in (model, ph.load_model("sharp", poor))
    )
    assert not np.array_equal(after.null.tallies, before.null.tallies) and "were changed" in after.warnings[0]
    assert again.p_value == before.p_value and again.test_statistic == before.test_statistic != after.test_statistic


@pytest.mark.parametrize("damage", ["empty", "cut", "npy", "other"])
def test_a_damaged_cache_entry_is_computed_anew(tmp_path, damage):
    cached_json(tmp_path, "key", lambda: [1])
    (path,) = tmp_path.glob("key-*")
    content = path.read_bytes()
    with path.open("wb") as file:
        file.write(content[: len(content) // 2] if damage == "cut" else b"")
        {"npy": np.save, "other": lambda file, value: np.savez(file, value=value)}.get(damage, print)(file, np.ones(3))
    assert cached_json(tmp_path, "key", lambda: [2]) == [2]


@pytest.mark.slow
def test_the_threads_hold_under_ddp(tmp_path, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS")
    (tmp_path / "sitecustomize.py").write_text(
        "import atexit, os, sys\n"
        "atexit.register(lambda: 'torch' in sys.modules and open(f'threads-{os.getpid()}', 'w').write("
        "str(sys.modules['torch'].get_num_threads())))\n"
    )
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path}:{ROOT}")
    assert process(*TRAIN, "trainer=ddp", "threads=2").returncode == 0
    assert {path.read_text() for path in tmp_path.glob("threads-*")} == {"2"}
