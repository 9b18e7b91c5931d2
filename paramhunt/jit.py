"""Numba compilation with a disk cache that is safe on read-only installs."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

_HERE = Path(__file__).parent
# Numba invalidates a kernel only when its own file changes. Kernels share helpers from streams.py alone,
# so that file's hash goes into the name of the cache folder.
_STAMP = hashlib.sha256((_HERE / "streams.py").read_bytes()).hexdigest()[:8]


def jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, cached where any cache folder is writable and compiled afresh elsewhere."""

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
        return compiled

    return decorate
