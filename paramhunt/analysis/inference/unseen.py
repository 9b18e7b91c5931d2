"""The part of a signal's yield that falls into gaps or beyond the range."""

import numpy as np
from scipy.special import ndtri

from paramhunt.analysis.inference.posterior import Posterior
from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.stats.intervals import Interval, central_levels, summary


def with_unseen(seen: Interval, likelihood: Likelihood, posterior: Posterior | None) -> Interval:
    """Return the whole signal's yield. The share that is seen is as uncertain as the mass, unless that is named."""
    points, chances = likelihood.best_point, np.ones(1)
    if posterior is not None:
        points, chances = posterior.space.points, posterior.probability.ravel()
    shares = likelihood.at(points).efficiencies.sum(axis=0)
    factors = np.divide(1, shares, np.ones(len(shares)), where=shares > 0)
    factor = chances @ factors
    error = seen["median"] * np.sqrt(chances @ (factors - factor) ** 2)
    ends, pulls = (
        factor * np.array([seen["median"], *seen["interval_68"], *seen["interval_95"]]),
        ndtri(central_levels()),
    )
    return summary((ends[0] + np.sign(pulls) * np.hypot(ends - ends[0], pulls * error)).clip(0))
