"""A result as `analyse` and `combine` give it: one that can also show itself. `analysis` knows nothing of words."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from paramhunt import __version__, config
from paramhunt.analysis.fields import BackgroundProblem, ChannelFindings
from paramhunt.analysis.result import Result
from paramhunt.errors import unknown
from paramhunt.io.atomic import write_bytes
from paramhunt.io.paths import user_path
from paramhunt.physics.detector import Detector
from paramhunt.report.cautions import all_warnings
from paramhunt.report.quoted import Verdict
from paramhunt.report.summary import summarise
from paramhunt.report.verdict import headline, problem_notice, verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from paramhunt.report.figures import Drawing

FORMAT = 1
FIELDS = (
    "n_events", "method", "detector", "test_statistic", "p_value", "p_value_error", "p_value_is_bound",
    "significance", "selected", "event_ids", "mass", "parameter", "joint", "signal_probability", "signal_yield",
    "upper_limit", "tilted", "unusual", "duplicates", "input_level", "warnings", "settings", "models",
    "robust", "out_of_range", "vetoed", "exclusion", "preferred", "local", "background_problem",
    "mass_error", "systematics", "excesses", "goodness_of_fit", "search", "named_mass", "named_point",
    "cross_section_limit", "simulation_check", "preselection", "ensemble",
)  # fmt: skip
_OF_SEVERAL = ("yield_agreement", "channels")  # which would only repeat the other fields of a single channel


def _as_written(name: str, value: Any) -> str:
    """A plain value is written out. Events and models go by the argument's name."""
    if isinstance(value, Path):
        value = str(value)
    if isinstance(value, np.generic | np.ndarray) and np.ndim(value) < 2:
        value = value.tolist()
    if isinstance(value, list | tuple) and not all(isinstance(item, str | int | float | list | Path) for item in value):
        return name
    return repr(value) if isinstance(value, str | int | float | list | tuple | dict) else name


def written_options(options: Mapping[str, Any]) -> list[str]:
    return [f"{name}={_as_written(name, value)}" for name, value in options.items() if value is not None]


def python_call(detector: Detector, options: Mapping[str, Any]) -> str:
    """Of `analyse`, for the report. A detector that is more than a config's name goes by the argument's name too."""
    is_named = detector.arguments == [f"detector={detector.name}"] and detector.name in config.options("detector")
    given = written_options(options)
    return f"ph.analyse(events, {repr(detector.name) if is_named else 'detector'}, {', '.join(given)})"


class PresentedResult(Result):
    """The result of `analyse` and of `combine`. Its attributes are the fields of result.json, in docs/formats.md.

    Each is computed when it is first read. In a notebook the result shows as the report of `hunt`.

    Attributes:
        verdict: The one answer to quote.
        mass: The `median`, `interval_68` and `interval_95` of the searched parameter, in its unit.
        signal_yield: The same for the number of signal events.
        selected: The numbers of the events that belong to the signal, counted from 1.
        signal_probability: For each event, the probability that it is signal, if there is a signal.
        upper_limit: The limit on the number of signal events, as lists that run along `upper_limit["mass"]`.
        warnings: Sentences that say what to check.
        channels: What each channel says on its own and at the common signal, by its name. `analyse` has "events".
        yield_agreement: The test of whether the channels' yields fit their shares.
        results: The whole result of each channel's own hunt, by its name.
    """

    call = ""  # in Python, that gave it

    def __repr__(self) -> str:
        return f"Result(method={self.method!r}, n_events={self.n_events}, verdict={self.verdict.text!r})"

    @property
    def claim(self) -> str:
        """The verdict without its numbers."""
        return verdict(self)

    @property
    def headline(self) -> str:
        return headline(self)

    @cached_property
    def verdict(self) -> Verdict:
        return Verdict(self)

    @cached_property
    def warnings(self) -> list[str]:
        return all_warnings(self)

    @property
    def background_problem(self) -> BackgroundProblem | None:
        if self.problem is None:
            return None
        return {"kind": self.problem.kind, "mass": self.problem.mass, "text": problem_notice(self, self.problem)}

    @cached_property
    def channels(self) -> dict[str, ChannelFindings]:
        return {
            name: {
                "n_events": alone.n_events,
                "preselection": alone.preselection,
                "detector": alone.detector,
                "models": alone.models,
                "settings": alone.settings,
                "verdict": alone.verdict.to_dict(),
                "significance": alone.verdict.significance,
                "goodness_of_fit": alone.goodness_of_fit,
                **self._at_the_signal(name),
            }
            for name, alone in self.results.items()
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the content of result.json."""
        fields = {"format": FORMAT, "version": __version__, "verdict": self.verdict.to_dict()}
        fields |= {name: getattr(self, name) for name in FIELDS + _OF_SEVERAL * self.has_several}
        return {self.parameter["name"]: self.mass, **fields} if self.parameter["name"] not in fields else fields

    def selection(self) -> list[dict[str, Any]] | None:
        """Return the rows of selection.csv, one for each event in range. A histogram has none."""
        lists, rows = [channel for _, channel in self.numbered_inputs if not channel.is_counted], []
        for channel in lists:
            selected, unusual, vetoed = set(self.selected_in(channel)), set(channel.unusual), set(channel.vetoed)
            kept, has_cuts = set(channel.kept.tolist()), any(each.plan.preselection for each in lists)
            optional = {"id": channel.ids, "signal_probability": self.signal_probability_in(channel)}
            rows += [
                ({"channel": channel.name} if self.has_several else {})
                | {"event": number, "selected": number in selected, "unusual": number in unusual}
                | {name: values[number - 1] for name, values in optional.items() if values}
                | {"vetoed": number in vetoed}
                | ({"preselected": number in kept} if has_cuts else {})
                for number in channel.in_range.tolist()
            ]
        return rows if lists else None

    def summary(self) -> str:
        """Return the text of summary.txt, which has all tests and their cross-checks."""
        return summarise(self)

    def figures(self) -> dict[str, "Drawing"]:
        from paramhunt.report.figures import result_figures  # since Matplotlib is slow to import

        return result_figures(self)

    def plot(self, name: str | None = None) -> "Figure":
        """Draw one of the figures that `hunt` writes.

        Args:
            name: "procedure", "local", or, where the result has it, "spectrum", "joint", "corner", "limit",
                "cross_section", "simulation_check", "exclusion", "preferred" or "branching_limit".
                The default is "procedure", or else the first.

        Returns:
            A Matplotlib figure, which `savefig` writes to a file.
        """
        figures = self.figures()
        name = name or ("procedure" if "procedure" in figures else next(iter(figures)))
        if name not in figures:
            raise unknown("figure of this result", name, figures)
        return figures[name].draw()

    def write_report(self, path: str | Path) -> None:
        """Write the report.html of `hunt`, a page that needs no other file.

        Args:
            path: The file to write.
        """
        from paramhunt.report.pages import page

        write_bytes(user_path(path), page("hunt.html", self._report()).encode())

    def _repr_html_(self) -> str:
        from paramhunt.report.pages import fragment

        return fragment("hunt.html", self._report())

    def _report(self) -> dict[str, Any]:
        from paramhunt.plots.style import as_png
        from paramhunt.report.hunt_page import hunt_report
        from paramhunt.report.pages import Picture

        pictures = [
            Picture(drawing.title, drawing.caption, as_png(drawing.draw())) for drawing in self.figures().values()
        ]
        return hunt_report(self, pictures, self.call)
