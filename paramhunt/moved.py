"""Keeps the names of earlier releases working. `legacy/paths.py` says where each went.

A name that only moved is the same object under both paths. One that went to `legacy/` gives a DeprecationWarning.
"""

import importlib
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib.abc import InspectLoader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

_Class = TypeVar("_Class", bound=type)
_PREFIX = "paramhunt."
_paths = importlib.import_module("paramhunt.legacy.paths")


def _retired(home: str, name: str, called: str) -> Any:
    message = f"{called} still works, but paramhunt no longer uses it. docs/python.md lists the public names."
    warnings.warn(message, DeprecationWarning, stacklevel=3)
    return getattr(importlib.import_module(f"{_PREFIX}legacy.{home}"), name)


def retired_names(module: str) -> Callable[[str], Any]:
    """The `__getattr__` of a module that lost names."""
    home, names = _paths.RETIRED.get(module.removeprefix(_PREFIX), ("", ""))

    def find(name: str) -> Any:
        if name not in names.split():
            raise AttributeError(f"module '{module}' has no attribute '{name}'")
        return _retired(home, name, f"{module}.{name}")

    return find


class _RetiredMember(NamedTuple):
    home: str
    owner: str
    name: str

    def __get__(self, instance: object, owner: type) -> Any:
        keeper = _retired(self.home, f"Old{self.owner}", f"{self.owner}.{self.name}")
        return vars(keeper)[self.name].__get__(instance, owner)


def retired_members(cls: _Class) -> _Class:
    """Decorates a class that lost members."""
    home, names = _paths.RETIRED_MEMBERS[cls.__name__]
    for name in names.split():
        setattr(cls, name, _RetiredMember(home, cls.__name__, name))
    return cls


def _homes(name: str) -> list[str]:
    return [_PREFIX + home for home in _paths.MOVED[name.removeprefix(_PREFIX)]]


class OldPaths(MetaPathFinder, InspectLoader):
    """A module that moved whole is the very same object under both paths. One that was split has its parts' names."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name.startswith(_PREFIX) and name[len(_PREFIX) :] in _paths.MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        homes = [importlib.import_module(home) for home in _homes(module.__name__)]
        retired = _paths.RETIRED.get(module.__name__.removeprefix(_PREFIX), ("", ""))[1].split()
        if len(homes) == 1 and not retired:
            sys.modules[module.__name__] = homes[0]
            return
        names = {name: value for home in homes for name, value in vars(home).items()}
        names = {name: value for name, value in names.items() if not name.startswith("_") and name not in retired}
        vars(module).update(names, __all__=[*names, *retired], __getattr__=retired_names(module.__name__))

    def get_source(self, name: str) -> str:
        """What `python -m` runs."""
        return f"import runpy; runpy.run_module({_homes(name)[0]!r}, run_name='__main__', alter_sys=True)"


__getattr__ = retired_names(__name__)
