"""A disk cache for Numba's kernels that may be read-only, full or damaged. It builds on Numba's private classes."""

import functools
import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache

_HERE = Path(__file__).parent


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

    def load_overload(self, *arguments: Any, **options: Any) -> Any:
        try:
            return super().load_overload(*arguments, **options)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(Exception):
                self.flush()  # writes an empty index, so that the new kernel can be saved
            return None

    def save_overload(self, *arguments: Any, **options: Any) -> None:
        with suppress(Exception):  # a full disk, or a damaged index that could not be replaced
            super().save_overload(*arguments, **options)


def attach(kernel: Any) -> None:
    """Give a kernel its cache, as Numba's `enable_caching` does, but only with the stamp that keeps it fresh."""
    cache = _Cache(kernel.py_func)
    if cache._impl.filename_base.endswith(cache._impl.stamp):
        kernel._cache = cache
