"""Parameters that the events measure well, although the hunt does not search in them.

No model has learnt those, so a quick regression on simulated events stands in for one.
"""

from functools import lru_cache

import numpy as np

from paramhunt.physics.detector import Detector
from paramhunt.quantities import Array, Parameter
from paramhunt.random_streams import derive

_EVENTS = 4096  # of which half are fitted, and half show how well
_FEATURES = 128  # random ones, which follow a bent relation too
_RIDGE = 1e-4  # which only keeps columns that repeat each other from breaking the fit
_WELL_MEASURED = 0.5  # of the prior's variance, that one event explains. The shipped detectors' lifetimes reach 0.35.


def standardised(columns: Array) -> Array:
    """Return a constant beside the columns in standard deviations, cut so that no outlier steers a regression."""
    spread = columns.std(axis=0)
    plain = ((columns - columns.mean(axis=0)) / np.where(spread > 0, spread, 1)).clip(-5, 5)
    return np.column_stack([np.ones(len(plain)), plain])


def regression(regressors: Array, targets: Array) -> Array:
    """Return the slopes of a ridge regression."""
    ridge = _RIDGE * len(regressors) * np.eye(regressors.shape[1])
    return np.asarray(np.linalg.solve(regressors.T @ regressors + ridge, regressors.T @ targets))


def _regressors(columns: Array, seed: int) -> Array:
    """Return the columns standardised, which suits a sum of parameters, beside bent functions of their ranks."""
    rng = np.random.default_rng(seed)
    ranks = np.column_stack([np.searchsorted(np.sort(column), column) for column in columns.T]) / len(columns) - 0.5
    slopes = rng.normal(size=(columns.shape[1], _FEATURES)) * 4 / columns.shape[1] ** 0.5
    return np.column_stack([standardised(columns), np.tanh(ranks @ slopes + rng.normal(size=_FEATURES))])


@lru_cache(maxsize=16)
def explained_variances(detector: Detector) -> dict[Parameter, float]:
    """Return the share of each other parameter's variance that one event explains, given the searched parameters."""
    seed, count = derive("unsearched"), len(detector.searched)
    if len(detector.parameters) == count:
        return {}
    values = detector.draw(_EVENTS, seed)
    axes = np.column_stack(
        [parameter.to_axis(column) for parameter, column in zip(detector.parameters, values.T, strict=True)]
    )
    inputs = detector.all_inputs(detector.simulate(values, seed, "train"))
    (fitted, tested), wanted = np.split(_regressors(np.hstack([inputs, axes[:, :count]]), seed), 2), axes[:, count:]
    known, unknown = np.split(wanted - wanted.mean(axis=0), 2)
    shares = 1 - ((unknown - tested @ regression(fitted, known)) ** 2).mean(axis=0) / unknown.var(axis=0)
    return dict(zip(detector.parameters[count:], shares.tolist(), strict=True))


def well_measured(detector: Detector) -> list[Parameter]:
    """Return the parameters that are not searched although single events measure them, the best measured first."""
    shares = explained_variances(detector)
    return sorted(
        (parameter for parameter in shares if shares[parameter] > _WELL_MEASURED),
        key=lambda parameter: -shares[parameter],
    )
