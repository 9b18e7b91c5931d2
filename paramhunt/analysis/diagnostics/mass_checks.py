"""Two ways in which the interval of the hunted parameter can be too narrow."""

import math

import numpy as np

from paramhunt.analysis.hunt import Steps
from paramhunt.analysis.inference.posterior import Posterior
from paramhunt.quantities import Parameter
from paramhunt.random_streams import derive

_EVENTS = 512  # of a simulated signal
_LARGEST_SHIFT = 0.5  # of the interval's half width. It adds 12% to that, and a 95% interval covers 92%.


def ends_of_priors(steps: Steps) -> dict[Parameter, float]:
    """Return the searched parameters whose posterior is highest at an end of the prior, each with that end."""
    if (estimate := steps.inference) is None:
        return {}
    marginals, found = [(estimate.grid, estimate.log_posterior)], {}
    if isinstance(estimate.joint, Posterior):
        marginals = [estimate.joint.marginal(along) for along in range(len(estimate.joint.space.shape))]
    for parameter, (grid, log_posterior) in zip(steps.method.posterior.detector.searched, marginals, strict=True):
        is_low, is_high = parameter.is_end(grid[log_posterior.argmax()])
        if is_low or is_high:
            found[parameter] = parameter.low if is_low else parameter.high
    return found


def shifts_by_shared_parameters(steps: Steps) -> dict[Parameter, float]:
    """How far each parameter that the hunt draws anew for every event would move a signal whose events share it.

    A shift is one standard deviation on the hunted parameter's axis. Only those that matter are given. A hunt in
    several parameters has the shift in its intervals already.
    """
    model, mass, found = steps.method.posterior, steps.mass, {}
    detector, hunted = model.detector, model.detector.parameter
    if mass is None or model.search_space.is_joint or (n := int(steps.selection.kept.sum())) < 2:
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
