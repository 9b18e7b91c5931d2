"""The verdict, and what it rests on."""

from collections.abc import Iterable, Mapping

import numpy as np

from paramhunt.analysis.combined.steps import CombinedSteps
from paramhunt.analysis.combined_result import Combination
from paramhunt.analysis.diagnostics.problems import Problem
from paramhunt.analysis.hunt import Steps
from paramhunt.analysis.result import Result
from paramhunt.stats.calibration import DISCOVERY, EVIDENCE, PValue, one_sided_z
from paramhunt.stats.intervals import Interval

AnyResult = Result | Combination


def counted(n: int) -> str:
    return "1 event" if n == 1 else f"{n} events"


def misfit_notice(result: Result) -> str:
    return (
        f"{len(result.vetoed or ())} of {result.n_events} events do not fit the detector '{result.detector}'. "
        "Check the detector's resolution and geometry, and the columns and their units."
    )


def range_notice(result: Result) -> str:
    parameter, values = result.experiment.parameter, result.input_events[:, 0]
    searched = f"{parameter.low:g} to {parameter.high:g} {parameter.unit}".rstrip()
    gaps = ", or in a gap" if result.experiment.config.get("gaps") else ""
    span = f" They run from {values.min():.4g} to {values.max():.4g}." if result.experiment.offers.values else ""
    return (
        f"Every value lies outside the searched range of {searched}{gaps}.{span} They may be in other units, such as "
        "MeV for GeV: name theirs with `units`, or correct detector.range."
    )


def listed(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def _whose(result: Result, along: int) -> str:
    """Say which parameter a range belongs to, if there are several."""
    return f" with {result.search[along]}" if result.space.is_joint else ""


def _misfit_in_words(result: Result, mass: float, low: float, high: float, pull: float) -> str:
    unit = f" {result.parameter['unit']}".rstrip()
    is_narrow = np.ptp(result.experiment.parameter.to_axis([low, high])) < 2 * result.experiment.smooth_scale
    if is_narrow and pull < 0 and not result.space.is_joint:
        return f"The background does not fit: there is a dip at {mass:.4g}{unit}."
    amount = "few" if pull < 0 else "many"
    where = f"{_whose(result, 0)} from {low:.4g} to {high:.4g}{unit}"
    return f"The background does not fit: there are too {amount} events{where}."


def _remedy_for_misfit(result: Result) -> str:
    if result.plan.control is not None and result.plan.frees_shape:
        return "The data lack a narrow structure that the control sample has. Take another sample, or leave it out."
    if result.space.is_joint and result.plan.control is not None:
        return "The data differ from the control sample, or hold a second signal. Take another sample, or leave it out."
    if result.space.is_joint and (result.plan.frees_shape or not result.plan.is_given):
        return "It has narrow structure, or there is a second signal. Give a control sample, or search one parameter."
    if result.plan.control is not None:
        return "The data differ from the control sample. If they may do so smoothly, give background.shape=smooth."
    if result.plan.is_given and not result.plan.frees_shape:
        return "Correct the shape that you gave, or let the hunt adjust it with background.shape=smooth."
    gaps = "leave out a faulty stretch with detector.gaps, " if "gaps" in result.experiment.config else ""
    return (
        f"Check the resolution, and that the events are unweighted. Or {gaps}allow narrower structure with "
        "background.scale, or give a control sample."
    )


def problem_notice(result: Result, problem: Problem) -> str:
    """Say what is wrong with the background, where, and what to do."""
    kind, mass, extent, along = problem
    name, unit = result.search[along], f" {result.space.parameters[along].unit}".rstrip()
    if kind == "edge":
        return (
            f"An edge in the background near {mass:.4g}{unit} explains the events better than a peak does. Search each "
            "side of it in a range of its own, or give a control sample that has the same edge. If it is a peak after "
            "all, the range cuts it or the resolution is wrong."
        )
    if kind == "misfit":
        return f"{_misfit_in_words(result, mass, *extent)} {_remedy_for_misfit(result)}"
    if kind == "rate":
        return (
            f"The count contradicts mu_b: about {extent[0]:.0f} events are background, after allowing for the best "
            f"signal, where {result.plan.rate.in_words} are expected. Correct mu_b, give its mu_b_error, or leave it "
            "out."
        )
    if kind == "rounding":
        return (
            f"The values near {mass:.4g}{unit} are rounded or binned in steps of {extent[0]:.3g}{unit}, too coarsely "
            "for the resolution. Give them unrounded, or raise the resolution to half a step."
        )
    return (
        f"The control sample does not cover the data{_whose(result, along)} from {extent[0]:.4g} to {extent[1]:.4g}"
        f"{unit}. Take one that is chosen by a variable other than the {name}, or leave out background.events."
    )


def notices(result: Result) -> list[str]:
    """What must be read before any number."""
    if result.is_out_of_range:
        return [f"No verdict. {range_notice(result)}"]
    problem = [f"No verdict. {problem_notice(result, result.problem)}"] if result.problem else []
    return [*problem, misfit_notice(result)] if result.is_mostly_vetoed else problem


def claim(significance: float) -> str:
    if significance >= EVIDENCE:
        return "An excess at discovery level." if significance >= DISCOVERY else "Evidence for an excess."
    return f"No significant excess (below {EVIDENCE:g} sigma)."


def verdict(result: Result) -> str:
    if result.is_out_of_range:
        return "No verdict: no event lies in the searched range."
    if result.problem:
        return "No verdict: the background does not fit."
    significance = result.verdict_steps.significance
    if significance < EVIDENCE and result.is_mostly_vetoed:
        return "No verdict: most events do not fit this detector."
    if significance < EVIDENCE and result.verdict_steps.test.null.lacks_control:
        return "No verdict: the control sample is too small."
    return claim(significance)


def point_in_words(result: AnyResult, point: Mapping[str, float], digits: int = 3) -> str:
    return listed(f"{own.name} = {own.shown(point[own.name], digits)}" for own in result.space.parameters)


def tested_sentence(
    result: AnyResult, p: PValue, intervals: Mapping[str, Interval] | None, events: str, background: str
) -> str:
    """Say what a test found. `intervals` are those of an excess, and the last two arguments are in words."""
    significance, first = one_sided_z(p.value), result.space.parameters[0]
    found, proviso = claim(significance).removesuffix(".") if significance >= EVIDENCE else "No significant excess", ""
    if result.named_mass is not None:
        found += f" at the named {first.name} of {first.shown(result.named_mass, 6)}"
        proviso = f" This p-value holds only if the {first.name} was chosen beforehand, without seeing these events."
    elif intervals and result.space.is_joint:
        found += f" at {point_in_words(result, {name: own['median'] for name, own in intervals.items()})}"
    elif intervals:
        found += f" at a {first.name} of {first.shown(intervals[first.name]['median'])}"
    size = f"{significance:.1f}σ (p = {p.value:.2g})"
    if p.is_bound:
        size = f"more than {significance:.1f}σ (p < {p.value:.2g})"
    return f"{found}: {size} in {events}, for {background}.{proviso}"


def headline(result: Result) -> str:
    if result.problem or result.is_out_of_range:
        return notices(result)[0]
    steps, intervals = result.verdict_steps, None
    if steps.significance >= EVIDENCE:
        intervals = steps.intervals if result.space.is_joint or steps.mass is None else {result.search[0]: steps.mass}
    elif result.is_mostly_vetoed:
        return f"No verdict: {misfit_notice(result)}"
    elif steps.test.null.lacks_control:
        return f"No verdict: the control sample is too small to show more than {steps.significance:.1f}σ."
    return tested_sentence(result, steps.test.p, intervals, counted(result.n_events), steps.background.words.name)


def for_terminals(text: str) -> str:
    """Return the text in letters that every terminal has."""
    return text.replace("σ", " sigma")


def first_line(result: Result) -> str:
    return for_terminals(headline(result))


def calibration_name(steps: Steps | CombinedSteps) -> str:
    return steps.calibration.in_words(steps.test.null)


def search_assumption(result: AnyResult) -> str:
    ends = listed(f"{own.low:g} to {own.high:g} {own.unit}".rstrip() for own in result.space.parameters)
    scope = f"The p-value is global: it allows for searching from {ends}."
    if result.named_mass is not None:
        scope = f"The p-value is local: the {result.search[0]} must have been chosen without seeing these events."
    return (
        f"{scope} It does not allow for trying several methods, selections or settings. Significances are one-sided, "
        f"and {EVIDENCE:g}σ counts as evidence."
    )


def assumptions(result: Result) -> list[str]:
    rate, names = result.plan.rate, listed(result.search)
    count = "The number of background events is not known, so the number seen is no evidence in itself."
    if rate.mu_b is not None:
        count = f"{rate.in_words} background events are expected."
    shapes = [result.verdict_steps.background.words.assumption]
    if result.verdict_steps is not result.own:
        shapes.append(
            f"The cross-check, with its selection and {names}, and the limits assume more: that the "
            f"background's shape is {result.own.background.words.shape}."
        )
    known = "The detector is taken as exactly known; `systematics` allows for its errors."
    if result.plan.systematics:
        known = f"The real detector may differ by: {result.plan.systematics_in_words}."
    return [
        *shapes,
        count,
        f"A signal has one {names}, and looks as the detector '{result.detector}' simulates it. {known}",
        search_assumption(result),
    ]
