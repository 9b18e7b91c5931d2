"""What a hunt method is."""

from dataclasses import dataclass, field
from typing import Any, Protocol, TypedDict

from paramhunt.analysis.background import Background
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
    """Steps two and three: which events are signal, and what they say together."""

    kept: Array  # (n,) bool
    grid: Array  # where `log_posterior` is given: the model's grid, or a finer part of it
    log_posterior: Array | None
    details: Details = field(default_factory=lambda: Details())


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

    def pool_size(self, largest: int) -> int:
        """The events in a block's pool, for toys of up to `largest` events."""

    def prepare(self, events: Array, background: Background) -> Any:
        """Whatever the statistic needs to know of a pool of events."""

    def statistic(self, pool: Any, toys: Toys, rate: Rate) -> Array: ...

    def tie_break(self, pool: Any, members: Array, statistic: float) -> Array:
        """Orders toys, (toys, n), that share this value of the statistic: higher is more like a signal."""

    def null_toys(self, pool: Any, rate: Rate, n: int, count: int, seed: int) -> tuple[Array, Array | None]:
        """The statistic of `count` background-only toys, with their weights."""

    def examine(self, events: Array, background: Background, rate: Rate) -> Finding: ...

    def examine_many(self, events: Array, log_posteriors: Array, background: Background) -> tuple[Array, Array]:
        """`examine` for many small toys at once, with the rate unknown.

        From their events, (toys, n, features), and those events' ln posteriors on the model's grid, (toys, n, g):
        which are kept, (toys, n), and the ln posterior of each toy, (toys, g).
        """
