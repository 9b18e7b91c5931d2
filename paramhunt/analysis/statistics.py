"""The likelihood hunt's test statistics: the Bayes factor for few events, and the highest likelihood ratio for many.

A statistic says how much a set of events looks like a signal. `calibration/` turns it into a p-value.
"""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from paramhunt.analysis.model.channel_model import ChannelModel, Pool, density_of
from paramhunt.analysis.shape import Shape
from paramhunt.models.trained import PosteriorModel
from paramhunt.quantities import Array
from paramhunt.stats.averaged_fit import log_bayes_factors
from paramhunt.stats.calibration import Scale
from paramhunt.stats.evidence import Quadrature, Ratios, log_evidence
from paramhunt.stats.importance import weighted_null, weighted_toys
from paramhunt.stats.toys import Rate, Toys

LOG_SCALE = Scale(-10.0, 0.002, 25_001)  # to which the ln of a Bayes factor or of a likelihood ratio is rounded
HIGHEST_RATIO = "the highest ln likelihood ratio"  # the name of the statistic of many events
_JOINT_SAVING = 4  # times fewer toys in several parameters, where each has six times the points or more


class Statistic(Protocol):
    """A statistic that is quick for many toys, because it prepares a pool of events once and draws them all from that.

    The data are a pool too, with one toy that holds all of it. So they and the toys go through the very same code.
    """

    posterior: PosteriorModel
    statistic_name: str
    scale: Scale
    weighted: bool  # whether `null_toys` gives weights

    @property
    def key(self) -> tuple[Any, ...]:
        """Everything that the statistic depends on, for caches."""

    def usual_toys(self, size: float) -> int:
        """Return how many background toys of about this size take a few seconds."""

    def pool_size(self, largest: int) -> int:
        """Return how many events a pool needs for toys of up to `largest` events."""

    def prepare(self, events: Array, background: Shape) -> Any:
        """Compute whatever the statistic needs to know of a pool of events, over a background of this shape."""

    def statistic(self, pool: Any, toys: Toys, rate: Rate) -> Array:
        """Return the statistic of each toy."""

    def tie_break(self, pool: Any, members: Array, statistic: float) -> Array:
        """Order toys, (toys, n), that share this value of the statistic: higher is more like a signal."""

    def null_toys(self, pool: Any, rate: Rate, n: int, count: int, seed: int) -> tuple[Array, Array | None]:
        """Draw `count` background toys from the pool, and return their statistic and their weights."""


class _AnyBayesFactor:
    statistic_name = "the ln Bayes factor"
    scale = LOG_SCALE
    weighted = True
    posterior: PosteriorModel

    @property
    def _saving(self) -> int:
        return _JOINT_SAVING if self.posterior.search_space.is_joint else 1

    def tie_break(self, pool: Ratios, members: Array, statistic: float) -> Array:
        """Ties are rare, and count against the signal."""
        return np.zeros(len(members))


class BayesFactor(_AnyBayesFactor):
    """The evidence for a signal at any point and of any strength, over a background with nothing to fit."""

    def __init__(self, posterior: PosteriorModel) -> None:
        self.posterior = posterior

    @property
    def key(self) -> tuple[Any, ...]:
        return "likelihood", self.posterior.digest

    def usual_toys(self, size: float) -> int:
        return min(160_000, max(4000, int(3e6 / max(size, 1)))) // self._saving

    def pool_size(self, largest: int) -> int:
        return max(4096, 12 * largest) // min(self._saving, 2)

    def prepare(self, events: Array, background: Shape) -> Ratios:
        density = density_of(self.posterior)
        return Ratios(density.search_ratios(events, background), density.space.weights)

    def statistic(self, pool: Ratios, toys: Toys, rate: Rate) -> Array:
        return log_evidence(pool, toys, Quadrature.for_statistic(rate, int(toys.sizes.mean())))

    def null_toys(self, pool: Ratios, rate: Rate, n: int, count: int, seed: int) -> tuple[Array, Array]:
        return weighted_null(pool, rate.counts(n), Quadrature.for_statistic(rate, n), count, seed)


class FittedBayesFactor(_AnyBayesFactor):
    """The evidence for a signal, where the channel's background is fitted to each toy, with and without the signal."""

    def __init__(self, channel: ChannelModel) -> None:
        self.channel, self.posterior = channel, channel.posterior

    @property
    def key(self) -> tuple[Any, ...]:
        return "fitted likelihood", *self.channel.key

    def usual_toys(self, size: float) -> int:
        return min(32_000, max(4000, int(4e5 / max(size, 1)))) // self._saving

    def pool_size(self, largest: int) -> int:
        return max(2048, 12 * largest) // min(self._saving, 2)

    def prepare(self, events: Array, background: Shape) -> Pool:
        return self.channel.pool(events, background)

    def _quadrature(self, rate: Rate, n: int) -> Quadrature:
        """Take half the usual nodes in the strength, since every prior of the background needs two sums."""
        usual = Quadrature.for_statistic(rate, n)
        return replace(usual, nodes=usual.nodes // 2)

    def statistic(self, pool: Pool, toys: Toys, rate: Rate) -> Array:
        quadrature = self._quadrature(rate, int(toys.sizes.mean()))
        return log_bayes_factors(pool, pool.components, self.channel.priors, toys, quadrature)

    def null_toys(self, pool: Pool, rate: Rate, n: int, count: int, seed: int) -> tuple[Array, Array]:
        toys, _, weights = weighted_toys(pool, rate.counts(n), self._quadrature(rate, n), count, seed)
        return self.statistic(pool, toys, rate), weights


def bayes_factor(channel: ChannelModel) -> Statistic:
    """Return the Bayes factor of this channel. It is much quicker where the background has nothing to fit."""
    return BayesFactor(channel.posterior) if channel.background.is_fixed else FittedBayesFactor(channel)
