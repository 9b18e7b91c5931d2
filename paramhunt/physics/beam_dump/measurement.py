"""What measures a decay's two visible products, and how the real instrument may differ from the simulated one."""

from typing import Protocol

import numpy as np

from paramhunt.physics.simulator import TAIL_FACTOR
from paramhunt.quantities import Array
from paramhunt.random_streams import derive


class Instrument(Protocol):
    """Each method changes (n, features) events in place."""

    def order(self, events: Array) -> None:
        """Put the harder product first."""

    def tilt(self, events: Array, angle: float) -> None:
        """Turn both products' directions, half way between x and y."""

    def smear(self, events: Array, factors: Array, seed: int) -> None:
        """Add the errors of measurement, each product's times its factor."""

    def rescale(self, events: Array, factor: float) -> None:
        """Multiply the energies."""

    def canonicalise(self, events: Array) -> None:
        """Bring the events into the one form in which every model sees them."""


def measure(
    instrument: Instrument,
    events: Array,
    seed: int,
    scale: float = 0.0,
    resolution: float = 0.0,
    alignment: float = 0.0,
    tails: float = 0.0,
) -> Array:
    """Turn true events into measured ones, in place. The last four arguments are the sources of `systematics`."""
    factors = np.full((len(events), 2), 1.0 + resolution)
    if tails:
        factors[np.random.default_rng(derive(seed, "tails")).random(factors.shape) < tails] *= TAIL_FACTOR
    if alignment:
        instrument.tilt(events, alignment)
    instrument.smear(events, factors, derive(seed, "smear"))
    if scale:
        instrument.rescale(events, 1 + scale)
    instrument.canonicalise(events)
    return events
