"""Timing on a machine whose speed wanders."""

import time
from collections.abc import Callable

import numba


def fastest(work: Callable[[], object], repeats: int = 7, budget: float = 8.0) -> float:
    """The shortest of several runs, in seconds. It stops repeating once `budget` seconds are spent."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < budget:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def use_cores(count: int) -> None:
    import torch

    numba.set_num_threads(count)
    torch.set_num_threads(count)
