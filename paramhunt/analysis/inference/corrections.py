"""The likelihood hunt's corrections to its posterior, which make the intervals cover at fixed true values too.

The signal's events share the parameter after the searched ones, although a model draws that anew for each. And a
network has a bias, which many events do not average away. In one parameter the model itself can undo most of both. In
several, `bias.py` measures them by simulation.
"""

from pathlib import Path

import numpy as np

from paramhunt.analysis.inference.bias import averaged, likely_biases, unbiased
from paramhunt.analysis.inference.findings import Finding, Inference
from paramhunt.analysis.inference.mixture import PooledEvents, find_signal
from paramhunt.analysis.inference.posterior import Posterior
from paramhunt.analysis.inference.second_parameter import joint_around
from paramhunt.analysis.model.scan import Scan
from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.models.trained import PosteriorModel
from paramhunt.quantities import Array
from paramhunt.stats.evidence import log_sum

_NETWORK_BIAS = 0.04  # of one event's width
_OPEN_END = 8.0  # a posterior that falls by less than this in ln towards its grid's end needs a wider grid
_TRIES = 5
_LARGE_BIAS = 1.5  # statistical errors, from which the doubt about its correction shows in an interval's coverage


def prior_corrected(likelihood: Likelihood, cache: Path | None) -> Likelihood:
    """Return the likelihood in which each network's mean posterior is the prior, as `models/levelled.py` makes it."""
    scans = [Scan.of(scan.channel.prior_corrected(cache), scan.sample, scan.variance) for scan in likelihood.scans]
    return Likelihood(scans, likelihood.signal)


def _with_one_second_value(pooled: PooledEvents, posterior: Posterior, power: float) -> Inference:
    """Take the mass from its joint posterior with the second parameter. That can lie well off, so the grid follows."""
    assert pooled.second_model is not None
    parameter, (grid, log_posterior) = posterior.space.parameter, posterior.marginal(0)
    for _ in range(_TRIES):
        joint = joint_around(parameter, grid, log_posterior, pooled.second_model.second_grid, pooled.log_joint, power)
        even = np.linspace(joint.grid[0], joint.grid[-1], len(grid))
        marginal = np.interp(even, joint.grid, log_sum(joint.log_density))
        if (marginal[[0, -1]][~parameter.is_end(even[[0, -1]])] < marginal.max() - _OPEN_END).all():
            break
        low, high = np.clip([even[0] - np.ptp(even), even[-1] + np.ptp(even)], *parameter.bounds)
        grid = np.linspace(low, high, len(even))
        log_posterior = np.interp(grid, even, marginal)
    return Inference.of(Posterior.along(parameter, even, marginal), (pooled.second, joint))


def _without_bias(likelihood: Likelihood, posterior: Posterior, chances: Array, power: float) -> Inference:
    """Move the posterior by the models' biases. Each model counts as much as its channels have signal events."""
    of_model: dict[object, tuple[PosteriorModel, list[Array], list[Array]]] = {}
    each = np.split(chances, np.cumsum([len(scan.sample) for scan in likelihood.scans])[:-1])
    for scan, in_channel in zip(likelihood.scans, each, strict=True):
        if scan.n:
            model = scan.channel.posterior
            _, events, weights = of_model.setdefault((model.digest, model.detector.fingerprint), (model, [], []))
            events.append(scan.sample)
            weights.append(in_channel)
    groups = [(model, np.vstack(events), np.concatenate(weights)) for model, events, weights in of_model.values()]
    possible = [likely_biases(*group, posterior, float(chances.sum())) for group in groups]
    biases = averaged(possible, [weights.sum() + 1e-30 for *_, weights in groups])
    is_large = (np.abs(biases.values[biases.likelihoods == 1]) > _LARGE_BIAS * posterior.moments[1]).any()
    return Inference.of(unbiased(posterior.to_the_power(power), biases), has_large_bias=bool(is_large))


def corrected(likelihood: Likelihood, finding: Finding, cache: Path | None) -> Inference:
    """Return the inference that follows from the mixture's finding."""
    chances, space = finding.details["signal_probability"], likelihood.signal.space
    is_exact = all(scan.channel.posterior.is_exact for scan in likelihood.scans)
    power = 1.0 if is_exact else 1 / (1 + _NETWORK_BIAS**2 * float(chances.sum()))  # which widens it by that bias
    posterior = finding.posterior(space.parameters[0])
    if space.is_joint:
        return _without_bias(likelihood, posterior, chances, power)
    likelihood = prior_corrected(likelihood, cache)
    if (pooled := PooledEvents(likelihood)).second_model:
        return _with_one_second_value(pooled, posterior, power)
    return Inference.of(posterior if is_exact else find_signal(likelihood).details["joint"].to_the_power(power))
