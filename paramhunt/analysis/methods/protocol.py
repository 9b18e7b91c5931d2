"""What a hunt method is."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self, TypedDict

from paramhunt.analysis.methods.joint import Joint
from paramhunt.analysis.shape import Shape
from paramhunt.models.trained import Model, PosteriorModel
from paramhunt.quantities import Array
from paramhunt.stats.calibration import Scale
from paramhunt.stats.cleaning import Step
from paramhunt.stats.intervals import Interval
from paramhunt.stats.toys import Rate, Toys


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
    joint: Joint | None


class Method(Protocol):
    """Data and toys both go through `prepare` and `statistic`, which is what calibrates the p-value."""

    name: str
    posterior: PosteriorModel
    scale: Scale
    weighted: bool  # whether `null_toys` gives weights

    @property
    def key(self) -> tuple[Any, ...]:
        """Everything that the statistic depends on, for caches."""

    @property
    def models(self) -> list[Model]: ...

    @property
    def settings(self) -> dict[str, float]:
        """The method's own options, for the result."""

    def for_size(self, size: float, cache: Path | None) -> Self:
        """The method for a sample of about so many events."""

    def pool_size(self, largest: int) -> int:
        """The events in a block's pool, for toys of up to `largest` events."""

    def prepare(self, events: Array, background: Shape) -> Any:
        """Whatever the statistic needs to know of a pool of events."""

    def statistic(self, pool: Any, toys: Toys, rate: Rate) -> Array: ...

    def tie_break(self, pool: Any, members: Array, statistic: float) -> Array:
        """Orders toys, (toys, n), that share this value of the statistic: higher is more like a signal."""

    def null_toys(self, pool: Any, rate: Rate, n: int, count: int, seed: int) -> tuple[Array, Array | None]:
        """The statistic of `count` background-only toys, with their weights."""

    def examine(self, events: Array, background: Shape, rate: Rate) -> Finding: ...

    def log_joint(self, events: Array, finding: Finding, background: Shape, rate: Rate, grid: Array) -> Array:
        """Of the mass and the second parameter, (grid, the model's second grid)."""

    def infer(self, events: Array, finding: Finding, background: Shape, rate: Rate, cache: Path | None) -> MassEstimate:
        """From a finding that has a posterior."""

    def examine_many(self, events: Array, log_posteriors: Array, background: Shape) -> tuple[Array, Array]:
        """`examine` for many small toys at once, with the rate unknown.

        From their events, (toys, n, features), and those events' ln posteriors on the model's grid, (toys, n, g):
        which are kept, (toys, n), and the ln posterior of each toy, (toys, g).
        """
