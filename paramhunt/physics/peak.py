"""A detector that measures one value an event, such as an invariant mass, with a Gaussian error."""

import math
from collections.abc import Sequence

import numpy as np

from paramhunt.errors import InputError, check_number
from paramhunt.physics.simulator import TAIL_FACTOR
from paramhunt.quantities import Array, Feature, Parameter

_POINTS_PER_WIDTH = 1.5
_FEWEST_POINTS, _MOST_POINTS = 201, 4001
_FINEST = 1 / 6000  # of the range: the narrowest peak that so many points still resolve
_SMOOTH_WIDTHS = 3  # a smooth background has no structure narrower than so many widths,
_SMOOTH_SHARES = (0.024, 0.15)  # kept within these shares of the range
_REACH = 6  # widths, beyond which a mirror image adds nothing


class PeakSimulator:
    """The error is Gaussian in ln(value) if `relative`, else in the value.

    A real background goes on past the range's ends, and smearing carries as many events in as out. So the Gaussian is
    folded back at the ends rather than cut off, which would take the events there for an excess.
    """

    variations = ("scale", "resolution", "tails")

    def __init__(
        self, range: Sequence[float] | None, resolution: float | None, relative: bool = True, unit: str = "GeV"
    ) -> None:
        if not isinstance(range, Sequence) or len(range) != 2:
            raise InputError("detector=peak needs the range to search. Give detector.range=[LOW,HIGH].")
        if resolution is None:
            raise InputError("detector=peak needs a resolution. For 1.5% of the value, give detector.resolution=0.015.")
        if not isinstance(relative, bool):
            raise InputError(f"detector.relative={relative} is not valid. Give true or false.")
        check_number("detector.range[0]", range[0])
        check_number("detector.range[1]", range[1], range[0], above=True)
        check_number("detector.resolution", resolution, 0, above=True)
        if relative and range[0] <= 0:
            raise InputError("A relative resolution needs a range above 0. Raise it, or give detector.relative=false.")

        self.parameter = Parameter("mass", float(range[0]), float(range[1]), log=relative, unit=unit)
        self.parameters, self.features = (self.parameter,), (Feature("value", unit),)
        self.observable_label = "log10(value)" if relative else "value"
        per_axis = math.log(10) if relative else 1.0
        span = self.parameter.span
        self.width = min(resolution / per_axis, 2 * span)  # any wider one folds to the same flat density
        if self.width < _FINEST * span:
            raise InputError(
                f"detector.resolution={resolution:g} is too fine for so wide a range. "
                f"Narrow detector.range, or give a resolution of {1.05 * _FINEST * span * per_axis:.2g} or more."
            )
        points = 1 + math.ceil(_POINTS_PER_WIDTH * span / self.width)
        self.likelihood_points = min(max(points, _FEWEST_POINTS), _MOST_POINTS)
        self.value_resolution = self.width
        self.smooth_scale = span * float(np.clip(_SMOOTH_WIDTHS * self.width / span, *_SMOOTH_SHARES))

    def simulate(
        self, parameters: Array, seed: int, scale: float = 0.0, resolution: float = 0.0, tails: float = 0.0
    ) -> Array:
        outside = parameters[~self.in_range(parameters, slack=1e-9), 0]
        if len(outside):
            raise InputError(f"mass={outside[0]:g} is outside detector.range. Choose a value inside it.")
        (low, high), span = self.parameter.bounds, self.parameter.span
        rng = np.random.default_rng(seed)
        errors = rng.normal(0, self.width * (1 + resolution), (len(parameters), 1))
        errors[rng.random(errors.shape) < tails] *= TAIL_FACTOR
        axis = self.parameter.to_axis(parameters[:, :1] * (1 + scale)) + errors
        folded = high - np.abs((axis - low) % (2 * span) - span)
        return self.parameter.from_axis(folded).clip(self.parameter.low, self.parameter.high)

    def in_range(self, events: Array, slack: float = 0.0) -> Array:
        margin = slack * (self.parameter.high - self.parameter.low)
        return np.asarray(
            (events[:, 0] >= self.parameter.low - margin) & (events[:, 0] <= self.parameter.high + margin)
        )

    def observable(self, events: Array) -> Array:
        return self.parameter.to_axis(events[:, 0])

    def network_inputs(self, events: Array) -> Array:
        return self.observable(events)[:, None]

    def log_likelihood(self, events: Array, values: Array) -> Array:
        """The sum over each event's mirror images."""
        (low, high), span = self.parameter.bounds, self.parameter.span
        measured, axis, reach = self.observable(events), self.parameter.to_axis(values), _REACH * self.width
        total = -0.5 * ((measured[:, None] - axis) / self.width) ** 2
        turns = 1 + math.ceil(reach / (2 * span))
        shifts = 2 * span * np.arange(-turns, turns + 1)
        images = [measured + shift for shift in shifts if shift] + [2 * low - measured + shift for shift in shifts]
        for image in images:
            near = (image > low - reach) & (image < high + reach)
            total[near] = np.logaddexp(total[near], -0.5 * ((image[near, None] - axis) / self.width) ** 2)
        return total
