"""The masses and couplings that an excess prefers, and whether its yield and its lifetime agree with one coupling."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from paramhunt.analysis.fields import Preferred, Region
from paramhunt.analysis.inference.mixture import refitted_ratios
from paramhunt.analysis.inference.systematics import MassErrors
from paramhunt.analysis.methods.protocol import MassEstimate
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.models.trained import PosteriorModel
from paramhunt.physics.exposure import Exposure
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.intervals import quantiles
from paramhunt.stats.profile import profile_likelihood

_MASSES = 41
_ACCEPTANCE_MASSES = 7  # among those; the yield is interpolated between them
_AGREES_FROM = 0.05
_NONE = 1e-2  # expected events
_SHIFT_EVENTS = 2000
_LARGEST_SHIFT = 0.04  # of the mass's range


class CouplingFit(NamedTuple):
    masses: Array
    couplings: Array
    drop: Array  # (masses, couplings): −2 ln of the likelihood over its maximum
    events: Array  # expected in each cell
    second: Array | None  # the second parameter in each cell
    tension: float  # how much −2 ln L falls if the yield and the second parameter are free

    def region(self, level: float) -> Region:
        """Its stretches of couplings at each mass. A long-lived and a short-lived one can give the same yield."""
        inside = np.pad(self.drop <= chdtri(2, 1 - level), ((0, 0), (1, 1))).astype(int)
        (rows, first), last = np.nonzero(np.diff(inside) > 0), np.nonzero(np.diff(inside) < 0)[1] - 1
        return {
            "mass": self.masses[rows].tolist(),
            "coupling_low": self.couplings[first].tolist(),
            "coupling_high": self.couplings[last].tolist(),
        }

    def summary(self) -> Preferred:
        best = np.unravel_index(self.drop.argmin(), self.drop.shape)
        p_value = float(chdtrc(1, max(self.tension, 0)))
        return {
            "mass": float(self.masses[best[0]]),
            "coupling": float(self.couplings[best[1]]),
            "events": float(self.events[best]),
            "second": None if self.second is None else float(self.second[best]),
            "region_68": self.region(0.68),
            "region_95": self.region(0.95),
            "agreement_p_value": p_value,
            "agrees": p_value >= _AGREES_FROM,
        }


def _mass_grid(estimate: MassEstimate, bounds: tuple[float, float]) -> Array:
    """Well beyond the 95% interval, and closest within it."""
    levels = quantiles(estimate.log_posterior, estimate.grid, np.linspace(0.002, 0.998, _MASSES // 2))
    low, high = np.clip([1.3 * levels[0] - 0.3 * levels[-1], 1.3 * levels[-1] - 0.3 * levels[0]], *bounds)
    return np.unique(np.append(levels, np.linspace(low, high, _MASSES)))


def _mass_shift(model: PosteriorModel, mass: float, second: float) -> float:
    """How far off the model sees the mass, on its axis, of a signal whose second parameter lies beyond the prior."""
    first, other = model.detector.parameters[:2]
    events = model.detector.sample(_SHIFT_EVENTS, seed=derive("mass shift"), **{first.name: mass, other.name: second})
    true = float(first.to_axis(mass))
    grid = np.unique((true + first.span * np.linspace(-_LARGEST_SHIFT, _LARGEST_SHIFT, 81)).clip(*first.bounds))
    at_end = model.log_conditional(events, grid)[:, :, 0 if second < other.low else -1]
    return float(grid[(model.log_likelihood(events, grid) + at_end).sum(axis=0).argmax()]) - true


def best_coupling(
    channel: ChannelModel,
    events: Array,
    estimate: MassEstimate,
    exposure: Exposure,
    signal_error: float,
    errors: MassErrors | None = None,
) -> CouplingFit:
    """Beyond the second parameter's prior, events are read as at its nearest end, less the bias that this gives."""
    model, (low, high) = channel.posterior, channel.parameter.bounds
    grid = _mass_grid(estimate, (low, high))

    def fit_on(grid: Array, shift: float) -> CouplingFit:
        """A systematic error moves each mass towards the measured one, as far as two Gaussian errors agree on."""
        apparent, pulls = grid + shift, np.zeros(len(grid))
        if errors and errors.systematic:
            pulls = (channel.parameter.to_axis(estimate.interval["median"]) - apparent) * errors.systematic
            pulls /= errors.systematic**2 + errors.statistical**2
            apparent = apparent + pulls * errors.systematic
        return _fit(channel, events, grid, apparent.clip(low, high), pulls, exposure, signal_error)

    fit = fit_on(grid, 0.0)
    best = fit.summary()
    if not model.has_joint or best["second"] is None:
        return fit
    if model.detector.parameters[1].low <= best["second"] <= model.detector.parameters[1].high:
        return fit
    shift = _mass_shift(model, best["mass"], best["second"])
    grid = np.unique((grid - shift).clip(low, high))
    return fit_on(grid, shift) if len(grid) > 1 else fit


def _fit(
    channel: ChannelModel,
    events: Array,
    grid: Array,
    apparent: Array,
    pulls: Array,
    exposure: Exposure,
    signal_error: float,
) -> CouplingFit:
    """A signal at each mass of the `grid` appears at the `apparent` one, which costs so many standard deviations."""
    model, parameter, rate = channel.posterior, channel.parameter, channel.rate
    masses, knots = parameter.from_axis(grid), np.linspace(grid[0], grid[-1], _ACCEPTANCE_MASSES)
    couplings, second, expected = exposure.along_couplings(parameter.from_axis(knots))
    expected = np.exp([np.interp(grid, knots, column) for column in np.log(expected.T + 1e-300)]).T
    assert exposure.model is not None
    if second is not None:
        second = exposure.model.second(masses[:, None], couplings)

    ratios, log_background = refitted_ratios(channel, events, apparent)
    log_background = log_background - pulls**2 / 2
    log_likelihood, free = np.full(expected.shape, -np.inf), np.empty(len(grid))
    for k in range(len(grid)):
        own, columns = ratios[:, k, None], np.zeros(len(couplings), int)
        if model.has_joint and second is not None:
            own = own * np.exp(model.log_conditional(events, apparent[k : k + 1])[:, 0])
            shares = model.detector.parameters[1].to_unit(model.detector.parameters[1].to_axis(second[k]))
            columns = (shares * own.shape[1]).clip(0, own.shape[1] - 1).astype(int)
        # Other yields are far too large, or as good as none.
        cells = np.flatnonzero((expected[k] < 30 * (len(events) + 3)) & (expected[k] > _NONE))
        log_likelihood[k, expected[k] <= _NONE] = profile_likelihood(own, columns[:1], np.array([_NONE]), rate, 0)
        log_likelihood[k, cells] = profile_likelihood(own, columns[cells], expected[k, cells], rate, signal_error)
        start = np.full(own.shape[1], len(events) / 2)
        free[k] = profile_likelihood(own, np.arange(own.shape[1]), start, rate, np.inf).max()
    log_likelihood += log_background[:, None]
    best = log_likelihood.max()
    drop = np.minimum(2 * (best - log_likelihood), 1e3)
    return CouplingFit(masses, couplings, drop, expected, second, 2 * float((free + log_background).max() - best))
