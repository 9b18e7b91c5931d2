"""The test of few events in any channels and at any points: their Bayes factor, calibrated by background toys."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from paramhunt.analysis.calibration.protocol import Calibrated, Calibration
from paramhunt.analysis.calibration.toys import NullToys, merged_blocks, tally_in_pieces
from paramhunt.analysis.channel_fit import ChannelFit
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.analysis.shape import Shape
from paramhunt.analysis.signal import Signal
from paramhunt.analysis.statistics import LOG_SCALE, FittedBayesFactor
from paramhunt.io.cache import cached
from paramhunt.io.counted import one_by_one
from paramhunt.physics.detector import array_digest, digest
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats import averaged_fit
from paramhunt.stats.evidence import Quadrature, Ratios
from paramhunt.stats.importance import weighted_toys_of_several
from paramhunt.stats.shared_evidence import DataSet, log_bayes_factors
from paramhunt.stats.smooth_fit import Components
from paramhunt.stats.toys import Rate, Toys, joined_toys


class _Pools(NamedTuple):
    each: list[DataSet]
    in_common: Array | None  # all events' densities in the components of one background, if the channels can share it


def _total_rate(fits: Sequence[ChannelFit]) -> Rate:
    """Return the rate of all channels together. Beside a known one, an unknown rate is the count with its error."""
    rates = [fit.background.rate for fit in fits]
    if all(rate.mu_b is None for rate in rates):
        return Rate()
    return Rate.total([rate if rate.mu_b else Rate(fit.n, fit.n**0.5) for rate, fit in zip(rates, fits, strict=True)])


def _prior(models: Sequence[ChannelModel], signal: Signal) -> Array:
    """Return the weight that the Bayes factor gives each point, as `ChannelModel.pool` does for one channel."""
    if signal.named:
        return signal.volumes
    of_factors = np.max([model.background.factor.signal_weights(signal.space) for model in models], axis=0)
    return np.asarray(signal.volumes * of_factors * np.min([model.signal_prior(signal.points) for model in models], 0))


def _true_shapes(model: ChannelModel, signal: Signal) -> tuple[Shape, ...]:
    """Return the shapes from which a channel's toys come.

    A search meets a background's densest part wherever that lies, so all shapes serve it alike. A named point may
    lie just there, so it gets the one shape that puts most events under a signal.
    """
    shapes, space = model.background.toy_shapes(model.peak_share) or (model.nominal,), model.space
    if not signal.named:
        return shapes
    overlap = np.bincount(space.nearest(signal.points), minlength=len(space))
    if not space.is_joint:
        overlap = model.peak_at(signal.named[0]).overlap(space.axis) * space.weights
    return (max(shapes, key=lambda shape: shape.density_in(space) @ overlap),)


@dataclass(frozen=True)
class SharedSignalToys(Calibration):
    """In each toy, all smooth backgrounds have the same slope or hump. That fakes a common signal most often."""

    all_fits: Sequence[ChannelFit]
    likelihood: Likelihood  # of which the toys need only the points and the shares

    @property
    def statistic_name(self) -> str:
        return FittedBayesFactor.statistic_name

    @cached_property
    def _fits(self) -> list[ChannelFit]:
        """A channel with neither events nor a rate has none in any toy."""
        return [fit for fit in self.all_fits if fit.background_size]

    @cached_property
    def _shares(self) -> Array:
        return np.asarray(self.likelihood.shares[[fit in self._fits for fit in self.all_fits]])

    @cached_property
    def _size(self) -> float:
        return sum(fit.background_size for fit in self._fits)

    @cached_property
    def _shapes(self) -> list[tuple[Shape, ...]]:
        return [_true_shapes(fit.model, self.likelihood.signal) for fit in self._fits]

    @property
    def _blocks(self) -> int:
        """There are as many for each true shape."""
        blocks = self._fits[0].budget.blocks
        return blocks + -blocks % max(map(len, self._shapes))

    @property
    def _used_blocks(self) -> int:
        return max(2, self._blocks // max(fit.budget.thinning for fit in self._fits))

    @cached_property
    def _sources(self) -> list[NullToys]:
        """Each channel's own background toys, of which only the simulated events are used."""
        sources = []
        for number, fit in enumerate(self._fits):
            model, budget, statistic = fit.model, fit.budget, FittedBayesFactor(fit.model)
            per_block = math.ceil((budget.count or statistic.usual_toys(self._size)) / self._blocks)
            seed, vetoes = derive(budget.seed, "channel", number), fit.background.veto is not None
            settings = per_block, seed, budget.cache, self._shapes[number], vetoes, fit.systematics
            sources.append(NullToys(statistic, model.nominal, model.rate, fit.n, *settings))
        return sources

    @cached_property
    def _key(self) -> str:
        of_signal = [array_digest(values) for values in (self.likelihood.points, self._shares)]
        return digest([source.key for source in self._sources], of_signal)

    @cached_property
    def _alike(self) -> list[ChannelModel]:
        """The channels with the smooth factor of all their events together, if they can share one background."""
        alike = [fit.model.changed(factor=fit.model.background.factor.for_size(self._size)) for fit in self._fits]
        can_share = len(alike) > 1 and len({model.background for model in alike}) == 1
        return alike if can_share and alike[0].background.factor.is_free else []

    def _prepared(self, samples: Sequence[tuple[Array, Shape]]) -> _Pools:
        """Prepare events of each channel, which come with the shape that they are read over."""
        prior, each, in_common = _prior([fit.model for fit in self._fits], self.likelihood.signal), [], []
        for number, (fit, (events, shape)) in enumerate(zip(self._fits, samples, strict=True)):
            pool, of_background = fit.model.pool(events, shape), fit.background_size / self._size
            ratios = Ratios(pool.at(self.likelihood.points) * (self._shares[number] / of_background), prior)
            each.append(DataSet(ratios, pool.components, fit.model.priors, fit.model.rate))
            if self._alike:
                in_common.append(self._alike[number].components(events, pool.values, shape))
        return _Pools(each, np.concatenate(in_common) if in_common else None)

    def _statistic(self, pools: _Pools, toys: Sequence[Toys]) -> Array:
        """Return the lower of the ln Bayes factors over the channels' own backgrounds, and over one for them all.

        The first alone would overrate a hump that all channels have, since each would pay for it anew. The toys have
        such humps, so that would cost a true signal some of its significance.
        """
        quadrature = Quadrature.for_statistic(_total_rate(self._fits), round(self._size))
        over_each = log_bayes_factors(pools.each, toys, quadrature)
        if pools.in_common is None:
            return over_each
        ratios, priors = [data.ratios for data in pools.each], self._alike[0].priors
        components = Components(pools.in_common, np.ones(len(pools.in_common)))
        together = joined_toys(toys, list(map(len, ratios)))[0]
        over_one = averaged_fit.log_bayes_factors(Ratios.joined(ratios), components, priors, together, quadrature)
        return np.asarray(np.minimum(over_each, over_one))

    def _run(self, block: int) -> Array:
        pools = self._prepared([source.events(block) for source in self._sources])
        counts = [source.rate.counts(source.n) for source in self._sources]
        proposal, first = Quadrature.for_statistic(Rate(self._size), 0), self._sources[0]

        def draw(count: int, seed: int) -> tuple[Array, Array]:
            toys, weights = weighted_toys_of_several(
                [data.ratios for data in pools.each], counts, proposal, count, seed
            )
            return self._statistic(pools, toys), weights

        return tally_in_pieces(
            draw, LOG_SCALE, sum(map(len, counts)), first.per_block, derive(first.seed, "toys", block)
        )

    def _block(self, number: int) -> Array:
        return cached(self._sources[0].cache, f"null-{self._key}-{number}", lambda: self._run(number))

    def test(self, likelihood: Likelihood) -> Calibrated:
        pools = self._prepared([(one_by_one(fit.events), fit.model.nominal) for fit in self._fits])
        value = self._statistic(pools, [Toys.of_all(len(data.ratios)) for data in pools.each]).item()
        null = merged_blocks(self._key, self._block, self._used_blocks, LOG_SCALE, weighted=True)
        return Calibrated(value, null.p_value(value), null)

    def toy_blocks(self) -> list[Callable[[], object]]:
        return [partial(self._block, number) for number in range(self._used_blocks)]
