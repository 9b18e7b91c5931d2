"""Whole processes."""

import subprocess
import sys

import numpy as np

from benchmarks.timing import fastest


def _run(*arguments: str) -> None:
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)


def _events(size: int) -> None:
    _run("-m", "paramhunt.simulate", f"n_events={size - size * 5 // 7}", "out=background.npy")
    _run("-m", "paramhunt.simulate", f"n_events={size * 5 // 7}", "mass=1", "ctau_over_mass=1", "out=signal.npy")
    np.save("events.npy", np.concatenate([np.load("background.npy"), np.load("signal.npy")]))


def imports(size: int) -> float:
    return fastest(lambda: _run("-c", "import torch, lightning"), 2, 60)


def hunt(size: int, method: str) -> float:
    """Runs after the first, which makes the toys."""
    _events(size)
    arguments = ("-m", "paramhunt.hunt", "events=events.npy", f"method={method}")
    print(f"first run {fastest(lambda: _run(*arguments), 1):.1f} s")
    return fastest(lambda: _run(*arguments), 2, 60)


def simulate(size: int) -> float:
    return fastest(lambda: _run("-m", "paramhunt.simulate", f"n_events={size}", "out=many.npy"), 1)


def toys(size: int) -> float:
    _events(10)
    arguments = ("events=events.npy", f"toys.count={size}", "background.tilts=[]")
    return fastest(lambda: _run("-m", "paramhunt.hunt", *arguments), 1)
