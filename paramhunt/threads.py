"""Share a kernel's rows among threads.

Numba's own `parallel=True` takes two to three times as long to compile, and its threads do not survive `fork`. Their
number is still Numba's setting: `numba.set_num_threads` or NUMBA_NUM_THREADS.
"""

import functools
import itertools
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

_is_forked = False


def _after_fork() -> None:
    """A forked worker has lost its parent's threads, and would wait for them for ever. So it keeps to one."""
    global _is_forked
    _is_forked = True
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)


def watch_forks() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_after_fork)


@functools.cache
def _pool() -> ThreadPoolExecutor:
    import numba

    # Numba starts OpenMP when it is first asked, which would undo the user's `torch.set_num_threads`.
    torch = sys.modules.get("torch")
    threads = torch.get_num_threads() if torch else 0
    numba.get_num_threads()
    if torch:
        torch.set_num_threads(threads)
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS)


def in_threads(kernel: Callable[..., None], rows: int, *arguments: Any, fewest: int = 1) -> None:
    """Call `kernel(start, stop, *arguments)` on stretches that cover `rows`. `fewest` rows are worth a thread."""
    import numba

    # Once the main thread has ended, Python lets no pool take more work.
    if _is_forked or rows < 2 * fewest or not threading.main_thread().is_alive():
        kernel(0, rows, *arguments)
        return
    pool, threads = _pool(), min(numba.get_num_threads(), rows // fewest)
    first, *others = itertools.pairwise(rows * k // threads for k in range(threads + 1))
    running = [pool.submit(kernel, *stretch, *arguments) for stretch in others]
    kernel(*first, *arguments)
    for future in running:
        future.result()
