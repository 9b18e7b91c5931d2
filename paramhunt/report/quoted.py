"""`result.verdict`: the one answer to quote."""

from abc import ABC, abstractmethod
from typing import Any

from paramhunt.analysis.backgrounds.background import Background
from paramhunt.analysis.result import Result
from paramhunt.moved import retired_members
from paramhunt.report.verdict import calibration_name, first_line
from paramhunt.stats.intervals import Interval

_FIELDS = (
    "text",
    "has_excess",
    "significance",
    "p_value",
    "p_value_is_bound",
    "background",
    "statistic",
    "calibration",
)


class _BackgroundInWords(str):
    """It also has the members of the background itself, which release 0.3.0 gave under the same name."""

    itself: Background

    def __getattr__(self, name: str) -> Any:
        if name == "itself":  # while copying
            raise AttributeError(name)
        return getattr(self.itself, name)


class Quoted(ABC):
    """What every verdict has."""

    has_excess: bool
    background: str

    @property
    @abstractmethod
    def text(self) -> str: ...

    @property
    @abstractmethod
    def mass(self) -> Interval | None: ...

    @property
    @abstractmethod
    def joint(self) -> dict[str, Interval] | None: ...

    def __repr__(self) -> str:
        return f"Verdict({self.text!r})"

    def __str__(self) -> str:
        return self.text

    def to_dict(self) -> dict[str, Any]:
        """Return the `verdict` of result.json. It has intervals only if there is an excess."""
        fields = {name: getattr(self, name) for name in _FIELDS}
        fields |= {"background": str(self.background), "mass": self.mass if self.has_excess else None}
        return fields | {"joint": self.joint if self.has_excess else None}


@retired_members
class Verdict(Quoted):
    """What the summary's first line says. It assumes no more of the background than you gave.

    Where `background_problem` is given there is no verdict: `has_excess` is false, and the numbers mean nothing.
    It also has the members of its hunt's `Steps`, such as `selection` and `scan`.

    Attributes:
        text: The whole sentence.
        has_excess: Whether the significance reaches 3σ over a background that fits.
        significance: One-sided, in standard deviations. It is global, unless a mass was named.
        p_value: The chance that background alone looks at least this much like a signal.
        p_value_is_bound: Whether the true p-value is even smaller than the toys or the formula can show.
        background: What was assumed of the background, in words.
        statistic: The name of the test statistic.
        calibration: Where its distribution under background alone came from.
        mass: The `median`, `interval_68` and `interval_95` of the searched parameter, in its unit.
        joint: The same for each parameter that was inferred, by its name.
    """

    background: _BackgroundInWords

    def __init__(self, result: Result) -> None:
        self._result, self._steps = result, result.verdict_steps
        self.has_excess, self.significance = result.has_excess, self._steps.significance
        self.p_value, _, self.p_value_is_bound = self._steps.test.p
        self.statistic, self.calibration = self._steps.calibration.statistic_name, calibration_name(self._steps)
        self.background = _BackgroundInWords(self._steps.background.words.shape)
        self.background.itself = self._steps.background

    @property
    def text(self) -> str:
        return first_line(self._result)

    @property
    def mass(self) -> Interval | None:
        return self._steps.mass

    @property
    def joint(self) -> dict[str, Interval] | None:
        return self._steps.intervals

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._steps, name)
