"""The errors of two or three searched parameters that their posterior does not know of.

Many signal events are simulated at one point, and go through the same model as the data. Where their posterior misses
that point, the model is biased, or a parameter that is not searched has moved it: a model draws that parameter anew for
each event, but a signal's events share it. Where the posterior moves with a variation of the detector, that is a
systematic error.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from paramhunt.analysis.inference.posterior import Posterior, product_posterior
from paramhunt.analysis.inference.systematics import MassErrors
from paramhunt.analysis.unsearched import regression, standardised
from paramhunt.models.trained import PosteriorModel
from paramhunt.physics.detector import Detector, Systematics
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.search_space import SearchSpace
from paramhunt.stats.intervals import weights

_EVENTS = 256  # of a simulated signal, at least, which show a bias from a sixteenth of one event's width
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
_GROUP = 8  # events, whose posteriors' scatter shows how far a variation widens that of a real signal
_INSIDE = 0.1  # of each range. Nearer to its ends, the prior would hide a shift.
_MARGIN = 4.0  # standard deviations by which a widened posterior's grid grows
Point = tuple[float, ...]  # on the searched parameters' axes


class Response(NamedTuple):
    """What the model makes of a simulated signal. Each field has a value for each searched parameter."""

    offset: Array  # of the posterior's mean from the true point
    error: Array  # of that mean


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


@lru_cache(maxsize=64)
def response(
    model: PosteriorModel, point: Point, variation: Systematics = (), size: int = _EVENTS, **shared: float
) -> Response:
    space, detector = model.search_space, model.detector.varied(variation)
    events = detector.sample(size, seed=derive("response"), **space.named(np.array(point)), **shared)
    mean, error = product_posterior(model, events).moments
    return Response(mean - point, error)


def _scatter(model: PosteriorModel, point: Array, variation: Systematics) -> Array:
    """Return the scatter of the posteriors' means, for small groups of simulated signal events."""
    space = model.search_space
    events = model.detector.varied(variation).sample(_EVENTS, seed=derive("response"), **space.named(point))
    groups = model.log_posterior_in(events, space).reshape(-1, _GROUP, len(space)).sum(axis=1, dtype=float)
    return np.asarray(np.std([Posterior(space, own).moments[0] for own in groups], axis=0))


def shift(model: PosteriorModel, point: Array, variation: Systematics) -> Array:
    """Return how far a variation of the detector moves a signal near this point."""
    if not variation:
        return np.zeros(len(point))
    inside = tuple(model.search_space.from_unit(model.search_space.to_unit(point).clip(_INSIDE, 1 - _INSIDE)).tolist())
    return np.asarray(response(model, inside, variation).offset - response(model, inside).offset)


def _bias(model: PosteriorModel, posterior: Posterior, n: float, shared: dict[str, float]) -> Array:
    """Return the bias of a signal of n events that appears where this posterior is highest.

    Along a ridge that no number of events resolves, an offset means nothing. So it counts only as far as the many
    simulated events measure a parameter better than the data do.
    """
    space, point = model.search_space, posterior.best_point
    size = int(np.clip(_MORE_EVENTS * n, _EVENTS, _MOST_EVENTS))
    offset, error = response(model, tuple(point.tolist()), (), size, **shared)
    share = (1 - (error / (posterior.moments[1] + 1e-300)) ** 2).clip(0)
    if (np.abs(share * offset) > 2 * error).any():  # the signal then lies so far off that its bias is another
        true = space.from_unit(space.to_unit(point - share * offset).clip(0, 1))
        offset = response(model, tuple(true.tolist()), (), size, **shared).offset
    return np.asarray(share * offset)


def likely_biases(model: PosteriorModel, posterior: Posterior, events: Array, chances: Array) -> Biases:
    """Return the biases that the posterior can have, for events with these chances of being signal.

    The events tell roughly what value of the other parameter they share. A regression on simulated events gives each
    a score for the bias, and the mean of their scores is compared with that at each value.
    """
    detector, space, point, chances = model.detector, model.search_space, posterior.best_point, chances + 1e-30
    shared = shared_values(detector, _SHARES) or [{}]
    if model.is_exact and not any(shared):
        return Biases(np.zeros((1, len(point))), np.ones(1))
    biases = np.array([_bias(model, posterior, chances.sum(), own) for own in shared])
    sizes = np.linalg.norm((biases - biases[0]) / space.steps, axis=1)
    if not sizes.any():
        return Biases(biases[:1], np.ones(1))
    signals = [space.named(point - bias) | own for bias, own in zip(biases, shared, strict=True)]
    simulated = [detector.sample(_SCORED, seed=derive("score"), **own) for own in signals]
    inputs = standardised(detector.all_inputs(np.vstack([*simulated, events])))
    scores = inputs @ regression(inputs[: -len(events)], sizes.repeat(_SCORED))
    known, seen = scores[: -len(events)].reshape(len(shared), -1), scores[-len(events) :]
    between = np.linspace(0, len(shared) - 1, _STEPS_BETWEEN * (len(shared) - 1) + 1)
    means, *along = (np.interp(between, range(len(shared)), own) for own in (known.mean(axis=1), *biases.T))
    # Some of what passes for signal is background, whose events have values from the whole prior.
    purity = chances @ chances / chances.sum()
    means = purity * means + (1 - purity) * np.trapezoid(known.mean(axis=1), _SHARES)
    error = known.std(axis=1).mean() * np.linalg.norm(chances) / chances.sum()
    pulls = (np.average(seen, weights=chances) - means) / error
    costs = (np.abs(pulls) - _ALLOWED_PULL).clip(0) ** 2 / 2
    return Biases(np.column_stack(along), np.exp(costs.min() - costs))


def _grown(space: SearchSpace, below: Array, above: Array) -> SearchSpace:
    """Return a grid of the same shape that reaches so much further, within the priors."""
    priors = np.transpose([parameter.bounds for parameter in space.parameters])
    ends = np.clip(np.transpose(space.bounds) + np.array([-below, above]), *priors)
    return SearchSpace(space.parameters, space.shape, tuple(map(tuple, ends.T.tolist())))


def unbiased(posterior: Posterior, possible: Biases) -> Posterior:
    """Move the posterior by each bias that it may have.

    Each point keeps the bias that suits it best. An average would miss a signal at the other parameter's far end.
    """
    biases, likelihoods = possible
    likely = likelihoods > _UNLIKELY
    biases = np.concatenate([stretch * biases[likely] for stretch in _STRETCHES])
    likelihoods = np.tile(likelihoods[likely], len(_STRETCHES))
    space = _grown(posterior.space, biases.max(axis=0).clip(0), -biases.min(axis=0).clip(max=0))
    density = np.exp(posterior.log_density - posterior.log_density.max())
    moved = [posterior.space.interpolated(density, space.points + bias) for bias in biases]
    return Posterior(space, np.log(np.max(likelihoods[:, None] * moved, axis=0) + 1e-300))


def source_errors(model: PosteriorModel, posterior: Posterior, systematics: Systematics) -> dict[str, Array]:
    """Return each source's error of each parameter: its shift and what it adds to the scatter, in quadrature."""
    point, statistical, errors = posterior.best_point, posterior.moments[1], {}
    for source in systematics:
        usual, varied = (_scatter(model, point, own) for own in ((), (source,)))
        # An interval that is wider than one event's is so for doubt that there is a signal, which no source widens.
        added = np.minimum(statistical, usual * _GROUP**0.5) * np.sqrt(((varied / (usual + 1e-300)) ** 2 - 1).clip(0))
        errors[source[0]] = np.hypot(shift(model, point, (source,)), added)
    return errors


def first_errors(posterior: Posterior, sources: dict[str, Array]) -> MassErrors:
    """Return the errors of the first searched parameter."""
    low, high = posterior.quantiles([0.16, 0.84])[0]
    return MassErrors(float(high - low) / 2, {name: float(errors[0]) for name, errors in sources.items()})


def widened(posterior: Posterior, errors: Array) -> Posterior:
    """Convolve the posterior with a Gaussian error of each parameter, which is mirrored at the ends of the grid."""
    wider, cells = _grown(posterior.space, _MARGIN * errors, _MARGIN * errors), posterior.probability
    for old, new, error in zip(posterior.space.axes, wider.axes, np.hypot(errors, wider.steps / 2), strict=True):
        images = np.array([old, 2 * new[0] - old, 2 * new[-1] - old])
        moves = np.exp(-0.5 * ((new - images[..., None]) / error) ** 2).sum(axis=0) * weights(new)
        cells = np.tensordot(cells, moves / moves.sum(axis=1, keepdims=True), axes=(0, 0))
    return Posterior(wider, np.log(cells.ravel() / wider.weights + 1e-300))
