"""Intervals that also reach an end of the prior that the events do not exclude."""

from itertools import permutations
from typing import Literal

import numpy as np
from scipy.special import ndtri

from paramhunt.analysis.inference.posterior import Posterior
from paramhunt.quantities import Array, Parameter
from paramhunt.stats.intervals import Interval, central_levels, quantiles, summary


def covering_interval(log_posterior: Array, grid: Array, parameter: Parameter) -> Interval:
    """Central intervals can never hold a value at the prior's end, so they are extended to one that is not excluded."""
    values = quantiles(log_posterior, grid, central_levels())
    drops = log_posterior.max() - log_posterior[[0, -1]]
    for level, ends in ((0.68, values[1:3]), (0.95, values[3:5])):
        low, high = parameter.is_end(grid[[0, -1]]) & (drops < ndtri((1 + level) / 2) ** 2 / 2)
        # An interval that gains a tail on one side gives half a tail back on the other, unless the posterior piles
        # up at the prior's end, where a small bias has a large effect.
        tail = (1 - level) * (0.75 if drops.min() > 0 else 0.5)
        if low or high:
            ends[:] = quantiles(log_posterior, grid, [tail, 1 - tail])
            ends[:] = np.where([low, high], parameter.bounds, ends)
    return summary(parameter.from_axis(values).clip(parameter.low, parameter.high))


def covering_intervals(posterior: Posterior) -> dict[str, Interval]:
    """Return each parameter's `covering_interval`.

    Where one reaches an end of its prior, but not both, the signal may lie just there, at the rim of its posterior. The
    others then also hold what they would be in that case.
    """
    parameters = posterior.space.parameters
    found = [
        covering_interval(*posterior.marginal(along)[::-1], parameter) for along, parameter in enumerate(parameters)
    ]
    levels: dict[Literal["interval_68", "interval_95"], float] = {"interval_68": 0.68, "interval_95": 0.95}
    for key, level in levels.items():
        reached = [
            parameter.is_end(parameter.to_axis(interval[key]))
            for parameter, interval in zip(parameters, found, strict=True)
        ]
        for along, other in permutations(range(len(parameters)), 2):
            if reached[along].sum() == 1:
                there = posterior.at_end(along, 0 if reached[along][0] else -1)
                ends = parameters[other].from_axis(there.quantiles([(1 - level) / 2, (1 + level) / 2])[other])
                found[other][key] = [
                    float(min(ends[0], found[other][key][0])),
                    float(max(ends[1], found[other][key][1])),
                ]
    return {parameter.name: interval for parameter, interval in zip(parameters, found, strict=True)}
