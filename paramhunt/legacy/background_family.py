"""The shapes of a fitted background in 0.2.0: a fixed or a smooth continuum, and known peaks of unknown size.

A smooth continuum is the stated background times a factor with no structure narrower than `scale`. A few events cannot
pin down a free curve, so they are described by a short list of simple factors. The more events there are, the more
weight goes to a free sum of Gaussians.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from paramhunt.analysis.model.smooth_factor import check_scale
from paramhunt.analysis.shape import Shape, Variation
from paramhunt.legacy.fitted_evidence import Candidate
from paramhunt.quantities import Array, Parameter
from paramhunt.stats.intervals import normalise, spike, weights

STEEPEST = 7.6  # e-folds across the range: an index of 2 between 0.1 and 4.5 GeV
_SHARES = {"stated": 0.3, "slopes": 0.2, "narrow humps": 0.2, "wide humps": 0.2, "pairs of humps": 0.1}
_HUMP_SPACING = 1.32  # in scales; narrow humps also lie halfway between
_WIDE_HUMP = 1.64  # in scales
_PAIR_DISTANCE = 3.5  # in scales; closer pairs of humps look like one of the other shapes
_FLOOR = 1e-5  # of the stated background, in every shape, so that no event is impossible

_EVEN_AT = 50  # events, where the free sum has the weight of all simple shapes together
_USUAL_SCALE = 0.15  # of the range. A finer one allows more shapes than the list holds, so the free sum leads sooner.
_WEIGHT_POWER = 6.5  # of the number of events
_SIMPLE_UP_TO = 1.6  # times the events at which the weights are even
_FREE_SLOPE = 1.25 * STEEPEST
_KERNEL_SPACING = 0.7  # in widths
_REFINE_FROM, _REFINE_TO = 50, 500  # events, between which the Gaussians get narrower and reach past the range's ends
_NARROWEST_KERNEL = 0.7  # in scales
_KERNEL_COUNT, _STATED_COUNT = 1.0, 0.1  # imagined events in all Gaussians together, and in the stated shape

_PEAK_COUNT = 0.05  # imagined events in a peak
_SHOULDERS_FROM = 50  # events, where a real peak's tails and a model's flaws can show
_SHOULDER = 1.5  # widths from the peak
_WIDEST_SHOULDER = 0.03  # of the range; wider ones would take in signals far from the peak
_PEAK_SUPPRESSION = 10.0


class Peak(NamedTuple):
    place: float  # on the axis
    width: float  # of one event's posterior there


@dataclass(frozen=True)
class Components:
    parameter: Parameter
    densities: Array  # (components, grid), each normalised
    candidates: list[Candidate]  # the first is the most flexible
    peaks: tuple[tuple[int, float], ...] = ()  # (component, place) of those that are a single value

    @property
    def grid(self) -> Array:
        return self.parameter.grid(self.densities.shape[1])

    def free_sum(self) -> "Components":
        """The first candidate alone."""
        columns = self.candidates[0].columns.tolist()
        peaks = tuple((columns.index(column), place) for column, place in self.peaks)
        candidate = self.candidates[0]._replace(columns=np.arange(len(columns)))
        return Components(self.parameter, self.densities[columns], [candidate], peaks)

    def with_component(self, density: Array, count: float) -> "Components":
        """Every candidate gets it, with an unknown yield."""
        candidates = [
            Candidate(weight, np.append(columns, len(self.densities)), np.append(counts, count))
            for weight, columns, counts in self.candidates
        ]
        return replace(self, densities=np.vstack([self.densities, density]), candidates=candidates)

    def with_peak(self, place: float) -> "Components":
        more = self.with_component(spike(self.grid, place), _PEAK_COUNT)
        return replace(more, peaks=(*self.peaks, (len(self.densities), place)))

    def background(self, shares: Array) -> Shape:
        continuum = shares.copy()
        continuum[[column for column, _ in self.peaks]] = 0
        values, density = self.parameter.from_axis(self.grid), continuum @ self.densities
        return Shape(
            table=tuple(zip(values.tolist(), density.tolist(), strict=True)),
            peaks=tuple((float(place), float(shares[column])) for column, place in self.peaks),
        )


@dataclass(frozen=True)
class BackgroundFamily:
    parameter: Parameter
    stated: Shape
    scale: float | None  # on the parameter's axis; None fixes the continuum's shape
    peaks: tuple[Peak, ...] = ()

    def __post_init__(self) -> None:
        if self.scale is not None:
            check_scale(self.scale, self.parameter)

    @cached_property
    def _simple_factors(self) -> dict[str, list[Variation]]:
        assert self.scale is not None
        count = max(1, round(self.parameter.span / (_HUMP_SPACING * self.scale)))
        close = self.parameter.grid(2 * count + 1)[1:-1].tolist()
        places = close[::2]
        return {
            "stated": [Variation()],
            "slopes": [Variation(STEEPEST * thirds / 3) for thirds in (-3, -2, -1, 1, 2, 3)],
            "narrow humps": [Variation(humps=(place,), width=self.scale) for place in close],
            "wide humps": [Variation(humps=(place,), width=_WIDE_HUMP * self.scale) for place in places],
            "pairs of humps": [
                Variation(humps=(left, right), width=self.scale)
                for left in places[:2]
                for right in places[-2:]
                if right - left > _PAIR_DISTANCE * self.scale
            ],
        }

    def toy_shapes(self, peak_share: float) -> tuple[Shape, ...]:
        """The null toys come from these in equal numbers."""
        peaks = tuple((peak.place, peak_share / len(self.peaks)) for peak in self.peaks)
        factors = [Variation()]
        if self.scale is not None:
            kinds = ("stated", "slopes", "narrow humps", "wide humps")
            factors = [factor for kind in kinds for factor in self._simple_factors[kind]]
        return tuple(replace(self.stated, variation=factor, peaks=peaks) for factor in factors)

    def _kernels(self, size: float) -> list[Variation]:
        assert self.scale is not None
        progress = np.interp(math.log(size), np.log([_REFINE_FROM, _REFINE_TO]), [0, 1]).item()
        width = self.scale * (1 - progress * (1 - _NARROWEST_KERNEL))
        low, high = self.parameter.bounds
        low, high = low - progress * width, high + progress * width
        places = np.linspace(low, high, 1 + math.ceil((high - low) / (_KERNEL_SPACING * width)))
        return [Variation(humps=(place,), width=width) for place in places.tolist()]

    def signal_prior(self, grid: Array, peak_share: float) -> Array:
        """A factor on the prior of a signal's mass.

        A signal at a known peak could take over any part of it, so that mass would outweigh all others without any
        evidence, and the more so the larger the peak.
        """
        nearness = sum(
            (np.exp(-0.5 * ((grid - place) / width) ** 2) for place, width in self.peaks), np.zeros(len(grid))
        )
        return np.asarray(1 / (1 + _PEAK_SUPPRESSION / (1 - peak_share) * nearness))

    def components(self, grid: Array, size: float, peak_share: float = 0.0) -> Components:
        """For a sample of about `size` events, of which `peak_share` lie in the known peaks."""
        components = self._continuum(grid, max(size * (1 - peak_share), 1))
        for place, width in self.peaks:
            components = components.with_peak(place)
            if size >= _SHOULDERS_FROM:
                width = min(width, _WIDEST_SHOULDER * self.parameter.span)
                for centre in (place - _SHOULDER * width, place + _SHOULDER * width):
                    shoulder = np.exp(normalise(-0.5 * ((grid - centre) / width) ** 2, grid))
                    components = components.with_component(shoulder, _PEAK_COUNT / 2)
        return components

    def _continuum(self, grid: Array, size: float) -> Components:
        stated = np.exp(self.stated.log_density(self.parameter, grid))
        if self.scale is None:
            return Components(self.parameter, stated[None], [Candidate(0.0, np.arange(1), np.ones(1))])
        kernels = self._kernels(size)
        factors = [Variation(), Variation(-_FREE_SLOPE), Variation(_FREE_SLOPE), *kernels]

        # The imagined events follow the stated background.
        counts = np.exp([kernel.log_factor(self.parameter, grid) for kernel in kernels]) @ (stated * weights(grid))
        counts = _KERNEL_COUNT * (counts + _FLOOR) / (counts + _FLOOR).sum()
        counts = np.concatenate([[_STATED_COUNT, counts.mean(), counts.mean()], counts])
        even_at = _EVEN_AT * min(self.scale / self.parameter.span / _USUAL_SCALE, 1) ** 2
        candidates = [Candidate(_WEIGHT_POWER * math.log(size / even_at), np.arange(len(factors)), counts)]

        if size <= _SIMPLE_UP_TO * even_at:
            for kind, simple in self._simple_factors.items():
                for factor in simple:
                    weight = _SHARES[kind] / len(simple)
                    candidates.append(Candidate(math.log(weight), np.array([len(factors)]), np.ones(1)))
                    factors.append(factor)
        logs = [replace(self.stated, variation=factor).log_density(self.parameter, grid) for factor in factors]
        return Components(self.parameter, (1 - _FLOOR) * np.exp(logs) + _FLOOR * stated, candidates)
