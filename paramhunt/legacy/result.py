"""What `Result` and the summary no longer have."""

from typing import Any, NamedTuple

from paramhunt.analysis.diagnostics.problems import Problem
from paramhunt.analysis.fields import Test
from paramhunt.analysis.inference.findings import Finding, MassEstimate
from paramhunt.analysis.inference.posterior import Posterior
from paramhunt.analysis.methods.protocol import Method
from paramhunt.analysis.result import Result, as_test
from paramhunt.analysis.setup import Setup
from paramhunt.analysis.shape import Shape
from paramhunt.legacy.fitted_hunt import FittedHunt
from paramhunt.legacy.hunter import Hunter
from paramhunt.physics.detector import Detector
from paramhunt.report.cautions import all_warnings
from paramhunt.report.presentation import FIELDS, FORMAT, PresentedResult
from paramhunt.report.quoted import Verdict
from paramhunt.report.verdict import background_words
from paramhunt.stats.toys import Rate

__all__ = ["FIELDS", "FORMAT"]
PresentedCombination = PresentedResult


def _given(result: Result) -> Hunter:
    plan: Any = result.plan
    return plan if isinstance(plan, Hunter) else Hunter.from_plan(plan)


def _robust_result(result: Result) -> Result:
    if result.robust_hunt is result.requested_hunt:
        return result
    if "_robust_result" not in vars(result):
        robust: Any = _given(result).robust
        vars(result)["_robust_result"] = PresentedResult(robust, result.input_events, result.event_ids)
    found: Result = vars(result)["_robust_result"]
    return found


class OldResult(Result):
    """`Result` borrows these members."""

    given = property(_given)
    robust_result = property(_robust_result)
    warnings = property(all_warnings)

    @property
    def hunter(self) -> Hunter:
        return _given(self).for_events(self.events)

    @property
    def rests_on_robust(self) -> bool:
        return self.hunt is self.robust_hunt

    @property
    def own_test(self) -> Test:
        return as_test(self.requested_hunt)

    @property
    def finding(self) -> Finding:
        return self.requested_hunt.selection

    @property
    def mass_estimate(self) -> MassEstimate | None:
        return self.requested_hunt.inference.estimate if self.requested_hunt.inference else None

    @property
    def limits_assume(self) -> str:
        return self.limit_background

    @property
    def simulator(self) -> Detector:
        return self.experiment

    def to_dict(self) -> dict[str, Any]:
        presented = object.__new__(PresentedResult)
        presented.__dict__ = self.__dict__
        return presented.to_dict()


class Fit(NamedTuple):
    method: Method
    shape: Shape
    rate: Rate


class OldVerdict(Verdict):
    @property
    def fit(self) -> Fit:
        method = self.method.for_size(self.channel.rate.mu_b or len(self.events), self.cache)
        return Fit(FittedHunt.adapting(method, self.channel), self.channel.nominal, self.channel.rate)

    @property
    def hunt(self) -> Setup:
        return self._fit.setup

    @property
    def posterior(self) -> Posterior | None:
        return self._hunt.inference.posterior if self._hunt.inference else None

    @property
    def has_large_bias(self) -> bool:
        return bool(self._hunt.inference and self._hunt.inference.has_large_bias)

    def edge(self) -> Problem | None:
        return self._hunt.edge(self._hunt.likelihood.mass)

    def problem(self, has_excess: bool) -> Problem | None:
        return self._hunt.problem(lambda: self.edge() if has_excess else None)


def leading_result(result: Result) -> Result:
    """Return the requested hunt's result if the verdict has its background, and else that of the smooth test."""
    return result if result.hunt is result.requested_hunt else _robust_result(result)


def leading_test(result: Result) -> Test:
    return as_test(result.hunt)


def leading_background(result: Result) -> str:
    return background_words(result.hunt).name
