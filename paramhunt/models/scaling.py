"""What a network sees of a simulator's numbers, which may have any offset, scale and tails.

Networks compute in float32, so all of this happens before the cast. A model's file holds its scaling. One without any,
as the ALP's, takes the numbers as they are.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from paramhunt.physics.detector import Detector
from paramhunt.quantities import Array
from paramhunt.random_streams import derive

_EVENTS = 32_768  # which place a quantile to 0.3% of all
_LEVELS = np.linspace(0.001, 0.999, 65)  # of the quantiles. A sentinel lies beyond them, as it counts once.
_MARGIN = 0.25  # of their range: where a value beyond them ends up
_FAR = 100  # spreads from 0, beyond which float32 would lose the digits that matter
_USUAL_SPANS = (0.01, 10)  # of a prior's axis, for which the networks' constants were chosen


def _place_and_rank(values: Array, quantiles: Sequence[float]) -> list[Array]:
    """The first keeps sums and differences of features simple, and the second tames long tails and many decades."""
    place = (values - quantiles[0]) / ((quantiles[-1] - quantiles[0]) or 1)
    return [place.clip(-_MARGIN, 1 + _MARGIN), np.interp(values, quantiles, _LEVELS)]


class Scaling(NamedTuple):
    origin: float = 0.0  # of the network's axis, on the parameter's
    unit: float = 1.0  # likewise
    offsets: Sequence[float] = ()  # of the inputs that a simulator gives itself
    quantiles: Sequence[Sequence[float]] = ()  # of each feature's distinct values, where it gives none

    @classmethod
    def of(cls, detector: Detector, inputs: str) -> "Scaling":
        """Choose the scaling of a new model that takes these `inputs`, from training events."""
        parameter, offers, scaling = detector.parameter, detector.offers, cls()
        middle, span = sum(parameter.bounds) / 2, parameter.span
        if len(detector.searched) > 1:  # networks take each of several parameters from 0 to 1
            scaling = cls(parameter.bounds[0], span)
        elif abs(middle) > _FAR * span or not _USUAL_SPANS[0] <= span <= _USUAL_SPANS[1]:
            scaling = cls(middle, span / 2)
        if inputs == "posterior":
            return scaling
        seed, is_sharp = derive("scaling"), inputs == "sharp_inputs"
        events = detector.simulate(detector.draw(_EVENTS, seed), seed, "train")
        seen = detector.precise_inputs(events, is_sharp)[:, 2 * is_sharp :]
        if not offers.network_inputs and not (is_sharp and offers.sharp_inputs):
            return scaling._replace(quantiles=[np.quantile(np.unique(column), _LEVELS).tolist() for column in seen.T])
        loses_digits = (seen != seen.astype(np.float32)).any(axis=0) & (np.ptp(seen, axis=0) > 0)
        is_far = loses_digits & (np.abs(seen.mean(axis=0)) > _FAR * seen.std(axis=0))
        return scaling._replace(offsets=(seen.mean(axis=0) * is_far).tolist()) if is_far.any() else scaling

    def to_dict(self) -> dict[str, Any]:
        """What differs from no scaling."""
        return {name: value for name, value in self._asdict().items() if value != self._field_defaults[name]}

    def axis(self, places: ArrayLike) -> Array:
        """From the parameter's axis to the network's."""
        return np.asarray((np.asarray(places) - self.origin) / self.unit)

    def inputs(self, detector: Detector, events: Array, which: str) -> Array:
        """(n, inputs) in float32. `sharp_inputs` start with a guess of the parameter and the ln of its error."""
        is_sharp = which == "sharp_inputs"
        if self == Scaling():  # which spares two copies of each pool
            return detector.precise_inputs(events, is_sharp, np.float32)
        guess, seen = np.split(detector.precise_inputs(events, is_sharp), [2 * is_sharp], axis=1)
        columns = [self.axis(guess[:, 0]), guess[:, 1] - math.log(self.unit)] if is_sharp else []
        if self.quantiles:
            columns += [
                column for pair in zip(seen.T, self.quantiles, strict=True) for column in _place_and_rank(*pair)
            ]
        else:
            columns.append(seen - self.offsets if self.offsets else seen)
        return np.column_stack(columns).astype(np.float32)
