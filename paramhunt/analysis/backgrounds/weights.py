"""From a background sample with any weights, signed ones too, to rows that a permutation test can take.

The rows are put in the order of their masses, and cut into a few *strata*. Each is resampled in even steps of its
summed weight, to as many rows as it is worth. Those have one weight, the distribution that the sample has, and the
fluctuations of an unweighted sample. A heavy row comes several times, and a negative one cancels a neighbour.
"""

from dataclasses import dataclass

import numpy as np

from paramhunt.analysis.model.channel_model import density_of
from paramhunt.io.counted import counted, counts_of
from paramhunt.models.trained import PosteriorModel
from paramhunt.physics.samples.rows import effective_size
from paramhunt.quantities import Array

_MOST_STRATA = 10  # which follow weights that change along the mass, as those of a sliced simulation do
_FEWEST_ROWS = 30  # effective ones for each stratum. With fewer, one that lacks a rare heavy row would seem precise.


def _places(model: PosteriorModel, events: Array) -> Array:
    """Return numbers that order the events by their mass, or in several parameters by their cell."""
    density = density_of(model)  # whose `places` keep the values of one bin together
    return density.bin_of(events) if model.search_space.is_joint else density.places(events)


def _in_even_steps(weights: Array, count: int) -> Array:
    """Return the rows at which the sum of the weights first passes each of so many even steps.

    >>> _in_even_steps(np.array([1.0, 1, -1, 1, 2]), 4).tolist()
    [0, 1, 4, 4]
    """
    steps = (np.arange(count) + 0.5) / max(count, 1) * weights.sum()
    return np.searchsorted(np.maximum.accumulate(weights.cumsum()), steps)


def thinned(model: PosteriorModel, events: Array, count: int) -> Array:
    """Return so many of the events, which have the distribution of all of them more exactly than a random choice."""
    order = np.argsort(_places(model, events), kind="stable")
    return np.asarray(events)[order[_in_even_steps(counts_of(events)[order], count)]]


@dataclass(frozen=True)
class Strata:
    """Stretches of the mass, in each of which a control sample's rows have one weight. An unweighted sample has one."""

    edges: tuple[float, ...] = ()
    weights: tuple[float, ...] = (1.0,)

    def weights_at(self, model: PosteriorModel, events: Array) -> Array:
        """Return the weight that a row of the sample has, or would have, in the place of each event."""
        if not self.edges or not len(events):
            return np.ones(len(events))
        return np.array(self.weights)[np.searchsorted(self.edges, _places(model, events), "right")]

    def weighted(self, model: PosteriorModel, rows: Array, n: int = 0) -> Array:
        """Return the rows with their weights as counts, which add up to their effective number.

        If n of them are data, each counts with its chance of being so.
        """
        if not self.edges:
            return rows
        weights, counts = self.weights_at(model, rows), counts_of(rows)
        weights = weights / (1 + n * weights / (counts @ weights))
        return counted(rows, counts * weights * (counts @ weights) / (counts @ weights**2))


def stratified(model: PosteriorModel, events: Array, weights: Array) -> tuple[Array, Strata]:
    """Return rows that stand for the weighted events, and their strata."""
    places = _places(model, events)
    count = int(np.clip(effective_size(weights) // _FEWEST_ROWS, 1, _MOST_STRATA))
    edges = np.setdiff1d(np.quantile(places, np.arange(1, count) / count, method="lower"), places.min())
    order, rows, of_strata = np.lexsort([*np.asarray(events).T, places]), [], []
    for part in np.split(order, np.searchsorted(places[order], edges)):
        total, error = weights[part].sum(), float(np.linalg.norm(weights[part]))
        size = round(effective_size(weights[part])) if total > 0 else 0
        rows.append(part[_in_even_steps(weights[part], size)])
        of_strata.append(total / size if size else error)
    return np.asarray(events)[np.concatenate(rows)], Strata(tuple(edges.tolist()), tuple(of_strata))
