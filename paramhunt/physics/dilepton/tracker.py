"""The tracker's response, and the canonical form in which every model sees an event."""

import math
from typing import NamedTuple

from paramhunt.jit import helper, jit
from paramhunt.physics.dilepton.columns import HIT_X, HIT_Y, MOMENTUM, SLOPE_X, SLOPE_Y, TRACK_COLUMNS
from paramhunt.physics.dilepton.sections import Resolution
from paramhunt.quantities import Array
from paramhunt.random_streams import normals, stream
from paramhunt.threads import in_threads


@helper(_nrt=False)
def slope_variance(momentum: float, r: Resolution) -> float:
    return r.slope**2 + (r.slope_scattering / momentum) ** 2


@jit(_nrt=False)
def _smear(start: int, stop: int, events: Array, r: Resolution, factors: Array, seed: int) -> None:
    for i in range(start, stop):
        state, event = stream(seed, i), events[i]
        state, first, second = normals(state)
        for k, pull in enumerate((first, second)):
            momentum, factor = event[MOMENTUM[k]], factors[i, k]
            event[MOMENTUM[k]] *= 1 + factor * math.sqrt(r.momentum**2 + (r.momentum_curvature * momentum) ** 2) * pull
            slope_error = math.sqrt(slope_variance(momentum, r))
            for slope, hit in ((SLOPE_X[k], HIT_X[k]), (SLOPE_Y[k], HIT_Y[k])):
                state, u, v = normals(state)
                event[slope] += factor * slope_error * u
                event[hit] += factor * r.position * v


@jit(_nrt=False)
def _order(events: Array) -> None:
    """The first quantity in which the tracks differ decides, so equal momenta have one order too."""
    for event in events:
        column = 0
        while column < TRACK_COLUMNS - 1 and event[column] == event[column + TRACK_COLUMNS]:
            column += 1
        if event[column] < event[column + TRACK_COLUMNS]:
            for a, b in (MOMENTUM, SLOPE_X, SLOPE_Y, HIT_X, HIT_Y):
                event[a], event[b] = event[b], event[a]


class Tracker(NamedTuple):
    """The `Instrument` that measures leptons. Its errors are Gaussian and independent, and depend on true momenta."""

    resolution: Resolution
    momentum_floor: float

    def order(self, events: Array) -> None:
        _order(events)

    def tilt(self, events: Array, angle: float) -> None:
        events[:, SLOPE_X + SLOPE_Y] += angle / math.sqrt(2)

    def smear(self, events: Array, factors: Array, seed: int) -> None:
        in_threads(_smear, len(events), events, self.resolution, factors, seed, fewest=2048)

    def rescale(self, events: Array, factor: float) -> None:
        events[:, MOMENTUM] *= factor

    def canonicalise(self, events: Array) -> None:
        momenta = events[:, ::TRACK_COLUMNS]
        momenta.clip(min=self.momentum_floor, out=momenta)
        _order(events)
