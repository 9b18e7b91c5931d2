"""The kernels' cache. Importing a module anew stands for a new process."""

import errno
import importlib
import sys
from pathlib import Path

import numba
import pytest
from numba.core import caching, cpu

from paramhunt import kernel_cache

KERNEL = """from paramhunt.jit import jit
from neighbour import STEP

@jit(_nrt=False)
def kernel(x):
    return x + STEP
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Gives the kernel's result, and whether it came from the cache."""
    Path("install").mkdir()
    Path("install/kernels.py").write_text(KERNEL)
    Path("install/neighbour.py").write_text("STEP = 1\n")
    monkeypatch.syspath_prepend(tmp_path / "install")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)

    def run():
        kernel_cache._stamp.cache_clear()
        kernel = importlib.import_module("kernels").kernel
        value = kernel(1)
        del sys.modules["kernels"], sys.modules["neighbour"]
        return value, bool(kernel.stats.cache_hits)

    return run


def make_unwritable(folder):
    """A file in its place stops root too."""
    Path(folder).touch()


@pytest.mark.parametrize(("ending", "kept"), [("nbi", 0), ("nbi", 40), ("nbc", 0)])
def test_a_damaged_cache_is_made_again(run, ending, kept):
    assert run() == (2, False)
    (path,) = Path("install").rglob(f"*.{ending}")
    path.write_bytes(path.read_bytes()[:kept])
    assert [run(), run()] == [(2, False), (2, True)]


def test_a_read_only_install_renews_a_kernel_when_its_neighbour_changes(run):
    make_unwritable("install/__pycache__")
    assert [run(), run()] == [(2, False), (2, True)] and list(Path("home").rglob("*.nbi"))
    Path("install/neighbour.py").write_text("STEP = 2\n")
    assert [run(), run()] == [(3, False), (3, True)]


def test_a_kernel_runs_where_nothing_is_writable(run):
    make_unwritable("install/__pycache__")
    make_unwritable("home")
    assert [run(), run()] == [(2, False)] * 2


def test_a_kernel_runs_on_a_full_disk(run, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "save", fail)
    assert [run(), run()] == [(2, False)] * 2


@pytest.mark.parametrize("change", ["gone", "stamp unused", "options gone"])
def test_a_change_in_numbas_private_parts_costs_at_most_the_cache(run, monkeypatch, change):
    if change == "gone":
        monkeypatch.delitem(sys.modules, "paramhunt.kernel_cache")
        monkeypatch.delattr(caching, "CompileResultCacheImpl")
    elif change == "stamp unused":
        monkeypatch.delattr(kernel_cache._StampedFiles, "get_filename_base")
    else:
        monkeypatch.delattr(cpu.CPUTargetOptions.__base__, "_nrt")
    assert [run(), run()] == [(2, False), (2, change == "options gone")]
