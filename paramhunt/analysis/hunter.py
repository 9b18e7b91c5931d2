"""The three steps on one data set."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from paramhunt.analysis.background import Background
from paramhunt.analysis.counting import BumpHunt, PairHunt
from paramhunt.analysis.likelihood import LikelihoodHunt
from paramhunt.analysis.method import Method
from paramhunt.analysis.null import NullToys
from paramhunt.errors import InputError, check_number, unknown
from paramhunt.models.store import find_model
from paramhunt.models.trained import Model, PairModel, PosteriorModel
from paramhunt.physics.detector import Detector
from paramhunt.spec import Array
from paramhunt.stats.calibration import Null, PValue
from paramhunt.stats.toys import Rate, Toys

MAX_EVENTS = {"likelihood": 2000, "epo": 300, "eco": 300, "bump": 2000}
KINDS = {"likelihood": ("sharp", "nre"), "epo": ("epo", "epo_sharp"), "eco": ("eco",), "bump": ("nre", "sharp")}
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

    def null_toys(self, n: int, tilt: float = 0.0) -> tuple[NullToys, int]:
        """The toys of one background, and how many blocks it gets: a tilted one has a quarter."""
        toys = self.toys or min(160_000, max(16_000, int(3e6 / max(self.rate.mu_b or n, 1))))
        null = NullToys(
            self.method,
            self.background.tilted(tilt),
            self.rate,
            n,
            math.ceil(toys / self.blocks),
            self.seed,
            self.cache,
        )
        return null, max(2, self.blocks // 4) if tilt else self.blocks

    def test(self, events: Array, tilt: float = 0.0) -> tuple[float, PValue, Null]:
        """Step one: the statistic, its p-value and the toys behind that."""
        toys, blocks = self.null_toys(len(events), tilt)
        pool = self.method.prepare(events, toys.background)
        statistic = self.method.statistic(pool, Toys.of_all(len(events)), self.rate)[0].item()
        null = toys.merged(blocks)
        # Without a rate, one event or none cannot speak for a signal, whatever the rounding of the statistic.
        trivial = len(events) < (2 if self.rate.mu_b is None else 1)
        return statistic, PValue(1.0, 0.0, False) if trivial else null.p_value(statistic), null

    def run_share(self, n: int, job: int, jobs: int) -> int:
        """Put every `jobs`-th block of toys into the cache, and return how many those were."""
        check_number("toys.jobs", jobs, 1, whole=True)
        check_number("toys.job", job, 0, jobs - 1, whole=True)
        nulls = [self.null_toys(n, tilt) for tilt in (0.0, *self.tilts)]
        share = [(toys, block) for toys, blocks in nulls for block in range(blocks)][job::jobs]
        for toys, block in share:
            toys.block(block)
        return len(share)
