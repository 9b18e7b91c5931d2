"""The conventional bump hunt that the paper compares with."""

from typing import Any

import numpy as np

from paramhunt.analysis.inference.findings import Details, Finding
from paramhunt.analysis.methods.counting import CountingHunt
from paramhunt.analysis.shape import Shape
from paramhunt.errors import check_number
from paramhunt.models.trained import Model, PosteriorModel
from paramhunt.quantities import Array
from paramhunt.stats.bump import WINDOW, bump_statistic, fullest_windows
from paramhunt.stats.toys import Rate, Toys


class BumpHunt(CountingHunt):
    """The largest count in a window of the simulator's observable."""

    name = "bump"

    def __init__(self, posterior: PosteriorModel, n_bins: int) -> None:
        check_number("n_bins", n_bins, WINDOW + 1, 10_000, whole=True)
        self.posterior, self.detector, self.n_bins = posterior, posterior.detector, n_bins
        self.bounds = self.detector.observable_range

    @property
    def key(self) -> tuple[Any, ...]:
        return self.name, self.bounds, self.n_bins

    @property
    def models(self) -> list[Model]:
        return [self.posterior]

    @property
    def settings(self) -> dict[str, float]:
        return {"n_bins": self.n_bins}

    def pool_size(self, largest: int) -> int:
        return max(20_000, 50 * largest)

    def prepare(self, events: Array, background: Shape) -> Array:
        return self.detector.observable(events)

    def statistic(self, pool: Array, toys: Toys, rate: Rate) -> Array:
        return bump_statistic(pool, toys, self.bounds, [self.n_bins])[:, 0]

    def tie_break(self, pool: Array, members: Array, statistic: float) -> Array:
        """Minus the shortest stretch that holds so many events."""
        values, steps = np.sort(pool[members]), max(int(statistic) - 1, 1)
        return np.asarray(-(values[:, steps:] - values[:, :-steps]).min(axis=1, initial=np.inf))

    def examine(self, events: Array, background: Shape, rate: Rate) -> Finding:
        values = self.prepare(events, background)
        (kept,), (window,) = fullest_windows(values[None], self.bounds, self.n_bins)
        details = Details(observable=values, window=window, bounds=self.bounds, n_bins=self.n_bins)
        return self._finding(events, kept, details)

    def examine_many(self, events: Array, log_posteriors: Array, background: Shape) -> tuple[Array, Array]:
        toys, n, width = events.shape
        values = self.prepare(events.reshape(toys * n, width), background).reshape(toys, n)
        kept = fullest_windows(values, self.bounds, self.n_bins)[0]
        return kept, self._combine_many(kept, log_posteriors)
