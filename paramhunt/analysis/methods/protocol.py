"""What a hunt method is."""

from pathlib import Path
from typing import Protocol, Self

from paramhunt.analysis.inference.findings import Finding, Inference
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.analysis.product_likelihood import Likelihood
from paramhunt.analysis.shape import Shape
from paramhunt.analysis.statistics import Statistic
from paramhunt.models.trained import Model
from paramhunt.quantities import Array
from paramhunt.stats.toys import Rate


class Method(Statistic, Protocol):
    """A way to take the three steps. Over a fixed shape, it is also its own statistic."""

    name: str
    has_likelihood: bool  # the paper's methods only count: they can neither fit a background nor give a limit

    @property
    def models(self) -> list[Model]: ...

    @property
    def settings(self) -> dict[str, float]:
        """The method's own options, for the result."""

    def for_size(self, size: float, cache: Path | None) -> Self:
        """Return the method for a sample of about so many events."""

    def statistic_of(self, channel: ChannelModel) -> Statistic:
        """Return the statistic with which toys or permutations test the events of this channel."""

    def select(self, likelihood: Likelihood) -> Finding:
        """Find out which of the likelihood's events are signal."""

    def infer(self, likelihood: Likelihood, finding: Finding, cache: Path | None) -> Inference:
        """Estimate the signal's parameters, from a finding that has a posterior."""

    def examine(self, events: Array, background: Shape, rate: Rate) -> Finding:
        """Select as `select` does, over a background of a fixed shape."""

    def examine_many(self, events: Array, log_posteriors: Array, background: Shape) -> tuple[Array, Array]:
        """Examine many small toys at once, with the rate unknown.

        From their events, (toys, n, features), and those events' ln posteriors on the model's grid, (toys, n, g):
        which are kept, (toys, n), and the ln posterior of each toy, (toys, g).
        """
