"""`result.verdict`: the one answer to quote."""

from operator import attrgetter
from typing import Any

from paramhunt.analysis.backgrounds.background import Background
from paramhunt.analysis.inference.findings import MassEstimate
from paramhunt.analysis.result import Result
from paramhunt.moved import retired_members
from paramhunt.report.verdict import background_words, calibration_name, first_line, networks_of
from paramhunt.stats.intervals import Interval

_FIELDS = ("text", "has_excess", "significance", "p_value", "p_value_is_bound", "statistic", "calibration")
_OF_AN_EXCESS = ("mass", "joint", "signal_yield", "selected")
# The steps behind the verdict, under their released names. Of several channels, the first has those of one channel.
_STEPS = {name: f"_fit.{name}" for name in ("method", "systematics", "events", "numbers", "scan", "check")}
_STEPS |= {name: f"_hunt.{name}" for name in ("test", "selection", "mass_errors", "intervals", "source_errors")}
_STEPS |= {"cache": "_fit.budget.cache", "channel": "_fit.model"}


class _BackgroundInWords(str):
    """It also has the members of the background itself, since those are released under the same name."""

    itself: Background

    def __getattr__(self, name: str) -> Any:
        if name == "itself":  # while copying
            raise AttributeError(name)
        return getattr(self.itself, name)


@retired_members
class Verdict:
    """What the summary's first line says, by your method. It assumes no more of the background than you gave.

    Where `background_problem` is given there is no verdict: `has_excess` is false, and the numbers mean nothing.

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
        signal_yield: The same for the number of signal events, with `method="likelihood"`.
        selected: The numbers of the events that belong to the signal. A histogram and several channels have None.
        networks: Where the networks of its test came from.
    """

    def __init__(self, result: Result) -> None:
        self._result, self._hunt, self._fit = result, result.hunt, result.hunt.fits[0]
        self.has_excess, self.significance = result.has_excess, self._hunt.significance
        self.p_value, _, self.p_value_is_bound = self._hunt.test.p
        self.statistic, self.calibration = self._hunt.calibration.statistic_name, calibration_name(self._hunt)
        self.networks = networks_of(self._hunt)
        self.background = _BackgroundInWords(background_words(self._hunt).shape)
        self.background.itself = self._fit.background

    def __repr__(self) -> str:
        return f"Verdict({self.text!r})"

    def __str__(self) -> str:
        return self.text

    def __getattr__(self, name: str) -> Any:
        if name not in _STEPS:
            raise AttributeError(f"The verdict has no '{name}'.")
        return attrgetter(_STEPS[name])(self)

    @property
    def text(self) -> str:
        return first_line(self._result)

    @property
    def mass(self) -> Interval | None:
        return self._hunt.mass

    @property
    def joint(self) -> dict[str, Interval] | None:
        return self._result.joint if self._hunt is self._result.requested_hunt else self._hunt.intervals

    @property
    def signal_yield(self) -> Interval | None:
        return self._hunt.selection.details.get("signal_yield")

    @property
    def selected(self) -> list[int] | None:
        result = self._result
        return None if result.has_several or result.is_counted else result.selected_in(result.only, self._hunt)

    @property
    def inference(self) -> MassEstimate | None:
        return self._hunt.inference.estimate if self._hunt.inference else None

    def to_dict(self) -> dict[str, Any]:
        """Return the `verdict` of result.json. It has intervals only if there is an excess."""
        fields = {name: getattr(self, name) for name in _FIELDS} | {"background": str(self.background)}
        fields |= {"method": self._hunt.method.name, "networks": self.networks}
        return fields | {name: getattr(self, name) if self.has_excess else None for name in _OF_AN_EXCESS}
