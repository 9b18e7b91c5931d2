"""What a hunt's selection and its inference give."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, TypedDict

from paramhunt.analysis.inference.intervals import covering_intervals
from paramhunt.analysis.inference.posterior import Posterior
from paramhunt.analysis.inference.second_parameter import Joint
from paramhunt.quantities import Array, Parameter
from paramhunt.stats.cleaning import Step
from paramhunt.stats.intervals import Interval, central_levels, summary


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

    joint: Posterior  # any method: of all searched parameters


@dataclass
class Finding:
    """Which events are signal, and what they say together."""

    kept: Array  # (n,) bool
    grid: Array  # of the first parameter, where `log_posterior` is given: the model's grid, or a finer part of it
    log_posterior: Array | None
    details: Details = field(default_factory=lambda: Details())

    def posterior(self, first: Parameter) -> Posterior:
        """Return the posterior of the searched parameters. A caller's own finding has just that of the `first`."""
        assert self.log_posterior is not None
        return self.details.get("joint") or Posterior.along(first, self.grid, self.log_posterior)


class MassEstimate(NamedTuple):
    grid: Array
    log_posterior: Array
    interval: Interval
    joint: Joint | Posterior | None


class MassErrors(NamedTuple):
    """Standard deviations on the first parameter's axis."""

    statistical: float
    sources: dict[str, float]

    @property
    def systematic(self) -> float:
        return math.hypot(*self.sources.values())


class Inference(NamedTuple):
    posterior: Posterior  # of the searched parameters
    intervals: dict[str, Interval]  # of each of those
    second: tuple[Parameter, Joint] | None = None  # the parameter after a single searched one, if the model gives it
    has_large_bias: bool = False  # whether the posterior was moved by much more than its statistical error

    @classmethod
    def of(
        cls, posterior: Posterior, second: tuple[Parameter, Joint] | None = None, has_large_bias: bool = False
    ) -> "Inference":
        return cls(posterior, covering_intervals(posterior), second, has_large_bias)

    @property
    def mass(self) -> Interval:
        """The intervals of the first parameter."""
        return next(iter(self.intervals.values()))

    @property
    def joint(self) -> Joint | Posterior | None:
        """The posterior of several parameters, if there is one."""
        return self.second[1] if self.second else self.posterior if self.posterior.space.is_joint else None

    @property
    def joint_intervals(self) -> dict[str, Interval] | None:
        """The intervals of each parameter of that posterior."""
        if self.second is None:
            return self.intervals if self.joint else None
        second, joint = self.second
        pairs = zip((self.posterior.space.parameter, second), joint.quantiles(central_levels()), strict=True)
        return {parameter.name: summary(parameter.from_axis(axis)) for parameter, axis in pairs}

    @property
    def estimate(self) -> MassEstimate:
        return MassEstimate(*self.posterior.marginal(0), self.mass, self.joint)
