"""The veto of events that no signal explains.

An event's *misfit* is the simulator's own measure, or else its Mahalanobis distance from simulated events. The cut on
it is set at the parameters where signal events fit worst, so that the veto is efficient everywhere. An event that is
only unusual stays in: it may be a signal of another origin than the simulated one.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from paramhunt.analysis.event_checks import distance_from, unusual_events
from paramhunt.io.cache import cached_json
from paramhunt.physics.detector import Detector, digest
from paramhunt.quantities import Array
from paramhunt.random_streams import derive

_PLACES = (5, 3)  # of the first two parameters, from end to end of their priors
_EVENTS = 3000  # at each pair of those
_SPREAD = 0.005  # of the first parameter's range, around its place, so that a table has enough rows
_KEPT, _MARGIN = 0.996, 1.05  # the cut is this quantile of the misfit, times the margin


@dataclass(frozen=True)
class Veto:
    detector: Detector
    misfit: Callable[[Array], Array]
    cut: float
    takes_unusual: bool  # whether `unusual_events` are vetoed too. Only a caller's own veto asks for that.
    efficiency: float  # for a signal, at the parameters where it is lowest
    cache: Path | None = None

    def rejects(self, events: Array) -> Array:
        rejected = self.misfit(events) > self.cut if len(events) else np.zeros(0, dtype=bool)
        if self.takes_unusual:
            rejected[unusual_events(self.detector, events, self.cache)] = True
        return rejected


def _signals(detector: Detector) -> Array:
    """Simulate signals at places across the prior, (places, events, features)."""
    grids = [parameter.grid(count) for parameter, count in zip(detector.parameters, _PLACES, strict=False)]
    places = np.repeat(list(itertools.product(*grids)), _EVENTS, axis=0)
    seed, first = derive("veto"), detector.parameter
    places[:, 0] += _SPREAD * first.span * np.random.default_rng(seed).uniform(-1, 1, len(places))
    values = detector.draw(len(places), seed)
    for column, parameter in enumerate(detector.parameters[: len(grids)]):
        low, high = parameter.bounds
        reflected = high - np.abs(high - low - np.abs(places[:, column] - low))
        values[:, column] = parameter.from_axis(reflected).clip(parameter.low, parameter.high)
    return detector.simulate(values, seed, "train").reshape(-1, _EVENTS, len(detector.features))


def _calibrate(detector: Detector, misfit: Callable[[Array], Array]) -> tuple[float, float]:
    """Return the cut on the misfit, and its efficiency for the signal that it treats worst."""
    signals = _signals(detector)
    misfits = misfit(np.concatenate(signals)).reshape(len(signals), -1)
    cut = _MARGIN * float(np.quantile(misfits, _KEPT, axis=1).max())
    return cut, float((misfits <= cut).mean(axis=1).min())


@lru_cache(maxsize=16)
def veto_of(detector: Detector, cache: Path | None = None) -> Veto:
    misfit = detector.offers.misfit or distance_from(detector, np.concatenate(_signals(detector)))
    # The fingerprint does not see a change in a simulator's own `misfit`.
    key = digest(detector.fingerprint, f"{np.sum(misfit(detector.sample(32))):.6g}")
    cut, efficiency = cached_json(cache, f"veto-{key}", lambda: _calibrate(detector, misfit))
    return Veto(detector, misfit, cut, False, efficiency, cache)
