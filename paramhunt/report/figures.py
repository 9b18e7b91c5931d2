"""Which figures a result has, and what they show. Each function of the list at the end gives those that apply."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from paramhunt.analysis.histograms import has_spectrum
from paramhunt.analysis.inference.posterior import Posterior
from paramhunt.analysis.result import Result
from paramhunt.plots.couplings import branching_figure, exclusion_figure, preferred_figure
from paramhunt.plots.hunt import hunt_figure
from paramhunt.plots.inference import cross_section_figure, joint_figure, limit_figure, local_figure
from paramhunt.plots.maps import corner_figure, limit_map, local_map
from paramhunt.plots.samples import comparison_figure
from paramhunt.plots.spectrum import spectrum_figure
from paramhunt.plots.style import literally
from paramhunt.plots.words import capital, words
from paramhunt.report.verdict import (
    background_words,
    counted,
    listed,
    luminosity_in_words,
    misfit_notice,
    point_in_words,
    sigmas,
    verdict,
)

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
    hunt, p = result.hunt, result.hunt.test.p
    title = f"{capital(words(result.method))}, {counted(result.n_events)}: {verdict(result)} "
    title += f"p {'<' if p.is_bound else '='} {p.value:.2g}, {sigmas(hunt)}σ one-sided, "
    title += f"for {background_words(hunt).name}"
    if result.named_point:
        title += f", at {literally(point_in_words(result, result.named_point, 6))} only"
    if not result.has_fit:
        title = f"{capital(words(result.method))}, {counted(result.n_events)}. {verdict(result)}"
    lines = [misfit_notice(result) if result.is_mostly_vetoed else "", title, note]
    return hunt_figure(result, "\n".join(filter(None, lines)), truth, spectrum and not result.space.is_joint)


def _of_couplings(result: Result) -> dict[str, Drawing]:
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


def _of_limits(result: Result) -> dict[str, Drawing]:
    """The limit at a named point has too few numbers for a figure."""
    limit, space, title = result.upper_limit, result.space, "Upper limit on the number of signal events"
    if limit is None or result.named_point:
        return {}
    if space.is_joint:
        caption = f"The observed and the expected limit assume this background: {result.limit_background}."
        return {"limit": Drawing(title, caption, lambda: limit_map(limit, space))}
    caption = "The bands are what background alone would give. An excess lifts the observed limit above them."
    caption += " Within three resolutions of a peak, that limit allows for a signal being a part of it."
    draw = partial(limit_figure, limit, space.parameter, result.limit_background)
    return {"limit": Drawing(title, caption, draw, for_a_paper=result.exclusion is not None)}


def _of_cross_section(result: Result) -> dict[str, Drawing]:
    if (limit := result.cross_section_limit) is None or result.named_point:
        return {}
    caption = "It is the limit on the yield over the luminosity and the efficiency, interpolated between the samples."
    draw = partial(
        cross_section_figure, limit, result.space.parameter, luminosity_in_words(result), result.limit_background
    )
    return {"cross_section": Drawing("Upper limit on the cross-section", caption, draw, for_a_paper=True)}


def _of_simulation(result: Result) -> dict[str, Drawing]:
    if (check := result.simulation_check) is None or check["agrees"]:
        return {}
    caption = "The features that agree worst. The band spans the simulated signals that the fit allows."
    draw = partial(comparison_figure, result.fitted.strongest.comparisons, result.has_several)
    return {"simulation_check": Drawing("The signal's events and the simulation", caption, draw)}


def _corner_figure(result: Result, posterior: Posterior) -> Figure:
    hunt, events = result.requested_hunt, []
    kept = hunt.selection.kept
    turns = np.where(kept, kept.cumsum(), 2 * (~kept).cumsum())  # two selected events for each other one
    is_drawn = np.isin(np.arange(len(kept)), np.argsort(turns, kind="stable")[:_CORNER_EVENTS])
    for fit, drawn, selected in zip(hunt.fits, hunt.in_channels(is_drawn), hunt.in_channels(kept), strict=True):
        each = fit.model.posterior.log_posterior_in(fit.events[drawn], result.space)
        events += [(Posterior(result.space, log), is_kept) for log, is_kept in zip(each, selected[drawn], strict=True)]
    return corner_figure(posterior, events, len(kept))


def _of_corner(result: Result) -> dict[str, Drawing]:
    if not isinstance(posterior := result.joint_posterior, Posterior):
        return {}
    caption = (
        f"Each event allows a region of {listed(result.search)}, and those of a signal cross at one point. "
        "The signal's regions assume that there is one."
    )
    return {"corner": Drawing("Where the events cross", caption, lambda: _corner_figure(result, posterior))}


def _of_procedure(result: Result) -> dict[str, Drawing]:
    """It follows the events of one sample. Several channels each have it in their own result."""
    if result.has_several:
        return {}
    name, spectrum = result.search[0], "" if result.space.is_joint else "the events over the fitted background, "
    of_events = "" if result.is_counted else f"each event's {name}, which events belong together, "
    caption = f"how often background looks this much like a signal, and the {name} of that signal unless it was named."
    return {"procedure": Drawing("The hunt", capital(spectrum + of_events + caption), lambda: procedure_figure(result))}


def _of_spectrum(result: Result) -> dict[str, Drawing]:
    """The few events of one sample have theirs in the procedure's figure."""
    if result.space.is_joint or not (result.has_several or has_spectrum(result.input_events[result.only.kept - 1])):
        return {}
    caption = "The events, the background that was fitted to them, and the difference in standard deviations."
    caption += " A signal has the size that each channel alone gives it." * result.has_several
    return {"spectrum": Drawing("The spectrum", caption, lambda: spectrum_figure(result))}


def _local_figure(result: Result) -> Figure:
    hunt, local = result.hunt, result.local
    place = "" if result.space.is_joint else f" at {literally(result.space.parameter.shown(local['best_mass'], 4))}"
    title = f"Local {local['best_significance']:.1f}σ{place}"
    title += f"; global {sigmas(hunt)}σ" if hunt.method.has_likelihood else ", by the likelihood as a cross-check"
    title = title if result.has_fit else _NO_EVIDENCE
    if result.space.is_joint:
        return local_map(local, result.space, title)
    each = {channel.name: result.fitted.local_significances[1 + number] for number, channel in result.numbered_inputs}
    return local_figure(local, result.space.parameter, title, each if len(each) > 1 else {})


def _of_local(result: Result) -> dict[str, Drawing]:
    if result.named_point:
        return {}
    caption = f"Of a signal at each {listed(result.search)}, for {background_words(result.hunt).name}."
    caption += " It does not allow for the search."
    if result.fitted.candidates:
        caption += " A peak belongs to the background of every mass that is more than three resolutions from it."
    return {"local": Drawing("Local significance", caption, lambda: _local_figure(result))}


def _of_second_parameter(result: Result) -> dict[str, Drawing]:
    if (inference := result.requested_hunt.inference) is None or inference.second is None:
        return {}
    draw = partial(joint_figure, inference.second[1], (result.space.parameter, inference.second[0]))
    return {
        "joint": Drawing("The signal's two parameters together", "These regions assume that there is a signal.", draw)
    }


def result_figures(result: Result) -> dict[str, Drawing]:
    """Return the result's figures by the names of their files."""
    parts = (
        _of_corner,
        _of_procedure,
        _of_spectrum,
        _of_simulation,
        _of_local,
        _of_second_parameter,
        _of_limits,
        _of_cross_section,
        _of_couplings,
    )
    return {name: drawing for part in parts for name, drawing in part(result).items()}
