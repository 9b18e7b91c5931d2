"""Whole processes."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

import paramhunt as ph
from benchmarks.spectra import SMOOTH, Spectrum
from benchmarks.timing import by_turns, fastest, in_slices

_RELEASE = "b1e5db0"  # version 0.1.0
_SPECTRUM = SMOOTH["diphoton"]
_HUNT = ("-m", "paramhunt.hunt", "events=events.npy")


def _run(*arguments: str, environment: dict[str, str] | None = None) -> None:
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL, env=environment)


def _fresh() -> dict[str, str]:
    """The environment just after an install: no compiled kernel, no toy and no list of fonts."""
    return dict(os.environ) | {
        name: tempfile.mkdtemp(dir=Path.cwd()) for name in ("NUMBA_CACHE_DIR", "PARAMHUNT_STORE", "MPLCONFIGDIR")
    }


def _events(size: int, signal: int) -> None:
    _run("-m", "paramhunt.simulate", f"n_events={size - signal}", "out=background.npy")
    _run("-m", "paramhunt.simulate", f"n_events={signal}", "mass=1", "ctau_over_mass=1", "seed=1", "out=signal.npy")
    np.save("events.npy", np.concatenate([np.load("background.npy"), np.load("signal.npy")]))


def hunt(size: int, method: str = "likelihood", first_run: bool = False, other_events: bool = False) -> list[float]:
    """`import torch`, and the command."""
    _events(size, size * 5 // 7)

    def command() -> None:
        if other_events:
            events = np.load("events.npy")
            events["E1"] *= 1.001
            np.save("events.npy", events)
        _run(*_HUNT, f"method={method}", environment=_fresh() if first_run else None)

    if not first_run:
        command()
    return by_turns([lambda: _run("-c", "import torch"), command], 4 if first_run else 7)


def systematics(size: int) -> list[float]:
    """The hunt on `ship` with an empty store: as it is, and with declared errors."""
    _run("-m", "paramhunt.simulate", "detector=ship", f"n_events={size}", "mass=1", "out=events.npy")
    sizes = [f"systematics.{error}" for error in ("scale=0.02", "resolution=0.2", "alignment=0.0005", "tails=0.05")]

    def command(*declared: str) -> None:
        _run(*_HUNT, "detector=ship", f"store={tempfile.mkdtemp(dir=Path.cwd())}", *declared)

    return by_turns([command, lambda: command(*sizes)], 2)


def joint_hunt(size: int) -> list[float]:
    """The first hunt on `ship_dilepton`, with an empty store: in the mass, and in two parameters."""
    _run("-m", "paramhunt.simulate", "detector=ship_dilepton", f"n_events={size}", "mass=1.5", "out=events.npy")

    def command(*search: str) -> None:
        _run(*_HUNT, "detector=ship_dilepton", f"store={tempfile.mkdtemp(dir=Path.cwd())}", *search)

    return by_turns([lambda: command("search=mass"), command], 2)


def large_joint_hunt(size: int) -> float:
    _run("-m", "paramhunt.simulate", "detector=ship_dilepton", f"n_events={size}", "out=events.npy")
    return fastest(lambda: _run(*_HUNT, "detector=ship_dilepton"), 1)


def channels(size: int, kind: str) -> float:
    """Time the whole command with an empty store, for so many histograms of 10,000 events or lists of 5."""
    higgs, entries, edges = SMOOTH["higgs"], {}, np.arange(105, 161.0)
    for number in range(size):
        entries[f"channel {number}"] = {"events": (file := f"{number}.csv"), "share": 1}
        if kind == "events":
            ph.write_events(file, ph.load_simulator("ship").sample(5, seed=number), "ship")
        else:
            counts = np.histogram(higgs.sample(10_000, number, 60, 125), edges)[0]
            np.savetxt(file, np.c_[edges[:-1], edges[1:], counts], "%g", ",", header="low,high,count", comments="")
    Path("channels.yaml").write_text(json.dumps(entries))
    detector = (
        ["detector=ship"]
        if kind == "events"
        else ["detector=peak", *(f"detector.{override}" for override in higgs.overrides)]
    )
    return fastest(lambda: _run("-m", "paramhunt.hunt", "channels=channels.yaml", *detector), 1)


def _idle_and_busy(command: Callable[[], None], repeats: int) -> list[float]:
    def beside_a_busy_process() -> None:
        with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
            try:
                command()
            finally:
                busy.kill()

    return by_turns([command, beside_a_busy_process], repeats)


def busy_hunt(size: int) -> list[float]:
    """On an idle machine, and beside one busy process. The kernels are compiled, and the store is empty."""
    _events(size, size * 5 // 7)
    return _idle_and_busy(lambda: _run(*_HUNT, f"store={tempfile.mkdtemp(dir=Path.cwd())}"), 4)


def busy_training(size: int, kind: str) -> list[float]:
    """Likewise, for so many epochs."""
    arguments = (f"experiment={kind}", f"trainer.max_epochs={size}", "logger=csv")
    return _idle_and_busy(lambda: _run("-m", "paramhunt.train", *arguments, "reuse=false"), 2)


def large_hunt(size: int) -> float:
    """With compiled kernels and an empty store. One event in fifty is signal."""
    _events(size, size // 50)
    _run(*_HUNT, "toys.count=64", "store=warm-up")
    return fastest(lambda: _run(*_HUNT), 1)


def _spectrum_hunt(file: str, *arguments: str) -> None:
    """With an empty store."""
    detector = ["detector=peak", *(f"detector.{key}" for key in _SPECTRUM.overrides)]
    _run("-m", "paramhunt.hunt", f"events={file}", *detector, f"store={tempfile.mkdtemp(dir=Path.cwd())}", *arguments)


def _beside_torch(file: str, *arguments: str) -> list[float]:
    _spectrum_hunt(file, *arguments)
    return by_turns([lambda: _run("-c", "import torch"), lambda: _spectrum_hunt(file, *arguments)], 3)


def values(size: int) -> list[float]:
    """`import torch`, and the hunt with its defaults."""
    np.savetxt("values.csv", _SPECTRUM.sample(size - 30, 0, 30, 750), header="value", comments="")
    return _beside_torch("values.csv")


def histogram(size: int) -> list[float]:
    """Of a million events in so many bins, over a smooth background."""
    edges = np.geomspace(_SPECTRUM.low, _SPECTRUM.high, size + 1)
    counts = np.histogram(_SPECTRUM.sample(10**6, 0, 250, 750), edges)[0]
    np.savetxt("bins.csv", np.column_stack([edges[:-1], edges[1:], counts]), header="low high count", comments="")
    return _beside_torch("bins.csv", "background.shape=smooth")


def many_lines(size: int) -> float:
    """So many lines of 3,000 events on a falling background, in a histogram of 1,000 bins."""
    spectrum, edges = Spectrum(lambda m: m**-2, 2, 110, 0.005, True), np.geomspace(2, 110, 1001)
    lines = spectrum.detector.sample(3000 * size, mass=np.geomspace(2.5, 100, size).repeat(3000))
    counts = spectrum.counts(10**6, edges, 0) + np.histogram(lines, edges)[0]
    np.savetxt("lines.csv", np.column_stack([edges[:-1], edges[1:], counts]), header="low high count", comments="")
    arguments = (
        "events=lines.csv",
        "detector=peak",
        *(f"detector.{key}" for key in spectrum.overrides),
        "background.shape=smooth",
    )
    return fastest(
        lambda: _run("-m", "paramhunt.hunt", *arguments, f"store={tempfile.mkdtemp(dir=Path.cwd())}"), 2, budget=120
    )


def long_list(size: int) -> float:
    import pyarrow.parquet

    pyarrow.parquet.write_table(
        pyarrow.table({"value": _SPECTRUM.sample(size - 800, 0, 800, 750)[:, 0]}), "long.parquet"
    )
    return fastest(lambda: _spectrum_hunt("long.parquet", "background.shape=smooth"), 2, budget=60)


def paper(size: int) -> list[float]:
    """The first release, and this one."""
    Path("release").mkdir()
    archive = subprocess.check_output(["git", "archive", _RELEASE], cwd=Path(__file__).parent.parent)
    subprocess.run(["tar", "-x", "-C", "release"], input=archive, check=True)
    command = [sys.executable, "-m", "paramhunt.evaluate", "study=paper", "logger=csv", f"toys.count={size}"]
    return in_slices(command, [_fresh() | {"PYTHONPATH": str(Path("release").resolve())}, _fresh()])


def simulate(size: int) -> float:
    return fastest(lambda: _run("-m", "paramhunt.simulate", f"n_events={size}", "out=many.npy"), 1)


def toys(size: int) -> float:
    _events(10, 7)
    return fastest(lambda: _run(*_HUNT, f"toys.count={size}", "background.tilts=[]"), 1)
