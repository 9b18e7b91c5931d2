"""`Null`, whose blocks could take turns with several true shapes of the background."""

import math
from dataclasses import dataclass

import numpy as np

from paramhunt.quantities import Array
from paramhunt.stats.calibration import NullDistribution, Scale

_WORST_SHARE, _TOLERATED = 0.25, 1.4  # of the true shapes, and the factor by which their false alarms may exceed p


class _AnyNull(type):
    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, NullDistribution)


class OldNullDistribution:
    shapes = property(lambda self: 1)


@dataclass(frozen=True, init=False)
class Null(NullDistribution, metaclass=_AnyNull):
    """p is the mean over the `shapes`. Where that would be too small for the least favourable of them, it is raised."""

    shapes: int = 1

    def __init__(
        self, scale: Scale, tallies: Array, weighted: bool, shapes: int = 1, lacks_control: bool = False
    ) -> None:
        super().__init__(scale, tallies, weighted, lacks_control=lacks_control)
        object.__setattr__(self, "shapes", shapes)

    def _share(self, beyond: Array, total: Array) -> Array:
        beyond, total = (part.reshape(-1, self.shapes, part.shape[1]).sum(axis=0) for part in (beyond, total))
        shares = np.sort(beyond / total, axis=0)
        worst = shares[-math.ceil(_WORST_SHARE * self.shapes) :].mean(axis=0)
        return np.asarray(np.maximum(shares.mean(axis=0), worst / _TOLERATED).clip(max=1))
