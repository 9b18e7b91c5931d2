"""What a source must know of a decay and of the cuts on its products."""

from typing import Any, Protocol

import numpy as np

from paramhunt.jit import tuple_method
from paramhunt.quantities import Array

Momentum = tuple[float, float, float]  # q = E + pz, px and py
LEAST_MOMENTUM = 1e-3  # GeV; a floor on the bound of pz, which keeps that of the decay probability finite


class Signature(Protocol):
    """A NamedTuple of cuts with these members. `g` is the geometry that belongs to it.

    A source never draws a particle beyond the three bounds, so one that is too tight biases the events. One that is too
    loose only costs time.
    """

    @property
    def truth_columns(self) -> int:
        """The length of a true event, which starts with the features."""

    @property
    def least_energy(self) -> float:
        """A lower bound on the energy of a particle whose decay passes."""

    def steepest_slope(self, g: Any) -> float:
        """An upper bound on its pT / pz."""

    def least_momentum(self, energy: Array | float, mass: Array | float, g: Any) -> Array:
        """A lower bound on its pz, if it has at least that energy and at most that mass."""

    def decay(
        self, out: Array, state: np.uint64, parent: Momentum, point: Array, bound: float, g: Any
    ) -> tuple[np.uint64, bool]:
        """Try one flight and decay, within a kernel. If it passes the cuts, `out` holds the true event.

        `point` holds the parameters, with the mass first and cτ/m last. `bound` is for `flight.fly`.
        """


@tuple_method("decay", _nrt=False, forceinline=True)  # most tries end after a few lines, which a call would outweigh
def _compiled_decay(self: Any, out: Any, state: Any, parent: Any, point: Any, bound: Any, g: Any) -> Any:
    return getattr(self.instance_class, "decay", None)
