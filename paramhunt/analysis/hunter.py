"""The three steps on one data set."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from paramhunt.analysis.background import Background
from paramhunt.analysis.bump_hunt import BumpHunt
from paramhunt.analysis.eco_epo_hunt import PairHunt
from paramhunt.analysis.likelihood_hunt import LikelihoodHunt
from paramhunt.analysis.method import Method
from paramhunt.analysis.null_toys import NullToys
from paramhunt.analysis.settings import HuntSettings
from paramhunt.analysis.smooth_family import check_scale
from paramhunt.analysis.smooth_hunt import SmoothHunt
from paramhunt.errors import InputError, check_number, unknown
from paramhunt.models.levelled import levelled
from paramhunt.models.store import find_model
from paramhunt.models.trained import Model, PairModel, PosteriorModel
from paramhunt.physics.detector import Detector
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
LARGEST_TOY = 1000  # events, for the likelihood hunt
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

    def __post_init__(self) -> None:
        check_number("toys.blocks", self.blocks, 2, 1024, whole=True)
        check_number("seed", self.seed, whole=True)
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
        store = Path(settings.store) if settings.store else None
        rate = Rate(settings.mu_b, settings.mu_b_error or 0.0)
        index = 0.0 if settings.background_index is None else settings.background_index
        hunter = cls(
            make_method(
                settings.method,
                detector,
                settings.model,
                settings.posterior,
                settings.threshold,
                settings.n_bins,
                store,
            ),
            Background.of(detector.parameter, index, settings.background_table),
            rate,
            settings.toys,
            settings.blocks,
            tuple(settings.tilts),
            settings.seed,
            Path(settings.cache) if settings.cache else None,
            settings.background_scale,
            settings.background_is_stated,
        )
        return hunter.robust if settings.background_shape == "smooth" else hunter

    @cached_property
    def smooth(self) -> SmoothHunt:
        """The likelihood hunt on this method's posterior model, over a smooth background of unknown shape."""
        if isinstance(self.method, SmoothHunt):
            return self.method
        return SmoothHunt(self.method.posterior, self.background, self.smooth_scale)

    @property
    def robust(self) -> "Hunter":
        return self if self.smooth is self.method else replace(self, method=self.smooth, tilts=())

    def for_sample(self, n: int) -> "Hunter":
        """The hunter of n events: for many, the likelihood hunt takes the `levelled` model."""
        if not isinstance(self.method, LikelihoodHunt) or (self.rate.mu_b or n) < _LEVEL_FROM:
            return self
        method = copy.copy(self.method)
        method.posterior = levelled(method.posterior)
        return replace(self, method=method)

    def _toy_count(self, size: float) -> int:
        if self.toys:
            return self.toys
        size = max(size, 1)
        if isinstance(self.method, SmoothHunt):
            return min(32_000, max(4000, int(8e5 / size)))
        return min(160_000, max(4000 if self.method.weighted else 16_000, int(3e6 / size)))

    def _shrinkage(self, n: int) -> float:
        """The size of the toys over that of the data.

        With many events, ln B is that of a Gaussian field: its distribution does not depend on their number, but for a
        term −½ ln n from the uniform prior of the signal fraction. So smaller toys can stand in.
        """
        if not isinstance(self.method, LikelihoodHunt):
            return 1.0
        return LARGEST_TOY / max(self.rate.mu_b or n, LARGEST_TOY)

    def null_toys(self, n: int, tilt: float = 0.0) -> tuple[NullToys, int]:
        """The toys of one background, and how many blocks it gets: a tilted one has a quarter."""
        method, shrinkage, rate, blocks = self.for_sample(n).method, self._shrinkage(n), self.rate, self.blocks
        if rate.mu_b is not None:
            rate = Rate(rate.mu_b * shrinkage, min(rate.error * math.sqrt(shrinkage), rate.mu_b * shrinkage))
        n = round(n * shrinkage)
        shapes: tuple[Background, ...] = ()
        if isinstance(self.method, SmoothHunt):
            shapes = self.method.family.toy_shapes
            blocks = len(shapes) * math.ceil(blocks / len(shapes))
        per_block = math.ceil(self._toy_count(rate.mu_b or n) / blocks)
        null = NullToys(method, self.background.tilted(tilt), rate, n, per_block, self.seed, self.cache, shapes)
        return null, max(2, blocks // 4) if tilt else blocks

    def null(self, n: int, tilt: float = 0.0) -> Null:
        """The distribution of the statistic of n events under background alone."""
        toys, blocks = self.null_toys(n, tilt)
        shift = math.log(self._shrinkage(n)) / 2 if self.rate.mu_b is None else 0.0
        return toys.merged(blocks).shifted(shift)

    def test(self, events: Array, tilt: float = 0.0) -> tuple[float, PValue, Null]:
        """Step one: the statistic, its p-value and the toys behind that."""
        method = self.for_sample(len(events)).method
        pool = method.prepare(events, self.background.tilted(tilt))
        statistic = method.statistic(pool, Toys.of_all(len(events)), self.rate)[0].item()
        null = self.null(len(events), tilt)
        # Without a rate, one event or none cannot speak for a signal, whatever the rounding of the statistic.
        trivial = len(events) < (2 if self.rate.mu_b is None else 1)
        return statistic, PValue(1.0, 0.0, False) if trivial else null.p_value(statistic), null

    def run_share(self, n: int, job: int, jobs: int) -> int:
        """Put every `jobs`-th block of toys into the cache, and return how many those were."""
        check_number("toys.jobs", jobs, 1, whole=True)
        check_number("toys.job", job, 0, jobs - 1, whole=True)
        nulls = [self.null_toys(n, tilt) for tilt in (0.0, *self.tilts)]
        if self.robust is not self:
            nulls.append(self.robust.null_toys(n))
        share = [(toys, block) for toys, blocks in nulls for block in range(blocks)][job::jobs]
        for toys, block in share:
            toys.block(block)
        return len(share)
