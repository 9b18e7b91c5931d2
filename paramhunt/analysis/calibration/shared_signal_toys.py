"""The test of channels with few events: their common Bayes factor, calibrated by background toys."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from paramhunt.analysis.calibration.protocol import Calibrated, Calibration
from paramhunt.analysis.calibration.toys import NullToys, merged_blocks, tally_in_pieces
from paramhunt.analysis.hunt import Steps
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.analysis.shape import Shape
from paramhunt.analysis.statistics import LOG_SCALE, FittedBayesFactor
from paramhunt.io.cache import cached
from paramhunt.io.counted import one_by_one, size_of
from paramhunt.physics.detector import array_digest, digest
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats import averaged_fit
from paramhunt.stats.combined_evidence import DataSet, log_bayes_factors
from paramhunt.stats.evidence import Quadrature, Ratios
from paramhunt.stats.importance import weighted_toys_of_several
from paramhunt.stats.smooth_fit import Components
from paramhunt.stats.toys import Rate, Toys, joined_toys


class _Pools(NamedTuple):
    each: list[DataSet]
    in_common: Array | None  # all events' densities in the components of one background, if the channels can share it


def background_size(steps: Steps) -> float:
    """Return the number of events in a channel's background toys, on average."""
    return steps.background.rate.mu_b or size_of(steps.events)


def _total_rate(each: Sequence[Steps]) -> Rate:
    """Return the rate of all channels together. Beside a known one, an unknown rate is the count with its error."""
    rates, total = [steps.background.rate for steps in each], sum(map(background_size, each))
    if all(rate.mu_b is None for rate in rates):
        return Rate()
    errors = [
        rate.error if rate.mu_b else math.sqrt(size_of(own.events)) for rate, own in zip(rates, each, strict=True)
    ]
    return Rate(total, min(math.hypot(*errors), max(total, *errors)))


def _prior(channels: Sequence[ChannelModel], scan: Likelihood) -> Array:
    """Return the weight that the Bayes factor gives each point, as `ChannelModel.pool` does for one channel."""
    if scan.signal.named is not None:
        return np.ones(1)
    space = scan.signal.space
    of_factors = np.max([channel.background.factor.signal_weights(space) for channel in channels], axis=0)
    return np.asarray(space.weights * of_factors * np.min([own.signal_prior(space.points) for own in channels], axis=0))


@dataclass(frozen=True)
class CombinedToys(Calibration):
    """In each toy, all smooth backgrounds have the same slope or hump. That fakes a common signal most often."""

    every: Sequence[Steps]
    scan: Likelihood  # of which the toys need only the points and the shares

    @property
    def statistic_name(self) -> str:
        return FittedBayesFactor.statistic_name

    @cached_property
    def _has_events(self) -> list[bool]:
        """A channel with neither events nor a rate has none in any toy."""
        return [background_size(steps) > 0 for steps in self.every]

    @cached_property
    def _each(self) -> list[Steps]:
        return [steps for steps, has_events in zip(self.every, self._has_events, strict=True) if has_events]

    @cached_property
    def _size(self) -> float:
        return sum(map(background_size, self._each))

    def _true_shapes(self, channel: ChannelModel) -> tuple[Shape, ...]:
        """Return the shapes from which a channel's toys come.

        A search meets a background's densest part wherever that lies, so all shapes serve it alike. A named mass may
        lie just there, so it gets the one shape that puts most events under its line.
        """
        shapes = channel.background.toy_shapes(channel.peak_share) or (channel.nominal,)
        if self.scan.signal.named is None:
            return shapes
        place, width = channel.peak_at(self.scan.signal.named)
        overlap = np.exp(-0.25 * ((channel.space.axis - place) / width) ** 2) * channel.space.weights  # of two lines
        return (max(shapes, key=lambda shape: shape.density_in(channel.space) @ overlap),)

    @cached_property
    def _shapes(self) -> list[tuple[Shape, ...]]:
        return [self._true_shapes(steps.channel) for steps in self._each]

    @property
    def _blocks(self) -> int:
        """There are as many for each true shape."""
        blocks = self._each[0].hunt.budget.blocks
        return blocks + -blocks % max(map(len, self._shapes))

    @cached_property
    def _sources(self) -> list[NullToys]:
        """Each channel's own background toys, of which only the simulated events are used."""
        sources = []
        for number, steps in enumerate(self._each):
            channel, budget, statistic = steps.channel, steps.hunt.budget, FittedBayesFactor(steps.channel)
            per_block = math.ceil((budget.count or statistic.usual_toys(self._size)) / self._blocks)
            seed, vetoes = derive(budget.seed, "channel", number), steps.background.veto is not None
            settings = per_block, seed, budget.cache, self._shapes[number], vetoes, steps.systematics
            sources.append(NullToys(statistic, channel.nominal, channel.rate, size_of(steps.events), *settings))
        return sources

    @cached_property
    def _key(self) -> str:
        of_signal = [array_digest(values) for values in (self.scan.points, self.scan.shares[self._has_events])]
        return digest([source.key for source in self._sources], of_signal)

    @cached_property
    def _alike(self) -> list[ChannelModel]:
        """The channels with the smooth factor of all their events together, if they can share one background."""
        channels = [steps.channel for steps in self._each]
        alike = [own.changed(factor=own.background.factor.for_size(self._size)) for own in channels]
        can_share = len(alike) > 1 and len({own.background for own in alike}) == 1
        return alike if can_share and alike[0].background.factor.is_free else []

    def _prepared(self, samples: Sequence[tuple[Array, Shape]]) -> _Pools:
        """Prepare events of each channel, which come with the shape that they are read over."""
        prior, each, in_common = _prior([steps.channel for steps in self._each], self.scan), [], []
        for number, (events, shape) in enumerate(samples):
            steps, shares = self._each[number], self.scan.shares[self._has_events][number]
            pool, of_background = steps.channel.pool(events, shape), background_size(steps) / self._size
            ratios = Ratios(pool.at(self.scan.points) * (shares / of_background), prior)
            each.append(DataSet(ratios, pool.components, steps.channel.priors, steps.channel.rate))
            if self._alike:
                in_common.append(self._alike[number].components(events, pool.values, shape))
        return _Pools(each, np.concatenate(in_common) if in_common else None)

    def _statistic(self, pools: _Pools, toys: Sequence[Toys]) -> Array:
        """Return the lower of the ln Bayes factors over the channels' own backgrounds, and over one for them all.

        The first alone would overrate a hump that all channels have, since each would pay for it anew. The toys have
        such humps, so that would cost a true signal some of its significance.
        """
        quadrature = Quadrature.for_statistic(_total_rate(self._each), round(self._size))
        over_own = log_bayes_factors(pools.each, toys, quadrature)
        if pools.in_common is None:
            return over_own
        ratios, priors = [own.ratios for own in pools.each], self._alike[0].priors
        components = Components(pools.in_common, np.ones(len(pools.in_common)))
        together = joined_toys(toys, list(map(len, ratios)))[0]
        over_one = averaged_fit.log_bayes_factors(Ratios.joined(ratios), components, priors, together, quadrature)
        return np.asarray(np.minimum(over_own, over_one))

    def _run(self, block: int) -> Array:
        pools = self._prepared([source.events(block) for source in self._sources])
        counts = [source.rate.counts(source.n) for source in self._sources]
        proposal, first = Quadrature.for_statistic(Rate(self._size), 0), self._sources[0]

        def draw(count: int, seed: int) -> tuple[Array, Array]:
            toys, weights = weighted_toys_of_several([own.ratios for own in pools.each], counts, proposal, count, seed)
            return self._statistic(pools, toys), weights

        return tally_in_pieces(
            draw, LOG_SCALE, sum(map(len, counts)), first.per_block, derive(first.seed, "toys", block)
        )

    def _block(self, number: int) -> Array:
        return cached(self._sources[0].cache, f"null-{self._key}-{number}", lambda: self._run(number))

    def test(self, scan: Likelihood) -> Calibrated:
        """The toys take a shape that was learnt from a control sample as exact, so the significance is scaled down."""
        pools = self._prepared([(one_by_one(steps.events), steps.channel.nominal) for steps in self._each])
        value = self._statistic(pools, [Toys.of_all(len(own.ratios)) for own in pools.each]).item()
        null = merged_blocks(self._key, self._block, self._blocks, LOG_SCALE, weighted=True)
        p, variance = null.p_value(value), max(own.variance for own in scan.scans)
        scaled = max(p.value, float(ndtr(ndtri(p.value) / math.sqrt(variance))))
        return Calibrated(value, p._replace(value=scaled, error=p.error * scaled / p.value), null)

    def toy_blocks(self) -> list[Callable[[], object]]:
        return [partial(self._block, number) for number in range(self._blocks)]
