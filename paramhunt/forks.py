"""Thread pools do not survive `fork`. A forked worker takes one thread where that is enough, and else fails at once."""

import os
import sys

_is_forked = False
_pool_owner: int | None = None  # the process that started Numba's threads


def _after_fork() -> None:
    global _is_forked
    _is_forked = True
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(1)


def watch_forks() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_after_fork)


def start_pool() -> None:
    """Call this before each parallel kernel."""
    global _pool_owner
    if _pool_owner == os.getpid():
        return
    if _pool_owner is not None:
        raise RuntimeError(
            "This process was forked after paramhunt had started its threads, so it would hang. "
            "Start workers with spawn: multiprocessing.get_context('spawn')."
        )
    import numba

    # Numba's pool shares OpenMP with torch, and starting it would undo the user's `torch.set_num_threads`.
    torch = sys.modules.get("torch")
    threads = torch.get_num_threads() if torch else 0
    numba.set_num_threads(1 if _is_forked else numba.get_num_threads())
    if torch:
        torch.set_num_threads(threads)
    _pool_owner = os.getpid()
