"""What the paper's three methods share. Each counts the events that belong together, then combines those."""

from pathlib import Path
from typing import Self

import numpy as np

from paramhunt.analysis.inference.findings import Details, Finding, Inference
from paramhunt.analysis.inference.posterior import product_posterior
from paramhunt.analysis.inference.second_parameter import Joint, joint_around
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.analysis.shape import Shape
from paramhunt.analysis.statistics import Statistic
from paramhunt.models.trained import PosteriorModel
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.calibration import Scale
from paramhunt.stats.intervals import central_levels, normalise, summary
from paramhunt.stats.toys import Rate, Toys, draw_counts, draw_toys


def product_joint(model: PosteriorModel, events: Array, finding: Finding, power: float = 1.0) -> Joint | None:
    """Return the product of the selected events' posteriors in the mass and the second parameter."""
    if not model.has_joint or finding.log_posterior is None:
        return None

    def log_joint(grid: Array) -> Array:
        return np.asarray(model.log_joint(events[finding.kept], grid).sum(axis=0, dtype=float))

    first = model.detector.parameter
    return joint_around(first, finding.grid, finding.log_posterior, model.second_grid, log_joint, power)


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

    def select(self, likelihood: Likelihood) -> Finding:
        (scan,) = likelihood.scans
        return self.examine(scan.sample, scan.channel.nominal, scan.channel.rate)

    def infer(self, likelihood: Likelihood, finding: Finding, cache: Path | None) -> Inference:
        """The paper's estimate of a mass takes the finding's posterior as it is."""
        first, *others = self.posterior.detector.parameters
        if (posterior := finding.posterior(first)).space.is_joint:
            return Inference.of(posterior)
        joint = product_joint(self.posterior, likelihood.scans[0].sample, finding)
        interval = summary(first.from_axis(posterior.quantiles(central_levels())[0]))
        return Inference(posterior, {first.name: interval}, (others[0], joint) if joint else None)

    def _finding(self, events: Array, kept: Array, details: Details) -> Finding:
        if not kept.any():
            return Finding(kept, self.posterior.grid, None, details)
        details["joint"] = product_posterior(self.posterior, events[kept])
        return Finding(kept, *details["joint"].marginal(0), details)

    def _combine_many(self, kept: Array, log_posteriors: Array) -> Array:
        total = np.einsum("tn,tng->tg", kept.astype(log_posteriors.dtype), log_posteriors)
        return normalise(total, self.posterior.grid)
