"""What a detector that differs from the simulated one does to a signal's parameters.

The same signal events are simulated with and without each variation, and go through the same model. The variation
*shifts* their posterior, and *widens* its scatter.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from paramhunt.analysis.inference.findings import Inference
from paramhunt.analysis.inference.posterior import Posterior, grown, on_resolving_grid, product_posterior
from paramhunt.analysis.inference.second_parameter import Joint
from paramhunt.models.trained import PosteriorModel
from paramhunt.physics.detector import Systematics
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.intervals import weights

# Of a simulated signal, by the number of searched parameters. In one they show a shift from 3% of one event's width.
# In several, where each event takes far longer, they show one from 6%.
EVENTS = {1: 1024, 2: 256, 3: 256}
_GROUP = 8  # events, whose posteriors' scatter shows how far a variation widens that of a real signal
_INSIDE = 0.1  # of each range. Nearer to its ends, the prior would hide a shift.
_PLACES = 5  # along the mass, between which a shift is interpolated
REACH = 2.0  # standard deviations of the shift that a limit allows for
_MARGIN = 4.0  # standard deviations by which a widened posterior's grid grows
Point = tuple[float, ...]  # on the searched parameters' axes


class Response(NamedTuple):
    """What the model makes of a simulated signal. Each field has a value for each searched parameter."""

    offset: Array  # of the posterior's mean from the true point
    error: Array  # of that mean


def _signal(model: PosteriorModel, point: Point, variation: Systematics, size: int, **shared: float) -> Array:
    fixed = model.search_space.named(np.array(point)) | shared
    return model.detector.varied(variation).sample(size or EVENTS[len(point)], seed=derive("response"), **fixed)


@lru_cache(maxsize=256)
def response(
    model: PosteriorModel, point: Point, variation: Systematics = (), size: int = 0, **shared: float
) -> Response:
    mean, error = product_posterior(model, _signal(model, point, variation, size, **shared)).moments
    return Response(mean - point, error)


@lru_cache(maxsize=64)
def _scatter(model: PosteriorModel, point: Point, variation: Systematics, **shared: float) -> Array:
    """Return the scatter of the posteriors' means, for small groups of simulated signal events."""
    space, each = on_resolving_grid(model, _signal(model, point, variation, 0, **shared))
    groups = each.reshape(-1, _GROUP, len(space)).sum(axis=1, dtype=float)
    return np.asarray(np.std([Posterior(space, group).moments[0] for group in groups], axis=0))


def _inside(model: PosteriorModel, point: Array) -> Point:
    space = model.search_space
    return tuple(space.from_unit(space.to_unit(point).clip(_INSIDE, 1 - _INSIDE)).tolist())


def shift(model: PosteriorModel, point: Array, variation: Systematics, **shared: float) -> Array:
    """Return how far a variation of the detector moves a signal near this point."""
    if not variation:
        return np.zeros(len(point))
    usual, varied = (response(model, _inside(model, point), tried, 0, **shared) for tried in ((), variation))
    return np.asarray(varied.offset - usual.offset)


@lru_cache(maxsize=64)
def _mass_shifts(model: PosteriorModel, systematics: Systematics) -> tuple[Array, list[float]]:
    places = model.search_space.from_unit(np.linspace(_INSIDE, 1 - _INSIDE, _PLACES)[:, None])
    return places[:, 0], [shift(model, place, systematics).item() for place in places]


def mass_shift(model: PosteriorModel, systematics: Systematics, axis: ArrayLike) -> Array:
    """Return the shift at these places of a single parameter, with all the sources one standard deviation up."""
    return np.asarray(np.interp(np.asarray(axis), *_mass_shifts(model, systematics)))


def mass_reach(model: PosteriorModel, systematics: Systematics, axis: Array) -> Array:
    """Return how far from its mass a signal may appear."""
    variances = (mass_shift(model, (source,), axis) ** 2 for source in systematics)
    return REACH * np.sqrt(sum(variances, np.zeros(len(axis))))


def source_errors(model: PosteriorModel, inference: Inference, systematics: Systematics) -> dict[str, Array]:
    """Return each source's error of each parameter: its shift and what it adds to the scatter, in quadrature."""
    point, errors, shared = _inside(model, inference.posterior.best_point), {}, {}
    statistical = np.ptp(inference.posterior.quantiles([0.16, 0.84]), axis=1) / 2
    if inference.second and (second := inference.second[0]) in model.detector.parameters:
        shared[second.name] = float(second.from_axis(inference.second[1].quantiles([0.5])[1][0]))
    for source in systematics:
        usual, varied = (_scatter(model, point, tried, **shared) for tried in ((), (source,)))
        # An interval that is wider than one event's is so for doubt that there is a signal, which no source widens.
        added = np.minimum(statistical, usual * _GROUP**0.5) * np.sqrt(((varied / (usual + 1e-300)) ** 2 - 1).clip(0))
        errors[source[0]] = np.hypot(shift(model, np.array(point), (source,), **shared), added)
    return errors


def _moves(old: Array, new: Array, error: float) -> Array:
    """Return the chance that a Gaussian error takes each old place to each new cell. It is mirrored at their ends."""
    images, spread = np.array([old, 2 * new[0] - old, 2 * new[-1] - old]), np.hypot(error, (new[1] - new[0]) / 2)
    moves = np.exp(-0.5 * ((new - images[..., None]) / spread) ** 2).sum(axis=0) * weights(new) + 1e-300
    return np.asarray(moves / moves.sum(axis=1, keepdims=True))


def widened(inference: Inference, errors: Array, bias: float = 0.0) -> Inference:
    """Convolve the posterior with a Gaussian error of each searched parameter. A single one may also have a `bias`."""
    space, cells, second = inference.posterior.space, inference.posterior.probability, inference.second
    wider = grown(space, _MARGIN * errors + abs(bias), _MARGIN * errors + abs(bias))
    for old, new, error in zip(space.axes, wider.axes, errors, strict=True):
        cells = np.tensordot(cells, _moves(old - bias, new, error), axes=(0, 0))
    if second:
        parameter, joint = second
        both = _moves(joint.grid - bias, wider.axis, errors.item()).T @ joint.probability / wider.weights[:, None]
        second = parameter, Joint(wider.axis, joint.second_grid, np.log(both / np.diff(joint.second_grid)[0] + 1e-300))
    posterior = Posterior(wider, np.log(cells.ravel() / wider.weights + 1e-300))
    return Inference.of(posterior, second, inference.has_large_bias)
