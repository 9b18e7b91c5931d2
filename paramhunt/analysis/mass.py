"""The mass that a hunt reports.

The paper's methods give the product of their selected events' ratios. The likelihood hunt gives intervals that also
cover at fixed true values: its signal events share their second parameter, its model is levelled, it allows for what is
left of the network's bias, and an interval reaches an end of the prior that the events do not exclude.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from paramhunt.analysis.background import Background
from paramhunt.analysis.joint import Joint, joint_posterior
from paramhunt.analysis.likelihood_hunt import LikelihoodHunt
from paramhunt.analysis.method import Finding, Method
from paramhunt.quantities import Array, Parameter
from paramhunt.stats.evidence import log_sum
from paramhunt.stats.intervals import Interval, central_levels, normalise, quantiles, summary
from paramhunt.stats.toys import Rate

_NETWORK_BIAS = 0.04  # of one event's width; many events do not average it away
_OPEN_END = 8.0  # a posterior that falls by less than this in ln towards its grid's end needs a wider grid
_TRIES = 5


class MassEstimate(NamedTuple):
    grid: Array
    log_posterior: Array
    interval: Interval
    joint: Joint | None


def covering_interval(log_posterior: Array, grid: Array, parameter: Parameter) -> Interval:
    """Central intervals can never hold a value at the prior's end, so they are extended to one that is not excluded."""
    values = quantiles(log_posterior, grid, central_levels())
    drops = log_posterior.max() - log_posterior[[0, -1]]
    for level, ends in ((0.68, values[1:3]), (0.95, values[3:5])):
        low, high = np.isclose(grid[[0, -1]], parameter.bounds) & (drops < ndtri((1 + level) / 2) ** 2 / 2)
        # An interval that gains a tail on one side gives half a tail back on the other, unless the posterior piles
        # up at the prior's end, where a small bias has a large effect.
        tail = (1 - level) * (0.75 if drops.min() > 0 else 0.5)
        if low or high:
            ends[:] = quantiles(log_posterior, grid, [tail, 1 - tail])
            ends[:] = np.where([low, high], parameter.bounds, ends)
    return summary(parameter.from_axis(values).clip(parameter.low, parameter.high))


def _one_lifetime(
    method: LikelihoodHunt, events: Array, finding: Finding, background: Background, rate: Rate, power: float
) -> tuple[Array, Array, Joint]:
    """The joint posterior's marginal. It can lie well off the finding's, so the grid follows it."""
    for _ in range(_TRIES):
        joint = joint_posterior(method, events, finding, background, rate, power)
        assert joint is not None
        grid = np.linspace(joint.grid[0], joint.grid[-1], len(finding.grid))
        log_posterior = normalise(np.interp(grid, joint.grid, log_sum(joint.log_density)), grid)
        is_open = ~np.isclose(grid[[0, -1]], method.parameter.bounds)
        if (log_posterior[[0, -1]][is_open] < log_posterior.max() - _OPEN_END).all():
            break
        width = grid[-1] - grid[0]
        low, high = np.clip([grid[0] - width, grid[-1] + width], *method.parameter.bounds)
        wider = np.linspace(low, high, len(grid))
        finding = Finding(finding.kept, wider, np.interp(wider, grid, log_posterior))
    assert joint is not None
    return grid, log_posterior, joint


def estimate_mass(
    method: Method, events: Array, finding: Finding, background: Background, rate: Rate, cache: Path | None = None
) -> MassEstimate | None:
    parameter = method.posterior.detector.parameter
    if finding.log_posterior is None:
        return None
    if not isinstance(method, LikelihoodHunt):
        interval = summary(parameter.from_axis(quantiles(finding.log_posterior, finding.grid, central_levels())))
        joint = joint_posterior(method, events, finding, background, rate)
        return MassEstimate(finding.grid, finding.log_posterior, interval, joint)

    power, joint = 1.0, None
    if method.posterior.kind != "exact":
        power = 1 / (1 + _NETWORK_BIAS**2 * finding.details["signal_probability"].sum())
    levelled = method.levelled(cache)
    if method.posterior.has_joint:
        grid, log_posterior, joint = _one_lifetime(levelled, events, finding, background, rate, power)
    else:
        if levelled.posterior is not method.posterior:
            finding = levelled.examine(events, background, rate)
        assert finding.log_posterior is not None
        grid, log_posterior = finding.grid, normalise(power * finding.log_posterior, finding.grid)
    return MassEstimate(grid, log_posterior, covering_interval(log_posterior, grid, parameter), joint)
