"""How well scores tell signal pairs from background pairs."""

import numpy as np
from numpy.typing import ArrayLike

from paramhunt.quantities import Array


def _placements(scores: Array, others: Array) -> Array:
    """For each score, the share of `others` below it; ties count half."""
    ordered = np.sort(others)
    return (np.searchsorted(ordered, scores, "left") + np.searchsorted(ordered, scores, "right")) / (2 * len(others))


def auc(signal: Array, background: Array) -> tuple[float, float]:
    """The area under the ROC curve, with DeLong's standard error.

    >>> auc(np.array([1.0, 3.0]), np.array([0.0, 2.0]))[0]
    0.75
    """
    above, below = _placements(signal, background), _placements(background, signal)
    return float(above.mean()), float(np.sqrt(above.var() / len(above) + below.var() / len(below)))


def background_efficiency(signal: Array, background: Array, efficiency: ArrayLike) -> Array:
    """The share of background that passes the cut which keeps `efficiency` of the signal."""
    cuts = np.quantile(signal, 1 - np.asarray(efficiency), method="lower")
    return np.asarray(1 - np.searchsorted(np.sort(background), cuts) / len(background))
