"""`Method.examine` for many small toys at once."""

import numpy as np

from paramhunt.analysis.counting import BumpHunt, PairHunt
from paramhunt.analysis.likelihood import LikelihoodHunt
from paramhunt.analysis.method import Method
from paramhunt.models.trained import PosteriorModel
from paramhunt.spec import Array
from paramhunt.stats import intervals
from paramhunt.stats.bump import fullest_windows
from paramhunt.stats.cleaning import keep_compatible_many
from paramhunt.stats.mixture import small_mixtures
from paramhunt.studies.bench import Bench


def log_posteriors(model: PosteriorModel, events: Array) -> Array:
    """(toys, n, features) -> (toys, n, g)"""
    return model.log_posterior(events.reshape(-1, events.shape[-1])).reshape(*events.shape[:2], -1)


def select(bench: Bench, method: Method, events: Array, each: Array) -> tuple[Array, Array]:
    """From the events and their `log_posteriors`: which are kept, (toys, n), and the ln posterior, (toys, g)."""
    grid, (toys, n, _) = method.posterior.grid, events.shape
    if isinstance(method, LikelihoodHunt):
        density = np.exp(each)
        background = np.exp(bench.background.log_density(bench.parameter, grid)) * intervals.weights(grid)
        probability, log_posterior = small_mixtures(
            density / (density @ background.astype(each.dtype))[..., None], grid
        )
        return probability > 0.5, log_posterior
    if isinstance(method, BumpHunt):
        values = method.prepare(events.reshape(toys * n, -1), bench.background).reshape(toys, n)
        kept = fullest_windows(values, method.bounds, method.n_bins)[0]
    else:
        assert isinstance(method, PairHunt)
        pairs = method.pairs
        reusable = (
            pairs.posterior is method.posterior and pairs.info["grid_points"] == len(grid) and pairs.kind == "epo"
        )
        kept = keep_compatible_many(pairs.compatibilities(events, each if reusable else None), method.threshold)
    return kept, intervals.normalise(np.einsum("tn,tng->tg", kept.astype(each.dtype), each), grid)
