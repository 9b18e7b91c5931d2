"""Ways in which the interval of a searched parameter can mislead."""

import math

import numpy as np

from paramhunt.analysis.inference.posterior import Posterior
from paramhunt.models.trained import PosteriorModel
from paramhunt.quantities import Parameter
from paramhunt.random_streams import derive
from paramhunt.stats.intervals import Interval

_EVENTS = 512  # of a simulated signal
_ALLOWED = 4.5  # in ln posterior below its top, which is three standard deviations
_NEARLY_EMPTY = 0.1  # of a posterior in the prior's middle half, where a flat one has 0.5
_LARGEST_SHIFT = 0.5  # of the interval's half width. It adds 12% to that, and a 95% interval covers 92%.


def ends_of_priors(posterior: Posterior) -> dict[Parameter, float]:
    """Return the searched parameters whose posterior is highest at an end of the prior, each with that end."""
    found = {}
    for along, parameter in enumerate(posterior.space.parameters):
        grid, log_posterior = posterior.marginal(along)
        is_low, is_high = parameter.is_end(grid[log_posterior.argmax()])
        if is_low or is_high:
            found[parameter] = parameter.low if is_low else parameter.high
    return found


def wrapping_round(posterior: Posterior) -> list[Parameter]:
    """Return the searched parameters whose posterior lies at both ends of the prior, and not between them."""
    found = []
    for along, parameter in enumerate(posterior.space.parameters):
        grid, log_posterior = posterior.marginal(along)
        in_the_middle = posterior.summed(along)[np.abs(parameter.to_unit(grid) - 0.5) < 0.25].sum()
        ends_are_allowed = parameter.is_end(grid[[0, -1]]) & (log_posterior[[0, -1]] > log_posterior.max() - _ALLOWED)
        if ends_are_allowed.all() and in_the_middle < _NEARLY_EMPTY:
            found.append(parameter)
    return found


def shifts_by_shared_parameters(model: PosteriorModel, mass: Interval, n: int) -> dict[Parameter, float]:
    """Return how far each parameter that a model draws anew for every event would move n events that share it.

    A shift is one standard deviation on the hunted parameter's axis. Only those that matter are given. A hunt in
    several parameters has the shift in its intervals already.
    """
    detector, hunted, found = model.detector, model.detector.parameter, {}
    if model.search_space.is_joint or n < 2:
        return {}
    error = float(np.ptp(hunted.to_axis(mass["interval_68"]))) / 2
    for column, parameter in list(enumerate(detector.parameters))[2 if model.has_joint else 1 :]:
        places, values = [], detector.draw(_EVENTS, derive("shared"))
        for side in (-1, 1):  # a standard deviation from the prior's middle
            place = sum(parameter.bounds) / 2 + side * parameter.span / math.sqrt(12)
            values[:, [0, column]] = mass["median"], parameter.from_axis(place)
            events = detector.simulate(values, derive("shared"))
            places.append(model.grid[model.log_likelihood(events, model.grid).sum(axis=0, dtype=float).argmax()])
        shift, noise = float(np.ptp(places)) / 2, error * math.sqrt(n / _EVENTS / 2) + float(np.diff(model.grid)[0]) / 4
        if shift > _LARGEST_SHIFT * error + 2 * noise:
            found[parameter] = shift
    return found
