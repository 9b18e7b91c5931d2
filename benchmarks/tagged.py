"""A toy problem in which a background differs from the signal in more than its mass, and any likelihood is known.

An event has a measured mass and three tags. Each tag is a unit Gaussian, around 0 in the background. In a signal the
first lies around a distance that grows with the mass, the second is half as far out, and the third says nothing.
"""

import math
import tempfile
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri

import paramhunt as ph
from paramhunt.physics.detector import Detector
from paramhunt.quantities import Array

WEIGHTS = ("equal", "spread", "signed", "sliced", "rare and heavy")
_LOW, _HIGH, _SLOPE = 1.0, 10.0, 1.0  # the range, and the e-folds by which the background falls over it


class Tagged(NamedTuple):
    distance: float = 2.5
    resolution: float = 0.08  # of ln m

    @property
    def features(self) -> tuple[ph.Feature, ...]:
        return tuple(map(ph.Feature, ("measured", "isolation", "flight", "noise")))

    @property
    def parameters(self) -> tuple[ph.Parameter, ...]:
        return (ph.Parameter("mass", _LOW, _HIGH, unit="GeV"),)

    def identity(self) -> dict[str, Any]:
        return self._asdict()

    def _means(self, masses: Array) -> Array:
        first = self.distance * (0.8 + 0.4 * np.log10(masses)) / math.hypot(1, 0.5)
        return np.column_stack([np.log(masses), first, first / 2, 0 * first])

    def simulate(self, parameters: Array, seed: int) -> Array:
        means = self._means(parameters[:, 0])
        return np.asarray(np.random.default_rng(seed).normal(means, [self.resolution, 1, 1, 1]))

    def log_likelihood(self, events: Array, values: Array) -> Array:
        means, widths = self._means(values), (self.resolution, 1, 1)
        return np.asarray(-0.5 * sum(((events[:, [k]] - means[:, k]) / width) ** 2 for k, width in enumerate(widths)))

    def observable(self, events: Array) -> Array:
        return np.asarray(events[:, 0] / math.log(10))

    def background(self, n: int, rng: np.random.Generator) -> Array:
        places = -np.log1p(rng.random(n) * math.expm1(-_SLOPE)) / _SLOPE * math.log(_HIGH)
        return np.column_stack([rng.normal(places, self.resolution), rng.normal(size=(n, 3))])

    def log_ratios(self, events: Array, masses: Array) -> Array:
        """Return the ln of each event's density for a signal of each mass, over that in the background."""
        places = (np.arange(100) + 0.5) / 100
        shares = -_SLOPE * places - logsumexp(-_SLOPE * places)
        of_mass = logsumexp(shares - 0.5 * ((events[:, :1] - places * math.log(_HIGH)) / self.resolution) ** 2, axis=1)
        return np.asarray(self.log_likelihood(events, masses) - (of_mass - 0.5 * (events[:, 1:3] ** 2).sum(1))[:, None])

    def ideal_significance(self, data: Sequence[Array], signal: float, background: float, mass: float | None) -> float:
        """Return the median significance of these data sets in the best test that knows both densities and both rates.

        That is the likelihood ratio, averaged over the masses unless one is named. Toys with a signal, each weighted by
        the inverse of that ratio, give its p-value.
        """
        rng, masses = np.random.default_rng(0), np.array([mass]) if mass else np.geomspace(_LOW, _HIGH, 61)

        def terms(events: Array) -> Array:
            return np.asarray(np.log1p(signal / background * np.exp(self.log_ratios(events, masses))))

        def statistic(each: Array) -> float:
            return float(logsumexp(each.sum(axis=0)) - math.log(len(masses)) - signal)

        of_background, toys = terms(self.background(100_000, rng)), np.empty(4000)
        for number, true in enumerate(rng.choice(masses, len(toys))):
            ours = terms(self.simulate(np.full((rng.poisson(signal), 1), true), number))
            toys[number] = statistic(np.vstack([ours, rng.choice(of_background, rng.poisson(background))]))
        median = np.median([statistic(terms(events)) for events in data])
        return float(-ndtri(np.mean(np.exp(-toys) * (toys >= median))))


@cache
def detector_of(problem: Tagged) -> Detector:
    return ph.load_simulator(problem)


def weighted(rows: Array, kind: str, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return some of the rows, with weights by which they stand for all. The first column must be like a mass."""
    chances: Array = np.ones(len(rows))
    factors: Array = np.ones(len(rows))
    if kind == "spread":
        factors = rng.lognormal(-0.32, 0.8, len(rows))
    elif kind == "signed":
        factors = rng.choice([1, -1], len(rows), p=[0.8, 0.2]) / 0.6
    elif kind == "sliced":  # each third of the spectrum is simulated three times as densely as the one below
        chances = 3.0 ** (np.searchsorted(np.quantile(rows[:, 0], [1 / 3, 2 / 3]), rows[:, 0]) - 2)
    elif kind == "rare and heavy":  # a fifth of the events, and all of them at high masses, get a twentieth of the rows
        chances = np.where(rng.random(len(rows)) < 0.4 * (rows[:, 0] > np.median(rows[:, 0])), 0.05, 1)
    kept = rng.random(len(rows)) < chances
    return rows[kept], (factors / chances)[kept]


def sample_of(problem: Tagged, size: float, kind: str, total: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return a background sample of about so many effective rows, whose weights estimate the `total`."""
    weights = weighted(problem.background(20_000, rng), kind, rng)[1]
    drawn = size * 20_000 * (weights @ weights) / weights.sum() ** 2
    rows, weights = weighted(problem.background(rng.poisson(drawn), rng), kind, rng)
    return rows, weights * total / drawn


def trained(detector: Detector, rows: Array, weights: Array, *overrides: str) -> Any:
    with tempfile.TemporaryDirectory() as store:
        return ph.train("preselection", detector, overrides, store=store, background=rows, background_weight=weights)
