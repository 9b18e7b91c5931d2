"""What a calibration is."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.stats.calibration import NullDistribution, PValue


class Calibrated(NamedTuple):
    statistic: float
    p: PValue
    null: NullDistribution  # the statistic's distribution under background alone


class Calibration(Protocol):
    """A statistic, together with the way in which its distribution under background alone is found."""

    @property
    def statistic_name(self) -> str: ...

    def test(self, likelihood: Likelihood) -> Calibrated:
        """Compute the statistic of the likelihood's events, and its p-value."""

    def in_words(self, null: NullDistribution) -> str:
        """Say where the null distribution of `test` came from."""
        return null.in_words

    def toy_blocks(self) -> list[Callable[[], object]]:
        """Return the work of `test` that other jobs can do for it, and put into the cache."""
        return []
