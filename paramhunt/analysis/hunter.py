"""The three steps on one data set."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from paramhunt.analysis.background import Background
from paramhunt.analysis.background_family import check_scale
from paramhunt.analysis.bump_hunt import BumpHunt
from paramhunt.analysis.control import control_test, learn_background, usable_control
from paramhunt.analysis.eco_epo_hunt import PairHunt
from paramhunt.analysis.fitted_hunt import FittedHunt
from paramhunt.analysis.likelihood_hunt import LikelihoodHunt
from paramhunt.analysis.method import Method
from paramhunt.analysis.null_toys import NullToys
from paramhunt.analysis.settings import HuntSettings
from paramhunt.analysis.toy_plan import ToyPlan, smaller_toys
from paramhunt.analysis.veto import veto_of
from paramhunt.errors import InputError, check_number, unknown
from paramhunt.io.event_tables import Events
from paramhunt.io.paths import user_path
from paramhunt.models.store import find_model
from paramhunt.models.trained import Model, PairModel, PosteriorModel
from paramhunt.physics.detector import Detector
from paramhunt.physics.exposure import Exposure
from paramhunt.progress import progress
from paramhunt.quantities import Array
from paramhunt.stats.calibration import Null, PValue
from paramhunt.stats.toys import Rate, Toys

MAX_EVENTS = {"likelihood": 10_000, "epo": 300, "eco": 300, "bump": 2000}
KINDS = {
    "likelihood": ("exact", "sharp", "nre"),
    "epo": ("epo", "epo_sharp"),
    "eco": ("eco",),
    "bump": ("exact", "nre", "sharp"),
}
_LEVEL_FROM = 200  # events, where a network's small bias starts to pass for a signal
Choice = str | Path | Model


def max_events(method: str) -> int:
    if method not in MAX_EVENTS:
        raise unknown("method", method, MAX_EVENTS)
    return MAX_EVENTS[method]


def make_method(
    name: str,
    detector: Detector,
    model: Choice,
    posterior: Choice,
    threshold: float,
    n_bins: int | None,
    store: Path | None,
) -> Method:
    """`model` is the method's own network. `posterior` gives the mass for ECO and the bump hunt, which have none."""
    max_events(name)

    def find(kinds: Sequence[str], choice: Choice) -> Model:
        if not isinstance(choice, Model):
            return find_model(kinds, detector, choice, store)
        if choice.kind not in kinds or choice.detector.identity != detector.identity:
            raise InputError(f"The model given is no {' or '.join(kinds)} model of the detector '{detector.name}'.")
        return choice

    own = find(KINDS[name], posterior if model == "auto" and name in ("likelihood", "bump") else model)
    if isinstance(own, PairModel):
        mass = own.posterior if own.posterior and posterior == "auto" else find(KINDS["bump"], posterior)
        assert isinstance(mass, PosteriorModel)
        return PairHunt(own, mass, threshold)
    assert isinstance(own, PosteriorModel)
    return (
        LikelihoodHunt(own)
        if name == "likelihood"
        else BumpHunt(own, detector.bump_bins() if n_bins is None else n_bins)
    )


@dataclass(frozen=True)
class Hunter:
    """A method with everything that its p-value assumes."""

    method: Method
    background: Background
    rate: Rate
    toys: int | None  # None chooses by the size of the sample
    blocks: int
    tilts: tuple[float, ...]
    seed: int
    cache: Path | None = None
    smooth_scale: float | None = None  # None takes the detector's
    background_is_stated: bool = False  # by the user, rather than assumed by default
    peaks: tuple[float, ...] = ()
    control: Events | None = field(default=None, compare=False)
    level: float = 0.95  # of limits
    signal_error: float = 0.0  # of the signal's normalisation, in proportion
    exposure: Exposure | None = None

    def __post_init__(self) -> None:
        check_number("toys.blocks", self.blocks, 2, 1024, whole=True)
        check_number("seed", self.seed, whole=True)
        check_number("level", self.level, 0.5, 0.999)
        check_number("signal_error", self.signal_error, 0, 0.6)
        if self.toys is not None:
            check_number("toys.count", self.toys, self.blocks, whole=True)
        if self.rate.mu_b is not None:  # the toys reach several standard deviations higher
            check_number("mu_b", self.rate.mu_b, 0, max_events(self.method.name))
            check_number("mu_b_error", self.rate.error, 0, max_events(self.method.name) / 20)
        for tilt in self.tilts:
            check_number("background.tilts", tilt, -5, 5)
        if self.smooth_scale is not None:
            check_scale(self.smooth_scale, self.method.posterior.detector.parameter)

    @classmethod
    def of(cls, detector: Detector, settings: HuntSettings) -> "Hunter":
        rate = Rate(settings.mu_b, settings.mu_b_error or 0.0)
        store = Path(settings.store) if settings.store else None
        method = make_method(
            settings.method, detector, settings.model, settings.posterior, settings.threshold, settings.n_bins, store
        )
        index = 0.0 if settings.background_index is None else settings.background_index
        control = settings.background_events
        for peak in settings.background_peaks:
            check_number("background.peaks", peak, detector.parameter.low, detector.parameter.high)
        hunter = cls(
            method,
            Background.of(detector.parameter, index, settings.background_table),
            rate,
            settings.toys,
            settings.blocks,
            tuple(settings.tilts) if control is None else (),
            settings.seed,
            user_path(settings.cache) if settings.cache else None,
            settings.background_scale,
            settings.background_is_stated,
            tuple(sorted(set(map(float, settings.background_peaks)))),
            None if control is None else usable_control(control, detector, method.name, settings.seed),
            settings.level,
            settings.signal_error,
            None if settings.protons is None else Exposure(detector, settings.protons),
        )
        if settings.background_shape == "smooth":
            return replace(hunter, method=hunter.smooth, tilts=())
        if hunter.peaks and isinstance(method, LikelihoodHunt):
            return replace(hunter, method=FittedHunt(method.posterior, hunter.background, None, hunter.peaks), tilts=())
        return hunter

    @property
    def is_smooth(self) -> bool:
        """Whether the method learns a smooth shape from the events. Such a hunt also vetoes."""
        return isinstance(self.method, FittedHunt) and self.method.family.scale is not None

    @property
    def shape_in_words(self) -> str:
        """What the method takes the background's shape to be."""
        parameter = self.method.posterior.detector.parameter
        if self.control is not None:
            shape = f"that of {len(self.control)} control events"
        elif self.is_smooth:
            shape = (
                f"any smooth shape: no structure narrower than {self.smooth.family.scale:.2g} in {parameter.axis_name}"
            )
        else:
            shape = "your table" if self.background.table else f"flat in {parameter.axis_name}"
            if self.background.index:
                shape += f", tilted by the index {self.background.index:g}"
        if self.peaks and isinstance(self.method, FittedHunt):
            shape += f"; peaks of any size at {', '.join(f'{peak:g}' for peak in self.peaks)} {parameter.unit}".rstrip()
        return shape

    @cached_property
    def smooth(self) -> FittedHunt:
        """The likelihood hunt on this method's posterior model, over a smooth background of unknown shape."""
        if isinstance(self.method, FittedHunt) and self.is_smooth:
            return self.method
        posterior = self.method.posterior
        scale = posterior.detector.smooth_scale if self.smooth_scale is None else self.smooth_scale
        return FittedHunt(posterior, self.background, scale, self.peaks)

    @property
    def robust(self) -> "Hunter":
        """The smooth hunt, without a control sample."""
        if self.is_smooth and self.control is None:
            return self
        return replace(self, method=self.smooth, tilts=(), control=None)

    def takes(self, events: Array) -> Array:
        """A mask of the events that enter the test: those in range that are not vetoed."""
        detector = self.method.posterior.detector
        taken = detector.in_range(events).copy()
        if self.is_smooth:
            taken[taken] = ~veto_of(detector, self.cache).rejects(events[taken])
        return taken

    def for_sample(self, n: int) -> "Hunter":
        """The hunter of n events: for many, the likelihood hunt takes the levelled model."""
        if not isinstance(self.method, LikelihoodHunt) or (self.rate.mu_b or n) < _LEVEL_FROM:
            return self
        return replace(self, method=self.method.levelled(self.cache))

    def _having_learnt(self, events: Array) -> "Hunter":
        """With the background that these events show. The counting methods' statistics take none."""
        if not isinstance(self.method, LikelihoodHunt):
            return self
        learnt = learn_background(self.smooth.levelled(self.cache), events)
        method = self.method.around(learnt) if isinstance(self.method, FittedHunt) else self.method
        return replace(self, method=method, background=learnt)

    def for_events(self, events: Array) -> "Hunter":
        """As `for_sample`, and with the control sample's background or with the known peaks' share of these events."""
        hunter = self.for_sample(len(events))
        if self.control is not None:
            return hunter._having_learnt(self.control[self.takes(self.control)])
        if isinstance(hunter.method, FittedHunt):
            return replace(hunter, method=hunter.method.with_peak_share(hunter.method.fitted_peak_share(events)))
        return hunter

    def _toy_count(self, size: float) -> int:
        if self.toys:
            return self.toys
        size = max(size, 1)
        if isinstance(self.method, FittedHunt):
            return max(4000, min(int(4e6 / size), 32_000 if size < 30 else 20_000))
        return min(160_000, max(4000 if self.method.weighted else 16_000, int(3e6 / size)))

    def _plan(self, n: int) -> ToyPlan:
        if not isinstance(self.method, LikelihoodHunt):
            return ToyPlan(n, self.rate)
        return smaller_toys(n, self.rate, self.method.peak_share if isinstance(self.method, FittedHunt) else 0.0)

    def null_toys(self, n: int, tilt: float = 0.0) -> tuple[NullToys, int]:
        """The toys of one background, and how many blocks it gets: a tilted one has a quarter."""
        method, plan, blocks = self.for_sample(n).method, self._plan(n), self.blocks
        shapes: tuple[Background, ...] = ()
        if isinstance(method, FittedHunt):
            shapes = method.family.toy_shapes(plan.peak_share)
            method, blocks = method.with_peak_share(plan.peak_share), len(shapes) * math.ceil(blocks / len(shapes))
        per_block = math.ceil(self._toy_count(plan.rate.mu_b or plan.n) / blocks)
        background = self.background.tilted(tilt)
        null = NullToys(method, background, plan.rate, plan.n, per_block, self.seed, self.cache, shapes, self.is_smooth)
        return null, max(2, blocks // 4) if tilt else blocks

    def null(self, n: int, tilt: float = 0.0) -> Null:
        """The distribution of the statistic of n events under simulated background alone."""
        toys, blocks = self.null_toys(n, tilt)
        return toys.merged(blocks).shifted(self._plan(n).shift)

    def test(self, events: Array, tilt: float = 0.0) -> tuple[float, PValue, Null]:
        """Step one: the statistic, its p-value and the toys behind that."""
        events = events[self.takes(events)]
        n = len(events)
        if self.control is not None:
            pooled = np.vstack([events, self.control[self.takes(self.control)]])
            hunter = self.for_sample(n)._having_learnt(pooled)
            return control_test(hunter.method, pooled, n, hunter.background, self.rate, self._toy_count(n), self.seed)

        hunter = self.for_events(events)
        pool = hunter.method.prepare(events, self.background.tilted(tilt))
        statistic = hunter.method.statistic(pool, Toys.of_all(n), self.rate)[0].item()
        null = hunter.null(n, tilt)
        # Without a rate, one event or none cannot speak for a signal, whatever the rounding of the statistic.
        trivial = n < (2 if self.rate.mu_b is None else 1)
        return statistic, PValue(1.0, 0.0, False) if trivial else null.p_value(statistic), null

    def _simulated_toys(self, n: int) -> list[tuple[NullToys, int]]:
        return [self.null_toys(n, tilt) for tilt in (0.0, *self.tilts)] if self.control is None else []

    def run_share(self, n: int, job: int, jobs: int, events: Array | None = None) -> int:
        """Put every `jobs`-th block of toys into the cache, and return how many those were.

        Where events may be vetoed or lie in known peaks, their number n does not settle the toys: give the `events`.
        """
        check_number("toys.jobs", jobs, 1, whole=True)
        check_number("toys.job", job, 0, jobs - 1, whole=True)
        nulls = []
        for hunter in [self] if self.robust is self else [self, self.robust]:
            if events is None:
                nulls += hunter._simulated_toys(n)
            else:
                taken = events[hunter.takes(events)]
                nulls += hunter.for_events(taken)._simulated_toys(len(taken))
        share = [(toys, block) for toys, blocks in nulls for block in range(blocks)][job::jobs]
        for toys, block in progress(share, "background toys"):
            toys.block(block)
        return len(share)
