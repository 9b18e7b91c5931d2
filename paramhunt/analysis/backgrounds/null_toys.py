"""The distribution of a method's statistic under background alone.

Toys come in blocks. A block has its own pool of events and depends on (seed, block number) only, so blocks can be
made by any job in any order and always add up to the same result.
"""

from collections import OrderedDict
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np

from paramhunt.analysis.backgrounds.veto import Veto, veto_of
from paramhunt.analysis.methods.protocol import Method
from paramhunt.analysis.shape import Shape
from paramhunt.errors import check_number
from paramhunt.io.cache import cached
from paramhunt.physics.detector import Systematics, digest
from paramhunt.progress import progress
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.calibration import Null
from paramhunt.stats.toys import Rate

_CELLS = 500_000  # toys × events at a time
_USES = 7  # of each event of a pool, on average
_FEWEST_CHOICES = 64  # for each event of a toy
_REMEMBERED = 384  # MB
_nulls: OrderedDict[str, Null] = OrderedDict()


@dataclass(frozen=True)
class ToyBudget:
    count: int | None  # None chooses by the size of the sample
    blocks: int
    seed: int
    cache: Path | None = None
    always: bool = False  # also where the formula for many events would serve
    thinning: int = 1  # a cross-check makes only one block in so many

    def __post_init__(self) -> None:
        check_number("toys.blocks", self.blocks, 2, 1024, whole=True)
        check_number("seed", self.seed, whole=True)
        if self.count is not None:
            check_number("toys.count", self.count, self.blocks, whole=True)


@dataclass(frozen=True)
class NullToys:
    method: Method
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

    def _run(self, block: int) -> Array:
        method, largest, seed = self.method, len(self.rate.counts(self.n)), derive(self.seed, "null", block)
        background = self.true_shapes[block % len(self.true_shapes)] if self.true_shapes else self.background
        signs = np.random.default_rng(derive(seed, "detector")).choice([-1, 1], len(self.systematics)).tolist()
        variation = tuple((name, sign * size) for (name, size), sign in zip(self.systematics, signs, strict=True))
        events = background.sample(method.posterior.detector.varied(variation), self._pool_size(largest), seed)
        if self.vetoes:
            events = events[~self._veto.rejects(events)]
        pool, tally = method.prepare(events, background), np.zeros((2, method.scale.bins))
        piece = max(1024, min(_CELLS // largest, 32_768))
        for start in range(0, self.per_block, piece):
            count = min(piece, self.per_block - start)
            tally += method.scale.tally(*method.null_toys(pool, self.rate, self.n, count, derive(seed, start)))
        return tally

    def block(self, number: int) -> Array:
        return cached(self.cache, f"null-{self.key}-{number}", lambda: self._run(number))

    def merged(self, blocks: int) -> Null:
        key = f"{self.key}-{blocks}"
        if key not in _nulls:
            tallies = np.stack([self.block(number) for number in progress(range(blocks), "background toys")])
            _nulls[key] = Null(self.method.scale, tallies, self.method.weighted)
            while sum(null.tallies.nbytes for null in _nulls.values()) > _REMEMBERED << 20 and len(_nulls) > 1:
                _nulls.popitem(last=False)
        _nulls.move_to_end(key)
        return _nulls[key]
