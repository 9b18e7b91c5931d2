"""Classes that a config or a model's file names, as in `_target_: mine.Pairs`."""

import hashlib
import importlib
import inspect
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from paramhunt.errors import InputError

Trust = Sequence[str | type]  # classes, or their names
_FOR_HYDRA = ("_target_", "_partial_", "_convert_", "_recursive_")


def name_of(given: str | type) -> str:
    return given if isinstance(given, str) else f"{given.__module__}.{given.__qualname__}"


def as_trust(given: Any) -> tuple[str | type, ...]:
    """What a user gave as `trust`, which may be one class in the place of a list."""
    listed = tuple(given) if isinstance(given, list | tuple | set) else () if given is None else (given,)
    if not all(isinstance(item, str | type) for item in listed):
        raise InputError(f"trust={given} is not valid. List the classes, as in trust=[mine.Pairs].")
    return listed


def make_importable(config_folders: Iterable[Path] = ()) -> None:
    """A user's module may lie in the working folder, or in or beside a folder of configs."""
    places = [
        Path.cwd(),
        *(place for folder in config_folders for place in (folder.resolve(), folder.resolve().parent)),
    ]
    sys.path.extend(str(place) for place in places if str(place) not in sys.path)


def class_named(name: str, at_hand: Trust = ()) -> Any:
    """Import a class, unless it is among those `at_hand`, as one of a notebook must be."""
    from hydra.utils import get_object

    if found := [kind for kind in at_hand if isinstance(kind, type) and name_of(kind) == name]:
        return found[0]
    if not name.startswith("paramhunt."):
        make_importable()
        importlib.invalidate_caches()
    try:
        return get_object(name)
    except (ImportError, ValueError) as error:
        cause = str(error.__cause__ or error).splitlines()[0]
        raise InputError(
            f"Cannot import {name}: {cause}. Its module must be installed, or lie in the working folder or beside the "
            "config folder."
        ) from error


def targets_in(value: Any, key: str = "") -> Iterator[Any]:
    """Yield every `_target_` of a config, however deeply it is nested."""
    if key.endswith("_target_"):
        yield value
    items = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for inner, item in items:
        yield from targets_in(item, str(inner))


def built(kind: Any, keys: Mapping[str, Any], *arguments: Any, **ours: Any) -> Any:
    """Call a class with our arguments and a config's keys. Hydra builds those that have a `_target_` of their own.

    The class itself is given, since one of a notebook has no name that Hydra could import.
    """
    from hydra.errors import InstantiationException
    from hydra.utils import instantiate

    given = {key: value for key, value in keys.items() if key not in _FOR_HYDRA}
    if any(targets_in(given)) and keys.get("_recursive_", True):
        if "${" in repr(given):  # which could make a further `_target_` out of a file's text
            raise InputError(f"The keys of {name_of(kind)} hold an interpolation. Write out its value.")
        make_importable()
        try:
            given = instantiate(given, _convert_="all")
        except InstantiationException as error:
            raise ValueError(" ".join(str(error).split())) from error
    return kind(*arguments, **ours, **given)


def code_digest(kind: type) -> str:
    """A hash of the file that defines a class, or of its methods where it has no file of its own."""
    try:
        code = inspect.getsource(sys.modules[kind.__module__]) if kind.__module__ != "__main__" else ""
    except (OSError, TypeError, KeyError):
        code = ""
    functions = [member.__code__ for member in getattr(kind, "__dict__", {}).values() if inspect.isfunction(member)]
    constants = [[value for value in function.co_consts if not inspect.iscode(value)] for function in functions]
    compiled = [(function.co_code, function.co_names) for function in functions]
    return hashlib.sha256((code or repr([compiled, constants])).encode()).hexdigest()[:8]


@contextmanager
def checking_keys(group: str) -> Iterator[None]:
    """Within this, a config group serves as the arguments of a class."""
    try:
        yield
    except InputError:
        raise
    except ImportError as error:
        raise InputError(f"{group} needs a further package: {str(error).rstrip('.')}.") from error
    except Exception as error:
        if not isinstance(error, TypeError | ValueError) and "Misconfiguration" not in type(error).__name__:
            raise
        raise InputError(f"{group} is not valid: {str(error).rstrip('.')}. Correct its keys.") from error
