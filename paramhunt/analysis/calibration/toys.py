"""Toy experiments: the one engine that hunts and studies draw them with, and the calibration by background toys.

Background toys come in blocks. A block has its own pool of events and depends on (seed, block number) only, so blocks
can be made by any job in any order and always add up to the same result.
"""

import math
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property, partial
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from paramhunt.analysis.backgrounds.veto import Veto, veto_of
from paramhunt.analysis.calibration.protocol import Calibrated, Calibration
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.analysis.setup import Setup
from paramhunt.analysis.shape import Shape
from paramhunt.analysis.statistics import Statistic
from paramhunt.errors import check_number
from paramhunt.io.cache import cached
from paramhunt.io.counted import one_by_one
from paramhunt.physics.detector import Systematics, digest
from paramhunt.progress import progress
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.calibration import NullDistribution, Scale
from paramhunt.stats.toys import Rate, Toys, draw_toys

CELLS = 500_000  # toys × events at a time
_PEAK_EVENTS = 40  # that a toy may hold even if it has fewer others
_USES = 7  # of each event of a pool, on average
_FEWEST_CHOICES = 64  # for each event of a toy
_REMEMBERED = 384  # MB
_nulls: OrderedDict[str, NullDistribution] = OrderedDict()


def tally_in_pieces(
    draw: Callable[[int, int], tuple[Array, Array | None]], scale: Scale, largest: int, count: int, seed: int
) -> Array:
    """Tally toys of up to `largest` events. From a count and a seed, `draw` gives their statistic and weights."""
    tally, piece = np.zeros((2, scale.bins)), max(1024, min(CELLS // largest, 32_768))
    for start in range(0, count, piece):
        tally += scale.tally(*draw(min(piece, count - start), derive(seed, start)))
    return tally


def merged_blocks(
    name: str, block: Callable[[int], Array], blocks: int, scale: Scale, weighted: bool
) -> NullDistribution:
    """Return the distribution that so many blocks of toys give. It is kept in memory under their `name`."""
    key = f"{name}-{blocks}"
    if key not in _nulls:
        tallies = np.stack([block(number) for number in progress(range(blocks), "background toys")])
        _nulls[key] = NullDistribution(scale, tallies, weighted)
        while sum(null.tallies.nbytes for null in _nulls.values()) > _REMEMBERED << 20 and len(_nulls) > 1:
            _nulls.popitem(last=False)
    _nulls.move_to_end(key)
    return _nulls[key]


class ToyPool:
    """Events of several kinds, such as background and signal, prepared for a statistic so that toys can draw from them.

    `background` is the shape over which the statistic reads them.
    """

    def __init__(self, statistic: Statistic, kinds: Sequence[Array], background: Shape) -> None:
        self.statistic, self.events, self.background = statistic, np.concatenate(kinds), background
        self._rows = [range(*ends) for ends in pairwise(accumulate(map(len, kinds), initial=0))]

    @cached_property
    def prepared(self) -> Any:
        return self.statistic.prepare(self.events, self.background)

    def draw(self, counts: Mapping[int, Array], seed: int) -> Toys:
        """Draw toys. `counts` gives, for some kinds by their number, how many events of that kind each toy takes."""
        return draw_toys([(sizes, self._rows[kind]) for kind, sizes in counts.items()], seed)

    def statistics(self, counts: Mapping[int, Array], rate: Rate, seed: int) -> Array:
        """Draw such toys, and return the statistic of each."""
        return self.statistic.statistic(self.prepared, self.draw(counts, seed), rate)

    def null_tally(self, rate: Rate, n: int, count: int, seed: int) -> Array:
        """Tally the statistic of background toys from the whole pool. Each has n events, unless the rate is known."""
        draw = partial(self.statistic.null_toys, self.prepared, rate, n)
        return tally_in_pieces(draw, self.statistic.scale, len(rate.counts(n)), count, seed)


@dataclass(frozen=True)
class NullToys:
    """The blocks of background toys for the statistic `method`. They are kept in memory, and in the `cache`."""

    method: Statistic
    background: Shape
    rate: Rate
    n: int  # events seen; the toys depend on it only if the rate is unknown
    per_block: int
    seed: int
    cache: Path | None = None
    true_shapes: tuple[Shape, ...] = ()  # the blocks take turns with these in the place of `background`
    vetoes: bool = False
    systematics: Systematics = ()  # each block has a detector of its own, with every source up or down at random

    def __post_init__(self) -> None:
        check_number("toys.count", self.per_block, 1, whole=True)

    @property
    def key(self) -> str:
        detector, n = self.method.posterior.detector, self.n if self.rate.mu_b is None else None
        cut = self._veto.cut if self.vetoes else None
        settings = (astuple(self.background), astuple(self.rate), n, self.per_block, self.seed, cut, self.systematics)
        return digest(detector.fingerprint, self.method.key, settings)

    @property
    def _veto(self) -> Veto:
        return veto_of(self.method.posterior.detector.varied(self.systematics), self.cache)

    def _pool_size(self, largest: int) -> int:
        """A pool's events cost more than the toys, so a few toys of one shape get a small pool."""
        usual = self.method.pool_size(largest)
        if not self.method.weighted or self.true_shapes:
            return usual
        return min(usual, largest * max(self.per_block // _USES, _FEWEST_CHOICES))

    def events(self, block: int) -> tuple[Array, Shape]:
        """Simulate a block's pool of background events, and veto them as the data are. They come with their shape."""
        method, largest, seed = self.method, len(self.rate.counts(self.n)), derive(self.seed, "null", block)
        background = self.true_shapes[block % len(self.true_shapes)] if self.true_shapes else self.background
        signs = np.random.default_rng(derive(seed, "detector")).choice([-1, 1], len(self.systematics)).tolist()
        variation = tuple((name, sign * size) for (name, size), sign in zip(self.systematics, signs, strict=True))
        events = background.sample(method.posterior.detector.varied(variation), self._pool_size(largest), seed)
        return events[~self._veto.rejects(events)] if self.vetoes else events, background

    def _run(self, block: int) -> Array:
        (events, background), seed = self.events(block), derive(self.seed, "null", block)
        return ToyPool(self.method, [events], background).null_tally(self.rate, self.n, self.per_block, seed)

    def block(self, number: int) -> Array:
        return cached(self.cache, f"null-{self.key}-{number}", lambda: self._run(number))

    def merged(self, blocks: int) -> NullDistribution:
        return merged_blocks(self.key, self.block, blocks, self.method.scale, self.method.weighted)


@dataclass(frozen=True)
class BackgroundToys(Calibration):
    """Simulated background experiments of the channel give the p-value of the method's statistic for n events."""

    setup: Setup
    channel: ChannelModel
    n: int

    @classmethod
    def of(cls, setup: Setup, n: int, peak_share: float = 0.0) -> "BackgroundToys":
        """Return the toys for any n events, of which about this share lies in the known peaks."""
        return cls(setup, setup.background.channel_for_size(setup.method, n, setup.budget.cache, peak_share), n)

    @property
    def statistic(self) -> Statistic:
        return self.setup.method.statistic_of(self.channel)

    @property
    def statistic_name(self) -> str:
        return self.statistic.statistic_name

    def null_toys(self) -> tuple[NullToys, int, float]:
        """Return the toys, the number of their blocks, and by how much the data's statistic is higher than theirs.

        Events in a known peak say nothing of a signal elsewhere, so a toy has fewer of them than the data have. They
        only lower the statistic by the ln of the share of events that they leave.
        """
        channel, rate, (method, background, budget, systematics) = self.channel, self.channel.rate, self.setup
        share, size = channel.peak_share, self.n
        if rate.mu_b is None and size * share > _PEAK_EVENTS:
            size = round(size * (1 - share) + _PEAK_EVENTS)
            share = _PEAK_EVENTS / size
        statistic = method.statistic_of(replace(channel, peak_share=share))
        shapes = channel.background.toy_shapes(share)
        blocks = budget.blocks + -budget.blocks % max(len(shapes), 1)  # so that each shape has as many
        per_block = math.ceil((budget.count or statistic.usual_toys(rate.mu_b or size)) / blocks)
        settings = per_block, budget.seed, budget.cache, shapes, background.veto is not None, systematics
        toys = NullToys(statistic, channel.nominal, rate, size, *settings)
        return toys, max(2, blocks // budget.thinning), math.log((1 - channel.peak_share) / (1 - share))

    def null(self) -> NullDistribution:
        toys, blocks, shift = self.null_toys()
        return toys.merged(blocks).shifted(shift)

    def test(self, likelihood: Likelihood) -> Calibrated:
        statistic, null, (scan,) = self.statistic, self.null(), likelihood.scans
        pool = statistic.prepare(one_by_one(scan.sample), self.channel.nominal)
        value = statistic.statistic(pool, Toys.of_all(scan.n), self.channel.rate).item()
        return Calibrated(value, null.p_value(value), null)

    def toy_blocks(self) -> list[Callable[[], object]]:
        toys, blocks, _ = self.null_toys()
        return [partial(toys.block, number) for number in range(blocks)]
