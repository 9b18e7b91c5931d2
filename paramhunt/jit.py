"""Numba compilation. If Numba changes its private parts, kernels lose their cache and some speed, and nothing else."""

from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any

import numba
from numba.extending import overload_method, register_jitable

_OPTIONS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_PRIVATE = {"no_cfunc_wrapper", "no_cpython_wrapper", "_nrt"}


def _accepted(options: dict[str, Any]) -> dict[str, Any]:
    """Return our options and these. The private ones only save time, and are left out unless this Numba has them."""
    known = set()
    with suppress(ImportError, AttributeError):
        known = set(dir(import_module("numba.core.cpu").CPUTargetOptions))
    return {name: value for name, value in (_OPTIONS | options).items() if name not in _PRIVATE - known}


def jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit`, cached where any cache folder is writable and compiled afresh elsewhere.

    Avoid `fastmath`: with it, a fresh kernel and its cached copy differ in the last bit, and so would a resumed run.
    `_nrt=False` spares counting references to arrays, in a function that makes none.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        compiled: Any = numba.njit(**_accepted(options))(function)
        with suppress(Exception):  # no folder is writable, or Numba's classes have changed
            import_module("paramhunt.kernel_cache").attach(compiled)
        return compiled

    return decorate


def helper(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """For a function that only kernels call. It is compiled as a part of them, which is quicker than on its own."""
    decorate: Callable[[Callable[..., Any]], Any] = register_jitable(**_accepted(options))
    return decorate


def tuple_method(name: str, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Lets kernels call a NamedTuple's method. The decorated function gets the arguments' types and returns the method.

    A kernel is then compiled and cached once for each class of tuple. One that took a function could not be cached.
    """
    decorate: Callable[[Callable[..., Any]], Any] = overload_method(
        numba.types.BaseNamedTuple, name, strict=False, jit_options=_accepted(options)
    )
    return decorate
