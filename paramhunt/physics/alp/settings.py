"""The numbers of the ALP experiment, as tuples that Numba kernels can take. Their values are in conf/detector."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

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


class Target(NamedTuple):
    charge: float
    mass_number: float
    radiation_length: float
    skin: float


class Geometry(NamedTuple):
    front_z: float
    front_width: float
    front_height: float
    back_z: float
    back_width: float
    back_height: float
    calorimeter_z: float
    calorimeter_width: float
    calorimeter_height: float


class Selection(NamedTuple):
    min_energy: float
    min_separation: float


class Resolution(NamedTuple):
    energy: float
    energy_stochastic: float
    angle: float
    angle_stochastic: float
    position: float
    isotropic: bool
    energy_floor: float
    theta_floor: float


class Rates(NamedTuple):
    b_pairs_per_proton: float
    cascade: float
    mesons_per_pair: float
    photon_branching: float
    efficiency: float
    sin2_theta_w: float
    weak_coupling: float
    top_mass: float
    w_mass: float
    ckm: float
    b_lifetime: float


Section = TypeVar("Section", Production, Target, Geometry, Selection, Resolution, Rates)
_PARENTS = {"rates": "detector.analysis", "target": "detector.production"}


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
            check_number(f"{prefix}.{key}", value, 0, above=kind not in (Selection, Resolution))
            checked[key] = float(value)  # type: ignore[arg-type]
    return kind(**checked)
