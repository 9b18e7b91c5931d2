"""Numba compilation with a disk cache that is safe on read-only installs."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from paramhunt.forks import start_pool

_HERE = Path(__file__).parent


@functools.cache
def _stamp(folder: Path) -> str:
    """Numba renews a kernel only when its own file changes, but kernels also use their neighbours and the random
    streams. So a hash of those goes into the name of the cache folder.
    """
    files = [*sorted(folder.glob("*.py")), _HERE / "random_streams.py"]
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:8]


def jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, cached where any cache folder is writable and compiled afresh elsewhere.

    Avoid `fastmath`: with it, a fresh kernel and its cached copy differ in the last bit, and so would a resumed run.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        compiled: Any = numba.njit(error_model="numpy", **options)(function)
        config: Any = numba.config
        chosen, stamp = config.CACHE_DIR, _stamp(Path(function.__code__.co_filename).parent)
        config.CACHE_DIR = str(Path(chosen or _HERE / "__pycache__") / f"numba-{stamp}")
        try:
            compiled.enable_caching()
        except RuntimeError:  # no writable folder
            pass
        finally:
            config.CACHE_DIR = chosen

        @functools.wraps(function)
        def parallel(*arguments: Any) -> Any:
            start_pool()
            return compiled(*arguments)

        return parallel if options.get("parallel") else compiled

    return decorate
