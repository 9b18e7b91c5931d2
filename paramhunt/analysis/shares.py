"""A channel's share of the signal: as the user gives it, or from the channel's exposure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from paramhunt.errors import InputError, check_number
from paramhunt.physics.exposure import Exposure
from paramhunt.quantities import Array, Parameter
from paramhunt.search_space import SearchSpace

_ROUNDING = 1e-6  # of the range, by which a table's printed end may fall short of it
_SECOND_VALUES = 5  # across its prior, over which the acceptances' shares are averaged
_TABLE_POINTS = 17  # along each parameter. The ratio of two acceptances changes much more slowly than either.


@dataclass(frozen=True)
class GivenShare:
    """Straight lines join the shares at some masses. A single one holds for all."""

    masses: tuple[float, ...]
    shares: tuple[float, ...]

    @classmethod
    def of(cls, given: Any) -> "GivenShare":
        """Take a number, rows of a mass and a share, or a mapping from masses to shares."""
        if not isinstance(given, Mapping | list | tuple | np.ndarray):
            check_number("share", given, 0)
            return cls((0.0,), (float(given),))
        try:
            rows = np.array(list(given.items()) if isinstance(given, Mapping) else given, dtype=float)
        except (TypeError, ValueError):
            rows = np.zeros(0)
        if rows.ndim != 2 or rows.shape[1] != 2 or len(np.unique(rows[:, 0])) < max(len(rows), 2):
            raise InputError("share is no table. Give rows of a mass and its share, as in [[100,0.3],[160,0.4]].")
        for mass, share in rows.tolist():
            check_number("A mass of share", mass)
            check_number("share", share, 0)
        masses, shares = rows[rows[:, 0].argsort()].T.tolist()
        return cls(tuple(masses), tuple(shares))

    def check_covers(self, parameter: Parameter) -> None:
        slack = _ROUNDING * (parameter.high - parameter.low)
        if len(self.masses) > 1 and (
            self.masses[0] > parameter.low + slack or self.masses[-1] < parameter.high - slack
        ):
            raise InputError(
                f"The table of share runs from {self.masses[0]:g} to {self.masses[-1]:g}, and the search from "
                f"{parameter.low:g} to {parameter.high:g}. Extend the table, or narrow the range."
            )

    def __call__(self, masses: Array, second: float | None) -> Array:
        return np.interp(masses, self.masses, self.shares)


@dataclass(frozen=True)
class ExposureShare:
    """The events that the exposure and the acceptance give. They are slow to compute, and so are interpolated."""

    exposure: Exposure

    @property
    def seconds(self) -> tuple[float | None, ...]:
        """Values across the second parameter's prior, on which the acceptance depends too."""
        if len(parameters := self.exposure.detector.parameters) < 2:
            return (None,)
        return tuple(parameters[1].from_axis(parameters[1].grid(2 * _SECOND_VALUES + 1)[1::2]).tolist())

    @cached_property
    def _table(self) -> tuple[SearchSpace, Array]:
        """A grid over the first two parameters, and the ln of the events there."""
        parameters = self.exposure.detector.parameters[:2]
        space = SearchSpace.over(parameters, [_TABLE_POINTS] * len(parameters))
        masses, *seconds = space.values.T
        return space, np.log(self.exposure.events(masses, next(iter(seconds), None)) + 1e-300)

    def __call__(self, masses: Array, second: float | None) -> Array:
        space, log_events = self._table
        places = [
            space.parameters[0].to_axis(masses),
            *([] if second is None else [space.parameters[1].to_axis(second)]),
        ]
        return np.exp(space.interpolated(log_events, np.column_stack(np.broadcast_arrays(*places))))


@dataclass(frozen=True)
class TotalExposure(Exposure):
    """The events of several channels add up. Their particle and its production must be the same."""

    parts: tuple[Exposure, ...] = ()

    @classmethod
    def of(cls, parts: Sequence[Exposure]) -> "TotalExposure":
        kinds = {
            (
                part.detector.offers.branching_label,
                part.model and part.model.description,
                part.detector.parameters[1:2],
                part.is_luminosity,
            )
            for part in parts
        }
        if len(kinds) > 1:
            raise InputError(
                "The channels' detectors give rates for different models, so no exposure can set their shares. "
                "Take detectors with one source and one prior, or give each channel its share instead."
            )
        return cls(
            parts[0].detector, sum(part.protons for part in parts), tuple(parts), is_luminosity=parts[0].is_luminosity
        )

    def events(self, mass: Array, second: Array | None) -> Array:
        return np.asarray(np.sum([part.events(mass, second) for part in self.parts], axis=0))

    def labelled(self, mass: Array, second: Array | None) -> Array:
        return np.asarray(np.sum([part.labelled(mass, second) for part in self.parts], axis=0))
