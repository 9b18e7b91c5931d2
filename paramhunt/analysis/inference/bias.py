"""The bias of a posterior in two or three parameters.

Many signal events are simulated at one point, and go through the same model as the data. Where their posterior misses
that point, the model is biased, or a parameter that is not searched has moved it: a model draws that parameter anew for
each event, but a signal's events share it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from paramhunt.analysis.inference.posterior import Posterior, grown
from paramhunt.analysis.inference.systematics import EVENTS, response
from paramhunt.analysis.unsearched import regression, standardised
from paramhunt.models.trained import PosteriorModel
from paramhunt.physics.detector import Detector
from paramhunt.quantities import Array
from paramhunt.random_streams import derive

_MORE_EVENTS = 8  # times those of the data's signal, so that the simulation adds 6% to its error
_MOST_EVENTS = 4096  # which take half a minute
_SHARES = (0, 0.125, 0.5, 0.875, 1)  # of the other parameter's prior. A bias changes fastest near its ends.
_STEPS_BETWEEN = 6  # two of those, so that the moved posteriors overlap
_SCORED = 1024  # simulated events at each, for a regression on a few dozen inputs
# At an end of the other parameter's prior, every rival value lies on one side. So that those do not outweigh it, values
# within so many standard deviations count alike.
_ALLOWED_PULL = 1.5
# A bias is simulated at one point. Along the ridge that a few events allow, it can change by half.
_STRETCHES = (1.0, 1.25, 1.5)
_UNLIKELY = 1e-3  # of a bias, which then cannot move a 95% interval


class Biases(NamedTuple):
    values: Array  # (biases, searched parameters), on their axes
    likelihoods: Array  # of each, which is 1 for those that the events allow fully


def shared_values(detector: Detector, shares: Sequence[float]) -> list[dict[str, float]]:
    """Return values of the first parameter that is not searched, at these shares of its prior, if there is one."""
    return [
        {other.name: float(other.from_axis(other.bounds[0] + other.span * share).clip(other.low, other.high))}
        for other in detector.parameters[len(detector.searched) :][:1]
        for share in shares
    ]


def _bias(model: PosteriorModel, posterior: Posterior, n: float, shared: dict[str, float]) -> Array:
    """Return the bias of a signal of n events that appears where this posterior is highest.

    Along a ridge that no number of events resolves, an offset means nothing. So it counts only as far as the many
    simulated events measure a parameter better than the data do.
    """
    space, point = model.search_space, posterior.best_point
    size = int(np.clip(_MORE_EVENTS * n, EVENTS[len(point)], _MOST_EVENTS))
    offset, error = response(model, tuple(point.tolist()), (), size, **shared)
    share = (1 - (error / (posterior.moments[1] + 1e-300)) ** 2).clip(0)
    if (np.abs(share * offset) > 2 * error).any():  # the signal then lies so far off that its bias is another
        true = space.from_unit(space.to_unit(point - share * offset).clip(0, 1))
        offset = response(model, tuple(true.tolist()), (), size, **shared).offset
    return np.asarray(share * offset)


def likely_biases(model: PosteriorModel, events: Array, chances: Array, posterior: Posterior, n: float) -> Biases:
    """Return the biases that the posterior of n signal events can have, from those with these chances of being signal.

    The events tell roughly what value of the other parameter they share. A regression on simulated events gives each
    a score for the bias, and the mean of their scores is compared with that at each value.
    """
    detector, space, point, chances = model.detector, model.search_space, posterior.best_point, chances + 1e-30
    shared = shared_values(detector, _SHARES) or [{}]
    if model.is_exact and not any(shared):
        return Biases(np.zeros((1, len(point))), np.ones(1))
    biases = np.array([_bias(model, posterior, n, value) for value in shared])
    sizes = np.linalg.norm((biases - biases[0]) / space.steps, axis=1)
    if not sizes.any():
        return Biases(biases[:1], np.ones(1))
    signals = [space.named(point - bias) | value for bias, value in zip(biases, shared, strict=True)]
    simulated = [detector.sample(_SCORED, seed=derive("score"), **signal) for signal in signals]
    inputs = standardised(detector.all_inputs(np.vstack([*simulated, events])))
    scores = inputs @ regression(inputs[: -len(events)], sizes.repeat(_SCORED))
    known, seen = scores[: -len(events)].reshape(len(shared), -1), scores[-len(events) :]
    between = np.linspace(0, len(shared) - 1, _STEPS_BETWEEN * (len(shared) - 1) + 1)
    means, *along = (np.interp(between, range(len(shared)), values) for values in (known.mean(axis=1), *biases.T))
    # Some of what passes for signal is background, whose events have values from the whole prior.
    purity = chances @ chances / chances.sum()
    means = purity * means + (1 - purity) * np.trapezoid(known.mean(axis=1), _SHARES)
    error = known.std(axis=1).mean() * np.linalg.norm(chances) / chances.sum()
    pulls = (np.average(seen, weights=chances) - means) / error
    costs = (np.abs(pulls) - _ALLOWED_PULL).clip(0) ** 2 / 2
    return Biases(np.column_stack(along), np.exp(costs.min() - costs))


def averaged(each: Sequence[Biases], weights: Sequence[float]) -> Biases:
    """Return the biases of a signal whose events go through several models, but share the other parameter."""
    likelihoods = np.prod(np.broadcast_arrays(*(biases.likelihoods for biases in each)), axis=0) + 1e-300
    values = np.average(np.broadcast_arrays(*(biases.values for biases in each)), 0, weights)
    return Biases(values, likelihoods / likelihoods.max())


def unbiased(posterior: Posterior, possible: Biases) -> Posterior:
    """Move the posterior by each bias that it may have.

    Each point keeps the bias that suits it best. An average would miss a signal at the other parameter's far end.
    """
    biases, likelihoods = possible
    likely = likelihoods > _UNLIKELY
    biases = np.concatenate([stretch * biases[likely] for stretch in _STRETCHES])
    likelihoods = np.tile(likelihoods[likely], len(_STRETCHES))
    space = grown(posterior.space, biases.max(axis=0).clip(0), -biases.min(axis=0).clip(max=0))
    density = np.exp(posterior.log_density - posterior.log_density.max())
    moved = [posterior.space.interpolated(density, space.points + bias) for bias in biases]
    return Posterior(space, np.log(np.max(likelihoods[:, None] * moved, axis=0) + 1e-300))
