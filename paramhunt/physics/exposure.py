"""From an exposure to expected events, and from a number of events back to a band of couplings."""

from dataclasses import dataclass

import numpy as np

from paramhunt.errors import InputError, check_number
from paramhunt.physics.detector import Detector
from paramhunt.physics.simulator import CouplingModel
from paramhunt.quantities import Array

_COUPLINGS = 2500  # at short lifetimes the yield falls by an e-fold within a few per cent of the coupling


@dataclass(frozen=True)
class Exposure:
    detector: Detector
    protons: float

    def __post_init__(self) -> None:
        check_number("protons", self.protons, 0, above=True)
        if not self.detector.offers.acceptance:
            raise InputError(
                f"The simulator of '{self.detector.name}' has no `acceptance`, so events cannot be turned into rates. "
                "Leave out protons, or see docs/own-simulator.md."
            )
        if self.detector.parameters[:2] != (own := self.detector.own_parameters[:2]):
            raise InputError(
                f"Rates are given in {' and '.join(parameter.name for parameter in own)}, in that order. "
                "Leave out protons, or let search start so."
            )

    @property
    def model(self) -> CouplingModel | None:
        return self.detector.offers.coupling_model

    def events(self, mass: Array, second: Array | None) -> Array:
        """Expected for a branching ratio of 1. `second` is the second parameter, if the simulator has one."""
        produced, acceptance = self.detector.offers.produced_per_proton, self.detector.acceptance
        return np.asarray(
            self.protons * (produced(mass) if produced else 1.0) * acceptance(**self.detector.named(mass, second))
        )

    def labelled(self, mass: Array, second: Array | None) -> Array:
        """Those of them that come from the process that the branching ratio names."""
        own = self.detector.offers.labelled_per_proton
        return self.protons * own(**self.detector.named(mass, second)) if own else self.events(mass, second)

    def along_couplings(self, masses: Array) -> tuple[Array, Array | None, Array]:
        """The model's couplings, and for each mass and coupling the second parameter and the expected events."""
        assert self.model is not None
        couplings, mass = self.model.coupling.from_axis(self.model.coupling.grid(_COUPLINGS)), masses[:, None]
        second = self.model.second(mass, couplings) if len(self.detector.parameters) > 1 else None
        # The acceptance is smooth, so every tenth coupling is enough for it.
        some = np.unique(np.append(np.arange(0, _COUPLINGS, 10), _COUPLINGS - 1))
        events = self.events(mass, None if second is None else second[:, some]) * np.ones(len(some))
        events = np.exp([np.interp(np.arange(_COUPLINGS), some, row) for row in np.log(events + 1e-300)])
        return couplings, second, events * self.model.branching(mass, couplings)


def band(couplings: Array, events: Array, needed: Array | float) -> tuple[float | None, float | None]:
    """The lowest and the highest coupling that gives at least the `needed` events.

    >>> np.round(band(np.array([1.0, 10, 100]), np.array([1.0, 100, 1]), 10.0), 2).tolist()
    [3.16, 31.62]
    """
    with np.errstate(divide="ignore"):
        excess, axis = np.log(events / needed).clip(-1e3), np.log(couplings)
    inside = np.flatnonzero(excess >= 0)
    if not len(inside):
        return None, None

    def edge(within: int, beyond: int) -> float:
        if not 0 <= beyond < len(axis):
            return float(couplings[within])
        return float(np.exp(np.interp(0, excess[[beyond, within]], axis[[beyond, within]])))

    return edge(inside[0], inside[0] - 1), edge(inside[-1], inside[-1] + 1)
