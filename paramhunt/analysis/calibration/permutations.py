"""The calibrations by a control sample. If it is like the data, those are a random subset of the two together."""

import math
from dataclasses import dataclass, replace

import numpy as np

from paramhunt.analysis.calibration.protocol import Calibrated, Calibration
from paramhunt.analysis.calibration.toys import CELLS
from paramhunt.analysis.model.background_model import Peak
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.analysis.shape import Shape
from paramhunt.analysis.statistics import LOG_SCALE, HighestRatio, Statistic
from paramhunt.errors import check_number
from paramhunt.io.counted import counted, counts_of, joined, size_of
from paramhunt.progress import progress
from paramhunt.quantities import Array
from paramhunt.random_streams import derive
from paramhunt.stats.calibration import SMALLEST_P, NullDistribution, PValue
from paramhunt.stats.permutation import BinnedRanks, random_subsets, with_count
from paramhunt.stats.toys import Rate, Toys

_MOST_POOLED = 10**9 - 1  # NumPy's limit for hypergeometric draws
_OWN_SHARE = 0.5  # of the data's events in the toys that rival the data, from which the control sample is too small


def control_test(
    method: Statistic, pooled: Array, n: int, background: Shape, rate: Rate, toys: int, seed: int
) -> Calibrated:
    """Rank the statistic of the first n `pooled` events, which are the data, among that of random subsets.

    Neither the statistic, `method`, nor the `background` may depend on which of the events are the data.
    """
    pool, scale = method.prepare(pooled, background), method.scale
    statistic = method.statistic(pool, Toys.of_all(n), Rate())[0].item()
    own_break = method.tie_break(pool, Toys.of_all(n).members, statistic)[0]
    tally, own_shares = np.zeros((2, scale.bins)), []
    piece = max(64, CELLS // max(n, 1))
    for start in progress(range(0, toys, piece), "subsets of data and control"):
        subsets = random_subsets(len(pooled), n, min(piece, toys - start), derive(seed, "subsets", start))
        values = method.statistic(pool, subsets, Rate())
        tally += scale.tally(values)
        rivals, tied = scale.index(values) > scale.index(statistic), scale.index(values) == scale.index(statistic)
        rivals[tied] = method.tie_break(pool, subsets.members[tied], statistic) >= own_break
        own_shares += ((subsets.members[rivals] < n).sum(axis=1) / max(n, 1)).tolist()

    null = NullDistribution(scale, tally[None], weighted=False)
    value = (len(own_shares) + 1) / (toys + 1) if n >= 2 else 1.0
    p = PValue(value, math.sqrt(value * (1 - value) / toys), not own_shares)
    # Where only the data's own events can rival the data, a larger control sample would give a smaller p.
    if n >= 2 and own_shares and np.mean(own_shares) >= _OWN_SHARE and (p.value < 0.05 or len(pooled) < 2 * n):
        null, p = replace(null, lacks_control=True), p._replace(is_bound=True)
    return Calibrated(statistic, p if rate.mu_b is None else with_count(p, n, rate.counts(n)), null)


@dataclass(frozen=True)
class _Subsets(Calibration):
    channel: ChannelModel  # whose shape was learnt from data and control together
    control: Array
    count: int  # of the subsets
    seed: int

    def in_words(self, null: NullDistribution) -> str:
        return f"{null.toys} random subsets of data and control"


@dataclass(frozen=True)
class BinnedPermutations(_Subsets):
    """The subsets are drawn bin by bin, and the statistic is the likelihood ratio of a signal that could just be seen.

    The bins of a known peak are left out, twice as far as it reaches, since it may hold very many events.
    """

    @property
    def statistic_name(self) -> str:
        return HighestRatio.statistic_name

    def test(self, events: Array) -> Calibrated:
        channel, pooled, n = self.channel, joined(events, self.control), size_of(events)
        check_number("The events of data and control together", size_of(pooled), 0, _MOST_POOLED)
        rows, which = channel.density.condensed(counted(pooled, counts_of(pooled)))
        data, kept = np.bincount(which[: len(events)], counts_of(events), len(rows)), np.ones(len(rows), dtype=bool)
        for place, width in channel.background.peaks:
            kept &= ~Peak(place, 2 * width).covers(channel.posterior.medians(rows))
        ranks = BinnedRanks(rows.counts[kept], int(data[kept].sum()), channel.ratios(rows[kept], channel.space.axis))
        statistic = float(ranks.statistic(data[kept]))
        others = ranks.of_subsets(self.count, derive(self.seed, "subsets"))
        null, rate = NullDistribution(LOG_SCALE, LOG_SCALE.tally(others)[None], weighted=False), channel.rate
        if (p := null.p_value(statistic)).is_bound:
            p = PValue(min(p.value, max(ranks.bound(statistic), SMALLEST_P)), 0.0, True)
        return Calibrated(statistic, p if rate.mu_b is None else with_count(p, n, rate.counts(n)), null)


@dataclass(frozen=True)
class Permutations(_Subsets):
    """The subsets are drawn event by event, and each gets the method's own statistic.

    Where no subset rivals the data, a test in bins can bound p further. That counts twice, since it is a second try.
    """

    statistic: Statistic
    further: BinnedPermutations | None

    @property
    def statistic_name(self) -> str:
        return self.statistic.statistic_name

    def test(self, events: Array) -> Calibrated:
        pooled, known = joined(events, self.control), (self.channel.nominal, self.channel.rate)
        statistic, p, null = control_test(self.statistic, pooled, len(events), *known, self.count, self.seed)
        if p.is_bound and self.further:
            p = p._replace(value=min(p.value, max(2 * self.further.test(events).p.value, SMALLEST_P)))
        return Calibrated(statistic, p, null)
