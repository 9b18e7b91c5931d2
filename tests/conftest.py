import copy
import csv
import logging
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("NUMBA_NUM_THREADS", "2")

import numba
import pytest
import torch
from hypothesis import settings

import paramhunt as ph
from paramhunt import config
from paramhunt.analysis.hunt import Hunt
from paramhunt.models import levelled
from paramhunt.runs.launch import launch
from paramhunt.runs.sweep import Watcher

ROOT = Path(__file__).parent.parent
QUICK = ("debug=quick", "logger=csv")
FEW = {"toys": 2000, "blocks": 2, "tilts": []}  # hunts with the same toys share them within a worker
FEW_KEYS = ("toys.count=2000", "toys.blocks=2", "background.tilts=[]")
KNOWN_SHAPE = FEW | {"background_index": 0}
FEWEST = FEW | {"toys": 320}  # where the p-value hardly matters
# Even offline, W&B's probes of the system would ask a cloud's metadata address, and it would report its own errors.
NO_PROBES = {
    "WANDB_X_DISABLE_STATS": "true",
    "WANDB_X_DISABLE_META": "true",
    "WANDB_X_DISABLE_MACHINE_INFO": "true",
    "WANDB_ERROR_REPORTING": "false",
}

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
numba.set_num_threads(1)  # the test workers have a core each
torch.set_num_threads(1)


@pytest.fixture(scope="session")
def closed_port():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{unused.getsockname()[1]}"


@pytest.fixture(autouse=True)
def _private(tmp_path, monkeypatch, closed_port):
    """Each test has its own folder and store, and neither a W&B account nor a server."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith(("WANDB_", "PARAMHUNT_"))]:
        monkeypatch.delenv(name)
    for name in ("NETRC", "WANDB_CONFIG_DIR", "WANDB_CACHE_DIR", "WANDB_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path / f".{name.lower()}"))
    for name, value in NO_PROBES.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("WANDB_BASE_URL", f"http://{closed_port}")
    yield
    if wandb := sys.modules.get("wandb"):
        wandb.teardown()  # or the next test would get this one's settings


@pytest.fixture(scope="session", autouse=True)
def _level_each_model_once():
    """It takes seconds, and each test's empty store would have it done again."""
    measure, known = levelled._measure, {}

    def remembered(model):
        key = model.digest or model, model.detector.fingerprint
        if key not in known:
            known[key] = measure(model)
        return known[key]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(levelled, "_measure", remembered)
        yield


@pytest.fixture(scope="session", autouse=True)
def _compose_our_configs_once():
    """Hydra reads every file anew for each detector and recipe. A test's own config folder may change."""
    compose, known = config.compose, {}

    def remembered(name, overrides):
        key = name, *overrides
        if key not in known or "file://" in overrides[-1]:
            known[key] = compose(name, overrides)
        return copy.deepcopy(known[key])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(config, "compose", remembered)
        yield


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("the authors' reference files are not in ../shared")
    return folder


@pytest.fixture(scope="session")
def poor():
    return ph.load_simulator("poor")


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run a command in this process, which saves importing torch each time."""

    def run(verb, *arguments, ok=True):
        monkeypatch.setattr(sys, "argv", ["paramhunt", *map(str, arguments)])
        monkeypatch.setattr(Watcher, "folder", None)
        root, handler = logging.getLogger(), signal.getsignal(signal.SIGTERM)
        before = root.handlers[:]
        with pytest.raises(SystemExit) as stop:
            launch(verb)
        for added in set(root.handlers) - set(before):
            added.close()
        root.handlers[:] = before
        signal.signal(signal.SIGTERM, handler)
        out, code = capsys.readouterr().out, stop.value.code
        assert (not code) == ok, (code, out)
        return SimpleNamespace(out=out, error=code, folder=output_folder(out))

    return run


def p_value(plan, events):
    return Hunt.of(plan.requested_setup, events).test.p.value


def output_folder(out):
    return Path(out.rpartition("Output: ")[2].splitlines()[0]) if "Output: " in out else None


def command(verb, *arguments):
    return [sys.executable, "-m", f"paramhunt.{verb}", *map(str, arguments)]


def process(verb, *arguments, **options):
    """Run a command in a process of its own."""
    return subprocess.run(
        command(verb, *arguments), capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=240, **options
    )


def read_rows(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
