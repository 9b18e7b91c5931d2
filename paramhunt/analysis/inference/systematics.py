"""What a detector that differs from the simulated one does to a signal's mass.

The same signal events are simulated with and without each variation, and go through the same model. The variation
*shifts* their masses, and *widens* their scatter.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from paramhunt.analysis.inference.intervals import covering_interval
from paramhunt.analysis.inference.second_parameter import Joint
from paramhunt.analysis.methods.protocol import MassEstimate
from paramhunt.models.trained import PosteriorModel
from paramhunt.physics.detector import Systematics
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.intervals import normalise, weights, width

_EVENTS = 1024  # which give a shift to about 2% of one event's width, or better
_PLACES = np.linspace(0.1, 0.9, 5)  # of the range. Nearer its ends, the prior would hide a shift.
REACH = 2.0  # standard deviations of the shift that a limit allows for
_POINTS, _MARGIN = 401, 5.0  # of a widened posterior, and the standard deviations by which its grid grows


class Effect(NamedTuple):
    """On the parameter's axis."""

    shift: float
    widening: float  # a factor
    width: float  # of one event


class MassErrors(NamedTuple):
    """Standard deviations on the parameter's axis."""

    statistical: float
    sources: dict[str, float]

    @property
    def systematic(self) -> float:
        return math.hypot(*self.sources.values())


@lru_cache(maxsize=256)
def _measured(
    model: PosteriorModel, systematics: Systematics, axis: float, second: float | None
) -> tuple[Array, Array]:
    """Each signal event's mass less the true one, and its error."""
    detector, grid = model.detector.varied(systematics), model.detector.parameter.grid(model.search_points)
    fixed = detector.named(float(detector.parameter.from_axis(axis)), second)
    log_posterior = model.coarse_log_posterior(detector.sample(_EVENTS, seed=derive("effect"), **fixed), len(grid))
    return np.exp(log_posterior) @ (grid * weights(grid)) - axis, width(log_posterior, grid)


def effect(model: PosteriorModel, systematics: Systematics, axis: float, second: float | None = None) -> Effect:
    """For a signal at `axis`. Events are weighted as a fit weights them."""
    axis = float(np.clip(axis, *model.detector.parameter.bounds[0] + model.detector.parameter.span * _PLACES[[0, -1]]))
    pairs = [_measured(model, own, axis, second) for own in ((), systematics)]
    means = [np.average(offsets, weights=errors**-2) for offsets, errors in pairs]
    scatters = [np.std((offsets - mean) / errors) for (offsets, errors), mean in zip(pairs, means, strict=True)]
    return Effect(float(means[1] - means[0]), float(max(scatters[1] / scatters[0], 1)), float(np.median(pairs[0][1])))


@lru_cache(maxsize=64)
def _shifts(model: PosteriorModel, systematics: Systematics) -> tuple[Array, list[float]]:
    places = model.detector.parameter.bounds[0] + model.detector.parameter.span * _PLACES
    return places, [effect(model, systematics, place).shift if systematics else 0.0 for place in places]


def mass_shift(model: PosteriorModel, systematics: Systematics, axis: ArrayLike) -> Array:
    """With all the sources one standard deviation up."""
    return np.asarray(np.interp(np.asarray(axis), *_shifts(model, systematics)))


def mass_reach(model: PosteriorModel, systematics: Systematics, axis: Array) -> Array:
    """How far from its mass a signal may appear."""
    variances = (mass_shift(model, (source,), axis) ** 2 for source in systematics)
    return REACH * np.sqrt(sum(variances, np.zeros(len(axis))))


def mass_errors(model: PosteriorModel, systematics: Systematics, estimate: MassEstimate) -> MassErrors:
    """A source's error is its shift and what its widening adds to the statistical error, in quadrature."""
    parameters, interval, second = model.detector.parameters, estimate.interval, None
    median, low, high = parameters[0].to_axis([interval["median"], *interval["interval_68"]])
    if isinstance(estimate.joint, Joint):
        second = float(parameters[1].from_axis(estimate.joint.quantiles([0.5])[1][0]))
    effects = {name: effect(model, ((name, size),), median, second) for name, size in systematics}
    # An interval that is wider than one event's is so for doubt that there is a signal, which no source widens.
    errors = {
        name: math.hypot(own.shift, min((high - low) / 2, own.width) * math.sqrt(own.widening**2 - 1))
        for name, own in effects.items()
    }
    return MassErrors(float(high - low) / 2, errors)


def _blurred(grid: Array, probability: Array, wider: Array, error: float) -> Array:
    """Return the probabilities of the cells of `wider`, from those of `grid`, each moved by a Gaussian error."""
    from scipy.ndimage import gaussian_filter1d  # slow to import

    ends, edges = (np.concatenate([own[:1], (own[1:] + own[:-1]) / 2, own[-1:]]) for own in (grid, wider))
    cells = np.diff(np.interp(edges, ends, np.append(0, probability.cumsum())))
    return np.asarray(gaussian_filter1d(cells, error / (wider[1] - wider[0]) + 1e-9, truncate=_MARGIN) + 1e-300)


def widened(model: PosteriorModel, estimate: MassEstimate, error: float) -> MassEstimate:
    """With a systematic `error` on the mass."""
    parameter, grid, joint = model.detector.parameter, estimate.grid, estimate.joint
    low, high = np.clip([grid[0] - _MARGIN * error, grid[-1] + _MARGIN * error], *parameter.bounds)
    wider = np.linspace(low, high, _POINTS)
    probability = _blurred(grid, np.exp(estimate.log_posterior) * weights(grid), wider, error)
    log_posterior = normalise(np.log(probability / weights(wider)), wider)
    if isinstance(joint, Joint):
        cells = np.column_stack([_blurred(joint.grid, column, wider, error) for column in joint.probability.T])
        joint = Joint(wider, joint.second_grid, np.log(cells / weights(wider)[:, None] / np.diff(joint.second_grid)[0]))
    return MassEstimate(wider, log_posterior, covering_interval(log_posterior, wider, parameter), joint)
