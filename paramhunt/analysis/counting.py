"""The paper's three methods. Each counts the events that belong together, then combines those."""

from typing import Any

from paramhunt.analysis.background import Background
from paramhunt.analysis.method import Finding
from paramhunt.analysis.posterior import combined_posterior
from paramhunt.errors import check_number
from paramhunt.models.trained import Model, PairModel, PosteriorModel
from paramhunt.spec import Array
from paramhunt.stats.bump import bump_statistic, fullest_windows
from paramhunt.stats.calibration import Scale
from paramhunt.stats.cleaning import cleaning_statistic, cleaning_steps, keep_compatible
from paramhunt.stats.toys import Rate, Toys, draw_counts, draw_toys
from paramhunt.streams import derive


class _Counting:
    posterior: PosteriorModel
    scale = Scale(0, 1, 8192)
    weighted = False

    def statistic(self, pool: Array, toys: Toys, rate: Rate) -> Array:
        raise NotImplementedError

    def null_toys(self, pool: Array, rate: Rate, n: int, count: int, seed: int) -> tuple[Array, None]:
        sizes = draw_counts(rate.counts(n), count, derive(seed, "counts"))
        return self.statistic(pool, draw_toys([(sizes, range(len(pool)))], seed), rate), None

    def _finding(self, events: Array, kept: Array, **details: Any) -> Finding:
        if not kept.any():
            return Finding(kept, self.posterior.grid, None, details)
        return Finding(kept, *combined_posterior(self.posterior, events[kept]), details)


class PairHunt(_Counting):
    """ECO and EPO: the number of events that survive cleaning."""

    def __init__(self, pairs: PairModel, posterior: PosteriorModel, threshold: float) -> None:
        check_number("threshold", threshold, 0, 1)
        self.name, self.pairs, self.posterior, self.threshold = pairs.kind[:3], pairs, posterior, threshold

    @property
    def key(self) -> tuple[Any, ...]:
        return self.name, self.pairs.digest, self.threshold

    @property
    def models(self) -> list[Model]:
        return [self.pairs, self.posterior]

    def pool_size(self, largest: int) -> int:
        return max(384, 3 * largest)

    def prepare(self, events: Array, background: Background) -> Array:
        return self.pairs.compatibility(events)

    def statistic(self, pool: Array, toys: Toys, rate: Rate) -> Array:
        return cleaning_statistic(pool, toys, self.threshold)[:, 0]

    def examine(self, events: Array, background: Background, rate: Rate) -> Finding:
        scores = self.prepare(events, background)
        kept, steps = keep_compatible(scores, self.threshold), cleaning_steps(scores, self.threshold)
        return self._finding(events, kept, scores=scores, steps=steps, threshold=self.threshold)


class BumpHunt(_Counting):
    """The largest count in a window of the simulator's observable, m_γγ for the ALP."""

    name = "bump"

    def __init__(self, posterior: PosteriorModel, n_bins: int) -> None:
        self.posterior, self.detector, self.n_bins = posterior, posterior.detector, n_bins
        self.bounds = self.detector.observable_range

    @property
    def key(self) -> tuple[Any, ...]:
        return self.name, self.bounds, self.n_bins

    @property
    def models(self) -> list[Model]:
        return [self.posterior]

    def pool_size(self, largest: int) -> int:
        return max(20_000, 50 * largest)

    def prepare(self, events: Array, background: Background) -> Array:
        return self.detector.observable(events)

    def statistic(self, pool: Array, toys: Toys, rate: Rate) -> Array:
        return bump_statistic(pool, toys, self.bounds, [self.n_bins])[:, 0]

    def examine(self, events: Array, background: Background, rate: Rate) -> Finding:
        values = self.prepare(events, background)
        (kept,), (window,) = fullest_windows(values[None], self.bounds, self.n_bins)
        return self._finding(events, kept, observable=values, window=window, bounds=self.bounds, n_bins=self.n_bins)
