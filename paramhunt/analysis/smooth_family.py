"""What "smooth" means: the shapes that a background of unknown shape may have.

Each is the stated background times a factor with no structure narrower than `scale`. A few events cannot pin down a
free curve, so they are described by a short list of simple factors. The more events there are, the more weight goes
to a free sum of Gaussians. docs/method.md has the reasons and docs/results.md the false-alarm rates.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from paramhunt.analysis.background import Background, Variation
from paramhunt.errors import check_number
from paramhunt.quantities import Array, Parameter
from paramhunt.stats.fitted_evidence import Candidate
from paramhunt.stats.intervals import weights

STEEPEST = 7.6  # e-folds across the range: an index of 2 between 0.1 and 4.5 GeV
_SHARES = {"stated": 0.3, "slopes": 0.2, "narrow humps": 0.2, "wide humps": 0.2, "pairs of humps": 0.1}
_HUMP_SPACING = 1.32  # in scales; narrow humps also lie halfway between
_WIDE_HUMP = 1.64  # in scales
_PAIR_DISTANCE = 3.5  # in scales; closer pairs of humps look like one of the other shapes
_FINEST = 1 / 30  # of the range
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


def check_scale(scale: float, parameter: Parameter) -> None:
    check_number("background.scale", scale, _FINEST * parameter.span)


class Components(NamedTuple):
    densities: Array  # (components, grid), each normalised
    candidates: list[Candidate]  # the first is the free sum

    def free_sum(self) -> "Components":
        return Components(self.densities[self.candidates[0].columns], self.candidates[:1])


@dataclass(frozen=True)
class SmoothFamily:
    parameter: Parameter
    stated: Background
    scale: float  # on the parameter's axis

    def __post_init__(self) -> None:
        check_scale(self.scale, self.parameter)

    @cached_property
    def _simple_factors(self) -> dict[str, list[Variation]]:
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

    @property
    def toy_shapes(self) -> tuple[Background, ...]:
        """The null toys come from these in equal numbers."""
        kinds = ("stated", "slopes", "narrow humps", "wide humps")
        return tuple(replace(self.stated, variation=factor) for kind in kinds for factor in self._simple_factors[kind])

    def _kernels(self, size: float) -> list[Variation]:
        progress = np.interp(math.log(size), np.log([_REFINE_FROM, _REFINE_TO]), [0, 1]).item()
        width = self.scale * (1 - progress * (1 - _NARROWEST_KERNEL))
        low, high = self.parameter.bounds
        low, high = low - progress * width, high + progress * width
        places = np.linspace(low, high, 1 + math.ceil((high - low) / (_KERNEL_SPACING * width)))
        return [Variation(humps=(place,), width=width) for place in places.tolist()]

    def components(self, grid: Array, size: float) -> Components:
        """For a sample of about `size` events."""
        size = max(size, 1)
        kernels = self._kernels(size)
        factors = [Variation(), Variation(-_FREE_SLOPE), Variation(_FREE_SLOPE), *kernels]

        # The imagined events follow the stated background.
        stated = np.exp(self.stated.log_density(self.parameter, grid))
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
        return Components((1 - _FLOOR) * np.exp(logs) + _FLOOR * stated, candidates)
