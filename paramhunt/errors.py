"""The one exception that means "the input is wrong", as opposed to "the program is"."""

import difflib
import importlib
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral, Real
from types import ModuleType
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy; commands print it without a traceback.

    Examples:
        >>> import paramhunt as ph
        >>> try:
        ...     ph.Parameter("mass", low=0, high=1)
        ... except ph.InputError as error:
        ...     print(error)
        mass.low=0 is not valid. Give a finite number, above 0.
    """


class OptionError(InputError):
    """Bad input whose remedy is an option of the reader. `offering` rewords it where there is no such option."""

    def __init__(self, cause: str, option: str = "", remedy: str = "", otherwise: str = "") -> None:
        super().__init__(f"{cause} {remedy}".rstrip())
        self.cause, self.option, self.remedy, self.otherwise = cause, option, remedy, otherwise


@contextmanager
def offering(*options: str, prefix: str = "") -> Iterator[None]:
    """Within it, errors suggest these options only, and put `prefix` before them."""
    try:
        yield
    except OptionError as error:
        remedy = error.otherwise
        if error.option in options:
            remedy = re.sub(rf"\b{error.option}(?=[.=]\w)", prefix + error.option, error.remedy)
        raise InputError(f"{error.cause} {remedy}") from error


@contextmanager
def within(place: str) -> Iterator[None]:
    """Within it, errors start by naming this place, such as one of several channels."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def unknown(what: str, name: object, choices: Iterable[object]) -> InputError:
    """The error for a name that is not one of `choices`."""
    names = [str(choice) for choice in choices]
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]}?" if close else ""
    return InputError(f"Unknown {what} '{name}'.{hint} Choose from: {', '.join(names)}.")


def check_names(what: str, names: Iterable[object], choices: Collection[object]) -> None:
    for name in names:
        if name not in choices:
            raise unknown(what, name, choices)


def check_number(
    name: str, value: Any, low: float = -1e300, high: float = 1e300, *, whole: bool = False, above: bool = False
) -> None:
    """Refuse anything but a finite number in [low, high]; `above` excludes `low` itself."""
    numeric = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if numeric and low <= value <= high and not (above and value == low):
        return
    limits = [f"{'above' if above else 'at least'} {low:g}"] if low > -1e300 else []
    limits += [f"at most {high:g}"] if high < 1e300 else []
    kind = "a whole number" if whole else "a finite number"
    raise InputError(f"{name}={value} is not valid. Give {kind}{', ' if limits else ''}{' and '.join(limits)}.")


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs the package {module.split('.')[0]}. In the paramhunt folder, run: pip install '.[{extra}]'"
        ) from error
