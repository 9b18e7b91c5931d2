"""A result as `analyse` gives it: one that can also show itself. `analysis` knows nothing of words."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from paramhunt import __version__, config
from paramhunt.analysis.fields import BackgroundProblem
from paramhunt.analysis.result import Result
from paramhunt.errors import unknown
from paramhunt.io.atomic import write_bytes
from paramhunt.io.paths import user_path
from paramhunt.physics.detector import Detector
from paramhunt.report.cautions import all_warnings
from paramhunt.report.quoted import Verdict
from paramhunt.report.summary import summarise
from paramhunt.report.verdict import problem_notice

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
FIELDS = (
    "n_events", "method", "detector", "test_statistic", "p_value", "p_value_error", "p_value_is_bound",
    "significance", "selected", "event_ids", "mass", "parameter", "joint", "signal_probability", "signal_yield",
    "upper_limit", "tilted", "unusual", "duplicates", "input_level", "warnings", "settings", "models",
    "robust", "out_of_range", "vetoed", "exclusion", "preferred", "local", "background_problem",
    "mass_error", "systematics", "excesses", "goodness_of_fit", "search",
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


def python_call(detector: Detector, options: Mapping[str, Any]) -> str:
    """Of `analyse`, for the report. A detector that is more than a config's name goes by the argument's name too."""
    is_named = detector.arguments == [f"detector={detector.name}"] and detector.name in config.options("detector")
    given = [f"{name}={_as_written(name, value)}" for name, value in options.items() if value is not None]
    return f"ph.analyse(events, {repr(detector.name) if is_named else 'detector'}, {', '.join(given)})"


class PresentedResult(Result):
    """In a notebook it shows as the report of `hunt`. Matplotlib is imported only when something is drawn."""

    call = ""  # in Python, that gave it

    def __repr__(self) -> str:
        return f"Result(method={self.method!r}, n_events={self.n_events}, verdict={self.verdict.text!r})"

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
        return {"kind": self.problem.kind, "mass": self.problem.mass, "text": problem_notice(self)}

    def to_dict(self) -> dict[str, Any]:
        """The content of result.json."""
        fields = {"format": FORMAT, "version": __version__, "verdict": self.verdict.to_dict()}
        fields |= {name: getattr(self, name) for name in FIELDS}
        return {self.parameter["name"]: self.mass, **fields} if self.parameter["name"] not in fields else fields

    def summary(self) -> str:
        """The text that `hunt` prints."""
        return summarise(self)

    def plot(self, name: str = "procedure") -> "Figure":
        """One of the figures that `hunt` writes.

        Args:
            name: "procedure", "local", or, where the result has it, "spectrum", "joint", "corner", "limit",
                "exclusion", "preferred" or "branching_limit".
        """
        from paramhunt.report.figures import result_figures

        figures = result_figures(self)
        if name not in figures:
            raise unknown("figure of this result", name, figures)
        return figures[name].draw()

    def write_report(self, path: str | Path) -> None:
        """Write the report.html of `hunt` to `path`."""
        from paramhunt.report.pages import page

        write_bytes(user_path(path), page("hunt.html", self._report()).encode())

    def _repr_html_(self) -> str:
        from paramhunt.report.pages import fragment

        return fragment("hunt.html", self._report())

    def _report(self) -> dict[str, Any]:
        from paramhunt.plots.style import as_png
        from paramhunt.report.figures import result_figures
        from paramhunt.report.hunt_page import hunt_report
        from paramhunt.report.pages import Picture

        pictures = [Picture(d.title, d.caption, as_png(d.draw())) for d in result_figures(self).values()]
        return hunt_report(self, pictures, self.call)
