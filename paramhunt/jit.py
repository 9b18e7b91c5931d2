"""Numba compilation with a disk cache that is safe on read-only installs."""

import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

_HERE = Path(__file__).parent
# Numba invalidates a kernel only when its own file changes. Kernels share helpers from streams.py alone,
# so that file's hash goes into the name of the cache folder.
_STAMP = hashlib.sha256((_HERE / "streams.py").read_bytes()).hexdigest()[:8]


@functools.cache
def _start_pool() -> None:
    """Numba's pool shares OpenMP with torch, and starting it would undo the user's `torch.set_num_threads`."""
    torch = sys.modules.get("torch")
    threads = torch.get_num_threads() if torch else 0
    numba.get_num_threads()
    if torch:
        torch.set_num_threads(threads)


def jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, cached where any cache folder is writable and compiled afresh elsewhere.

    Avoid `fastmath`: with it, a fresh kernel and its cached copy differ in the last bit, and so would a resumed run.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        compiled: Any = numba.njit(error_model="numpy", **options)(function)
        config: Any = numba.config
        chosen = config.CACHE_DIR
        config.CACHE_DIR = str(Path(chosen or _HERE / "__pycache__") / f"numba-{_STAMP}")
        try:
            compiled.enable_caching()
        except RuntimeError:  # no writable folder
            pass
        finally:
            config.CACHE_DIR = chosen

        def parallel(*arguments: Any) -> Any:
            _start_pool()
            return compiled(*arguments)

        return parallel if options.get("parallel") else compiled

    return decorate
