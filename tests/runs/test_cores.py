"""A job leaves busy cores alone."""

from pathlib import Path
from types import SimpleNamespace

import numba
import pytest
import torch

from paramhunt.runs import cores


def threads(config, launcher):
    with cores.keeping_environment():
        return cores.set_threads(config, launcher)


@pytest.fixture
def machine(monkeypatch):
    """Four cores of a larger one. It can be set to a time, to this process's seconds, and to those of each core."""
    monkeypatch.setattr(cores, "_CORE_TIMES", Path("stat"))
    monkeypatch.setattr(cores, "_own_cores", lambda: {0, 1, 2, 3})
    for module in (numba, torch):
        monkeypatch.setattr(module, "set_num_threads", lambda _: None)
    for name in ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK"):
        monkeypatch.delenv(name, raising=False)

    def set_to(now, process_seconds, *seconds):
        rows = [f"cpu{core} {60 * s} {30 * s} {10 * s} 999 0 0 0" for core, s in enumerate(seconds)]
        Path("stat").write_text("\n".join(["cpu  9 9 9 9", *rows, "ctxt 1"]))
        monkeypatch.setattr(cores, "time", SimpleNamespace(monotonic=lambda: now, process_time=lambda: process_seconds))

    monkeypatch.setattr(cores, "_CONTROL_GROUP", Path("cgroup"))
    set_to(0, 0, 5, 5, 5, 5, 5)
    monkeypatch.setattr(cores, "_LOAD", cores.Load())
    return set_to


def test_each_job_takes_the_cores_that_others_left_free_since_the_last(machine):
    machine(10, 10, 15, 15, 6, 5, 15)  # this process, one other, a little noise, and a core that is not ours
    assert threads({"threads": None}, {}) == 3
    machine(20, 30, 25, 25, 6, 5, 25)
    assert threads({"threads": None}, {}) == 4
    machine(30, 30, 35, 35, 16, 15, 35)
    assert threads({"threads": None}, {}) == 1 and threads({"threads": 4}, {}) == 4


def test_without_a_record_of_the_load_every_core_is_free(machine):
    machine(10, 0)
    Path("stat").unlink()
    assert threads({"threads": None}, {}) == 4


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"cpu.max": "200000 100000"}, 2),
        ({"cpu.max": "max 100000"}, 4),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 4),
    ],
)
def test_a_containers_quota_limits_the_threads(machine, files, expected):
    machine(10, 0)
    Path("cgroup/cpu").mkdir(parents=True)
    for name, content in files.items():
        Path("cgroup", name).write_text(content)
    Path("stat").unlink()
    assert threads({"threads": None}, {}) == expected
