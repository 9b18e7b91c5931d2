"""Timing on a machine whose speed wanders."""

import signal
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence

import numba


def fastest(work: Callable[[], object], repeats: int = 7, budget: float = 8.0) -> float:
    """The shortest of several runs, in seconds. It stops repeating once `budget` seconds are spent."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < budget:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def by_turns(works: Sequence[Callable[[], object]], repeats: int) -> list[float]:
    """The shortest time of each. They take turns, so a drift in speed hits all alike."""
    rounds = [[fastest(work, 1) for work in works] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def in_slices(command: Sequence[str], environments: Sequence[Mapping[str, str]], length: float = 3.0) -> list[float]:
    """The time of a long command in each environment. One process runs for `length` seconds while the others pause."""
    processes, times = [], [0.0] * len(environments)
    try:
        for environment in environments:
            processes.append(subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL))
            processes[-1].send_signal(signal.SIGSTOP)
        while running := [k for k, process in enumerate(processes) if process.poll() is None]:
            for k in running:
                start = time.perf_counter()
                processes[k].send_signal(signal.SIGCONT)
                try:
                    if processes[k].wait(length):
                        raise subprocess.CalledProcessError(processes[k].returncode, command)
                except subprocess.TimeoutExpired:
                    processes[k].send_signal(signal.SIGSTOP)
                times[k] += time.perf_counter() - start
    finally:
        for process in processes:
            process.kill()
    return times


def use_cores(count: int) -> None:
    import torch

    numba.set_num_threads(count)
    torch.set_num_threads(count)
