"""A detector that measures one value an event, such as an invariant mass."""

import copy
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from paramhunt.errors import InputError, check_number
from paramhunt.physics.line_shape import Tail, core_pulls, share_between
from paramhunt.physics.simulator import TAIL_FACTOR
from paramhunt.physics.value_axis import ValueAxis, even_cells, joined_cells
from paramhunt.quantities import Array, Feature, Parameter

_POINTS_PER_WIDTH = 1.5
_FEWEST_POINTS, _MOST_POINTS = 201, 4001
_FINEST = 1 / 6000  # of the range: the narrowest peak that so many points still resolve
_SMOOTH_WIDTHS = 3  # a smooth background has no structure narrower than so many widths,
_SMOOTH_SHARES = (0.024, 0.15)  # kept within these shares of the range
_REACH = 6  # widths, beyond which a Gaussian's mirror image adds nothing
_SLICE = 0.05  # of a width, to each side of a value, over which a tabulated line gives its density


def _pairs(key: str, given: Any, example: str) -> Array:
    """Rows of two numbers."""
    try:
        rows = np.array(given, dtype=float)
    except (TypeError, ValueError):
        rows = np.zeros(0)
    if rows.ndim != 2 or rows.shape[1] != 2 or not np.isfinite(rows).all():
        raise InputError(f"detector.{key}={given} is not valid. Write it as in {example}.")
    return rows


def _resolutions(given: Any) -> Array:
    """Rows of a value and the resolution there."""
    if given is None:
        raise InputError("detector=peak needs a resolution. For 1.5% of the value, give detector.resolution=0.015.")
    if not isinstance(given, list | tuple | np.ndarray):
        check_number("detector.resolution", given, 0, above=True)
        return np.array([[0, given]], dtype=float)
    rows = _pairs("resolution", given, "[[100,1.5],[200,2.4]]")
    if (np.diff(rows[:, 0]) <= 0).any() or (rows[:, 1] <= 0).any():
        raise InputError(f"detector.resolution={given} is not valid. Give rising values, with resolutions above 0.")
    return rows


def _tail(given: Any) -> Tail:
    if given is None:
        return None
    if not isinstance(given, Sequence) or len(given) != 2:
        raise InputError(f"detector.tail={given} is not valid. Give a Crystal Ball's α and n, as in [1.5,5].")
    check_number("detector.tail[0]", given[0], 0.1, 10)
    check_number("detector.tail[1]", given[1], 1.5, 100)
    return float(given[0]), float(given[1])


class PeakSimulator:
    """The arguments are the keys of conf/detector/peak.yaml. The line is that of ln(value) if `relative`.

    It is folded back at the range's ends, since a network and the studies take a background as a mixture of signals:
    a real one goes on past the ends, and smearing carries as many events in as out. A fit takes it `unfolded`.
    """

    variations = ("scale", "resolution", "tails")
    later_keys = ("width", "tail", "gaps")
    _is_folded = True

    def __init__(
        self,
        range: Sequence[float] | None,
        resolution: float | Sequence[Sequence[float]] | None,
        relative: bool = True,
        unit: str = "GeV",
        width: float | None = None,
        tail: Sequence[float] | None = None,
        gaps: Sequence[Sequence[float]] | None = None,
    ) -> None:
        if not isinstance(range, Sequence) or len(range) != 2:
            raise InputError("detector=peak needs the range to search. Give detector.range=[LOW,HIGH].")
        self._resolutions, self._tail = _resolutions(resolution), _tail(tail)
        if not isinstance(relative, bool):
            raise InputError(f"detector.relative={relative} is not valid. Give true or false.")
        if not isinstance(unit, str | None):
            raise InputError(f"detector.unit={unit} is not valid. Give one name, such as GeV.")
        check_number("detector.range[0]", range[0])
        check_number("detector.range[1]", range[1], range[0], above=True)
        check_number("detector.width", width or 0, 0, 1 if relative else range[1] - range[0])
        if relative and range[0] <= 0:
            raise InputError("A relative resolution needs a range above 0. Raise it, or give detector.relative=false.")
        if relative and len(self._resolutions) > 1 and self._resolutions[:, 1].max() >= 1:
            raise InputError(f"detector.resolution={resolution} is over 100%. In {unit}, give detector.relative=false.")
        self._gaps = _pairs("gaps", gaps, "[[120,130]]") if np.size(gaps or ()) else np.zeros((0, 2))
        if (np.diff([range[0], *self._gaps.ravel(), range[1]]) <= 0).any():
            raise InputError(f"detector.gaps={gaps} is not valid. Give windows inside the range, apart and in order.")

        self.features, self.observable_label = (Feature("value", unit),), "log10(value)" if relative else "value"
        self._per_axis = math.log(10) if relative else 1.0
        self._natural_width = (width or 0) / self._per_axis
        self._search(Parameter("mass", float(range[0]), float(range[1]), log=relative, unit=unit))
        windows = self.parameter.to_axis([range[0], *self._gaps.ravel(), range[1]]).reshape(-1, 2)
        self.values = self._axis_of(even_cells(windows, self._step), is_binned=False)

    def _search(self, parameter: Parameter) -> None:
        """Sets what follows from the range."""
        self.parameter, self.parameters, span = parameter, (parameter,), parameter.span
        widths = self.resolution(parameter.grid(_FEWEST_POINTS))
        self.width = float(widths.min())
        if self.width < _FINEST * span:
            raise InputError(
                f"detector.resolution={self.width * self._per_axis:g} is too fine for so wide a range. Narrow "
                f"detector.range, or give a resolution of {1.05 * _FINEST * span * self._per_axis:.2g} or more."
            )
        points = 1 + math.ceil(_POINTS_PER_WIDTH * span / self.width)
        self.likelihood_points = min(max(points, _FEWEST_POINTS), _MOST_POINTS)
        self._step = span / (self.likelihood_points - 1)
        widest = widths.max() + self._natural_width / 2
        self.smooth_scale = span * float(np.clip(_SMOOTH_WIDTHS * widest / span, *_SMOOTH_SHARES))

    def _axis_of(self, cells: Array, is_binned: bool) -> ValueAxis:
        return ValueAxis(self.parameter, cells, self.resolution, is_binned, math.sqrt(2 * math.pi) * self.width)

    def unfolded(self) -> Self:
        """Return the detector as it really is, which loses the part of a line that lies beyond the range."""
        other = copy.copy(self)
        other._is_folded = False
        return other

    def binned(self, bins: Array) -> Self:
        """For a histogram with these (bins, 2). It searches the range of those that lie wholly in its own."""
        slack = 1e-6 * np.diff(bins)
        inner = bins + slack * [1, -1]
        in_gap = ((inner[:, 1:] > self._gaps[:, 0]) & (inner[:, :1] < self._gaps[:, 1])).any(axis=1)
        bins = bins[(inner[:, 0] >= self.parameter.low) & (inner[:, 1] <= self.parameter.high) & ~in_gap]
        if len(bins) < 2:
            raise InputError("Fewer than two of the histogram's bins lie in detector.range. Check that, and the units.")
        other = copy.copy(self)
        other._search(Parameter("mass", bins[0, 0], bins[-1, 1], log=self.parameter.log, unit=self.parameter.unit))
        cells = joined_cells(other.parameter.to_axis(bins), other._step / 5)  # finer ones would only take longer
        other.values = other._axis_of(cells, is_binned=True)
        return other

    def resolution(self, axis: Array) -> Array:
        """On the axis. Any wider one than twice the range folds to the same flat density."""
        given = np.interp(self.parameter.from_axis(axis), *self._resolutions.T)
        return np.asarray(np.minimum(given / self._per_axis, 2 * self.parameter.span))

    def simulate(
        self, parameters: Array, seed: int, scale: float = 0.0, resolution: float = 0.0, tails: float = 0.0
    ) -> Array:
        """Values may fall into a gap, or if `unfolded` beyond the range, where `in_range` drops them."""
        outside = parameters[~self._between_ends(parameters, slack=1e-9), 0]
        if len(outside):
            raise InputError(f"mass={outside[0]:g} is outside detector.range. Choose a value inside it.")
        (low, high), span, rng = self.parameter.bounds, self.parameter.span, np.random.default_rng(seed)
        true = self.parameter.to_axis(parameters[:, :1] * (1 + scale))
        errors = core_pulls(rng.normal(size=true.shape), self._tail) * self.resolution(true) * (1 + resolution)
        errors[rng.random(true.shape) < tails] *= TAIL_FACTOR
        axis = true + errors + self._natural_width / 2 * rng.standard_cauchy(true.shape)
        if not self._is_folded:
            return self.parameter.from_axis(axis.clip(low - span, high + span))  # a Breit–Wigner's tail could overflow
        folded = high - np.abs((axis - low) % (2 * span) - span)
        return self.parameter.from_axis(folded).clip(self.parameter.low, self.parameter.high)

    def _between_ends(self, events: Array, slack: float) -> Array:
        margin = slack * (self.parameter.high - self.parameter.low)
        return np.asarray(
            (events[:, 0] >= self.parameter.low - margin) & (events[:, 0] <= self.parameter.high + margin)
        )

    def in_range(self, events: Array, slack: float = 0.0) -> Array:
        inside = self._between_ends(events, slack)
        for low, high in self.values.gaps:
            inside &= (events[:, 0] <= low) | (events[:, 0] >= high)
        return inside

    def observable(self, events: Array) -> Array:
        return self.parameter.to_axis(events[:, 0])

    def network_inputs(self, events: Array) -> Array:
        return self.observable(events)[:, None]

    def _log_line(self, places: Array, half_bins: Array, axis: Array) -> Array:
        """The ln density at the places, or its mean in their bins, for lines at `axis`; 0 at a Gaussian's top."""
        widths = self.resolution(axis)
        pulls = (places[:, None] - axis) / widths
        if self._tail is None and not self._natural_width and not self.values.is_binned:
            return np.asarray(-0.5 * pulls**2 - np.log(widths / self.width))
        half = half_bins[:, None] / widths if self.values.is_binned else np.full(len(axis), _SLICE)
        shares = share_between(pulls - half, pulls + half, self._tail, self._natural_width / widths)
        return np.asarray(np.log(shares / (2 * half) * (math.sqrt(2 * math.pi) * self.width / widths) + 1e-300))

    def log_likelihood(self, events: Array, values: Array) -> Array:
        """Return the ln density of the line at each event, summed over that event's mirror images if it is folded."""
        (low, high), span, axis = self.parameter.bounds, self.parameter.span, self.parameter.to_axis(values)
        measured = self.values.places(events)
        half_bins = self.values.widths[self.values.cell_of(measured)] / 2 * self.values.is_binned
        total = self._log_line(measured, half_bins, axis)
        if not self._is_folded:
            return total
        reach = span if self._tail or self._natural_width else _REACH * self.resolution(axis).max(initial=0)
        turns = 1 + math.ceil(reach / (2 * span))
        shifts = 2 * span * np.arange(-turns, turns + 1)
        for image in [measured + shift for shift in shifts if shift] + [2 * low - measured + shift for shift in shifts]:
            if (near := (image + half_bins > low - reach) & (image - half_bins < high + reach)).any():
                total[near] = np.logaddexp(total[near], self._log_line(image[near], half_bins[near], axis))
        return total
