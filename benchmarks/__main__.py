"""Run every measurement in a process of its own, which gives its peak memory, and print a Markdown table."""

import argparse
import importlib
import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

Call = tuple[str, dict[str, Any]]


class Item(NamedTuple):
    size: int
    baseline: Call | None
    ours: Call  # it may time its own baseline, and return both times
    compare: str = "faster"  # or "slower"
    is_scaled: bool = True  # whether it is run at several sizes


def _against(function: str, size: int, **options: Any) -> Item:
    return Item(size, (function, options | {"baseline": True}), (function, options))


ITEMS = {
    "simulator": Item(200_000, None, ("kernels.simulator", {})),
    "simulator_two_cores": Item(200_000, None, ("kernels.simulator", {"two_cores": True})),
    "simulator_dilepton": Item(200_000, None, ("kernels.dilepton_simulator", {}), "slower"),
    **{
        f"steps_{k}": Item(294, None, ("networks.steps", {"kind": k}), "slower") for k in ("nre", "eco", "epo", "sharp")
    },
    "steps_table": Item(294, None, ("networks.steps_from_a_table", {}), "slower", False),
    "nre_training": Item(50_000, ("against_sbi.theirs", {}), ("against_sbi.ours", {})),
    **{f"posteriors_{k}": _against("networks.posteriors", 10_000, kind=k) for k in ("nre", "sharp")},
    "cleaning": _against("kernels.cleaning", 10_000),
    "hunt_repeated": Item(7, None, ("commands.hunt", {}), "slower", False),
    "hunt_other_events": Item(7, None, ("commands.hunt", {"other_events": True}), "slower", False),
    "hunt_first_run": Item(7, None, ("commands.hunt", {"first_run": True}), "slower", False),
    "hunt_epo": Item(7, None, ("commands.hunt", {"method": "epo"}), "slower", False),
    "hunt_systematics": Item(7, None, ("commands.systematics", {}), "slower", False),
    "hunt_joint": Item(7, None, ("commands.joint_hunt", {}), "slower", False),
    "hunt_largest_joint": Item(1200, None, ("commands.large_joint_hunt", {}), is_scaled=False),
    "hunt_many": Item(1000, None, ("commands.large_hunt", {})),
    "hunt_values": Item(10_000, None, ("commands.values", {}), "slower", False),
    "hunt_histogram": Item(1000, None, ("commands.histogram", {}), "slower", False),
    "hunt_lines": Item(30, None, ("commands.many_lines", {}), is_scaled=False),
    **{
        f"channels_{kind}_{count}": Item(count, None, ("commands.channels", {"kind": kind}), is_scaled=False)
        for kind in ("histograms", "events")
        for count in (2, 4, 8)
    },
    "hunt_long_list": Item(1_000_000, None, ("commands.long_list", {})),
    "busy_hunt": Item(7, None, ("commands.busy_hunt", {}), "slower", False),
    **{
        f"busy_{k}": Item(8, None, ("commands.busy_training", {"kind": k}), "slower", False)
        for k in ("nre", "epo", "sharp")
    },
    "smooth_test": Item(10_000, None, ("against_iminuit.smooth_test", {}), is_scaled=False),
    "p_value": Item(10_000, None, ("against_bumphunter.p_value", {}), "slower", False),
    "simulate_to_file": Item(1_000_000, None, ("commands.simulate", {})),
    "toys": Item(160_000, None, ("commands.toys", {})),
    "paper": Item(10_000, None, ("commands.paper", {}), "slower", False),
}


def _child(function: str, options: dict[str, Any]) -> None:
    module, name = function.split(".")
    seconds = getattr(importlib.import_module(f"benchmarks.{module}"), name)(**options)
    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    print(json.dumps([seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)]))


def _measure(call: Call, size: int, folder: str) -> list[tuple[float, str]]:
    environment = os.environ | {
        "PYTHONPATH": str(Path(__file__).parent.parent),
        "OPENBLAS_NUM_THREADS": "1",
        "PARAMHUNT_STORE": "store",
    }
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode, as the baselines do
    arguments = [sys.executable, "-m", "benchmarks", "--child", json.dumps([call[0], call[1] | {"size": size}])]
    *notes, last = subprocess.check_output(arguments, cwd=folder, env=environment, text=True).splitlines()
    seconds, megabytes = json.loads(last)
    *paired, ours = seconds if isinstance(seconds, list) else [seconds]
    return [*((t, f"{t:.3g} s") for t in paired), (ours, ", ".join([f"{ours:.3g} s", f"{megabytes:.0f} MB", *notes]))]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"beginnings of: {', '.join(ITEMS)}")
    parser.add_argument("--scales", type=int, nargs="+", default=[1, 10], help="multiples of the usual size")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        _child(*json.loads(arguments.child))
        return
    chosen = {name: item for name, item in ITEMS.items() if name.startswith(tuple(arguments.names or [""]))}
    if not chosen:
        parser.error(f"choose from {', '.join(ITEMS)}")
    print("| Benchmark | Size | Baseline | Ours | Result |\n|---|---|---|---|---|")
    for name, item in chosen.items():
        for size in (scale * item.size for scale in (arguments.scales if item.is_scaled else [1])):
            with tempfile.TemporaryDirectory() as folder:
                found = [side for call in (item.baseline, item.ours) if call for side in _measure(call, size, folder)]
            (theirs, their_text), (ours, our_text) = [(0.0, ""), *found][-2:]
            results = {
                "faster": f"{theirs / ours:.3g}× faster",
                "slower": f"{ours / (theirs or 1):.2f}× the time",
            }
            result = results[item.compare] if theirs else ""
            print(f"| `{name}` | {size:,} | {their_text} | {our_text} | {result} |", flush=True)


if __name__ == "__main__":
    main()
