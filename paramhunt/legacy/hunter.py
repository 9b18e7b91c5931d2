"""`Hunter`, a method with everything that its p-value assumes, as an adapter to `Plan`."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from paramhunt.analysis.calibration.toys import BackgroundToys, NullToys
from paramhunt.analysis.hunt import Hunt
from paramhunt.analysis.limits.limits import LimitOptions
from paramhunt.analysis.methods.likelihood import LikelihoodHunt
from paramhunt.analysis.methods.protocol import Method
from paramhunt.analysis.plan import Plan
from paramhunt.analysis.result import Result
from paramhunt.analysis.settings import HuntSettings
from paramhunt.analysis.setup import Setup, ToyBudget
from paramhunt.analysis.shape import Shape
from paramhunt.io.event_tables import Events
from paramhunt.legacy.fitted_hunt import FittedHunt
from paramhunt.options import make_plan
from paramhunt.physics.detector import Detector
from paramhunt.physics.exposure import Exposure
from paramhunt.quantities import Array
from paramhunt.stats.calibration import NullDistribution, PValue
from paramhunt.stats.toys import Rate


@dataclass(frozen=True)
class Hunter:
    """It also has the members of its `plan`, so that `Result` takes it for one."""

    method: Method
    background: Shape
    rate: Rate
    toys: int | None
    blocks: int
    tilts: tuple[float, ...]
    seed: int
    cache: Path | None = None
    smooth_scale: float | None = None
    background_is_stated: bool = False
    peaks: tuple[float, ...] = ()
    control: Events | None = field(default=None, compare=False)
    level: float = 0.95
    signal_error: float = 0.0
    exposure: Exposure | None = None

    def __post_init__(self) -> None:
        method, scale, peaks = self.method, self.smooth_scale, self.peaks
        if isinstance(method, FittedHunt):
            scale = method.family.scale or scale
            method = LikelihoodHunt(method.posterior)
        budget = ToyBudget(self.toys, self.blocks, self.seed, self.cache)
        limits = LimitOptions(self.level, self.signal_error, self.exposure)
        known = self.background_is_stated, self.is_smooth, scale, peaks, self.control, self.tilts
        object.__setattr__(self, "plan", Plan(method, self.background, self.rate, budget, *known, limits))

    def __getattr__(self, name: str) -> Any:
        if name == "plan":  # while unpickling
            raise AttributeError(name)
        return getattr(self.plan, name)

    @classmethod
    def from_plan(cls, plan: Plan) -> "Hunter":
        method, budget, limits = plan.method, plan.budget, plan.limits
        if plan.frees_shape or (plan.peaks and plan.has_likelihood):
            scale = plan.smooth_scale if plan.frees_shape else None
            method = FittedHunt(method.posterior, plan.shape, scale, plan.peaks)
        toys = budget.count, budget.blocks, tuple(plan.tilted_setups), budget.seed, budget.cache
        known = plan.scale, plan.is_given, plan.peaks, plan.control
        return cls(method, plan.shape, plan.rate, *toys, *known, limits.level, limits.signal_error, limits.exposure)

    @classmethod
    def of(cls, detector: Detector, settings: HuntSettings) -> "Hunter":
        return cls.from_plan(Plan.of(detector, settings))

    @property
    def is_smooth(self) -> bool:
        return isinstance(self.method, FittedHunt) and self.method.family.scale is not None

    @property
    def shape_in_words(self) -> str:
        return str(self.plan.requested_setup.background.words.shape)

    @cached_property
    def smooth(self) -> FittedHunt:
        if isinstance(self.method, FittedHunt) and self.is_smooth:
            return self.method
        return FittedHunt(self.method.posterior, self.background, self.plan.smooth_scale, self.peaks)

    @property
    def robust(self) -> "Hunter":
        if self.is_smooth and self.control is None:
            return self
        return replace(self, method=self.smooth, tilts=(), control=None)

    def takes(self, events: Array) -> Array:
        setup: Setup = self.plan.requested_setup
        return setup.takes(events)

    def for_sample(self, n: int) -> "Hunter":
        method = self.method.for_size(self.rate.mu_b or n, self.cache)
        return self if method is self.method else replace(self, method=method)

    def for_events(self, events: Array) -> "Hunter":
        channel = self.plan.requested_setup.background.channel(self.plan.method, events, self.cache)
        method = self.plan.method.for_size(self.rate.mu_b or len(events), self.cache)
        return replace(self, method=FittedHunt.adapting(method, channel), background=channel.nominal)

    def _simulated(self, tilt: float) -> Setup:
        background = replace(self.plan.assumed_background, shape=self.background.tilted(tilt))
        is_thinned = tilt and not isinstance(self.method, FittedHunt)
        return Setup(self.plan.method, background, replace(self.plan.budget, thinning=4 if is_thinned else 1))

    def _toys(self, n: int, tilt: float) -> BackgroundToys:
        return BackgroundToys.of(self._simulated(tilt), n, getattr(self.method, "peak_share", 0.0))

    def null_toys(self, n: int, tilt: float = 0.0) -> tuple[NullToys, int]:
        return self._toys(n, tilt).null_toys()[:2]

    def null(self, n: int, tilt: float = 0.0) -> NullDistribution:
        return self._toys(n, tilt).null()

    def test(self, events: Array, tilt: float = 0.0) -> tuple[float, PValue, NullDistribution]:
        return Hunt.of(
            self._simulated(tilt) if tilt and self.control is None else self.plan.requested_setup, events
        ).test

    def run_share(self, n: int, job: int, jobs: int, events: Array | None = None) -> int:
        if events is None:  # any n events will do that the veto keeps
            events = self.background.sample(self.plan.detector, 2 * n + 20, self.seed)
            events = events[self.plan.robust_setup.takes(events)][:n]
        return Result(self.plan, events).make_toys(job, jobs)


def make_hunter(
    detector: str | Detector, method: str = "likelihood", mu_b: float | None = None, **options: Any
) -> Hunter:
    """A hunt without its events, for running many. The arguments are those of `analyse`."""
    return Hunter.from_plan(make_plan(detector, method, mu_b, **options))
