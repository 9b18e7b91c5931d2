"""What a simulator must provide, and the descriptions of its features and parameters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from paramhunt.errors import check_number

Array = NDArray[Any]


@dataclass(frozen=True)
class Feature:
    """One column of an event. Values outside [low, high] are refused as impossible."""

    name: str
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True)
class Parameter:
    """A model parameter. Its prior is uniform on its *axis*: log10 of the value if `log`, else the value."""

    name: str
    low: float
    high: float
    log: bool = True
    unit: str = ""

    def __post_init__(self) -> None:
        check_number(f"{self.name}.low", self.low, 0 if self.log else -1e300, above=True)
        check_number(f"{self.name}.high", self.high, self.low, above=True)

    def to_axis(self, value: ArrayLike) -> Array:
        return np.log10(value) if self.log else np.asarray(value, dtype=float)

    def from_axis(self, axis: ArrayLike) -> Array:
        return np.power(10.0, axis) if self.log else np.asarray(axis, dtype=float)

    @property
    def bounds(self) -> tuple[float, float]:
        """The prior's range on the axis."""
        return float(self.to_axis(self.low)), float(self.to_axis(self.high))

    @property
    def span(self) -> float:
        return self.bounds[1] - self.bounds[0]

    @property
    def label(self) -> str:
        return f"{self.name} [{self.unit}]" if self.unit else self.name

    def grid(self, points: int) -> Array:
        return np.linspace(*self.bounds, points)

    def to_unit(self, axis: ArrayLike) -> Array:
        """Map the axis to [0, 1]."""
        return (np.asarray(axis) - self.bounds[0]) / self.span


class Simulator(Protocol):
    """Parameters in, measured events out. The optional members are in docs/own-simulator.md."""

    @property
    def features(self) -> Sequence[Feature]: ...

    @property
    def parameters(self) -> Sequence[Parameter]:
        """The first one is hunted; the others are marginalised."""

    def simulate(self, parameters: Array, seed: int) -> Array:
        """One event for each row: (n, parameters) -> (n, features), a pure function of its arguments."""
