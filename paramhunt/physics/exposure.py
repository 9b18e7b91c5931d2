"""From an exposure to expected events, and from a number of events back to a band of couplings."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np

from paramhunt.errors import InputError, check_number
from paramhunt.physics.detector import Detector
from paramhunt.physics.simulator import CouplingModel
from paramhunt.quantities import Array

_COUPLINGS = 2500  # at short lifetimes the yield falls by an e-fold within a few per cent of the coupling
_STEPS = 8  # between two masses of a scan. A band ends within one, over which the ln of the yield is nearly straight.
_TIP_DIGITS = 4  # of a tip's place between two masses, which leaves 1% of the band's width
_TO_TIP = 1 - np.linspace(0.75, 0, 4) ** 2  # shares of the way to a tip, at which a parabola narrows in even steps


@dataclass(frozen=True)
class Exposure:
    detector: Detector
    protons: float  # or the luminosity in 1/fb, for which a cross-section in fb takes the branching ratio's place
    is_luminosity: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        check_number("luminosity" if self.is_luminosity else "protons", self.protons, 0, above=True)
        if self.is_luminosity and not (self.detector.offers.samples and self.detector.offers.acceptance):
            raise InputError(
                "luminosity needs the efficiency of each sample. With detector=samples, give each its number of "
                "generated events, as in detector.file=[{file:m55.csv,mass:55,generated:8000},...]."
            )
        if not self.detector.offers.acceptance:
            raise InputError(
                f"The simulator of '{self.detector.name}' has no `acceptance`, so events cannot be turned into rates. "
                "Leave out protons, or see docs/own-simulator.md."
            )
        if self.detector.parameters[:2] != (rate_parameters := self.detector.own_parameters[:2]):
            raise InputError(
                f"Rates are given in {' and '.join(parameter.name for parameter in rate_parameters)}, in that order. "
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
        per_proton = self.detector.offers.labelled_per_proton
        return (
            self.protons * per_proton(**self.detector.named(mass, second)) if per_proton else self.events(mass, second)
        )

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


def _interpolated(rows: Array, place: float) -> Array:
    """Return the row at a place that need not be a whole number."""
    k, share = divmod(place, 1)
    return np.asarray((1 - share) * rows[int(k)] + share * rows[int(k) + 1] if share else rows[int(k)])


class Yields:
    """The expected events over the couplings and a scan's rising masses, and the bands at and between those masses.

    `needed` is always a number of events for each of the scan's masses and each coupling. Between two masses it follows
    a straight line, as a limit does, while the yield there comes from the acceptance.
    """

    def __init__(self, exposure: Exposure, masses: Array) -> None:
        self.exposure, self.parameter = exposure, exposure.detector.parameter
        self.couplings, self.second, self.expected = exposure.along_couplings(masses)
        self._axis, self._log_events_after = self.parameter.to_axis(masses), cache(self._log_events)

    def _place(self, mass: float) -> float:
        return float(np.interp(self.parameter.to_axis(mass), self._axis, np.arange(len(self._axis))))

    def _mass(self, place: float) -> float:
        return float(self.parameter.from_axis(_interpolated(self._axis, place)))

    def _log_events(self, k: int) -> Array:
        """Return the ln of the yield in even steps from mass k to the next."""
        inner = self.exposure.along_couplings(np.array([self._mass(k + step / _STEPS) for step in range(1, _STEPS)]))[2]
        return np.asarray(np.log(np.vstack([self.expected[k], inner, self.expected[k + 1]]) + 1e-300))

    def _events(self, place: float) -> Array:
        k, share = divmod(place, 1)
        return np.exp(_interpolated(self._log_events_after(int(k)), share * _STEPS)) if share else self.expected[int(k)]

    def between(self, limits: Array, mass: float) -> Array:
        """Interpolate limits on the yield, whose first axis is that of the scan's masses."""
        return _interpolated(limits, self._place(mass))

    def band(self, mass: float, needed: Array) -> tuple[float | None, float | None]:
        return band(self.couplings, self._events(self._place(mass)), self.between(needed, mass))

    def closing_masses(self, needed: Array) -> list[float]:
        """Return the further masses that follow a band to its tip, wherever it ends between two of the scan's."""

        from scipy.optimize import brentq  # slow to import

        def surplus(place: float) -> float:
            return float((self._events(place) / _interpolated(needed, place)).max() - 1)

        has_band, places = np.array([surplus(k) >= 0 for k in range(len(needed))]), []
        for k in np.flatnonzero(np.diff(has_band)):
            last = k if has_band[k] else k + 1
            way = np.trunc((brentq(surplus, k, k + 1) - last) * 10**_TIP_DIGITS) / 10**_TIP_DIGITS
            places += [last + way * share for share in _TO_TIP if way]
        return [self._mass(place) for place in sorted(places)]
