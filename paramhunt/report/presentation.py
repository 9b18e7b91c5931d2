"""A result as `analyse` gives it: one that can also show itself. `analysis` knows nothing of words."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from paramhunt import __version__, config
from paramhunt.analysis.fields import BackgroundProblem
from paramhunt.analysis.plan import Plan, check_is_seen
from paramhunt.analysis.result import Result
from paramhunt.errors import unknown
from paramhunt.io.atomic import write_bytes
from paramhunt.io.event_tables import Events
from paramhunt.io.paths import user_path
from paramhunt.physics.detector import Detector
from paramhunt.report.cautions import all_warnings
from paramhunt.report.quoted import Verdict
from paramhunt.report.summary import summarise
from paramhunt.report.verdict import headline, problem_notice, verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from paramhunt.report.figures import Drawing
    from paramhunt.report.pages import Picture

FORMAT = 1
FIELDS = (
    "n_events", "method", "detector", "test_statistic", "p_value", "p_value_error", "p_value_is_bound",
    "significance", "selected", "event_ids", "mass", "parameter", "joint", "signal_probability", "signal_yield",
    "upper_limit", "tilted", "unusual", "duplicates", "input_level", "warnings", "settings", "models",
    "robust", "out_of_range", "vetoed", "exclusion", "preferred", "local", "background_problem",
    "mass_error", "systematics", "excesses", "goodness_of_fit", "search", "named_mass",
)  # fmt: skip


def _as_written(name: str, value: Any) -> str:
    """A plain value is written out. Events and models go by the argument's name."""
    if isinstance(value, Path):
        value = str(value)
    if isinstance(value, np.generic | np.ndarray) and np.ndim(value) < 2:
        value = value.tolist()
    if isinstance(value, list | tuple) and any(isinstance(item, type) for item in value):
        return name
    return repr(value) if isinstance(value, str | int | float | list | tuple | dict) else name


def written_options(options: Mapping[str, Any]) -> list[str]:
    return [f"{name}={_as_written(name, value)}" for name, value in options.items() if value is not None]


def python_call(detector: Detector, options: Mapping[str, Any]) -> str:
    """Of `analyse`, for the report. A detector that is more than a config's name goes by the argument's name too."""
    is_named = detector.arguments == [f"detector={detector.name}"] and detector.name in config.options("detector")
    given = written_options(options)
    return f"ph.analyse(events, {repr(detector.name) if is_named else 'detector'}, {', '.join(given)})"


class Presentation(ABC):
    """In a notebook a result shows as the report of `hunt`. Matplotlib is imported only when something is drawn."""

    call = ""  # in Python, that gave it

    @abstractmethod
    def figures(self) -> dict[str, "Drawing"]: ...

    @abstractmethod
    def page_content(self, pictures: Sequence["Picture"], command: str) -> dict[str, Any]: ...

    def plot(self, name: str | None = None) -> "Figure":
        """Draw one of the figures that `hunt` writes.

        Args:
            name: "procedure", "local", or, where the result has it, "spectrum", "joint", "corner", "limit",
                "exclusion", "preferred" or "branching_limit". The default is "procedure", or else the first.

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
        from paramhunt.report.pages import Picture

        pictures = [Picture(own.title, own.caption, as_png(own.draw())) for own in self.figures().values()]
        return self.page_content(pictures, self.call)


class PresentedResult(Presentation, Result):
    """The result of `analyse`. Its attributes are the fields of result.json, which docs/formats.md lists in full.

    Attributes:
        verdict: The one answer to quote.
        mass: The `median`, `interval_68` and `interval_95` of the searched parameter, in its unit.
        signal_yield: The same for the number of signal events.
        selected: The numbers of the events that belong to the signal, counted from 1.
        signal_probability: For each event, the probability that it is signal, if there is a signal.
        upper_limit: The limit on the number of signal events, as lists that run along `upper_limit["mass"]`.
        warnings: Sentences that say what to check.
    """

    @classmethod
    def of(cls, plan: Plan, events: Events) -> Self:
        """Hunt in events that are all the data. One channel among several may well have its named mass in a gap."""
        check_is_seen("mass", plan.mass, [plan])
        return cls(plan, events, events.ids, events.level, events.notes)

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

    def to_dict(self) -> dict[str, Any]:
        """Return the content of result.json."""
        fields = {"format": FORMAT, "version": __version__, "verdict": self.verdict.to_dict()}
        fields |= {name: getattr(self, name) for name in FIELDS}
        return {self.parameter["name"]: self.mass, **fields} if self.parameter["name"] not in fields else fields

    def selection(self) -> list[dict[str, Any]] | None:
        """Return the rows of selection.csv, one for each event in range. A histogram has none."""
        if self.selected is None:
            return None
        selected, unusual, vetoed = set(self.selected), set(self.unusual or ()), set(self.vetoed or ())
        optional = {"id": self.event_ids, "signal_probability": self.signal_probability}
        return [
            {"event": row + 1, "selected": row + 1 in selected, "unusual": row + 1 in unusual}
            | {name: values[row] for name, values in optional.items() if values}
            | {"vetoed": row + 1 in vetoed}
            for row in (self.in_range - 1).tolist()
        ]

    def summary(self) -> str:
        """Return the text that `hunt` prints."""
        return summarise(self)

    def figures(self) -> dict[str, "Drawing"]:
        from paramhunt.report.figures import result_figures

        return result_figures(self)

    def page_content(self, pictures: Sequence["Picture"], command: str) -> dict[str, Any]:
        from paramhunt.report.hunt_page import hunt_report

        return hunt_report(self, pictures, command)
