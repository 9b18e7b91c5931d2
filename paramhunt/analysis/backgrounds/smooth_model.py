"""The model of a background that is fitted to the events. With u the parameter's axis, from 0 to 1,

    ln b(u) = ln stated(u) + a trend + a Gaussian process of length ℓ,

beside known peaks of unknown size. Each ℓ, with a gentle or a steep trend, is one prior of a `stats.ladder`, so the
events choose among them. Cubic B-splines carry the factor, which makes b a sum of components with positive shares.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from paramhunt.analysis.shape import Shape, Variation
from paramhunt.errors import check_number
from paramhunt.physics.value_axis import ValueAxis
from paramhunt.quantities import Array, Parameter
from paramhunt.stats.intervals import normalise, spike, weights
from paramhunt.stats.smooth_fit import Prior

# These set the test's power. Toys or the formula set its p-value, and docs/results.md has the false alarms.
_AMPLITUDE = 4.0  # of the process, in e-folds: a hump or a turn-on can rise from next to nothing
_LONGEST = 1.5  # the lengths double until they pass this, where the process is as good as flat
_GENTLE = 1.0  # e-folds across the range, of a straight trend
_STEEP, _STEEP_LENGTH = 20.0, 2.0  # e-folds and length of a curved one: a collider's spectra fall by about so much
_RIPPLES = 0.6  # e-folds, at half the shortest length. Without them, a faint hump is cheaper as a signal.
# A steep trend and ripples have the others' weight at so many events. For a handful, they only hide a signal.
_EVEN_AT = 100
_NEGLIGIBLE = 0.1  # a weight that is not worth the toys' time
_SMALLEST_MODE = 0.02  # a mode's variance, over that of measuring it
_FINEST = 1 / 50  # of the range
_FEWEST_SPLINES = 8  # which can still follow a steep trend
_PLACES_IN_SPLINE = 8  # between two knots, at least, over which a wide bin is averaged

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


def _knots(splines: int) -> Array:
    return np.arange(-1, splines + 2) / splines


@lru_cache(maxsize=256)
def _modes(splines: int, length: float, amplitude: float, is_steep: bool, size: float) -> Array:
    """Of the kernel. The process is mirrored at the range's ends, so that only the trend has a slope there."""
    left, right, turns = _knots(splines)[:, None], _knots(splines), 2 * np.arange(-6, 7)[:, None, None]
    images = np.concatenate([left - right + turns, left + right + turns])
    kernel = _STEEP**2 * np.exp(-0.5 * ((left - right) / _STEEP_LENGTH) ** 2) if is_steep else _GENTLE**2 * left * right
    kernel = kernel + amplitude**2 * np.exp(-0.5 * (images / length) ** 2).sum(axis=0)
    # A constant changes no share, so it is taken out.
    variances, modes = np.linalg.eigh(kernel - kernel.mean(axis=0) - kernel.mean(axis=1)[:, None] + kernel.mean())
    return np.asarray((modes * np.sqrt(variances.clip(0)))[:, variances / len(kernel) * size > _SMALLEST_MODE])


@dataclass(frozen=True)
class SmoothModel:
    parameter: Parameter
    points: int  # of its grid
    stated: Shape
    scale: float | None = None  # of the narrowest structure, on the axis; None fixes the continuum's shape
    peaks: tuple[Peak, ...] = ()
    size: float = 1000  # about how many events the continuum has
    edge: Edge | None = None  # to try in the place of a signal
    values: ValueAxis | None = None  # if events are measured values, on which the factor then acts

    @cached_property
    def grid(self) -> Array:
        return self.parameter.grid(self.points)

    @cached_property
    def lengths(self) -> Array:
        """Noise that is smoothed over `scale` has the length √2 scale. Less than an event to a length shows nothing."""
        assert self.scale is not None
        shortest = max(math.sqrt(2) * self.scale / self.parameter.span, 1 / self.size)
        return np.asarray(shortest * 2.0 ** np.arange(1 + max(math.ceil(math.log2(_LONGEST / shortest)), 0)))

    @property
    def _splines(self) -> int:
        """Two to the shortest length."""
        return max(math.ceil(2 / self.lengths[0]), _FEWEST_SPLINES)

    def _factors(self, axis: Array) -> Array:
        """Of the continuum's components, (components, len(axis)). They add up to 1."""
        factors = np.ones((1, len(axis)))
        if self.scale is not None:
            steps = np.abs(self.parameter.to_unit(axis) - _knots(self._splines)[:, None]) * self._splines
            factors = ((2 - steps).clip(0) ** 3 - 4 * (1 - steps).clip(0) ** 3) / 6
        if self.edge is None:
            return factors
        above = ndtr((axis - self.edge.place) / self.edge.width) * (axis < self.edge.end)
        return np.vstack([factors * (1 - above), factors * above])

    @cached_property
    def stated_density(self) -> Array:
        return np.asarray(np.exp(self.stated.log_density(self.parameter, self.grid)))

    @cached_property
    def _areas(self) -> Array:
        if self.values is None:
            return np.asarray(self._factors(self.grid) @ (self.stated_density * weights(self.grid)) + 1e-30)
        events = self.values.events
        shares = self.values.widths * np.interp(self._places(events), self.grid, self.stated_density).mean(axis=1)
        return np.asarray(self._mean_factors(events) @ shares / shares.sum() + 1e-30)

    def _places(self, events: Array) -> Array:
        assert self.values is not None
        splines = self.values.widths.max() / self.parameter.span * (self._splines if self.scale else 1)
        return self.values.places(events, math.ceil(_PLACES_IN_SPLINE * splines))

    def _mean_factors(self, events: Array) -> Array:
        """Over each event's bin."""
        return np.asarray(np.mean([self._factors(places) for places in self._places(events).T], axis=0))

    def value_factors(self, events: Array) -> Array:
        """As `factors`, for measured values."""
        return np.asarray(self._mean_factors(events) / self._areas[:, None])

    def factors(self, axis: Array) -> Array:
        """Each of the continuum's components, normalised, over the stated density."""
        return np.asarray(self._factors(axis) / self._areas[:, None])

    @cached_property
    def peak_densities(self) -> Array:
        """Three components for each peak: itself, and its shoulders."""
        rows = []
        for place, width in self.peaks:
            width = min(width, _WIDEST_SHOULDER * self.parameter.span)
            pulls = (self.grid - place) / width + np.array([[-_SHOULDER], [_SHOULDER]])
            rows += [spike(self.grid, place), *np.exp(normalise(-0.5 * pulls**2, self.grid))]
        return np.reshape(rows, (-1, self.points))

    def _continua(self) -> list[tuple[Array, float]]:
        """The modes of each prior, and its weight."""
        if self.scale is None:
            return [(np.zeros((1, 0)), 1.0)]
        rare, lengths = self.size / _EVEN_AT, self.lengths
        kinds = [(length, _AMPLITUDE, False, 1.0) for length in lengths]
        if rare > _NEGLIGIBLE:
            kinds.append((lengths[0] / 2, _RIPPLES, False, min(rare, 1.0)))
            kinds += [(length, _AMPLITUDE, True, rare) for length in lengths]
        return [(_modes(self._splines, *kind, self.size), weight) for *kind, weight in kinds]

    @cached_property
    def priors(self) -> list[Prior]:
        offsets = np.append(np.log(self._areas), [0, _SHOULDER_OFFSET, _SHOULDER_OFFSET] * len(self.peaks))
        of_peaks = np.kron(np.eye(len(self.peaks)), _PEAK_SPREAD * np.array([[1, 0, 0], [1, 0.5, 0], [1, 0, 0.5]]))
        priors = []
        for modes, weight in self._continua():
            if self.edge:
                modes = np.column_stack([np.vstack([modes, modes]), np.repeat([0, _AMPLITUDE], len(modes))])
            both = np.pad(modes, (0, len(of_peaks)))
            both[len(modes) :, modes.shape[1] :] = of_peaks
            priors.append(Prior(offsets, both, math.log(weight)))
        return priors

    def shape(self, shares: Array) -> Shape:
        """A fitted background."""
        own, of_peaks = np.split(shares, [len(self._areas)])
        is_shoulder, left = np.arange(len(of_peaks)) % 3 > 0, 1 - sum(share for _, share in self.stated.peaks)
        continuum = np.exp(replace(self.stated, peaks=()).log_density(self.parameter, self.grid))
        density = left * continuum * (own @ self.factors(self.grid)) + (of_peaks * is_shoulder) @ self.peak_densities
        peaks = [(place, share * (own @ self.factors(np.array([place]))).item()) for place, share in self.stated.peaks]
        peaks += [(peak.place, float(share)) for peak, share in zip(self.peaks, of_peaks[::3], strict=True)]
        table = zip(self.parameter.from_axis(self.grid).tolist(), (density + 1e-300).tolist(), strict=True)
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
