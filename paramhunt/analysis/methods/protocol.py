"""What a hunt method is."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol, Self, TypedDict

from paramhunt.analysis.inference.posterior import Posterior
from paramhunt.analysis.inference.second_parameter import Joint
from paramhunt.analysis.model.channel_model import ChannelModel
from paramhunt.analysis.shape import Shape
from paramhunt.analysis.statistics import Statistic
from paramhunt.models.trained import Model
from paramhunt.quantities import Array
from paramhunt.stats.cleaning import Step
from paramhunt.stats.intervals import Interval
from paramhunt.stats.toys import Rate


class Details(TypedDict, total=False):
    """What the figure and the result show of a method. Each method gives its own group of keys."""

    scores: Array  # ECO and EPO: (n, n)
    steps: list[Step]
    threshold: float

    observable: Array  # the bump hunt: (n,)
    window: Array  # the ends of the fullest one
    bounds: tuple[float, float]
    n_bins: int

    signal_probability: Array  # the likelihood hunt: (n,)
    signal_yield: Interval

    joint: Posterior  # any method, in several parameters


@dataclass
class Finding:
    """Which events are signal, and what they say together."""

    kept: Array  # (n,) bool
    grid: Array  # where `log_posterior` is given: the model's grid, or a finer part of it
    log_posterior: Array | None
    details: Details = field(default_factory=lambda: Details())


class MassEstimate(NamedTuple):
    grid: Array
    log_posterior: Array
    interval: Interval
    joint: Joint | Posterior | None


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

    def select(self, channel: ChannelModel, events: Array) -> Finding:
        """Find out which of the channel's events are signal."""

    def infer(self, channel: ChannelModel, events: Array, finding: Finding, cache: Path | None) -> MassEstimate:
        """Estimate the mass, from a finding that has a posterior."""

    def examine(self, events: Array, background: Shape, rate: Rate) -> Finding:
        """Select as `select` does, over a background of a fixed shape."""

    def examine_many(self, events: Array, log_posteriors: Array, background: Shape) -> tuple[Array, Array]:
        """Examine many small toys at once, with the rate unknown.

        From their events, (toys, n, features), and those events' ln posteriors on the model's grid, (toys, n, g):
        which are kept, (toys, n), and the ln posterior of each toy, (toys, g).
        """
