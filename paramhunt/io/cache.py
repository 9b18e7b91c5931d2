"""Results kept on disk under a hash of all that they depend on. A cache may be deleted at any time."""

import hashlib
import json
import logging
from collections import OrderedDict
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from paramhunt.errors import InputError
from paramhunt.io.atomic import atomic
from paramhunt.quantities import Array

log = logging.getLogger(__name__)
_Value = TypeVar("_Value")


class Memory:
    """The latest results, in memory. Unlike `lru_cache` it serves arguments that are arrays, given a key for them.

    An earlier result is found too while anything else holds it, as a hunt in many channels does.
    """

    def __init__(self, size: int) -> None:
        self.size, self._kept, self._held = size, OrderedDict[Hashable, Any](), WeakValueDictionary[Hashable, Any]()

    def get(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        value: _Value = self._kept.pop(key, None) or self._held.get(key) or compute()
        self._kept[key] = value
        with suppress(TypeError):  # which a tuple raises
            self._held[key] = value
        if len(self._kept) > self.size:
            self._kept.popitem(last=False)
        return value


@lru_cache(maxsize=1)
def _code() -> str:
    """A hash of the package's source, so that no result outlives the code that made it."""
    files = sorted(Path(__file__).parent.parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


def cache_path(folder: Path, key: str) -> Path:
    return folder / f"{key}-{_code()[:8]}.npz"


def cached(folder: Path | None, key: str, compute: Callable[[], Array]) -> Array:
    """The stored array, or a new one. A damaged entry is made again; a failure to store one is only a warning."""
    if folder is None:
        return compute()
    path = cache_path(folder, key)
    try:
        with path.open("rb") as saved, np.load(saved) as stored:
            return np.asarray(stored["value"])
    except Exception:  # a damaged file can raise anything
        value = compute()
    try:
        with atomic(path) as partial, partial.open("wb") as file:
            np.savez_compressed(file, value=value)
    except InputError:
        _warn_once(folder)
    return value


def cached_json(folder: Path | None, key: str, compute: Callable[[], Any]) -> Any:
    """As `cached`, for lists and dicts of plain values."""
    encoded = cached(folder, key, lambda: np.frombuffer(json.dumps(compute()).encode(), np.uint8))
    try:
        return json.loads(encoded.tobytes())
    except ValueError:
        return json.loads(json.dumps(compute()))


@lru_cache
def _warn_once(folder: Path) -> None:
    log.warning("warning: cannot write to %s, so this work will be repeated next time.", folder)
