"""Numba compilation with a disk cache that is safe on read-only installs."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable

_HERE = Path(__file__).parent
_OPTIONS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}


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
    `_nrt=False` spares counting references to arrays, in a function that makes none.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        compiled: Any = numba.njit(**_OPTIONS | options)(function)
        config: Any = numba.config
        chosen, stamp = config.CACHE_DIR, _stamp(Path(function.__code__.co_filename).parent)
        config.CACHE_DIR = str(Path(chosen or _HERE / "__pycache__") / f"numba-{stamp}")
        try:
            compiled.enable_caching()
        except RuntimeError:  # no writable folder
            pass
        finally:
            config.CACHE_DIR = chosen
        return compiled

    return decorate


def helper(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """For a function that only kernels call. It is compiled as a part of them, which is quicker than on its own."""
    decorate: Callable[[Callable[..., Any]], Any] = register_jitable(**_OPTIONS | options)
    return decorate
