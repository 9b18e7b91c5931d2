"""How many threads a job takes.

torch's threads wait for each other after every operation, so one that shares its core holds up all the others.
A job therefore leaves alone the cores that other programs keep busy.
"""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from paramhunt.config import count_devices
from paramhunt.errors import check_number

_CORE_TIMES = Path("/proc/stat")  # Linux has it. Elsewhere every core counts as free.
_CONTROL_GROUP = Path("/sys/fs/cgroup")


def _own_cores() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def _quota() -> int | None:
    """The cores' worth of time that a container may use, in either version of Linux's control groups."""
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # "max" stands for no limit, and so does -1
            quota, period = map(int, " ".join((_CONTROL_GROUP / name).read_text() for name in names).split())
            return max(round(quota / period), 1) if quota > 0 else None
    return None


def _seconds_of_others() -> float:
    """That other processes have spent on our cores, up to a constant."""
    try:
        rows = [line.split() for line in _CORE_TIMES.read_text().splitlines()]
    except OSError:
        return 0.0
    names = {f"cpu{core}" for core in _own_cores()}
    ticks = sum(sum(map(int, row[1:4])) for row in rows if row[0] in names)  # user, nice and system
    return ticks / os.sysconf("SC_CLK_TCK") - time.process_time()


class Load:
    def __init__(self) -> None:
        self._last = time.monotonic(), _seconds_of_others()

    def busy_cores(self) -> int:
        """On average since the last call."""
        (then, before), self._last = self._last, (time.monotonic(), _seconds_of_others())
        now, after = self._last
        return max(0, round((after - before) / (now - then)))


_LOAD = Load()  # the first job's imports give it seconds to watch, and each job of a sweep does so for the next


def thread_share(cores: int, side_by_side: int, limits: list[str | None], busy: int = 0) -> int:
    """
    >>> thread_share(8, 3, [None]), thread_share(8, 1, ["4"]), thread_share(2, 5, []), thread_share(8, 1, [], busy=3)
    (2, 4, 1, 5)
    """
    given = (int(limit) for limit in limits if limit and limit.isdigit())
    return max(1, min(cores // side_by_side, cores - busy, *given))


@contextmanager
def keeping_environment() -> Iterator[None]:
    """Undo what `set_threads` tells the environment, which a sweep's next job would take for the user's limit."""
    before = os.environ.get("OMP_NUM_THREADS")
    try:
        yield
    finally:
        os.environ.pop("OMP_NUM_THREADS", None)
        os.environ.update({"OMP_NUM_THREADS": before} if before else {})


def set_threads(config: dict[str, Any], launcher: Any) -> int:
    import numba

    cores, threads = len(_own_cores()), config["threads"]
    if threads is None:
        jobs = launcher.get("n_jobs", 1)
        side_by_side = (jobs if jobs > 0 else cores) * max(count_devices(config.get("trainer", {})), 1)
        limits = [str(launcher.get("cpus_per_task")), *map(os.environ.get, ("SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS"))]
        limits.append(str(max(quota // side_by_side, 1)) if (quota := _quota()) else None)
        threads = thread_share(cores, side_by_side, limits, _LOAD.busy_cores())
    check_number("threads", threads, 1, whole=True)
    numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))  # type: ignore[attr-defined]
    # torch reads this if it is imported later, and without it Lightning would choose anew for each process of DDP.
    os.environ["OMP_NUM_THREADS"] = str(threads)
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(threads)  # second, because starting Numba's pool resets it
    return int(threads)
