"""The paper's ECO and EPO hunts, which differ only in the network that scores a pair."""

from typing import Any

import numpy as np

from paramhunt.analysis.inference.findings import Details, Finding
from paramhunt.analysis.methods.counting import CountingHunt
from paramhunt.analysis.shape import Shape
from paramhunt.errors import check_number
from paramhunt.models.kinds import task_of
from paramhunt.models.trained import Model, PairModel, PosteriorModel
from paramhunt.quantities import Array
from paramhunt.stats.cleaning import cleaning_statistic, cleaning_steps, keep_compatible_many, survivors
from paramhunt.stats.toys import Rate, Toys


class PairHunt(CountingHunt):
    """The number of events that survive cleaning."""

    def __init__(self, pairs: PairModel, posterior: PosteriorModel, threshold: float) -> None:
        check_number("threshold", threshold, 0, 1)
        self.name, self.pairs, self.posterior, self.threshold = task_of(pairs.kind).method, pairs, posterior, threshold

    @property
    def key(self) -> tuple[Any, ...]:
        return self.name, self.pairs.digest, self.threshold

    @property
    def models(self) -> list[Model]:
        return [self.pairs, self.posterior]

    @property
    def settings(self) -> dict[str, float]:
        return {"threshold": self.threshold}

    def pool_size(self, largest: int) -> int:
        return max(384, 3 * largest)

    def prepare(self, events: Array, background: Shape) -> Array:
        return self.pairs.compatibility(events)

    def statistic(self, pool: Array, toys: Toys, rate: Rate) -> Array:
        return cleaning_statistic(pool, toys, self.threshold)[:, 0]

    def tie_break(self, pool: Array, members: Array, statistic: float) -> Array:
        """The sum of all pair scores."""
        return np.array([pool[np.ix_(rows, rows)].sum(dtype=float) for rows in np.sort(members)])

    def examine(self, events: Array, background: Shape, rate: Rate) -> Finding:
        scores = self.prepare(events, background)
        steps = cleaning_steps(scores, self.threshold)
        details = Details(scores=scores, steps=steps, threshold=self.threshold)
        return self._finding(events, survivors(steps, len(events)), details)

    def examine_many(self, events: Array, log_posteriors: Array, background: Shape) -> tuple[Array, Array]:
        pairs, inputs = self.pairs, None
        same_grid = pairs.info["grid_points"] == len(self.posterior.grid)
        if pairs.posterior is self.posterior and same_grid and not self.posterior.is_density:
            inputs = pairs.inputs_of(log_posteriors)
        kept = keep_compatible_many(pairs.compatibilities(events, inputs), self.threshold)
        return kept, self._combine_many(kept, log_posteriors)
