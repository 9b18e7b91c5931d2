"""The assumed distribution of the hunted parameter in background events."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from paramhunt.errors import InputError, check_number, offering
from paramhunt.io.columns import key
from paramhunt.io.formats import read_table
from paramhunt.io.paths import user_path
from paramhunt.physics.detector import Detector
from paramhunt.quantities import Array, Feature, Parameter
from paramhunt.random_streams import derive
from paramhunt.stats.evidence import log_sum
from paramhunt.stats.intervals import normalise, quantiles, spike

_POINTS = 2001
_ROUNDING = 1e-6  # of a bound, by which a table's printed end may fall short of it
_LINEAR_E_FOLDS = 4  # on a linear axis, an index of 1 tilts about as much as it does over 1.7 decades


@dataclass(frozen=True)
class Variation:
    """A smooth factor on a background: a slope, times a sum of Gaussian humps if there are any."""

    slope: float = 0.0  # e-folds across the range
    humps: tuple[float, ...] = ()  # their centres on the axis
    width: float = 1.0

    def log_factor(self, parameter: Parameter, grid: Array) -> Array:
        log = self.slope * parameter.to_unit(grid)
        if self.humps:
            log = log + log_sum(-0.5 * ((grid[:, None] - np.array(self.humps)) / self.width) ** 2)
        return log


@dataclass(frozen=True)
class Shape:
    """dN/d ln m ∝ m^index, times a table of (m, dN per unit of the axis) if there is one. The paper's has index 0."""

    index: float = 0.0
    table: tuple[tuple[float, float], ...] = ()
    variation: Variation = Variation()
    peaks: tuple[tuple[float, float], ...] = ()  # beside that continuum: (place on the axis, share of all events)

    def __post_init__(self) -> None:
        check_number("background.index", self.index, -10, 10)

    @classmethod
    def of(cls, parameter: Parameter, index: float = 0.0, file: str | Path | None = None) -> "Shape":
        """`file` is a table of the parameter and either `dn_dm` or `dn_dlogm`."""
        if file is None:
            return cls(index)
        path = user_path(file)
        with offering():
            table = read_table(path, [parameter.name, "dn_dm", "dn_dlogm"], max_rows=100_000)
            per_log = "dndlogm" in map(key, table.headers)
            columns = [Feature(parameter.name, parameter.unit), Feature("dn_dlogm" if per_log else "dn_dm", low=1e-300)]
            values, density = table.numbers(columns).T
        if len(values) < 2 or (np.diff(values) <= 0).any() or ((parameter.log or per_log) and values[0] <= 0):
            raise InputError(f"{path}: {parameter.name} must be positive and rise from row to row. Sort the table.")
        low, high = parameter.low, parameter.high
        if values[0] > low + _ROUNDING * abs(low) or values[-1] < high - _ROUNDING * abs(high):
            raise InputError(f"{path} must cover {parameter.name} from {low:g} to {high:g}. Extend it.")
        density = density * values ** (int(parameter.log) - int(per_log))
        return cls(index, tuple(zip(values.tolist(), density.tolist(), strict=True)))

    def in_words(self, parameter: Parameter) -> str:
        plain = "your table" if self.table else f"flat in {parameter.axis_name}"
        return f"{plain}, tilted by the index {self.index:g}" if self.index else plain

    def tilted(self, by: float) -> "Shape":
        return replace(self, index=self.index + by)

    def log_density(self, parameter: Parameter, grid: Array) -> Array:
        """Normalised on `grid`, which spans the prior."""
        log = self._log_continuum(parameter, grid)
        if not self.peaks:
            return log
        peaks = sum(share * spike(grid, place) for place, share in self.peaks)
        return np.asarray(np.log(np.exp(log) * (1 - sum(share for _, share in self.peaks)) + peaks + 1e-300))

    def _log_continuum(self, parameter: Parameter, grid: Array) -> Array:
        """A table is interpolated in ln density."""
        log = self.index * (np.log(10) * grid if parameter.log else _LINEAR_E_FOLDS * parameter.to_unit(grid))
        if self.table:
            values, density = np.array(self.table).T
            log = log + np.interp(grid, parameter.to_axis(values), np.log(density))
        return normalise(log + self.variation.log_factor(parameter, grid), grid)

    def sample(self, detector: Detector, n: int, seed: int) -> Array:
        """Background events. The other parameters follow their priors. Of n, those in a detector's gaps are lost."""
        parameter, rng = detector.parameter, np.random.default_rng(derive(seed, "background"))
        grid = parameter.grid(_POINTS)
        axis = quantiles(self._log_continuum(parameter, grid), grid, rng.random(n))
        which = np.searchsorted(np.cumsum([share for _, share in self.peaks]), rng.random(n))
        for number, (place, _) in enumerate(self.peaks):
            axis[which == number] = place
        values = parameter.from_axis(axis)
        events = detector.sample(n, seed=derive(seed, "background events"), **{parameter.name: values})
        return events[detector.in_range(events)] if detector.offers.values else events
