"""The masses and couplings that an excess prefers, and whether its yield and its lifetime agree with one coupling."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from paramhunt.analysis.fields import Preferred, Region
from paramhunt.analysis.inference.findings import MassErrors, MassEstimate
from paramhunt.analysis.inference.mixture import PooledEvents
from paramhunt.analysis.product_likelihood import Likelihood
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
    likelihood: Likelihood,
    estimate: MassEstimate,
    exposure: Exposure,
    signal_error: float,
    errors: MassErrors | None = None,
) -> CouplingFit:
    """Beyond the second parameter's prior, events are read as at its nearest end, less the bias that this gives."""
    pooled, parameter = PooledEvents(likelihood), likelihood.signal.space.parameter
    model, (low, high) = pooled.second_model, parameter.bounds
    grid = _mass_grid(estimate, (low, high))

    def fit_on(grid: Array, shift: float) -> CouplingFit:
        """A systematic error moves each mass towards the measured one, as far as two Gaussian errors agree on."""
        apparent, pulls = grid + shift, np.zeros(len(grid))
        if errors and errors.systematic:
            pulls = (parameter.to_axis(estimate.interval["median"]) - apparent) * errors.systematic
            pulls /= errors.systematic**2 + errors.statistical**2
            apparent = apparent + pulls * errors.systematic
        return _fit(pooled, grid, apparent.clip(low, high), pulls, exposure, signal_error)

    fit = fit_on(grid, 0.0)
    best = fit.summary()
    if model is None or best["second"] is None:
        return fit
    if pooled.second.low <= best["second"] <= pooled.second.high:
        return fit
    shift = _mass_shift(model, best["mass"], best["second"])
    grid = np.unique((grid - shift).clip(low, high))
    return fit_on(grid, shift) if len(grid) > 1 else fit


def _efficiencies(pooled: PooledEvents, grid: Array, second: Array | None) -> Array:
    """Return the share of a signal that passes the preselections, (masses, couplings)."""
    signal, count = pooled.likelihood.signal, 1 if second is None else second.shape[1]
    total = np.zeros((len(grid), count))
    for scan, shares in zip(pooled.scans, signal.shares_at(signal.masses_at(grid[:, None])), strict=True):
        detector = scan.channel.posterior.detector
        seconds = None if second is None else detector.parameters[1].to_axis(second.ravel())
        total += shares[:, None] * detector.efficiencies(grid.repeat(count), seconds).reshape(total.shape)
    return total


def _fit(
    pooled: PooledEvents,
    grid: Array,
    apparent: Array,
    pulls: Array,
    exposure: Exposure,
    signal_error: float,
) -> CouplingFit:
    """A signal at each mass of the `grid` appears at the `apparent` one, which costs so many standard deviations."""
    parameter, rate, rows = pooled.likelihood.signal.space.parameter, pooled.rate, pooled.which
    masses, knots = parameter.from_axis(grid), np.linspace(grid[0], grid[-1], _ACCEPTANCE_MASSES)
    couplings, second, expected = exposure.along_couplings(parameter.from_axis(knots))
    expected = np.exp([np.interp(grid, knots, column) for column in np.log(expected.T + 1e-300)]).T
    assert exposure.model is not None
    if second is not None:
        second = exposure.model.second(masses[:, None], couplings)

    seen = expected * _efficiencies(pooled, grid, second)
    ratios, log_background = pooled.refitted_on(apparent)
    log_background = log_background - pulls**2 / 2
    log_likelihood, free = np.full(expected.shape, -np.inf), np.empty(len(grid))
    for k in range(len(grid)):
        at_mass, columns = ratios[rows, k, None], np.zeros(len(couplings), int)
        if pooled.second_model and second is not None:
            at_mass = at_mass * np.exp(pooled.log_conditional(rows, apparent[k : k + 1])[:, 0])
            shares = pooled.second.to_unit(pooled.second.to_axis(second[k]))
            columns = (shares * at_mass.shape[1]).clip(0, at_mass.shape[1] - 1).astype(int)
        # Other yields are far too large, or as good as none.
        cells = np.flatnonzero((seen[k] < 30 * (pooled.n + 3)) & (seen[k] > _NONE))
        log_likelihood[k, seen[k] <= _NONE] = profile_likelihood(at_mass, columns[:1], np.array([_NONE]), rate, 0)
        log_likelihood[k, cells] = profile_likelihood(at_mass, columns[cells], seen[k, cells], rate, signal_error)
        start = np.full(at_mass.shape[1], pooled.n / 2)
        free[k] = profile_likelihood(at_mass, np.arange(at_mass.shape[1]), start, rate, np.inf).max()
    log_likelihood += log_background[:, None]
    best = log_likelihood.max()
    drop = np.minimum(2 * (best - log_likelihood), 1e3)
    return CouplingFit(masses, couplings, drop, expected, second, 2 * float((free + log_background).max() - best))
