"""The model of a background: a continuum of a nominal shape, times a factor, beside known peaks of unknown size.

It is a sum of components, whose shares a fit chooses. A fixed shape without peaks has one component, and so nothing to
fit.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from paramhunt.analysis.model.smooth_factor import Factor, FixedShape
from paramhunt.analysis.model.smooth_priors import AMPLITUDE
from paramhunt.analysis.shape import Shape
from paramhunt.quantities import Array
from paramhunt.search_space import SearchSpace
from paramhunt.stats.intervals import normalise
from paramhunt.stats.smooth_fit import Prior

_LEAST_AREA = 1e-12  # of a spline's whole area. It changes the ln likelihood of a billion events by 0.001.
_PEAK_SPREAD = 4.0  # e-folds by which a known peak may outweigh the continuum, or fall short of it
_SHOULDER, _SHOULDER_OFFSET = 1.5, -4.0  # widths from a peak, and e-folds below it: a real one has tails
_PEAK_REACH = 2 * _SHOULDER  # widths
_WIDEST_SHOULDER = 0.03  # of the range; wider ones would take in signals far from the peak


class Peak(NamedTuple):
    place: float  # on the axis
    width: float  # of one event's posterior there

    def covers(self, axis: ArrayLike) -> Array:
        """Return where no fit can tell another peak from this one's tails."""
        return np.asarray(np.abs(np.subtract(axis, self.place)) < _PEAK_REACH * self.width)

    def overlap(self, axis: Array) -> Array:
        """Return the share of this peak's events that a fit over a known background gives a signal at each place."""
        return np.asarray(np.exp(-0.25 * ((axis - self.place) / self.width) ** 2))


class Edge(NamedTuple):
    """A step in ln b, and the place where it ends."""

    place: float
    width: float
    end: float = math.inf

    def part(self, axis: Array) -> Array:
        """Return how much of the step each place takes, from 0 to 1."""
        return np.asarray(ndtr((axis - self.place) / self.width) * (axis < self.end))


class Dip(NamedTuple):
    """A Gaussian hole in the background."""

    place: float
    width: float

    def part(self, axis: Array) -> Array:
        return np.asarray(np.exp(-0.5 * ((axis - self.place) / self.width) ** 2))


class Parts(NamedTuple):
    """A value for each component of a background, such as its share or an event's density in it, sorted by kind.

    A fit takes them as one row, in which each peak's core and its two shoulders follow the continuum.
    """

    continuum: Array  # (..., components)
    cores: Array  # (..., peaks)
    shoulders: Array  # (..., peaks, 2)

    @classmethod
    def of(cls, row: Array, peaks: int) -> "Parts":
        start = row.shape[-1] - 3 * peaks
        of_peaks = row[..., start:].reshape(*row.shape[:-1], peaks, 3)
        return cls(row[..., :start], of_peaks[..., 0], of_peaks[..., 1:])

    @property
    def row(self) -> Array:
        of_peaks = np.concatenate([self.cores[..., None], self.shoulders], axis=-1)
        flat = of_peaks.reshape(*self.cores.shape[:-1], 3 * self.cores.shape[-1])
        return np.concatenate([self.continuum, flat], axis=-1, dtype=float)

    @property
    def peaks(self) -> Array:
        """The sum of each peak's core and shoulders, (..., peaks)."""
        return np.asarray(self.cores + self.shoulders[..., 0] + self.shoulders[..., 1])


@dataclass(frozen=True)
class BackgroundModel:
    space: SearchSpace
    nominal: Shape
    factor: Factor = field(default_factory=FixedShape)
    peaks: tuple[Peak, ...] = ()
    edge: Edge | Dip | None = None  # to try in the place of a signal

    @property
    def is_fixed(self) -> bool:
        """Whether there is nothing to fit."""
        return not (self.factor.is_free or self.peaks or self.edge)

    def parts(self, row: Array) -> Parts:
        """Sort a value for each component by the component's kind."""
        return Parts.of(row, len(self.peaks))

    @cached_property
    def nominal_density(self) -> Array:
        """The nominal shape's density at the points of the search space."""
        return self.nominal.density_in(self.space)

    def factors(self, axis: Array) -> Array:
        """Return the part of the nominal shape that each of the continuum's components has at these places.

        They add up to 1. An edge splits each spline into its parts on the two sides.
        """
        basis = self.factor.basis(axis)
        if self.edge is None:
            return basis
        beyond = self.edge.part(axis.ravel())
        return np.vstack([basis * (1 - beyond), basis * beyond])

    @property
    def least_areas(self) -> Array:
        """A component in a gap or beyond an edge keeps this share, or an event on its rim would outweigh all others."""
        whole = _LEAST_AREA * self.factor.basis(self.space.points) @ (self.nominal_density * self.space.weights)
        return np.asarray(np.tile(whole, 2 if self.edge else 1) + 1e-100)

    def shoulders(self, grid: Array, widening: float = 1.0) -> Array:
        """Return the densities of each peak's two shoulders on a grid, (peaks, 2, len(grid))."""
        places, widths = np.reshape(self.peaks, (-1, 2)).T[..., None, None]
        widths = widths.clip(max=_WIDEST_SHOULDER * self.space.parameter.span)
        pulls = (grid - places) / widths + [[-_SHOULDER], [_SHOULDER]]
        return np.asarray(np.exp(normalise(-0.5 * (pulls / widening) ** 2, grid)))

    def priors(self, areas: Array) -> list[Prior]:
        """Return a Gaussian prior on the components' ln shares for each process of the factor.

        They centre on the `areas`, which are the shares that give the nominal shape.
        """
        peaks, priors = len(self.peaks), []
        offsets = Parts(np.log(areas), np.zeros(peaks), np.full((peaks, 2), _SHOULDER_OFFSET)).row
        # A peak has three modes: one for its size as a whole, and one for each shoulder.
        of_one_peak = Parts(np.zeros((3, 0)), np.array([[1], [0], [0]]), np.array([[[1, 1]], [[0.5, 0]], [[0, 0.5]]]))
        of_peaks = np.kron(np.eye(peaks), _PEAK_SPREAD * of_one_peak.row.T)
        for modes, weight in self.factor.processes():
            if self.edge:
                modes = np.column_stack([np.vstack([modes, modes]), np.repeat([0, AMPLITUDE], len(modes))])
            both = np.pad(modes, (0, len(of_peaks)))
            both[len(modes) :, modes.shape[1] :] = of_peaks
            priors.append(Prior(offsets, both, math.log(weight)))
        return priors

    def toy_shapes(self, peak_share: float) -> tuple[Shape, ...]:
        """Return the true shapes from which background toys come in equal numbers. A fixed shape needs no others."""
        peaks = tuple((peak.place, peak_share / len(self.peaks)) for peak in self.peaks)
        return () if self.is_fixed else tuple(self.factor.toy_shapes(replace(self.nominal, peaks=peaks)))
