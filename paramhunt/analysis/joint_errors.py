"""The errors of two or three searched parameters that their posterior does not know of.

Many signal events are simulated at one point, and go through the same model as the data. Where their posterior misses
that point, the model is biased, or a parameter that is not searched has moved it. Where it moves with a variation of
the detector, that is a systematic error.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from paramhunt.analysis.methods.joint_posterior import JointPosterior, product_posterior
from paramhunt.analysis.systematics import MassErrors, blurred
from paramhunt.models.trained import PosteriorModel
from paramhunt.physics.detector import Detector, Systematics
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.search_space import SearchSpace

_EVENTS = 256  # of a simulated signal, which show a bias from a sixteenth of one event's width
_CHANCE = 2.0  # errors of their posterior. A flat one, along a ridge that no event resolves, spans less to each side.
_GROUP = 8  # events, whose posteriors' scatter shows how far a variation widens that of a real signal
_INSIDE = 0.1  # of each range. Nearer to its ends, the prior would hide a shift.
_MARGIN = 4.0  # standard deviations by which a widened posterior's grid grows
Point = tuple[float, ...]  # on the searched parameters' axes


class Response(NamedTuple):
    """What the model makes of a simulated signal. Each field has a value for each searched parameter."""

    offset: Array  # of the posterior's mean from the true point
    error: Array  # of that mean
    scatter: Array  # of the means of small groups of its events


def shared_values(detector: Detector, spread: float = 0.5) -> list[dict[str, float]]:
    """Return two values of the first parameter that is not searched, so far to each side of its prior's middle."""
    return [
        {other.name: float(other.from_axis(other.bounds[0] + other.span * share).clip(other.low, other.high))}
        for other in detector.parameters[len(detector.searched) :][:1]
        for share in (0.5 - spread, 0.5 + spread)
    ]


@lru_cache(maxsize=64)
def response(model: PosteriorModel, point: Point, variation: Systematics = (), **shared: float) -> Response:
    space, detector = model.search_space, model.detector.varied(variation)
    events = detector.sample(_EVENTS, seed=derive("response"), **space.named(np.array(point)), **shared)
    mean, error = product_posterior(model, events).moments
    groups = model.log_posterior_in(events, space).reshape(-1, _GROUP, len(space)).sum(axis=1, dtype=float)
    return Response(mean - point, error, np.std([JointPosterior(space, own).moments[0] for own in groups], axis=0))


def shift(model: PosteriorModel, point: Array, variation: Systematics) -> Array:
    """Return how far a variation of the detector moves a signal near this point."""
    if not variation:
        return np.zeros(len(point))
    inside = tuple(model.search_space.from_unit(model.search_space.to_unit(point).clip(_INSIDE, 1 - _INSIDE)).tolist())
    return np.asarray(response(model, inside, variation).offset - response(model, inside).offset)


def model_error(model: PosteriorModel, point: Array) -> Array:
    """Return the bias of each parameter at this point, as far as it stands out from the simulation's own error.

    It is the largest of those for a signal whose other parameter lies at either end of its prior.
    """
    shared = shared_values(model.detector)
    if model.is_exact and not shared:
        return np.zeros(len(point))
    found = [response(model, tuple(point.tolist()), **values) for values in shared or [{}]]
    return np.asarray(np.sqrt(np.max([(own.offset**2 - (_CHANCE * own.error) ** 2).clip(0) for own in found], axis=0)))


def source_errors(model: PosteriorModel, posterior: JointPosterior, systematics: Systematics) -> dict[str, Array]:
    """Return each source's error of each parameter: its shift and what it adds to the scatter, in quadrature."""
    point, statistical, errors = posterior.best_point, posterior.moments[1], {}
    for source in systematics:
        usual, varied = (response(model, tuple(point.tolist()), own).scatter for own in ((), (source,)))
        # An interval that is wider than one event's is so for doubt that there is a signal, which no source widens.
        added = np.minimum(statistical, usual * _GROUP**0.5) * np.sqrt(((varied / (usual + 1e-300)) ** 2 - 1).clip(0))
        errors[source[0]] = np.hypot(shift(model, point, (source,)), added)
    return errors


def first_errors(posterior: JointPosterior, sources: dict[str, Array]) -> MassErrors:
    """Return the errors of the first searched parameter."""
    low, high = posterior.quantiles([0.16, 0.84])[0]
    return MassErrors(float(high - low) / 2, {name: float(errors[0]) for name, errors in sources.items()})


def widened(posterior: JointPosterior, errors: Array) -> JointPosterior:
    """Convolve the posterior with a Gaussian error of each parameter."""
    if not errors.any():
        return posterior
    space, cells = posterior.space, posterior.probability
    priors = np.transpose([parameter.bounds for parameter in space.parameters])
    ends = np.clip(np.transpose(space.bounds) + _MARGIN * np.outer([-1, 1], errors), *priors)
    wider = SearchSpace(space.parameters, space.shape, tuple(map(tuple, ends.T.tolist())))
    for grid, new, error in zip(space.axes, wider.axes, errors.tolist(), strict=True):
        cells = np.tensordot(cells, [blurred(grid, cell, new, error) for cell in np.eye(len(grid))], axes=(0, 0))
    return JointPosterior(wider, np.log(cells.ravel() / wider.weights))
