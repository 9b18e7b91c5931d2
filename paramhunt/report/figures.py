"""Which figures a result has, and what they show."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from paramhunt.analysis.combined_result import Combination
from paramhunt.analysis.histograms import has_spectrum
from paramhunt.analysis.inference.posterior import Posterior
from paramhunt.analysis.inference.second_parameter import Joint
from paramhunt.analysis.result import Result
from paramhunt.plots.channels import local_significances_figure, spectra_figure
from paramhunt.plots.couplings import branching_figure, exclusion_figure, preferred_figure
from paramhunt.plots.hunt import hunt_figure
from paramhunt.plots.inference import joint_figure, limit_figure, local_figure
from paramhunt.plots.maps import corner_figure, limit_map, local_map
from paramhunt.plots.spectrum import spectrum_figure
from paramhunt.plots.style import literally
from paramhunt.plots.words import capital, words
from paramhunt.report.verdict import AnyResult, counted, listed, misfit_notice, verdict

_NO_EVIDENCE = "No verdict: the background does not fit, so this is no evidence"
_CORNER_EVENTS = 20  # beyond which their regions would hide each other


class Drawing(NamedTuple):
    title: str
    caption: str
    draw: Callable[[], Figure]
    for_a_paper: bool = False

    @property
    def dpi(self) -> int:
        return 200 if self.for_a_paper else 100


def procedure_figure(result: Result, truth: float | None = None, note: str = "", spectrum: bool = True) -> Figure:
    """The `spectrum` with its fitted background needs the smooth test, which is no part of the paper's procedure."""
    steps, p = result.verdict_steps, result.verdict_steps.test.p
    title = f"{capital(words(result.method))}, {counted(result.n_events)}: {verdict(result)} "
    title += f"p {'<' if p.is_bound else '='} {p.value:.2g}, {steps.significance:.1f}σ one-sided, "
    title += f"for {steps.background.words.name}"
    if result.named_mass is not None:
        title += f", at {literally(result.space.parameter.shown(result.named_mass, 6))} only"
    if result.problem or result.is_out_of_range:
        title = f"{capital(words(result.method))}, {counted(result.n_events)}. {verdict(result)}"
    lines = [misfit_notice(result) if result.is_mostly_vetoed else "", title, note]
    return hunt_figure(result, "\n".join(filter(None, lines)), truth, spectrum and not result.space.is_joint)


def _local_figure(result: Result) -> Figure:
    steps = result.verdict_steps
    figure = local_figure(result.local, result.experiment.parameter, steps.significance, steps.test.p.is_bound)
    if result.problem:
        figure.axes[0].set_title(_NO_EVIDENCE)
    return figure


def _of_couplings(result: AnyResult) -> dict[str, Drawing]:
    exclusion, fit, detector = result.exclusion, result.coupling_fit, result.experiment
    if exclusion is None:
        return {}
    model, found = detector.offers.coupling_model, {}
    if model:
        found["exclusion"] = Drawing(
            "Excluded couplings",
            "The shaded band is excluded. Below it too few particles are made, and above it too few arrive.",
            lambda: exclusion_figure(exclusion, detector.parameter, model.coupling, model.description, fit),
            for_a_paper=True,
        )
    if model and fit:
        found["preferred"] = Drawing(
            "Preferred region",
            "Where the model fits the excess, if that is a signal.",
            lambda: preferred_figure(fit, detector.parameter, model.coupling, model.description),
            for_a_paper=True,
        )
    found["branching_limit"] = Drawing(
        "Limit on the branching ratio",
        "It needs no model of the coupling.",
        lambda: branching_figure(exclusion, detector.parameters),
        for_a_paper=True,
    )
    return found


def _of_limits(result: AnyResult) -> dict[str, Drawing]:
    """Return the figures of the limits. The limit at a named mass is one number, and has none."""
    limit, space, title, found = result.upper_limit, result.space, "Upper limit on the number of signal events", {}
    if limit and space.is_joint:
        caption = f"The observed and the expected limit assume this background: {result.limit_background}."
        found["limit"] = Drawing(title, caption, lambda: limit_map(limit, space))
    elif limit and result.named_mass is None:
        found["limit"] = Drawing(
            title,
            "The bands are what background alone would give. An excess lifts the observed limit above them.",
            lambda: limit_figure(limit, space.parameter, result.limit_background),
            for_a_paper=result.exclusion is not None,
        )
    return found | _of_couplings(result)


def _corner_figure(result: Result, posterior: Posterior) -> Figure:
    kept, model = result.own.selection.kept, result.own.channel.posterior
    turns = np.where(kept, kept.cumsum(), 2 * (~kept).cumsum())  # two selected events for each other one
    rows = np.argsort(turns, kind="stable")[:_CORNER_EVENTS]
    each = model.log_posterior_in(result.events[rows], result.space)
    events = [(Posterior(result.space, own), kept[row]) for own, row in zip(each, rows, strict=True)]
    return corner_figure(posterior, events, len(kept))


def _scan_title(result: AnyResult) -> str:
    steps, local = result.verdict_steps, result.local
    return f"Local {local['best_significance']:.1f}σ; global {'> ' * steps.test.p.is_bound}{steps.significance:.1f}σ"


def _joint_figures(result: Result) -> dict[str, Drawing]:
    """Return the figures of a hunt in several parameters."""
    posterior, names, found = result.joint_posterior, listed(result.search), {}
    if isinstance(posterior, Posterior):
        found["corner"] = Drawing(
            "Where the events cross",
            f"Each event allows a region of {names}, and those of a signal cross at one point. The signal's regions "
            "assume that there is one.",
            lambda: _corner_figure(result, posterior),
        )
    found["procedure"] = Drawing(
        "The hunt",
        f"Each event's {result.search[0]}, which events belong together, how often background looks this much like a "
        f"signal, and the {result.search[0]} of that signal.",
        lambda: procedure_figure(result),
    )
    found["local"] = Drawing(
        "Local significance",
        f"Of a signal at each point, for {result.verdict_steps.background.words.name}. "
        "It does not allow for the search.",
        lambda: local_map(result.local, result.space, _NO_EVIDENCE if result.problem else _scan_title(result)),
    )
    return found | _of_limits(result)


def result_figures(result: Result) -> dict[str, Drawing]:
    """Return the result's figures by the names of their files."""
    if result.space.is_joint:
        return _joint_figures(result)
    detector, joint = result.experiment, result.joint_posterior
    name = detector.parameter.name
    of_events = "" if result.is_counted else f"each event's {name}, which events belong together, "
    found = {
        "procedure": Drawing(
            "The hunt",
            f"The events over the fitted background, {of_events}how often "
            f"background looks this much like a signal, and the {name} of that signal unless it was named.",
            lambda: procedure_figure(result),
        )
    }
    if has_spectrum(result.input_events[result.in_range - 1]):
        found["spectrum"] = Drawing(
            "The spectrum",
            "The events, the background that was fitted to them, and the difference in standard deviations.",
            lambda: spectrum_figure(result),
        )
    if result.named_mass is None:
        found["local"] = Drawing(
            "Local significance",
            f"Of a signal at each {name}, for {result.verdict_steps.background.words.name}. "
            "It does not allow for the search.",
            lambda: _local_figure(result),
        )
    if isinstance(joint, Joint):
        found["joint"] = Drawing(
            "The signal's two parameters together",
            "These regions assume that there is a signal.",
            lambda: joint_figure(joint, detector.parameters),
        )
    return found | _of_limits(result)


def combination_figures(result: Combination, results: Mapping[str, Result]) -> dict[str, Drawing]:
    """Return the figures of several channels by the names of their files. `results` are the channels' own."""
    steps, space, found = result.verdict_steps, result.space, {}
    title = _scan_title(result) if result.has_verdict else _NO_EVIDENCE
    if not space.is_joint:
        found["spectrum"] = Drawing(
            "Each channel's spectrum",
            "The events, the background that was fitted to them, and the difference in standard deviations. A signal "
            "lies where the channels together put it, and has the size that this channel alone gives it.",
            lambda: spectra_figure(result, results),
        )
    elif result.n_events and (posterior := steps.inference.posterior):
        found["corner"] = Drawing(
            "The signal's parameters",
            "These regions assume that there is a signal.",
            lambda: corner_figure(posterior, [], 0),
        )
    if result.named_mass is None:
        found["local"] = Drawing(
            "Local significance",
            f"Of a signal at each {listed(result.search)}. It does not allow for the search.",
            lambda: (
                local_map(result.local, space, title) if space.is_joint else local_significances_figure(result, title)
            ),
        )
    return found | _of_limits(result)
