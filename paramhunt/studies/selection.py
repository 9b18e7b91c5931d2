"""`Method.examine` for many small toys at once."""

from paramhunt.analysis.methods.protocol import Method
from paramhunt.models.trained import PosteriorModel
from paramhunt.quantities import Array
from paramhunt.studies.workbench import Bench


def log_posteriors(model: PosteriorModel, events: Array) -> Array:
    """(toys, n, features) -> (toys, n, g)"""
    return model.log_posterior(events.reshape(-1, events.shape[-1])).reshape(*events.shape[:2], -1)


def select(bench: Bench, method: Method, events: Array, each: Array) -> tuple[Array, Array]:
    """From the events and their `log_posteriors`: which are kept, (toys, n), and the ln posterior, (toys, g)."""
    return method.examine_many(events, each, bench.background)
