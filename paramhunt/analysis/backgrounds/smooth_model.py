"""The model of a background that is fitted to the events. With u the parameter's axis, from 0 to 1,

    ln b(u) = ln stated(u) + a Gaussian process,

beside known peaks of unknown size. Each process of `smooth_priors` is one prior of a `stats.ladder`, so the events
choose among them. Cubic B-splines carry the factor, which makes b a sum of components with positive shares.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from paramhunt.analysis.backgrounds.smooth_priors import AMPLITUDE, knots, processes
from paramhunt.analysis.shape import Shape, Variation
from paramhunt.errors import check_number
from paramhunt.physics.value_axis import ValueAxis
from paramhunt.quantities import Array, Parameter
from paramhunt.stats.intervals import normalise, weights
from paramhunt.stats.smooth_fit import Prior

_FINEST = 1 / 50  # of the range
_SPLINES = 8  # times the sixth root of the events, at least. With fewer, the events show ripples on a steep slope.
_STEPS_IN_SCALE, _STEPS_TO_SIDES = 3, (3, 5)  # a bump is compared with the background so many steps to each side
_TOLERATED = 3.0  # standard deviations, by which chance may make a fit's bump narrower than the scale
_LEAST_AREA = 1e-12  # of a spline's whole area. It changes the ln likelihood of a billion events by 0.001.
_TABLE_POINTS = 4001  # of a fitted shape, so that a hundred million values do not show its corners

_PEAK_SPREAD = 4.0  # e-folds by which a known peak may outweigh the continuum, or fall short of it
_SHOULDER, _SHOULDER_OFFSET = 1.5, -4.0  # widths from a peak, and e-folds below it: a real one has tails
_PEAK_REACH = 2 * _SHOULDER  # widths
_WIDEST_SHOULDER = 0.03  # of the range; wider ones would take in signals far from the peak

STEEPEST = 7.6  # e-folds across the range, of the toys: an index of 2 between 0.1 and 4.5 GeV
_HUMP = 0.15  # of the range: the width of their humps


def check_scale(scale: float, parameter: Parameter) -> None:
    check_number("background.scale", scale, _FINEST * parameter.span)


class Peak(NamedTuple):
    place: float  # on the axis
    width: float  # of one event's posterior there

    def covers(self, axis: ArrayLike) -> Array:
        """Where no fit can tell another line from this one's tails."""
        return np.asarray(np.abs(np.subtract(axis, self.place)) < _PEAK_REACH * self.width)


class Edge(NamedTuple):
    """A step in ln b, and the place where it ends."""

    place: float
    width: float
    end: float = math.inf

    def part(self, axis: Array) -> Array:
        """How much of the step each place takes, from 0 to 1."""
        return np.asarray(ndtr((axis - self.place) / self.width) * (axis < self.end))


class Dip(NamedTuple):
    """A Gaussian hole in the background."""

    place: float
    width: float

    def part(self, axis: Array) -> Array:
        return np.asarray(np.exp(-0.5 * ((axis - self.place) / self.width) ** 2))


@dataclass(frozen=True)
class SmoothModel:
    parameter: Parameter
    points: int  # of its grid
    stated: Shape
    scale: float | None = None  # of the narrowest structure, on the axis; None fixes the continuum's shape
    peaks: tuple[Peak, ...] = ()
    size: float = 1000  # about how many events the continuum has
    edge: Edge | Dip | None = None  # to try in the place of a signal
    values: ValueAxis | None = None  # if events are measured values, on which the factor then acts

    @cached_property
    def grid(self) -> Array:
        return self.parameter.grid(self.points)

    @property
    def _shortest(self) -> float:
        """Noise that is smoothed over `scale` has the length √2 scale. Less than an event to a length shows nothing."""
        assert self.scale is not None
        return max(math.sqrt(2) * self.scale / self.parameter.span, 1 / self.size)

    @property
    def _splines(self) -> int:
        """Two to the shortest length, at least."""
        return math.ceil(max(2 / self._shortest, _SPLINES * self.size ** (1 / 6)))

    def _basis(self, axis: Array) -> Array:
        if self.scale is None:
            return np.ones((1, len(axis)))
        steps = np.abs(self.parameter.to_unit(axis) - knots(self._splines)[:, None]) * self._splines
        return np.asarray(((2 - steps).clip(0) ** 3 - 4 * (1 - steps).clip(0) ** 3) / 6)

    def _factors(self, axis: Array) -> Array:
        """Of the continuum's components, (components, len(axis)). They add up to 1."""
        factors = self._basis(axis)
        if self.edge is None:
            return factors
        return np.vstack([factors * (1 - self.edge.part(axis)), factors * self.edge.part(axis)])

    @cached_property
    def _in_steps_of_scale(self) -> tuple[Array, Array, float]:
        """The splines at even steps, the stated continuum's share in a scale around each, and a step in scales."""
        assert self.scale is not None
        axis = self.parameter.grid(1 + math.ceil(_STEPS_IN_SCALE * self.parameter.span / self.scale))
        density = self._continuum(axis)
        for low, high in self.parameter.to_axis(self.values.gaps) if self.values else ():
            density[(axis > low) & (axis < high)] = 0
        return self._basis(axis), self.scale * density / np.trapezoid(density, axis), (axis[1] - axis[0]) / self.scale

    def penalty_for_bumps(self, shares: Array, n: float) -> Array | float:
        """The ln likelihood that each fit to n events would lose, roughly, if it had no bump narrower than the scale.

        A process only makes those unlikely, so it would take up two strong lines side by side, or one that is too wide.
        In any sum of Gaussians of width s, ln b lies at most d² / 2s² above its mean at the distance d to each side.
        """
        if self.scale is None:
            return 0.0
        (basis, stated, step), highest = self._in_steps_of_scale, np.full(len(shares), _TOLERATED)
        factor = (shares[:, : len(basis)] / self._areas[: len(basis)]) @ basis + 1e-100
        log, variance = np.log(factor), 1 / (n * stated * factor + 1e-100)
        for k in _STEPS_TO_SIDES:
            height = log[:, k:-k] - (log[:, : -2 * k] + log[:, 2 * k :]) / 2 - (k * step) ** 2 / 2
            error = np.sqrt(variance[:, k:-k] + (variance[:, : -2 * k] + variance[:, 2 * k :]) / 4)
            highest = np.maximum(highest, (height / error).max(axis=1, initial=0))
        return np.asarray((highest - _TOLERATED) ** 2 / 2)

    def edge_factor(self, shares: Array) -> float:
        """By how much a fit raises the background beyond the edge, or in the dip."""
        outside, inside = (shares[: len(self._areas)] / self._areas).reshape(2, -1)
        nearest = self._areas[len(outside) :].argmax()
        return float(inside[nearest] / outside[nearest])

    @cached_property
    def stated_density(self) -> Array:
        return np.asarray(np.exp(self.stated.log_density(self.parameter, self.grid)))

    def _continuum(self, axis: Array) -> Array:
        return self.stated.continuum(self.parameter, axis)

    def _components(self, axis: Array) -> Array:
        return np.asarray(self._factors(axis) * self._continuum(axis))

    @cached_property
    def _areas(self) -> Array:
        """The share of the stated shape that each of the continuum's components has.

        One that lies in a gap or beyond an edge keeps a little, or an event on its rim would outweigh all others.
        """
        on_grid = self.stated_density * weights(self.grid)
        least = np.tile(_LEAST_AREA * self._basis(self.grid) @ on_grid, 2 if self.edge else 1) + 1e-100
        if self.values is None:
            return np.asarray(self._factors(self.grid) @ on_grid + least)
        areas, (places, shares) = self.values.integral(self._components), np.reshape(self.stated.peaks, (-1, 2)).T
        return np.asarray(self.stated.continuum_share * areas / areas.sum() + self._factors(places) @ shares + least)

    def value_factors(self, events: Array) -> Array:
        """As `factors`, for measured values."""
        assert self.values is not None
        components = self.values.at_events(self._components, events)
        return np.asarray(components / components.sum(axis=0) / self._areas[:, None])

    def factors(self, axis: Array) -> Array:
        """Each of the continuum's components, normalised, over the stated density."""
        return np.asarray(self._factors(axis) / self._areas[:, None])

    def shoulders(self, grid: Array, widening: float = 1.0) -> Array:
        """The densities of each peak's two shoulders, (peaks, 2, len(grid))."""
        places, widths = np.reshape(self.peaks, (-1, 2)).T[..., None, None]
        pulls = (grid - places) / widths.clip(max=_WIDEST_SHOULDER * self.parameter.span) + [[-_SHOULDER], [_SHOULDER]]
        return np.asarray(np.exp(normalise(-0.5 * (pulls / widening) ** 2, grid)))

    @property
    def peak_components(self) -> int:
        """They come last, three for each peak: itself, and its shoulders."""
        return 3 * len(self.peaks)

    @cached_property
    def priors(self) -> list[Prior]:
        offsets = np.append(np.log(self._areas), [0, _SHOULDER_OFFSET, _SHOULDER_OFFSET] * len(self.peaks))
        of_peaks = np.kron(np.eye(len(self.peaks)), _PEAK_SPREAD * np.array([[1, 0, 0], [1, 0.5, 0], [1, 0, 0.5]]))
        priors, is_fixed = [], self.scale is None
        for modes, weight in (
            [(np.zeros((1, 0)), 1)] if is_fixed else processes(self._splines, self._shortest, self.size)
        ):
            if self.edge:
                modes = np.column_stack([np.vstack([modes, modes]), np.repeat([0, AMPLITUDE], len(modes))])
            both = np.pad(modes, (0, len(of_peaks)))
            both[len(modes) :, modes.shape[1] :] = of_peaks
            priors.append(Prior(offsets, both, math.log(weight)))
        return priors

    def shape(self, shares: Array) -> Shape:
        """Turn fitted shares into a table. For measured values nothing smears it later, so its shoulders are wider."""
        own, of_peaks = shares[: len(self._areas)], shares[len(self._areas) :].reshape(-1, 3)
        grid, widening = self.grid, 1.0
        if self.values:
            grid, widening = self.parameter.grid(_TABLE_POINTS), math.sqrt(2)
        continuum = np.exp(replace(self.stated, peaks=()).log_density(self.parameter, grid))
        density = self.stated.continuum_share * continuum * (own @ self.factors(grid))
        density += np.einsum("ps,psg->g", of_peaks[:, 1:], self.shoulders(grid, widening))
        peaks = [(place, share * (own @ self.factors(np.array([place]))).item()) for place, share in self.stated.peaks]
        peaks += [(peak.place, float(share)) for peak, share in zip(self.peaks, of_peaks[:, 0], strict=True)]
        table = zip(self.parameter.from_axis(grid).tolist(), (density + 1e-300).tolist(), strict=True)
        return Shape(table=tuple(table), peaks=tuple(peaks))

    def toy_shapes(self, peak_share: float) -> tuple[Shape, ...]:
        """The null toys come from these in equal numbers: slopes, and humps across the range."""
        factors = [Variation()]
        if self.scale is not None:
            width = max(self.scale, _HUMP * self.parameter.span)
            factors = [Variation(slope) for slope in np.linspace(-STEEPEST, STEEPEST, 7).tolist()]
            factors += [Variation(humps=(place,), width=width) for place in self.parameter.grid(11)[1:-1].tolist()]
        peaks = tuple((peak.place, peak_share / len(self.peaks)) for peak in self.peaks)
        return tuple(replace(self.stated, variation=factor, peaks=peaks) for factor in factors)
