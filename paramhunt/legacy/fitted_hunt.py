"""`FittedHunt`, as an adapter to a `ChannelModel`. Its test and its inference are those of today's model."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from paramhunt.analysis.backgrounds.background import fitted_peak_share
from paramhunt.analysis.methods.likelihood import LikelihoodHunt
from paramhunt.analysis.model.channel_model import ChannelModel, density_of
from paramhunt.analysis.model.smooth_factor import SmoothFactor
from paramhunt.analysis.shape import Shape
from paramhunt.analysis.statistics import FittedBayesFactor
from paramhunt.legacy.background_family import BackgroundFamily, Components, Peak
from paramhunt.models.trained import PosteriorModel
from paramhunt.quantities import Array
from paramhunt.stats.evidence import Ratios
from paramhunt.stats.intervals import weights
from paramhunt.stats.toys import Rate, Toys


class FittedHunt(LikelihoodHunt):
    def __init__(
        self, posterior: PosteriorModel, stated: Shape, scale: float | None, peaks: Sequence[float] = ()
    ) -> None:
        super().__init__(posterior)
        self._channel = ChannelModel.of(posterior, stated, Rate()).with_peaks(peaks)
        if scale is not None:
            self._channel = self._channel.changed(factor=SmoothFactor(self.parameter, scale))

    @classmethod
    def adapting(cls, method: Any, channel: ChannelModel) -> Any:
        """Return the method as one object with the channel's background, if that has anything to fit."""
        return method if channel.background.is_fixed else cls(channel.posterior, Shape(), None)._with(channel)

    def _with(self, channel: ChannelModel) -> "FittedHunt":
        other = copy.copy(self)
        other._channel = channel
        return other

    def channel(self, background: Shape, rate: Rate) -> ChannelModel:
        return replace(self._channel, density=density_of(self.posterior), rate=rate)

    @property
    def key(self) -> tuple[Any, ...]:
        return *super().key, *self._channel.key

    @property
    def peak_share(self) -> float:
        return self._channel.peak_share

    @property
    def family(self) -> BackgroundFamily:
        model, scale = self._channel.background, getattr(self._channel.background.factor, "scale", None)
        return BackgroundFamily(self.parameter, model.nominal, scale, tuple(Peak(*peak) for peak in model.peaks))

    def around(self, stated: Shape) -> "FittedHunt":
        return self._with(self._channel.changed(nominal=stated))

    def with_peak_share(self, share: float) -> "FittedHunt":
        return self._with(replace(self._channel, peak_share=share))

    def fitted_peak_share(self, events: Array) -> float:
        return fitted_peak_share(self.channel(Shape(), Rate()), events)

    def components(self, rate: Rate, n: int) -> Components:
        return self.family.components(self.grid, rate.mu_b or n, self.peak_share)

    def in_components(self, pool: Ratios, components: Components) -> Array:
        """Each event's density in each component, (events, components), over its density in the pool's background."""
        return np.asarray(pool.values @ (components.densities * weights(self.grid)).T.astype(np.float32), dtype=float)

    def pool_size(self, largest: int) -> int:
        return FittedBayesFactor(self._channel).pool_size(largest)

    def prepare(self, events: Array, background: Shape) -> Ratios:
        pool = self.channel(background, Rate()).pool(events, background)
        vars(pool).update(events=events, background=background)
        return pool

    def _sized(self, pool: Ratios, rate: Rate, n: float) -> tuple[FittedBayesFactor, Any]:
        """Its callers do not suit the model to the sample's size first, as a hunt does."""
        channel = self.channel(Shape(), rate)
        channel = channel.changed(factor=channel.background.factor.for_size((rate.mu_b or n) * (1 - self.peak_share)))
        sized: Any = copy.copy(pool)
        sized.components = sized.components._replace(
            densities=channel.components(sized.events, sized.values, sized.background)
        )
        return FittedBayesFactor(channel), sized

    def statistic(self, pool: Ratios, toys: Toys, rate: Rate) -> Array:
        statistic, sized = self._sized(pool, rate, toys.sizes.mean())
        return statistic.statistic(sized, toys, rate)

    def null_toys(self, pool: Ratios, rate: Rate, n: int, count: int, seed: int) -> tuple[Array, Array]:
        statistic, sized = self._sized(pool, rate, n)
        return statistic.null_toys(sized, rate, n, count, seed)

    def fitted_background(self, events: Array, rate: Rate, mass: float | None = None) -> Shape:
        """The best shape beside a signal at `mass`, or without a signal."""
        channel = self.channel(Shape(), rate)
        rows, _, background_fit = channel.fit(events)
        mean = (
            background_fit.alone
            if mass is None
            else background_fit.beside(channel.ratios(rows, self.parameter.to_axis([mass])).T)
        )
        return channel.shape(mean.shares[0])
