"""What a background is."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from paramhunt.analysis.backgrounds.check import Check
from paramhunt.analysis.backgrounds.fitted_likelihood import FittedLikelihood
from paramhunt.analysis.backgrounds.problems import Problem
from paramhunt.analysis.backgrounds.scan import Scan
from paramhunt.analysis.backgrounds.veto import Veto
from paramhunt.analysis.methods.protocol import Method
from paramhunt.analysis.shape import Shape
from paramhunt.quantities import Array
from paramhunt.stats.calibration import Null, PValue
from paramhunt.stats.toys import Rate


class Fit(NamedTuple):
    """The background of one data set, and the method as it reads events over that background."""

    method: Method
    shape: Shape
    rate: Rate


class Calibrated(NamedTuple):
    statistic: float
    p: PValue
    null: Null  # the statistic's distribution under background alone


class Wording(NamedTuple):
    name: str  # completes "3σ, for …"
    label: str  # in a figure
    shape: str  # completes "The background's shape is …"
    assumption: str  # what a verdict on this background rests on, in sentences
    proviso: str = ""  # completes "The signal…", where the shape is taken on trust
    otherwise: str = "if the background is only smooth"  # heads the robust test, below a verdict on this background


class Background(Protocol):
    rate: Rate
    veto: Veto | None = None  # which events leave the hunt
    learnt_from: int | None = None  # the number of control events, which limits how well the shape is known

    @property
    def words(self) -> Wording: ...

    def fit(self, method: Method, events: Array) -> Fit: ...

    def test(self, method: Method, events: Array) -> Calibrated: ...

    def likelihood(self, fit: Fit) -> FittedLikelihood:
        """With all that this background leaves free, for the local scan and the limits."""
        return FittedLikelihood(fit.method.posterior, fit.shape)

    def takes_highest_ratio(self, method: Method, events: Array) -> bool:
        """Whether `test` takes the highest likelihood ratio of a scan in the place of the method's own statistic."""
        return False

    def check(self, scan: Scan, events: Array) -> Check:
        return Check(scan, events)

    def problem(self, check: Check, has_excess: bool) -> Problem | None:
        """Why this background does not fit the events, if it does not. The more specific causes come first."""
        return check.wrong_shape() or check.wrong_rate() or (check.edge() if has_excess else None) or check.misfit()

    def toy_blocks(self, method: Method, events: Array) -> list[Callable[[], object]]:
        """The work of `test` that other jobs can do for it, and put into the cache."""
        return []

    @property
    def limits_assume(self) -> str:
        rate = "a fitted rate" if self.rate.mu_b is None else f"{self.rate.in_words} expected events"
        return f"{self.words.shape}; {rate}"
