"""The descriptions of an event's columns and of a model's parameters."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from paramhunt.errors import check_number

Array = NDArray[Any]


@dataclass(frozen=True)
class Feature:
    """One column of an event. A file with a value outside [low, high] is refused as impossible.

    Args:
        name: The column's name in files.
        unit: The unit that files are converted to, such as "GeV".
        low: The smallest possible value, in that unit.
        high: The largest possible value, in that unit.

    Examples:
        >>> Feature("energy", "GeV", low=0)
        Feature(name='energy', unit='GeV', low=0, high=inf)
    """

    name: str
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True)
class Parameter:
    """A model parameter. Its prior is uniform on its *axis*: log10 of the value if `log`, else the value.

    Args:
        name: The parameter's name in configs, files and results.
        low: The lower end of its prior, in its unit.
        high: The upper end of its prior, in its unit.
        log: Whether the axis is logarithmic.
        unit: The unit that labels and summaries show.
        symbol: What figures show instead of the name.

    Examples:
        >>> mass = Parameter("mass", 0.1, 10.0, unit="GeV")
        >>> mass.bounds, float(mass.from_axis(0.0))
        ((-1.0, 1.0), 1.0)
    """

    name: str
    low: float
    high: float
    log: bool = True
    unit: str = ""
    symbol: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        check_number(f"{self.name}.low", self.low, 0 if self.log else -1e300, above=True)
        check_number(f"{self.name}.high", self.high, self.low, above=True)

    def to_axis(self, value: ArrayLike) -> Array:
        """Convert values in the parameter's unit to places on its axis."""
        return np.log10(value) if self.log else np.asarray(value, dtype=float)

    def from_axis(self, axis: ArrayLike) -> Array:
        """Convert places on the axis to values in the parameter's unit."""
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
        shown = self.symbol or self.name
        return f"{shown} [{self.unit}]" if self.unit else shown

    @property
    def range_in_words(self) -> str:
        return f"{self.low:g} to {self.high:g} {self.unit}".rstrip()

    @property
    def axis_name(self) -> str:
        return f"log10 {self.name}" if self.log else self.name

    def grid(self, points: int) -> Array:
        return np.linspace(*self.bounds, points)

    def is_end(self, places: ArrayLike) -> Array:
        """Whether two places on the axis, or one, are the prior's lower and upper end."""
        return np.asarray(np.abs(self.to_unit(places) - [0, 1]) < 1e-6)

    def shown(self, value: float, digits: int = 3) -> str:
        """A value with its unit. It gets more digits where the prior lies far from 0.

        >>> Parameter("time", 5000, 5001, log=False, unit="s").shown(5000.25), Parameter("mass", 1, 10).shown(2.345)
        ('5000.25 s', '2.35')
        >>> Parameter("mass", 200, 2000, unit="GeV").shown(1046.3)
        '1046 GeV'
        """
        further = max(math.floor(math.log10(max(abs(self.low), abs(self.high)) / (self.high - self.low))), 0)
        whole = len(f"{abs(value):.0f}")  # digits, which are written out up to a million
        return f"{value:.{max(digits + further, whole if whole <= 6 else 0)}g} {self.unit}".rstrip()

    def to_unit(self, axis: ArrayLike) -> Array:
        """Map the axis to [0, 1]."""
        return (np.asarray(axis) - self.bounds[0]) / self.span
