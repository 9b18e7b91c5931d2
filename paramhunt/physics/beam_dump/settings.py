"""The numbers of a beam dump, as tuples that Numba kernels can take. Their values are in conf/detector."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

from paramhunt.errors import InputError, check_names, check_number


class Production(NamedTuple):
    k_star: bool
    b_mass: float
    k_mass: float
    k_star_mass: float
    f0_scale: float
    f0_pole: float
    a0_scale: float
    a0_second_scale: float
    a0_second_pole: float


class Volume(Protocol):
    """The decay volume, a frustum around the beam. Each geometry is one, and adds the plane that measures."""

    @property
    def front_z(self) -> float: ...
    @property
    def front_width(self) -> float: ...
    @property
    def front_height(self) -> float: ...
    @property
    def back_z(self) -> float: ...
    @property
    def back_width(self) -> float: ...
    @property
    def back_height(self) -> float: ...


Section = TypeVar("Section", bound=NamedTuple)
_PARENTS = {"rates": "detector.analysis", "target": "detector.production"}
_MAY_BE_ZERO = ("selection", "resolution")  # no cut, and a perfect measurement


def numbers(key: str, values: Any, count: int) -> tuple[float, ...]:
    if not isinstance(values, Sequence) or len(values) != count:
        raise InputError(f"{key}={values} is not valid. Give a list of {count} numbers.")
    for value in values:
        check_number(key, value, 0, above=True)
    return tuple(map(float, values))


def section(kind: type[Section], values: Mapping[str, Any]) -> Section:
    """Check one section of a detector config and give its numbers the types that the kernels expect."""
    name = kind.__name__.lower()
    prefix = f"{_PARENTS.get(name, 'detector')}.{name}"
    check_names(f"key of {prefix}", values, kind._fields)
    checked: dict[str, Any] = {}
    for key, annotation in kind.__annotations__.items():
        value = values.get(key)
        if annotation is bool:
            if not isinstance(value, bool):
                raise InputError(f"{prefix}.{key}={value} is not valid. Give true or false.")
            checked[key] = value
        else:
            check_number(f"{prefix}.{key}", value, 0, above=name not in _MAY_BE_ZERO)
            checked[key] = float(value)  # type: ignore[arg-type]
    return kind._make(checked.values())
