"""How far a background's continuum may depart from its nominal shape: not at all, or by a smooth factor.

With u the parameter's axis, from 0 to 1, the smooth factor gives

    ln b(u) = ln nominal(u) + a Gaussian process.

Each process of `smooth_priors` is one prior of a `BackgroundFit`, so the events choose among them. Cubic B-splines
carry the factor, which makes b a sum of components with positive shares.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import ClassVar, Protocol

import numpy as np

from paramhunt.analysis.model.smooth_priors import knots, processes
from paramhunt.analysis.shape import Shape, Variation
from paramhunt.errors import check_number
from paramhunt.quantities import Array, Parameter
from paramhunt.search_space import SearchSpace

Penalty = Callable[[Array], Array | float]  # from the shares of some fits to the ln evidence that each loses

_FINEST = 1 / 50  # of the range
_SPLINES = 8  # times the sixth root of the events, at least. With fewer, the events show ripples on a steep slope.
_STEPS_IN_SCALE, _STEPS_TO_SIDES = 3, (3, 5)  # a bump is compared with the background so many steps to each side
_TOLERATED = 3.0  # standard deviations, by which chance may make a fit's bump narrower than the scale
_AT_ENDS = 3.0  # the test's weight of a mass there, where a trend takes up most of a signal. It evens out the power.

STEEPEST = 7.6  # e-folds across the range, of the toys: an index of 2 between 0.1 and 4.5 GeV
_HUMP = 0.15  # of the range: the width of their humps


def check_scale(scale: float, parameter: Parameter) -> None:
    check_number("background.scale", scale, _FINEST * parameter.span)


def rounded_size(size: float) -> float:
    """Round a number of events up to a power of √2, so that similar samples share their factor."""
    return float(2 ** (math.ceil(2 * math.log2(max(size, 1)) - 1e-6) / 2))


def splines_at(places: Array, splines: int) -> Array:
    """Return cubic B-splines at places from 0 to 1, (knots, places), whose knots divide that range so many times."""
    steps = np.abs(places - knots(splines)[:, None]) * splines
    return np.asarray(((2 - steps).clip(0) ** 3 - 4 * (1 - steps).clip(0) ** 3) / 6)


def higher_at_ends(space: SearchSpace) -> Array:
    """Return weights of the points that rise towards the ends of each parameter's range."""
    along = (1 + (_AT_ENDS - 1) * np.linspace(-1, 1, count) ** 2 for count in space.shape)
    return np.asarray(reduce(np.multiply.outer, along).ravel())


class Factor(Protocol):
    """What a background's continuum may be, beyond its nominal shape."""

    is_free: ClassVar[bool]

    def for_size(self, size: float) -> "Factor":
        """Return the factor for a continuum of about so many events."""

    def in_words(self, nominal: str) -> str: ...

    def basis(self, places: Array, /) -> Array:
        """Return the part of the nominal shape that each component has at these places. They add up to 1."""

    def processes(self) -> list[tuple[Array, float]]:
        """Return the modes of each Gaussian process in the components' ln shares, with the process's prior weight."""

    def penalty(self, continuum: Callable[[Array], Array], areas: Array, n: float) -> Penalty:
        """Return the function that gives what a fit to n events loses for a shape that is ruled out."""

    def signal_weights(self, space: SearchSpace) -> Array:
        """Return the weight that the Bayes factor gives a signal at each of the search space's points."""

    def toy_shapes(self, nominal: Shape) -> list[Shape]:
        """Return the true shapes from which background toys come."""


@dataclass(frozen=True)
class FixedShape:
    """The continuum has just the nominal shape. It is a single component, with nothing to fit."""

    is_free: ClassVar[bool] = False

    def for_size(self, size: float) -> "FixedShape":
        return self

    def in_words(self, nominal: str) -> str:
        return nominal

    def basis(self, axis: Array) -> Array:
        return np.ones((1, len(axis)))

    def processes(self) -> list[tuple[Array, float]]:
        return [(np.zeros((1, 0)), 1)]

    def penalty(self, continuum: Callable[[Array], Array], areas: Array, n: float) -> Penalty:
        return lambda shares: 0.0

    def signal_weights(self, space: SearchSpace) -> Array:
        return np.ones(len(space))

    def toy_shapes(self, nominal: Shape) -> list[Shape]:
        return [replace(nominal, variation=Variation())]


@dataclass(frozen=True)
class SmoothFactor:
    """The continuum is the nominal shape times any factor that has no structure narrower than `scale`."""

    parameter: Parameter
    scale: float  # on the parameter's axis
    size: float = 1000  # about how many events the continuum has
    is_free: ClassVar[bool] = True

    def for_size(self, size: float) -> "SmoothFactor":
        return replace(self, size=rounded_size(size))

    def in_words(self, nominal: str) -> str:
        return f"any smooth shape: no structure narrower than {self.scale:.2g} in {self.parameter.axis_name}"

    @property
    def _shortest(self) -> float:
        """Noise that is smoothed over `scale` has the length √2 scale. Less than an event to a length shows nothing."""
        return max(math.sqrt(2) * self.scale / self.parameter.span, 1 / self.size)

    @property
    def _splines(self) -> int:
        """There are at least two splines to the shortest length."""
        return math.ceil(max(2 / self._shortest, _SPLINES * self.size ** (1 / 6)))

    def basis(self, axis: Array) -> Array:
        return splines_at(self.parameter.to_unit(axis).ravel(), self._splines)

    def processes(self) -> list[tuple[Array, float]]:
        return processes(self._splines, self._shortest, self.size)

    def penalty(self, continuum: Callable[[Array], Array], areas: Array, n: float) -> Penalty:
        """Return what a fit to n events would lose in ln likelihood, roughly, without bumps narrower than the scale.

        A process only makes those unlikely, so it would take up two strong peaks side by side, or one that is too wide.
        In any sum of Gaussians of width s, ln b lies at most d² / 2s² above its mean at the distance d to each side.
        `continuum` gives the nominal density, and `areas` are its shares under the splines.
        """
        axis = self.parameter.grid(1 + math.ceil(_STEPS_IN_SCALE * self.parameter.span / self.scale))
        basis, density, step = self.basis(axis), continuum(axis), (axis[1] - axis[0]) / self.scale
        share_in_a_scale = self.scale * density / np.trapezoid(density, axis)

        def of_fits(shares: Array) -> Array:
            factor = (shares[:, : len(basis)] / areas[: len(basis)]) @ basis + 1e-100
            log, variance = np.log(factor), 1 / (n * share_in_a_scale * factor + 1e-100)
            highest = np.full(len(shares), _TOLERATED)
            for k in _STEPS_TO_SIDES:
                height = log[:, k:-k] - (log[:, : -2 * k] + log[:, 2 * k :]) / 2 - (k * step) ** 2 / 2
                error = np.sqrt(variance[:, k:-k] + (variance[:, : -2 * k] + variance[:, 2 * k :]) / 4)
                highest = np.maximum(highest, (height / error).max(axis=1, initial=0))
            return np.asarray((highest - _TOLERATED) ** 2 / 2)

        return of_fits

    def signal_weights(self, space: SearchSpace) -> Array:
        return higher_at_ends(space)

    def toy_shapes(self, nominal: Shape) -> list[Shape]:
        """Return the true shapes of the background toys: seven slopes, and nine humps across the range."""
        width = max(self.scale, _HUMP * self.parameter.span)
        slopes = [Variation(slope) for slope in np.linspace(-STEEPEST, STEEPEST, 7).tolist()]
        humps = [Variation(humps=(place,), width=width) for place in self.parameter.grid(11)[1:-1].tolist()]
        return [replace(nominal, variation=variation) for variation in (*slopes, *humps)]
