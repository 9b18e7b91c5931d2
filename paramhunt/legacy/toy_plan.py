"""Which null toys stand for a data set. They are smaller than a large one, and the statistic is shifted to match.

With many events, ln B is that of a Gaussian field. Without a known rate, its distribution then depends on their number
only through the uniform prior of the signal fraction, by a term −½ ln n. Likewise, events in a known peak say nothing
of a signal elsewhere, and only lower ln B by the ln of the share of events that they leave.
"""

import math
from typing import NamedTuple

from paramhunt.stats.toys import Rate

LARGEST_TOY = 1000  # events
_PEAK_EVENTS = 40  # that a toy may hold even if it has fewer others


class ToyPlan(NamedTuple):
    n: int
    rate: Rate
    peak_share: float = 0.0  # of a toy's events, in known peaks
    shift: float = 0.0  # by which the data's statistic is higher than that of the toys


def smaller_toys(n: int, rate: Rate, peak_share: float) -> ToyPlan:
    if rate.mu_b is not None:
        shrinkage = min(LARGEST_TOY / rate.mu_b, 1)
        mu_b = rate.mu_b * shrinkage
        return ToyPlan(n, Rate(mu_b, min(rate.error * math.sqrt(shrinkage), mu_b)), peak_share)
    others = n * (1 - peak_share)
    shrinkage = LARGEST_TOY / max(others, LARGEST_TOY)
    size = round(others * shrinkage + min(n * peak_share * shrinkage, max(_PEAK_EVENTS, others * shrinkage)))
    if size == n:
        return ToyPlan(n, rate, peak_share)
    share = max(1 - others * shrinkage / size, 0) if peak_share else 0.0
    return ToyPlan(size, rate, share, math.log(shrinkage) / 2 + math.log((1 - peak_share) / (1 - share)))
