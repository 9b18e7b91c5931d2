"""A combination as `combine` gives it: one that can also show itself."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from paramhunt import __version__
from paramhunt.analysis.channel import Member
from paramhunt.analysis.combined_result import Combination
from paramhunt.analysis.fields import BackgroundProblem, ChannelFindings
from paramhunt.report import combined_summary
from paramhunt.report.combined_cautions import combined_warnings
from paramhunt.report.presentation import FORMAT, Presentation, PresentedResult
from paramhunt.report.quoted import Quoted
from paramhunt.report.summary import Section, as_text
from paramhunt.report.verdict import calibration_name, claim, for_terminals
from paramhunt.stats.intervals import Interval

if TYPE_CHECKING:
    from paramhunt.report.figures import Drawing
    from paramhunt.report.pages import Picture

FIELDS = (
    "n_events", "method", "detector", "test_statistic", "p_value", "p_value_error", "p_value_is_bound", "significance",
    "robust", "mass", "named_mass", "parameter", "search", "joint", "signal_yield", "yield_agreement", "channels",
    "excesses", "local", "upper_limit", "exclusion", "background_problem", "warnings",
)  # fmt: skip


class CombinedVerdict(Quoted):
    """What the first line of a combination's summary says. It has the attributes of a single hunt's verdict."""

    def __init__(self, result: "PresentedCombination") -> None:
        steps = result.verdict_steps
        self.has_excess, self.significance = result.has_excess, steps.significance
        self.p_value, _, self.p_value_is_bound = steps.test.p
        self.statistic, self.calibration = steps.calibration.statistic_name, calibration_name(steps)
        self.background = result.by_channel([own.background.words.shape for own in steps.each])
        self._result = result

    @property
    def text(self) -> str:
        return for_terminals(self._result.headline)

    @property
    def mass(self) -> Interval | None:
        return self._result.mass

    @property
    def joint(self) -> dict[str, Interval] | None:
        return self._result.joint


class PresentedCombination(Presentation, Combination):
    """The result of `combine`. Its attributes are the fields of a combination's result.json, in docs/channels.md.

    Attributes:
        verdict: The one answer to quote, with `text`, `has_excess`, `significance` and `p_value`.
        mass: The median and the intervals of the searched parameter, in its unit.
        signal_yield: Those of the number of signal events in all channels together.
        upper_limit: The limit on that number against the mass.
        channels: What each channel says on its own and at the common signal, by its name.
        yield_agreement: The test of whether the channels' yields fit their shares.
        results: The whole result of each channel's own hunt, by its name.
    """

    def __repr__(self) -> str:
        return f"Combination(channels={list(self.members)!r}, verdict={self.verdict.text!r})"

    @cached_property
    def results(self) -> Mapping[str, PresentedResult]:
        return _OwnResults(self.members)

    @property
    def claim(self) -> str:
        """The verdict without its numbers."""
        return claim(self.significance) if self.has_verdict else "No verdict."

    @property
    def headline(self) -> str:
        return combined_summary.headline(self, self.results)

    @cached_property
    def verdict(self) -> CombinedVerdict:
        return CombinedVerdict(self)

    @cached_property
    def warnings(self) -> list[str]:
        return combined_warnings(self, self.results)

    @property
    def background_problem(self) -> BackgroundProblem | None:
        if self.problem is None:
            return None
        _, problem = self.problem
        return {"kind": problem.kind, "mass": problem.mass, "text": combined_summary.notice(self, self.results)}

    def _channel(self, number: int, own: PresentedResult) -> ChannelFindings:
        part, share = self.best.yields.parts[number], float(self.best.shares[number, 0])
        chances = None
        if not own.is_counted:
            chances = np.zeros(len(own.input_events))
            chances[self.verdict_steps.each[number].numbers - 1] = self.verdict_steps.inference.signal_probabilities[
                number
            ]
        return {
            "n_events": own.n_events,
            "detector": own.detector,
            "models": own.models,
            "settings": own.settings,
            "verdict": own.verdict.to_dict(),
            "significance": own.verdict.significance,
            "goodness_of_fit": own.goodness_of_fit,
            "share": share,
            "local_significance": float(np.sqrt(2 * part.log_ratios[0])),
            "signal_yield": float(part.fitted[0]),
            "expected_yield": share * self.best.signal_yield,
            "signal_probability": None if chances is None else chances.tolist(),
            "selected": None if chances is None else (np.flatnonzero(chances > 0.5) + 1).tolist(),
        }

    @cached_property
    def channels(self) -> dict[str, ChannelFindings]:
        return {name: self._channel(number, own) for number, (name, own) in enumerate(self.results.items())}

    def to_dict(self) -> dict[str, Any]:
        """Return the content of result.json."""
        fields = {"format": FORMAT, "version": __version__, "verdict": self.verdict.to_dict()}
        return fields | {name: getattr(self, name) for name in FIELDS}

    def selection(self) -> list[dict[str, Any]] | None:
        """Return the rows of selection.csv, for the channels whose events were not taken in bins."""
        rows = []
        for name, found in self.channels.items():
            ids = self.results[name].event_ids
            for row, chance in enumerate(found["signal_probability"] or ()):
                rows.append({"channel": name, "event": row + 1, "selected": chance > 0.5, "signal_probability": chance})
                rows[-1] |= {"id": ids[row]} if ids else {}
        return rows or None

    def summary(self) -> str:
        """Return the text that `hunt` prints."""
        sections = [Section(combined_summary.overview(self), [])]
        sections += combined_summary.findings(self, self.channels, self.results)
        return as_text([self.verdict.text], sections, self.warnings)

    def figures(self) -> dict[str, "Drawing"]:
        from paramhunt.report.figures import combination_figures

        return combination_figures(self, self.results)

    def page_content(self, pictures: Sequence["Picture"], command: str) -> dict[str, Any]:
        from paramhunt.report.hunt_page import provenance

        of_channels = [
            (f"{name}: {term}", value) for name, own in self.results.items() for term, value in provenance(own)[2:]
        ]
        return {
            "title": self.headline,
            "about": combined_summary.overview(self),
            "assumptions": combined_summary.assumptions(self),
            "warnings": self.warnings,
            "sections": combined_summary.findings(self, self.channels, self.results),
            "about_events": "",
            "pictures": pictures,
            "command": command,
            "provenance": [*provenance(next(iter(self.results.values())))[:2], *of_channels],
        }


class _OwnResults(Mapping[str, PresentedResult]):
    """Each channel's own hunt runs only when its result is first read."""

    def __init__(self, members: Mapping[str, Member]) -> None:
        self._members, self._results = members, dict[str, PresentedResult]()

    def __getitem__(self, name: str) -> PresentedResult:
        if name not in self._results:
            plan, events, _ = self._members[name]
            self._results[name] = PresentedResult(plan, events, events.ids, events.level, events.notes)
        return self._results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    def __len__(self) -> int:
        return len(self._members)


def combined(members: Mapping[str, Member]) -> PresentedCombination | PresentedResult:
    """Return the result of these channels. That of a single one is the plain hunt's."""
    (plan, events, _), *others = members.values()
    return PresentedCombination(members) if others else PresentedResult.of(plan, events)
