"""Real processes and signals."""

import json
import os
import resource
import signal
import subprocess
import time
from pathlib import Path

import pytest
import safetensors.torch
import torch
from conftest import QUICK, ROOT, command, output_folder, process, read_rows
from offline_runs import offline_run

from paramhunt.training import callbacks

TRAINING = ("experiment=eco", "debug=quick", "threads=1", "trainer.max_epochs=24", "model.optimiser.decay_steps=7")


def weights(folder):
    return safetensors.torch.load_file(Path(folder) / "model.safetensors")


def interrupt(number, folder):
    """Start the training, and send the signal as soon as it has finished two more epochs."""
    arguments = command("train", *TRAINING, f"hydra.run.dir={folder}")
    restore = lambda: signal.signal(signal.SIGINT, signal.default_int_handler)  # noqa: E731
    with subprocess.Popen(
        arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, preexec_fn=restore
    ) as run:
        seen, curves = set(), Path(folder) / "metrics.csv"
        while len(seen) < 2 and run.poll() is None:
            seen |= {len(read_rows(curves))} if curves.exists() else set()
            time.sleep(0.005)
        run.send_signal(number)
        return run.communicate(timeout=120)[0], run.returncode


@pytest.mark.slow
def test_a_training_survives_every_signal_with_the_same_weights_and_run(cli):
    whole = cli("train", *TRAINING, "logger=csv", "store=elsewhere").folder
    for number, code in ((signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)):
        out, status = interrupt(number, number.name)
        assert status == code and "Traceback" not in out, out
        assert ("Resuming" in out) == (number != signal.SIGINT)
        assert not list(Path("outputs/store").rglob("eco-*.safetensors"))
    done = process("train", *TRAINING, "hydra.run.dir=last")
    assert "Resuming" in done.stdout
    torch.testing.assert_close(weights("last"), weights(whole), rtol=0, atol=0)
    assert read_rows("last/metrics.csv") == read_rows(whole / "metrics.csv")
    runs = [offline_run(folder) for folder in ("SIGINT", "SIGTERM", "last")]
    assert [run.exit_code for run in runs] == [130, 143, 0] and len({run.id for run in runs}) == 1


@pytest.mark.slow
def test_early_stopping_ends_a_resumed_training_at_the_same_epoch(cli, monkeypatch):
    arguments = (
        "train",
        *QUICK,
        "trainer.max_epochs=20",
        "model.early_stopping.patience=3",
        "model.early_stopping.min_delta=9",
    )
    whole, save = cli(*arguments, "store=elsewhere").folder, callbacks.EveryEpoch.on_train_epoch_end

    def save_and_stop(self, trainer, module):
        save(self, trainer, module)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(callbacks.EveryEpoch, "on_train_epoch_end", save_and_stop)
        handler = signal.getsignal(signal.SIGINT)
        assert [cli(*arguments, ok=False).error for _ in range(4)] == [130] * 4
        signal.signal(signal.SIGINT, handler)
    resumed = cli(*arguments).folder
    assert json.loads((resumed / "metrics.json").read_text())["epochs"] == 4
    torch.testing.assert_close(weights(resumed), weights(whole), rtol=0, atol=0)


def test_a_disk_that_fills_leaves_the_old_file(poor):
    poor.sample(1)  # the kernels' own cache is written first
    Path("events.csv").write_text("old")
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000))  # noqa: E731
    done = process("simulate", "n_events=20000", "out=events.csv", preexec_fn=limit)
    assert done.returncode == 1 and "Cannot write events.csv" in done.stderr and "Traceback" not in done.stderr
    assert Path("events.csv").read_text() == "old" and not list(Path().glob(".*partial"))


@pytest.mark.slow
def test_ddp_trains_one_model_on_different_events_in_two_processes():
    Path("conf/detector").mkdir(parents=True)
    Path("conf/detector/spy.yaml").write_text("_target_: spy.Spy\nname: spy\nscatter: 0.4\n")
    Path("spy.py").write_text(
        "import os\nfrom ionisation import Ionisation\n"
        "class Spy(Ionisation):\n"
        "    def simulate(self, parameters, seed):\n"
        "        with open(f'seeds-{os.getpid()}', 'a') as file:\n"
        "            file.write(f'{seed} ' * (len(parameters) == 1024))\n"
        "        return super().simulate(parameters, seed)\n"
    )
    loopback = {
        "PYTHONPATH": str(ROOT / "examples"),
        "GLOO_SOCKET_IFNAME": "lo" if Path("/sys/class/net/lo").exists() else "lo0",
    }
    done = process(
        "train",
        "--config-dir",
        "conf",
        "detector=spy",
        "trainer=ddp",
        "data.pool_steps=8",
        *QUICK,
        env=os.environ | loopback,
    )
    assert done.returncode == 0 and done.stdout.count("Output: ") == 1, done.stdout + done.stderr
    first, second = (set(path.read_text().split()) for path in Path().glob("seeds-*"))
    assert len(first & second) == 1 and len(first ^ second) == 7  # the sample that sets the scaling is shared
    assert json.loads((output_folder(done.stdout) / "metrics.json").read_text())["val_loss"] < 0.5


def test_ddp_in_a_sweep_is_refused(cli):
    assert "DDP cannot run inside a sweep" in cli("train", "-m", "trainer=ddp", *QUICK, ok=False).out


@pytest.mark.slow
def test_the_library_leaves_torchs_thread_count_alone():
    code = "import torch, paramhunt as ph; torch.set_num_threads(1); torch.get_num_threads(); "
    code += "ph.load_simulator('poor').sample(9); print(torch.get_num_threads())"
    environment = {key: value for key, value in os.environ.items() if key != "OMP_NUM_THREADS"}
    assert subprocess.check_output([command("")[0], "-c", code], text=True, env=environment).strip() == "1"


@pytest.mark.slow
def test_fresh_and_cached_kernels_give_the_same_bits(tmp_path, poor):
    code = "import paramhunt as ph; d = ph.load_simulator('poor'); print(d.sample(500).tobytes().hex())"
    fresh = subprocess.check_output(
        [command("")[0], "-c", code], text=True, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    )
    poor.sample(1)
    assert fresh == subprocess.check_output([command("")[0], "-c", code], text=True)


@pytest.mark.slow
def test_under_submitit_a_training_waits_out_the_sigterm_of_a_preemption():
    arguments = command(
        "train", "-m", "hydra/launcher=submitit_local", "hydra.sweep.dir=sweep", *TRAINING, "logger=csv"
    )
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as run:
        while not Path("sweep/0/metrics.csv").exists() and run.poll() is None:
            time.sleep(0.005)
        (job,) = (path.name for path in Path("sweep/.submitit").iterdir() if path.name.isdigit())
        (worker,) = Path(f"/proc/{job}/task/{job}/children").read_text().split()
        os.kill(int(worker), signal.SIGTERM)
        out = run.communicate(timeout=120)[0]
    log = "".join(path.read_text() for path in Path("sweep/.submitit").glob("*/*_log.*"))
    assert run.returncode == 0 and "Bypassing signal SIGTERM" in log, out + log
    assert len(read_rows("sweep/0/metrics.csv")) > 2 and Path("sweep/0/model.safetensors").exists()
