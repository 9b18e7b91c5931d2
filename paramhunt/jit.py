"""Numba compilation with a disk cache that may be read-only, full or damaged."""

import functools
import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.extending import overload_method, register_jitable

_HERE = Path(__file__).parent
_OPTIONS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}


@functools.cache
def _stamp(folder: Path) -> str:
    """Numba renews a kernel only when its own file changes, but kernels also use their neighbours and the random
    streams. So a hash of those goes into the names of the cache's files, in whichever folder Numba can write.
    """
    # In physics/, a source's kernel contains a decay from the folder beside it.
    neighbours = folder.parent.glob("*/*.py") if folder.parent == _HERE / "physics" else folder.glob("*.py")
    files = [*sorted(neighbours), _HERE / "random_streams.py"]
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:8]


class _StampedFiles(CompileResultCacheImpl):
    def __init__(self, function: Callable[..., Any]) -> None:
        self.stamp = _stamp(Path(function.__code__.co_filename).parent)
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{super().get_filename_base(fullname, abiflags)}-{self.stamp}"


class _Cache(FunctionCache):
    """A kernel that cannot be loaded is compiled again, and one that cannot be saved is still used."""

    _impl_class = _StampedFiles

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()  # writes an empty index, so that the new kernel can be saved
            return None

    def save_overload(self, signature: Any, kernel: Any) -> None:
        with suppress(Exception):  # a full disk, or a damaged index that could not be replaced
            super().save_overload(signature, kernel)


def jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, cached where any cache folder is writable and compiled afresh elsewhere.

    Avoid `fastmath`: with it, a fresh kernel and its cached copy differ in the last bit, and so would a resumed run.
    `_nrt=False` spares counting references to arrays, in a function that makes none.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        compiled: Any = numba.njit(**_OPTIONS | options)(function)
        with suppress(RuntimeError):  # no writable folder
            compiled._cache = _Cache(function)  # as its `enable_caching` does with Numba's own class
        return compiled

    return decorate


def helper(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """For a function that only kernels call. It is compiled as a part of them, which is quicker than on its own."""
    decorate: Callable[[Callable[..., Any]], Any] = register_jitable(**_OPTIONS | options)
    return decorate


def tuple_method(name: str, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Lets kernels call a NamedTuple's method. The decorated function gets the arguments' types and returns the method.

    A kernel is then compiled and cached once for each class of tuple. One that took a function could not be cached.
    """
    decorate: Callable[[Callable[..., Any]], Any] = overload_method(
        numba.types.BaseNamedTuple, name, strict=False, jit_options=_OPTIONS | options
    )
    return decorate
