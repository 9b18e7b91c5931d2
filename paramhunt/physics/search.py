"""Which of a simulator's parameters a signal is sought in, and what its optional members then mean."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from paramhunt.errors import InputError, check_names, check_number
from paramhunt.physics.simulator import OptionalMembers
from paramhunt.quantities import Array, Parameter
from paramhunt.search_space import SearchSpace

Search = tuple[Parameter, ...]
# Along each of one, two or three parameters. A hunt's time and memory grow with their product.
_LIKELIHOOD_POINTS = {1: 401, 2: 51, 3: 20}
_CELLS = 1 << 20  # of (event, point) in one call of a likelihood, which then needs megabytes only
_BENCHMARKS = 3  # one near each end of the prior, and one in its middle


def chosen(names: Any, parameters: Sequence[Parameter]) -> Search:
    """Return the parameters that `search` names, in its order."""
    known = {parameter.name: parameter for parameter in parameters}
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, Sequence) or not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"search={names} is not valid. Name one, two or three of: {', '.join(known)}.")
    if any("," in name for name in names):
        raise InputError(
            f"search={','.join(names)} is no list. Write it as {as_argument(names)}, or in Python as a list."
        )
    check_names("parameter", names, list(known))
    if len(set(names)) < len(names):
        raise InputError(f"search names {max(names, key=names.count)} twice. Name each parameter once.")
    if len(names) > max(_LIKELIHOOD_POINTS):
        raise InputError(
            f"search names {len(names)} parameters, but a grid serves three at most. "
            "Name fewer, or hunt with method=eco, which needs no grid."
        )
    return tuple(known[name] for name in names)


def as_argument(names: Sequence[str]) -> str:
    """Return what chooses this search on a command line."""
    return f"search=[{','.join(names)}]"


def members_for(offers: OptionalMembers, searched: Search, default: Search, first: Parameter) -> OptionalMembers:
    """Drop the members that speak of other parameters than the searched ones.

    The likelihood speaks of the simulator's `default` search, and the others of its `first` parameter.
    """
    if not set(searched) <= set(default):
        offers = replace(offers, log_likelihood=None)
    if searched != (first,):
        offers = replace(offers, values=None, binned=None)
    if searched[0] != first:
        offers = replace(offers, smooth_scale=None, known_particles=None)
    return offers if first in searched else replace(offers, observable=None)


def likelihood_points(given: int | Sequence[int] | None, default: Search) -> dict[Parameter, int]:
    """Return the number of grid points that resolves a simulator's likelihood along each of its parameters."""
    given = _LIKELIHOOD_POINTS[len(default)] if given is None else given
    counts = np.ravel(given).tolist() * (1 if np.ndim(given) else len(default))
    if len(counts) != len(default):
        raise InputError("likelihood_points and search differ in length. Give one number, or one for each parameter.")
    for count in counts:
        check_number("likelihood_points", count, 2, whole=True)
    return dict(zip(default, map(int, counts), strict=True))


def marginal(
    log_likelihood: Callable[[Array, Array], Array],
    points: dict[Parameter, int],
    searched: Search,
    events: Array,
    values: Array,
) -> Array:
    """Evaluate a likelihood in the parameters of `points` at `values` of the searched ones, summing over the rest."""
    rest = [parameter for parameter in points if parameter not in searched]
    order = [[*searched, *rest].index(parameter) for parameter in points]
    values = values.reshape(len(values), len(searched))
    if not rest:
        return log_likelihood(events, values[:, order])
    others = SearchSpace.over(rest, [points[parameter] for parameter in rest])
    out, step = np.empty((len(events), len(values))), max(1, _CELLS // (max(len(events), 1) * len(others)))
    for start in range(0, len(values), step):
        piece = values[start : start + step]
        every = np.column_stack([piece.repeat(len(others), axis=0), np.tile(others.values, (len(piece), 1))])
        log = log_likelihood(events, every[:, order]).reshape(len(events), len(piece), len(others))
        out[:, start : start + step] = logsumexp(log + np.log(others.weights), axis=2)
    return out


def benchmarks_for(given: list[dict[str, float]] | None, searched: Search, first: Parameter) -> list[dict[str, float]]:
    """Return signals that differ in the searched parameters. Values that are not `given` are spread over the prior."""
    if given is not None and searched == (first,):
        return given
    points = [{}] * _BENCHMARKS if given is None else given
    spread: list[dict[str, float]] = [{} for _ in points]
    for parameter in searched:
        values = parameter.from_axis(parameter.grid(2 * len(points) + 1)[1::2])
        for spread_point, value in zip(spread, values, strict=True):
            spread_point[parameter.name] = float(parameter.shown(value).split()[0])
    filled = [spread_point | point for spread_point, point in zip(spread, points, strict=True)]
    if len({tuple(point[parameter.name] for parameter in searched) for point in filled}) == len(filled):
        return filled
    return [point | spread_point for spread_point, point in zip(spread, filled, strict=True)]
