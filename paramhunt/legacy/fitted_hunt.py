"""`FittedHunt`, as an adapter to `FittedLikelihood`. Its test and its inference are those of today's model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from paramhunt.analysis.backgrounds.fitted_likelihood import FittedLikelihood, Pool, rounded_size
from paramhunt.analysis.shape import Shape
from paramhunt.legacy.background_family import BackgroundFamily, Components, Peak
from paramhunt.models.trained import PosteriorModel
from paramhunt.quantities import Array
from paramhunt.stats import smooth_fit
from paramhunt.stats.evidence import Ratios
from paramhunt.stats.intervals import weights
from paramhunt.stats.toys import Rate, Toys


class FittedHunt(FittedLikelihood):
    def __init__(
        self, posterior: PosteriorModel, stated: Shape, scale: float | None, peaks: Sequence[float] = ()
    ) -> None:
        super().__init__(posterior, stated, scale, peaks)

    @classmethod
    def adapting(cls, method: Any) -> Any:
        if not isinstance(method, FittedLikelihood):
            return method
        adapter = object.__new__(cls)
        vars(adapter).update(vars(method))
        return adapter

    @property
    def family(self) -> BackgroundFamily:
        model = self.model
        return BackgroundFamily(self.parameter, model.stated, model.scale, tuple(Peak(*peak) for peak in model.peaks))

    def around(self, stated: Shape) -> "FittedHunt":
        return self.changed(stated=stated)

    def with_peak_share(self, share: float) -> "FittedHunt":
        return self.changed(share)

    def components(self, rate: Rate, n: int) -> Components:
        return self.family.components(self.grid, rate.mu_b or n, self.peak_share)

    def in_components(self, pool: Ratios, components: Components) -> Array:
        """Each event's density in each component, (events, components), over its density in the pool's background."""
        return np.asarray(pool.values @ (components.densities * weights(self.grid)).T.astype(np.float32), dtype=float)

    def prepare(self, events: Array, background: Shape) -> Pool:
        pool = super().prepare(events, background)
        vars(pool).update(events=events, background=background)
        return pool

    def statistic(self, pool: Pool, toys: Toys, rate: Rate) -> Array:  # type: ignore[override]
        """Its callers do not fit the model to the sample's size first, as the toys of `Hunter.null` do."""
        sized = self.changed(size=rounded_size((rate.mu_b or toys.sizes.mean()) * (1 - self.peak_share)))
        own = Pool(pool.values, pool.prior)
        densities = sized.densities(vars(pool)["events"], pool.values, vars(pool)["background"])
        own.components = smooth_fit.Components(densities, np.ones(len(pool)))
        return FittedLikelihood.statistic(sized, own, toys, rate)

    def fitted_background(self, events: Array, rate: Rate, mass: float | None = None) -> Shape:
        """The best shape beside a signal at `mass`, or without a signal."""
        rows = self.rows(events, rate)
        mean = rows.ladder.alone
        if mass is not None:
            mean = rows.ladder.beside(self.ratios(rows.events, self.model.stated, self.parameter.to_axis([mass])).T)
        return self.model.shape(mean.shares[0])
