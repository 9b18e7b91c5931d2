"""What the paper's three methods share. Each counts the events that belong together, then combines those."""

from pathlib import Path
from typing import Self

import numpy as np

from paramhunt.analysis.inference.intervals import product_mass
from paramhunt.analysis.inference.posterior import product_posterior
from paramhunt.analysis.inference.product import combined_posterior
from paramhunt.analysis.methods.protocol import Details, Finding, MassEstimate
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.analysis.shape import Shape
from paramhunt.analysis.statistics import Statistic
from paramhunt.models.trained import PosteriorModel
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.calibration import Scale
from paramhunt.stats.intervals import normalise
from paramhunt.stats.toys import Rate, Toys, draw_counts, draw_toys


class CountingHunt:
    posterior: PosteriorModel
    statistic_name = "the number of events that belong together"
    has_likelihood = False
    scale = Scale(0, 1, 8192)
    weighted = False

    def for_size(self, size: float, cache: Path | None) -> Self:
        return self

    def usual_toys(self, size: float) -> int:
        return min(160_000, max(16_000, int(3e6 / max(size, 1))))

    def statistic_of(self: Statistic, channel: ChannelModel) -> Statistic:
        return self

    def statistic(self, pool: Array, toys: Toys, rate: Rate) -> Array:
        raise NotImplementedError

    def null_toys(self, pool: Array, rate: Rate, n: int, count: int, seed: int) -> tuple[Array, None]:
        sizes = draw_counts(rate.counts(n), count, derive(seed, "counts"))
        return self.statistic(pool, draw_toys([(sizes, range(len(pool)))], seed), rate), None

    def examine(self, events: Array, background: Shape, rate: Rate) -> Finding:
        raise NotImplementedError

    def select(self, channel: ChannelModel, events: Array) -> Finding:
        return self.examine(events, channel.nominal, channel.rate)

    def infer(self, channel: ChannelModel, events: Array, finding: Finding, cache: Path | None) -> MassEstimate:
        return product_mass(self.posterior, events, finding)

    def _finding(self, events: Array, kept: Array, details: Details) -> Finding:
        if not kept.any():
            return Finding(kept, self.posterior.grid, None, details)
        if self.posterior.search_space.is_joint:
            details["joint"] = product_posterior(self.posterior, events[kept])
            return Finding(kept, *details["joint"].marginal(0), details)
        return Finding(kept, *combined_posterior(self.posterior, events[kept]), details)

    def _combine_many(self, kept: Array, log_posteriors: Array) -> Array:
        total = np.einsum("tn,tng->tg", kept.astype(log_posteriors.dtype), log_posteriors)
        return normalise(total, self.posterior.grid)
