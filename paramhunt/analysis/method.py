"""What a hunt method is."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from paramhunt.analysis.background import Background
from paramhunt.models.trained import Model, PosteriorModel
from paramhunt.spec import Array
from paramhunt.stats.calibration import Scale
from paramhunt.stats.toys import Rate, Toys


@dataclass
class Finding:
    """Steps two and three: which events are signal, and what they say together."""

    kept: Array  # (n,) bool
    grid: Array  # where `log_posterior` is given: the model's grid, or a finer part of it
    log_posterior: Array | None
    details: dict[str, Any] = field(default_factory=dict)  # what the figure and the result show of the method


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

    def pool_size(self, largest: int) -> int:
        """The events in a block's pool, for toys of up to `largest` events."""

    def prepare(self, events: Array, background: Background) -> Any:
        """Whatever the statistic needs to know of a pool of events."""

    def statistic(self, pool: Any, toys: Toys, rate: Rate) -> Array: ...

    def null_toys(self, pool: Any, rate: Rate, n: int, count: int, seed: int) -> tuple[Array, Array | None]:
        """The statistic of `count` background-only toys, with their weights."""

    def examine(self, events: Array, background: Background, rate: Rate) -> Finding: ...
