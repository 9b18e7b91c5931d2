"""The verdict, and what it rests on."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from paramhunt.analysis.backgrounds.background import Wording
from paramhunt.analysis.channel import Channel
from paramhunt.analysis.diagnostics.problems import Problem
from paramhunt.analysis.hunt import Hunt
from paramhunt.analysis.plan import Plan
from paramhunt.analysis.result import Result
from paramhunt.plots.words import words
from paramhunt.stats.calibration import DISCOVERY, EVIDENCE
from paramhunt.stats.toys import Rate

_WITHOUT_ITS_RATE = (
    "Correct the sample, or give mu_b with a larger mu_b_error. With background.shape=smooth and no mu_b, only the "
    "shape of the sample's rows that pass is used."
)


def counted(n: int) -> str:
    return "1 event" if n == 1 else f"{n} events"


def whose(result: Result, names: Sequence[str]) -> str:
    """Start a sentence about some of the channels, if there are several."""
    if not result.has_several:
        return ""
    return f"Channel '{names[0]}': " if len(names) == 1 else f"Channels {listed(map(repr, sorted(names)))} together: "


def background_words(hunt: Hunt) -> Wording:
    first, *others = each = [fit.background.words for fit in hunt.fits]
    if not others:
        return first
    return first._replace(
        name=f"{first.name} in each" if len({words.name for words in each}) == 1 else "each channel's own background",
        shape=hunt.by_channel([words.shape for words in each]),
        proviso=max(words.proviso for words in each),
        otherwise="if the backgrounds are only smooth",
    )


def networks_of(hunt: Hunt) -> list[str]:
    """Say where the networks of a hunt's test came from. The bump hunt and an exact likelihood need none."""
    models = [fit.method.models[0] for fit in hunt.fits if fit.method.name != "bump"]
    return sorted({model.source or f"your {model.kind} model" for model in models if model.kind != "exact"})


def method_in_words(hunt: Hunt) -> str:
    """Name the method of a hunt's test, with its networks."""
    name, networks = words(hunt.method.name), networks_of(hunt)
    of_networks = f" (network{'s' * (len(networks) > 1)}: {listed(networks)})" if networks else ""
    return f"{'the ' * name.endswith('hunt')}{name}{of_networks}"


def sigmas(hunt: Hunt, digits: int = 1) -> str:
    """Give a hunt's significance without its unit, and mark it if it is a lower bound."""
    if hunt.test.p.is_bound:
        return f"> {math.floor(hunt.significance * 10**digits) / 10**digits:.{digits}f}"
    return f"{hunt.significance:.{digits}f}"


def systematics_in_words(result: Result) -> str:
    return result.quoted.first.by_channel([channel.plan.systematics_in_words for channel in result.inputs])


def luminosity_in_words(result: Result) -> str:
    exposures = [channel.plan.limits.exposure for channel in result.inputs]
    return result.quoted.first.by_channel([f"{exposure.protons:g}/fb" for exposure in exposures if exposure])


def misfit_notice(result: Result) -> str:
    """Say how many events were vetoed, in the channel that lost most of its own."""
    channel = max(result.inputs, key=lambda channel: len(channel.vetoed) / max(channel.n_kept, 1))
    return (
        f"{whose(result, [channel.name])}{len(channel.vetoed)} of {channel.n_kept} events do not fit the detector "
        f"'{channel.plan.detector.name}'. Check the detector's resolution and geometry, and the columns and their "
        "units."
    )


def _range_notice(channel: Channel) -> str:
    detector, values = channel.plan.detector, channel.events[:, 0]
    searched = detector.parameter.range_in_words
    gaps = ", or in a gap" if detector.config.get("gaps") else ""
    span = f" They run from {values.min():.4g} to {values.max():.4g}." if detector.offers.values else ""
    return (
        f"Every value lies outside the searched range of {searched}{gaps}.{span} They may be in other units, such as "
        "MeV for GeV: name theirs with `units`, or correct detector.range."
    )


def listed(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def _of_parameter(result: Result, along: int) -> str:
    """Say which parameter a range belongs to, if there are several."""
    return f" with {result.search[along]}" if result.space.is_joint else ""


def _misfit_in_words(result: Result, plan: Plan, mass: float, low: float, high: float, pull: float) -> str:
    unit = f" {result.parameter['unit']}".rstrip()
    is_narrow = np.ptp(result.experiment.parameter.to_axis([low, high])) < 2 * plan.detector.smooth_scale
    if is_narrow and pull < 0 and not result.space.is_joint:
        return f"The background does not fit: there is a dip at {mass:.4g}{unit}."
    amount = "few" if pull < 0 else "many"
    where = f"{_of_parameter(result, 0)} from {low:.4g} to {high:.4g}{unit}"
    return f"The background does not fit: there are too {amount} events{where}."


def _remedy_for_misfit(result: Result, plan: Plan) -> str:
    if plan.control is not None and plan.frees_shape:
        return "The data lack a narrow structure that the control sample has. Take another sample, or leave it out."
    if result.space.is_joint and plan.control is not None:
        return "The data differ from the control sample, or hold a second signal. Take another sample, or leave it out."
    if result.space.is_joint and (plan.frees_shape or not plan.is_given):
        return "It has narrow structure, or there is a second signal. Give a control sample, or search one parameter."
    if plan.control is not None:
        return "The data differ from the control sample. If they may do so smoothly, give background.shape=smooth."
    if plan.is_given and not plan.frees_shape:
        return "Correct the shape that you gave, or let the hunt adjust it with background.shape=smooth."
    gaps = "leave out a faulty stretch with detector.gaps, " if "gaps" in plan.detector.config else ""
    return (
        f"Check the resolution, and that the events are unweighted. Or {gaps}allow narrower structure with "
        "background.scale, or give a control sample."
    )


def disagreement_in_words(share: float, expected: float, seen: float) -> str:
    where = f"Among the {100 * share:.2g}% of its rows that score highest" if share < 0.995 else "Before the cut"
    return (
        f"The data disagree with the background sample in the preselection's score or in their number. {where}, the "
        f"sample and the best signal give {expected:.1f} events, and {seen:.0f} are seen."
    )


def _problem_in_words(result: Result, problem: Problem) -> str:
    kind, mass, extent, along, names = problem
    plans = [channel.plan for channel in result.inputs if channel.name in names]
    name, unit = result.search[along], f" {result.space.parameters[along].unit}".rstrip()
    if kind == "edge":
        return (
            f"An edge in the background near {mass:.4g}{unit} explains the events better than a peak does. Search each "
            "side of it in a range of its own, or give a control sample that has the same edge. If it is a peak after "
            "all, the range cuts it or the resolution is wrong."
        )
    if kind == "end":
        return (
            f"The events pile up at the samples' end, {mass:.4g}{unit}, as any from beyond it would. Add a sample "
            f"further out, leave out the events whose {name} lies beyond, or give a control sample."
        )
    if kind == "misfit":
        return f"{_misfit_in_words(result, plans[0], mass, *extent)} {_remedy_for_misfit(result, plans[0])}"
    if kind == "count":
        return (
            f"There are {extent[0]:.0f} events where the background sample predicts "
            f"{Rate.total([plan.rate for plan in plans]).in_words}, but apart from their number they give only "
            f"{extent[1]:.1f} sigma. A signal and a sample that lacks such events look alike here. Give mu_b, and as "
            "mu_b_error how far the prediction may be off."
        )
    if kind == "score":
        return f"{disagreement_in_words(*extent)} {_WITHOUT_ITS_RATE}"
    if kind == "rate" and plans[0].rate_is_predicted:
        return (
            f"The count contradicts the background sample: about {extent[0]:.0f} events are background, after allowing "
            f"for the best signal, where it predicts {Rate.total([plan.rate for plan in plans]).in_words}. "
            f"{_WITHOUT_ITS_RATE if plans[0].cut else 'Correct its weights, raise mu_b_error, or leave out mu_b.'}"
        )
    if kind == "rate":
        return (
            f"The count contradicts mu_b: about {extent[0]:.0f} events are background, after allowing for the best "
            f"signal, where {Rate.total([plan.rate for plan in plans]).in_words} are expected. Correct mu_b, raise its "
            "mu_b_error, or leave it out."
        )
    if kind == "rounding":
        return (
            f"The values near {mass:.4g}{unit} are rounded or binned in steps of {extent[0]:.3g}{unit}, too coarsely "
            "for the resolution. Give them unrounded, or raise the resolution to half a step."
        )
    return (
        f"The control sample does not cover the data{_of_parameter(result, along)} from {extent[0]:.4g} to "
        f"{extent[1]:.4g}{unit}. Take one that is chosen by a variable other than the {name}, or leave out "
        "background.events."
    )


def problem_notice(result: Result, problem: Problem) -> str:
    """Say what is wrong with the background, where, and what to do."""
    return whose(result, problem.channels) + _problem_in_words(result, problem)


def notices(result: Result) -> list[str]:
    """Return what must be read before any number."""
    if beyond := next((channel for channel in result.inputs if channel.is_out_of_range), None):
        return [f"No verdict. {whose(result, [beyond.name])}{_range_notice(beyond)}"]
    problem = [f"No verdict. {problem_notice(result, result.problem)}"] if result.problem else []
    return [*problem, misfit_notice(result)] if result.is_mostly_vetoed else problem


def verdict(result: Result) -> str:
    """Return the verdict without its numbers."""
    if result.is_out_of_range:
        return "No verdict: no event lies in the searched range."
    if result.problem:
        return "No verdict: the background does not fit."
    if (significance := result.hunt.significance) >= EVIDENCE:
        return "An excess at discovery level." if significance >= DISCOVERY else "Evidence for an excess."
    if result.is_mostly_vetoed:
        return "No verdict: most events do not fit this detector."
    if result.hunt.test.null.lacks_control:
        return "No verdict: the control sample is too small."
    if result.ran_out_of_toys:
        return "No verdict: the toys ran out."
    return f"No significant excess (below {EVIDENCE:g} sigma)."


def point_in_words(result: Result, point: Mapping[str, float], digits: int = 3) -> str:
    """Give the values of a point's parameters, with their names if several are searched."""
    shown = {
        prior.name: prior.shown(point[prior.name], digits) for prior in result.space.parameters if prior.name in point
    }
    return listed(f"{name} = {value}" if result.space.is_joint else value for name, value in shown.items())


def best_place(result: Result) -> str:
    """Say where the channels are compared."""
    return point_in_words(result, result.space.named(result.best.points[0]), 3 if result.space.is_joint else 4)


def _tested_sentence(result: Result) -> str:
    hunt, first, proviso = result.hunt, result.space.parameters[0], ""
    found = verdict(result).removesuffix(".") if result.has_excess else "No significant excess"
    if named := result.named_point:
        what = "point" if result.space.is_joint else f"{first.name} of"
        found += f" at the named {what} {point_in_words(result, named, 6)}"
        chosen = "point" if len(named) > 1 else first.name
        proviso = f" This p-value holds only if the {chosen} was chosen beforehand, without seeing these events."
    elif result.has_excess and hunt.inference:
        medians = {name: interval["median"] for name, interval in hunt.inference.intervals.items()}
        found += f" at {'' if result.space.is_joint else f'a {first.name} of '}{point_in_words(result, medians)}"
    relation = "<" if hunt.test.p.is_bound else "="
    size = f"{sigmas(hunt).replace('>', 'more than')}σ (p {relation} {hunt.test.p.value:.2g})"
    events = counted(sum(channel.n_events for channel in result.inputs))
    events += f" of {len(result.inputs)} channels" if len(result.inputs) > 1 else ""
    if any(channel.plan.cut for channel in result.inputs):
        events = f"the {sum(channel.n_kept for channel in result.inputs)} preselected of {events}"
    return f"{found}: {size} in {events}, by {method_in_words(hunt)}, for {background_words(hunt).name}.{proviso}"


def _of_channels(result: Result) -> str:
    """Say if the channels contradict each other."""
    if len(result.inputs) > 1 and not result.yield_agreement["agrees"]:
        return f" The channels' yields do not agree at {best_place(result)}."
    if len(result.inputs) == 1 or result.has_excess or result.named_point:
        return ""
    for candidate in result.fitted.candidates:
        for fit in candidate.found_in:
            return f" Channel '{fit.names[0]}' alone has a peak at {result.space.parameter.shown(candidate.mass, 4)}."
    return ""


def headline(result: Result) -> str:
    if not result.has_fit:
        return notices(result)[0]
    if not result.has_excess and result.is_mostly_vetoed:
        return f"No verdict: {misfit_notice(result)}"
    if not result.has_excess and result.hunt.test.null.lacks_control:
        return f"No verdict: the control sample is too small to show more than {result.hunt.significance:.1f}σ."
    if result.ran_out_of_toys:
        hunt = result.hunt
        return (
            f"No verdict: the {hunt.test.null.toys} toys of {method_in_words(hunt)} ran out at "
            f"{hunt.significance:.1f}σ, and the significance may be higher. Raise toys.count."
        )
    return _tested_sentence(result) + _of_channels(result)


def first_line(result: Result) -> str:
    """Return the headline in letters that every terminal has."""
    return headline(result).replace("σ", " sigma")


def calibration_name(hunt: Hunt) -> str:
    return hunt.calibration.in_words(hunt.test.null)


def _search_assumption(result: Result) -> str:
    searched, named = result.space.parameters[len(result.signal.named) :], result.named_point
    ends = [parameter.range_in_words for parameter in searched]
    scope = f"The p-value is global: it allows for searching from {listed(ends)}." if ends else ""
    if named:
        scope = f"The p-value is local: the {listed(named)} must have been chosen without seeing these events."
        scope += f" It allows for searching the {listed(result.search[len(named) :])}." if ends else ""
    return (
        f"{scope} It does not allow for trying several methods, selections or settings. Significances are one-sided, "
        f"and {EVIDENCE:g}σ counts as evidence."
    )


def assumptions(result: Result) -> list[str]:
    hunt, names = result.hunt, listed(result.search)
    shapes = list(dict.fromkeys(fit.background.words.assumption for fit in hunt.fits))
    if hunt is not result.requested_hunt:
        shapes.append(
            f"The cross-check, with its selection and {names}, and the limits assume more: that the "
            f"background's shape is {background_words(result.requested_hunt).shape}."
        )
    if result.has_several:
        shapes.append("The channels have no event in common, and each sees exactly its share of a signal.")
    unknown = "The number of background events is not known, so the number seen is no evidence in itself."
    rates = [channel.plan.rate for channel in result.inputs]
    counts = [unknown if rate.mu_b is None else f"{rate.in_words} background events are expected." for rate in rates]
    if any(channel.plan.cut for channel in result.inputs):
        shapes.append("Yields and limits count a signal's events before the preselection, by its simulated efficiency.")
    known = "The detector is taken as exactly known; `systematics` allows for its errors."
    if any(channel.plan.systematics for channel in result.inputs):
        known = f"The real detector may differ by: {systematics_in_words(result)}."
    return [
        *shapes,
        hunt.by_channel(counts),
        f"A signal has one {names}, and looks as the detector '{result.detector}' simulates it. {known}",
        _search_assumption(result),
    ]
