"""The mass that a hunt reports.

The paper's methods give the product of their selected events' ratios. The likelihood hunt gives intervals that also
cover at fixed true values: its signal events share their second parameter, its model is levelled, it allows for what is
left of the network's bias, and an interval reaches an end of the prior that the events do not exclude.
"""

from collections.abc import Callable
from functools import partial
from itertools import permutations
from typing import Literal

import numpy as np
from scipy.special import ndtri

from paramhunt.analysis.inference import mixture
from paramhunt.analysis.inference.posterior import Posterior
from paramhunt.analysis.inference.second_parameter import Joint
from paramhunt.analysis.methods.protocol import Finding, MassEstimate
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.models.trained import PosteriorModel
from paramhunt.quantities import Array, Parameter
from paramhunt.stats.evidence import log_sum
from paramhunt.stats.intervals import Interval, central_levels, normalise, quantiles, summary

_NETWORK_BIAS = 0.04  # of one event's width; many events do not average it away
_OPEN_END = 8.0  # a posterior that falls by less than this in ln towards its grid's end needs a wider grid
_TRIES = 5
_JOINT_POINTS = 57


def joint_around(
    model: PosteriorModel, finding: Finding, log_joint: Callable[[Array], Array], power: float = 1.0
) -> Joint | None:
    """Return the posterior of the mass and the second parameter, on a grid around the finding's mass.

    Signal events share both parameters, so `log_joint` combines them before marginalising. A `power` below 1 widens it.
    """
    if not model.has_joint or finding.log_posterior is None:
        return None
    grid = quantiles(finding.log_posterior, finding.grid, np.linspace(1e-4, 1 - 1e-4, _JOINT_POINTS))
    margin = (grid[-1] - grid[0]) / 2  # one lifetime can move the mass by several of its widths
    low, high = np.clip([grid[0] - margin, grid[-1] + margin], *model.detector.parameter.bounds)
    grid = np.sort(np.append(grid, np.linspace(low, high, _JOINT_POINTS)))
    grid = grid[np.diff(grid, prepend=-np.inf) > 1e-9 * model.detector.parameter.span]
    values = power * log_joint(grid)
    cell = np.gradient(grid)[:, None] * (model.second_grid[1] - model.second_grid[0])
    return Joint(grid, model.second_grid, values - log_sum((values + np.log(cell)).ravel()))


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
    found = [covering_interval(*posterior.marginal(along)[::-1], own) for along, own in enumerate(parameters)]
    levels: dict[Literal["interval_68", "interval_95"], float] = {"interval_68": 0.68, "interval_95": 0.95}
    for key, level in levels.items():
        reached = [own.is_end(own.to_axis(interval[key])) for own, interval in zip(parameters, found, strict=True)]
        for along, other in permutations(range(len(parameters)), 2):
            if reached[along].sum() == 1:
                there = posterior.at_end(along, 0 if reached[along][0] else -1)
                ends = parameters[other].from_axis(there.quantiles([(1 - level) / 2, (1 + level) / 2])[other])
                found[other][key] = [
                    float(min(ends[0], found[other][key][0])),
                    float(max(ends[1], found[other][key][1])),
                ]
    return {own.name: interval for own, interval in zip(parameters, found, strict=True)}


def _one_lifetime(channel: ChannelModel, events: Array, finding: Finding, power: float) -> tuple[Array, Array, Joint]:
    """Return the joint posterior's marginal. It can lie well off the finding's, so the grid follows it."""
    bounds = channel.parameter.bounds
    for _ in range(_TRIES):
        joint = joint_around(channel.posterior, finding, partial(mixture.log_joint, channel, events), power)
        assert joint is not None
        grid = np.linspace(joint.grid[0], joint.grid[-1], len(finding.grid))
        log_posterior = normalise(np.interp(grid, joint.grid, log_sum(joint.log_density)), grid)
        is_open = ~channel.parameter.is_end(grid[[0, -1]])
        if (log_posterior[[0, -1]][is_open] < log_posterior.max() - _OPEN_END).all():
            break
        width = grid[-1] - grid[0]
        low, high = np.clip([grid[0] - width, grid[-1] + width], *bounds)
        wider = np.linspace(low, high, len(grid))
        finding = Finding(finding.kept, wider, np.interp(wider, grid, log_posterior))
    assert joint is not None
    return grid, log_posterior, joint


def product_joint(model: PosteriorModel, events: Array, finding: Finding, power: float = 1.0) -> Joint | None:
    """Return the product of the selected events' posteriors in the mass and the second parameter."""
    selected = events[finding.kept]
    return joint_around(model, finding, lambda grid: model.log_joint(selected, grid).sum(axis=0, dtype=float), power)


def product_mass(model: PosteriorModel, events: Array, finding: Finding) -> MassEstimate:
    """Return the paper's estimate, which takes the finding's posterior as it is."""
    assert finding.log_posterior is not None
    axis = quantiles(finding.log_posterior, finding.grid, central_levels())
    interval = summary(model.detector.parameter.from_axis(axis))
    return MassEstimate(finding.grid, finding.log_posterior, interval, product_joint(model, events, finding))


def bias_power(model: PosteriorModel, signal_events: float) -> float:
    """Return the power of the posterior that widens it by the network's bias, which many events do not average away."""
    return 1.0 if model.is_exact else 1 / (1 + _NETWORK_BIAS**2 * signal_events)


def network_power(model: PosteriorModel, finding: Finding) -> float:
    """Return that power for the signal events of a finding."""
    return bias_power(model, float(finding.details["signal_probability"].sum()))


def covering_mass(levelled: ChannelModel, events: Array, finding: Finding) -> MassEstimate:
    """Return the likelihood hunt's estimate, from the mixture's finding and the channel with the levelled model."""
    model, power, joint = levelled.posterior, network_power(levelled.posterior, finding), None
    if model.has_joint:
        grid, log_posterior, joint = _one_lifetime(levelled, events, finding, power)
    else:
        if not model.is_exact:
            finding = mixture.find_signal(levelled, events)
        assert finding.log_posterior is not None
        grid, log_posterior = finding.grid, normalise(power * finding.log_posterior, finding.grid)
    return MassEstimate(grid, log_posterior, covering_interval(log_posterior, grid, model.detector.parameter), joint)
