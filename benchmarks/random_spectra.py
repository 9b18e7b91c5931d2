"""Random smooth spectra for `detector=peak`, with all that a user may say of them. A seed gives one spectrum.

Nothing here comes from the package's model. A family gives the ln density of events in the measured value m, and sees
the range as x = (m − low) / (high − low) or as the place u on the detector's axis, both from 0 to 1.
"""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

import paramhunt as ph
from paramhunt.physics.detector import Detector
from paramhunt.quantities import Array

_POINTS = 20_001
_NARROWEST = 4  # resolutions: the standard deviation of a turn-on or a hump. The manual promises three.
_FEWEST_BINS = 12
_EMPTY = 1e-3  # events that the informed fit adds to each bin, so that a line in an empty tail needs a dozen
_LARGEST_MU_B = 9e6  # with its error, that stays below the 1e7 that a hunt takes
_LONGEST_LIST = 100_000


class Places(NamedTuple):
    m: Array
    x: Array
    u: Array
    narrowest: float  # of any structure, in u


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _exponential(rng: np.random.Generator, at: Places) -> Array:
    return np.asarray(-_log_uniform(rng, 0.5, 20) * (at.x + rng.uniform(-0.4, 0.4) * at.x**2))


def _two_exponentials(rng: np.random.Generator, at: Places) -> Array:
    return np.logaddexp(-rng.uniform(5, 20) * at.u, -rng.uniform(1, 6) - rng.uniform(0, 4) * at.u)


def _power_law(rng: np.random.Generator, at: Places) -> Array:
    return np.asarray(-rng.uniform(0.5, 7) * np.log(at.m))


def _dijet(rng: np.random.Generator, at: Places) -> Array:
    share = at.m / at.m[-1] * rng.uniform(0.4, 0.85)  # of the collision's energy
    return np.asarray(rng.uniform(4, 14) * np.log1p(-share) - rng.uniform(2, 6) * np.log(share))


def _turn_on(rng: np.random.Generator, at: Places) -> Array:
    rise = special.log_ndtr((at.u - rng.uniform(0, 0.45)) / at.narrowest / _log_uniform(rng, 1, 3))
    return np.asarray(rise - rng.uniform(1, 10) * at.x)


def _hump(rng: np.random.Generator, at: Places) -> Array:
    width = max(_log_uniform(rng, 0.1, 0.4), 1.5 * at.narrowest)
    return np.logaddexp(-0.5 * ((at.u - rng.uniform(0.1, 0.9)) / width) ** 2, -rng.uniform(0, 6) - 2 * at.u)


def _polynomial(rng: np.random.Generator, at: Places) -> Array:
    """In Bernstein's form, which is positive."""
    order = rng.integers(2, 6)
    return np.log(stats.binom.pmf(np.arange(order + 1), order, at.x[:, None]) @ rng.uniform(0.05, 1, order + 1))


def _broken_power_law(rng: np.random.Generator, at: Places) -> Array:
    """Its slope on the axis changes at a knee, as that of cosmic rays does."""
    width, before, after = at.narrowest * _log_uniform(rng, 1, 3), rng.uniform(-4, 6), rng.uniform(2, 20)
    return np.asarray(
        -before * at.u - (after - before) * width * np.logaddexp(0, (at.u - rng.uniform(0.2, 0.8)) / width)
    )


Family = Callable[[np.random.Generator, Places], Array]
FAMILIES: dict[str, Family] = {
    "exponential": _exponential,
    "two exponentials": _two_exponentials,
    "power law": _power_law,
    "dijet": _dijet,
    "turn-on": _turn_on,
    "hump": _hump,
    "polynomial": _polynomial,
    "broken power law": _broken_power_law,  # no choice in the package's model has seen it
}


class Line(NamedTuple):
    mass: float
    events: float  # expected between the range's ends


class RandomSpectrum:
    """One true background with its detector and its bins. `knowledge` is what the user says of its shape."""

    def __init__(self, seed: int) -> None:
        self.seed, self.rng = seed, np.random.default_rng(seed)
        rng = self.rng
        self.family = list(FAMILIES)[seed % len(FAMILIES)]
        self.relative, self.n = bool(rng.integers(2)), _log_uniform(rng, 1e3, 1e7)
        self.low = _log_uniform(rng, 1, 2000)
        self.high = self.low * _log_uniform(rng, 1.5, 12)
        self.to_axis: Callable[[Any], Array] = np.log if self.relative else np.asarray
        self.from_axis: Callable[[Any], Array] = np.exp if self.relative else np.asarray
        self.axis = np.linspace(self.to_axis(self.low), self.to_axis(self.high), _POINTS)
        resolutions = _log_uniform(rng, 25, 300)  # in the range
        self.resolution = float(np.ptp(self.axis) / resolutions)
        bins = max(round(resolutions / _log_uniform(rng, 0.5, 4)), _FEWEST_BINS)
        self.edges = np.linspace(self.axis[0], self.axis[-1], bins + 1)

        m = self.from_axis(self.axis)
        at = Places(m, (m - m[0]) / np.ptp(m), np.linspace(0, 1, _POINTS), max(_NARROWEST / resolutions, 0.03))
        log = FAMILIES[self.family](rng, at)
        self.density = np.exp(log - log.max())  # per unit of m

        self.knowledge = str(rng.choice(["nothing", "smooth", "table", "control"], p=[0.2, 0.5, 0.15, 0.15]))
        self.control_size = min(_log_uniform(rng, 1, 30) * self.n, 1e8) if self.knowledge == "control" else np.inf
        self.rate_error = float(rng.choice([0, 0.01, 0.04])) if rng.random() < 0.2 else None  # in proportion
        self.rate_error = self.rate_error if self.n < _LARGEST_MU_B else None
        self.is_list = self.n < _LONGEST_LIST and rng.random() < 0.25
        self.is_open = np.ones(bins, dtype=bool)
        if rng.random() < 0.15:
            first = rng.integers(2, bins - 3 - bins // 10)
            self.is_open[first : first + 1 + rng.integers(bins // 10)] = False
        self.background = self._in_bins(self.density * (m if self.relative else 1))
        self.background *= self.n / self.background[self.is_open].sum()

    def __str__(self) -> str:
        form = "a list" if self.is_list else f"{len(self.is_open)} bins"
        further = ", a gap" * (not self.is_open.all()) + ", mu_b" * (self.rate_error is not None)
        size = f"{self.n:.2g} events in {form} over {np.ptp(self.axis) / self.resolution:.0f} resolutions"
        return f"seed {self.seed}: {self.family}, {size}, knowing {self.knowledge}{further}"

    def _in_bins(self, density: Array) -> Array:
        """From a density on the axis. The sums start from both ends, so that each tail keeps its digits."""
        steps = (density[1:] + density[:-1]) / 2
        below, above = np.append(0, steps.cumsum()), np.append(steps[::-1].cumsum()[::-1], 0)
        rising, falling = (np.diff(np.interp(self.edges, self.axis, sums)) for sums in (below, -above))
        return np.where(np.interp(self.edges[1:], self.axis, below) < below[-1] / 2, rising, falling) / below[-1]

    def _line(self, mass: float) -> Array:
        """The density on the axis. It is cut off at the range's ends, as a real line is."""
        return np.asarray(stats.norm.pdf(self.axis, self.to_axis(mass), self.resolution))

    @cached_property
    def detector(self) -> Detector:
        keys = [f"range=[{self.low!r},{self.high!r}]", f"resolution={self.resolution!r}", f"relative={self.relative}"]
        if len(closed := np.flatnonzero(~self.is_open)):
            keys.append(f"gaps=[{self.from_axis(self.edges[[closed[0], closed[-1] + 1]]).tolist()}]")
        return ph.load_simulator("peak", keys)

    def _informed(self, signal: Array) -> float:
        """The median local significance in a fit that knows the true shape, up to the exponential of a parabola."""
        background = self.background[self.is_open] + _EMPTY
        counts, powers = background + signal, np.vander(np.linspace(-1, 1, len(self.is_open))[self.is_open], 3)

        def pulls(theta: Array) -> Array:
            mean = background * np.exp((powers @ theta).clip(-50, 50))
            return np.asarray(np.sign(counts - mean) * np.sqrt(2 * special.kl_div(counts, mean).clip(0)))

        least = optimize.least_squares(pulls, np.zeros(3), ftol=1e-4).cost
        return float(np.sqrt(2 * least / (1 + self.n / self.control_size)))

    def line(self, significance: float) -> Line:
        """A line at a random mass, to which the informed fit gives this significance."""
        while True:
            place = self.rng.uniform(self.axis[0] + 2 * self.resolution, self.axis[-1] - 2 * self.resolution)
            mass = float(self.from_axis(place))
            shares = self._in_bins(self._line(mass))[self.is_open]
            if shares.sum() > 0.9:
                break
        log_events = optimize.brentq(lambda log: self._informed(np.exp(log) * shares) - significance, -5, 17, xtol=0.01)
        return Line(mass, float(np.exp(log_events)))

    def _draw(self, size: float, lines: list[Line]) -> Any:
        rng, m = self.rng, self.from_axis(self.axis)
        parts = [(self.density * (m if self.relative else 1), size / self.n * self.background.sum())]
        parts += [(self._line(mass), events) for mass, events in lines]
        if self.is_list and size < 10 * _LONGEST_LIST:
            sums = [
                (np.append(0, (density[1:] + density[:-1]).cumsum()), rng.poisson(events)) for density, events in parts
            ]
            values = np.concatenate([np.interp(rng.random(count) * below[-1], below, m) for below, count in sums])
            return values[self.detector.in_range(values[:, None])]
        counts = rng.poisson(np.sum([self._in_bins(density) * events for density, events in parts], axis=0))
        ends = self.from_axis(self.edges)
        return {"low": ends[:-1][self.is_open], "high": ends[1:][self.is_open], "count": counts[self.is_open]}

    def arguments(self, lines: list[Line], folder: Path) -> dict[str, Any]:
        """Those of `analyse`, for a new sample with these lines. A stated shape is written into the folder."""
        given: dict[str, Any] = {"events": self._draw(self.n, lines), "detector": self.detector, "tilts": []}
        if self.knowledge == "smooth":
            given["background_shape"] = "smooth"
        if self.knowledge == "control":
            given["background_events"] = self._draw(self.control_size, [])
        if self.knowledge == "table":
            given["background_table"] = path = folder / f"shape-{self.seed}.csv"
            table = np.column_stack([self.from_axis(self.axis), self.density])[::10]
            np.savetxt(path, table, delimiter=",", header="mass,dn_dm", comments="")
        if self.rate_error is not None:
            error = min(self.rate_error * self.n, 100_000)
            given |= {"mu_b": self.n + error * self.rng.normal(), "mu_b_error": error}
        return given
