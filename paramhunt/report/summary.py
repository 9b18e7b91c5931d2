"""A result in words. Each function of the list in `findings` gives the sections that apply."""

from collections.abc import Iterator, Sequence
from statistics import stdev
from typing import NamedTuple

from paramhunt.analysis.channel import Channel
from paramhunt.analysis.fields import CrossSectionCurve, GoodnessOfFit, UpperLimit
from paramhunt.analysis.hunt import Hunt
from paramhunt.analysis.result import Result
from paramhunt.report.cautions import agreement_in_words, all_warnings
from paramhunt.report.input_cautions import event_names, some
from paramhunt.report.verdict import (
    background_words,
    best_place,
    calibration_name,
    counted,
    first_line,
    listed,
    luminosity_in_words,
    method_in_words,
    notices,
    point_in_words,
    sigmas,
    verdict,
)
from paramhunt.stats.calibration import EVIDENCE, MANY
from paramhunt.stats.intervals import Interval

_LISTED = 20
Rows = list[tuple[str, str]]  # of a name and its value


class Section(NamedTuple):
    heading: str
    rows: Rows


def interval_in_words(value: Interval, unit: str = "") -> str:
    low, high = value["interval_68"]
    digits = next((d for d in range(3, 15) if high - low > 10 ** (2 - d) * abs(high)), 15)
    inner, outer = (
        " to ".join(f"{end:.{digits}g}" for end in ends) for ends in (value["interval_68"], value["interval_95"])
    )
    return f"{value['median']:.{digits}g} {unit}".strip() + f"  (68%: {inner}, 95%: {outer})"


def scope_in_words(result: Result) -> str:
    if not result.named_point:
        return "global"
    searched = result.search[len(result.signal.named) :]
    return f"at the named value, for any {listed(searched)}" if searched else "at the named value only"


def _test(result: Result, hunt: Hunt) -> Rows:
    (statistic, p, null), rate, given = hunt.test, hunt.likelihood.rate, "given the number of events seen"
    if len(hunt.fits) > 1:
        given = "for each channel's background"
    elif rate.mu_b is not None:
        given = f"for {rate.in_words} expected background events"
    error = f" +- {p.error:.1g}" if null.toys and p.error else f" by {calibration_name(hunt)}"
    chance, significance = f"{p.value:.2g}{error}", f"{hunt.significance:.2f}"
    if p.is_bound:
        reach = "control sample's reach" if null.lacks_control else "toys' reach" if null.toys else "formula's reach"
        chance, significance = f"< {p.value:.2g} (a bound: beyond the {reach})", f"> {significance}"
    rows = [
        ("background", background_words(hunt).shape),
        ("statistic", f"{statistic:.4g}, {hunt.calibration.statistic_name}"),
        ("p-value", f"{chance}, {scope_in_words(result)}, {given}"),
        ("significance", f"{significance} sigma, one-sided"),
    ]
    if result.vetoed and hunt.fits[0].background.veto:
        rows.append(("vetoed", event_names(result.only, result.vetoed)))
    is_given = any(channel.plan.is_given for channel in result.inputs)
    if hunt is result.requested_hunt and is_given and result.n_events and result.tilted:
        least = min(result.tilted, key=lambda test: test["significance"])
        slopes = f"{least['significance']:.1f} sigma with the spectral index changed by {least['tilt']:+g}"
        rows.append(("other slopes", "> " * least["p_value_is_bound"] + slopes))
    return rows


def preselection_rows(result: Result) -> Rows:
    if (found := result.preselection) is None:
        return []
    if not any(channel.plan.cut for channel in result.inputs):
        return [("preselection", "keeps all events, since no cut would help")]
    least, most = min(found["efficiency_at_mass"]), max(found["efficiency_at_mass"])
    kept = f"{least:.0%} to {most:.0%} of a signal, by its {result.search[0]}"
    return [("preselection", f"keeps {kept}; the yield and the limit allow for that")]


def ensemble_rows(result: Result) -> Rows:
    if not (members := result.ensemble):
        return []
    each, masses = [member["significance"] for member in members], [member["mass"] or 0.0 for member in members]
    text = (
        f"its {len(members)} members give {min(each):.1f} to {max(each):.1f} sigma, with a spread of {stdev(each):.2f}"
    )
    if result.has_excess and not result.named_point:
        text += f", and a {result.search[0]} of {min(masses):.4g} to {result.space.parameters[0].shown(max(masses), 4)}"
    return [("ensemble", text)]


def _goodness(fit: GoodnessOfFit | None) -> Rows:
    if fit is None:
        return []
    deviance = f"deviance {fit['statistic']:.1f} for {fit['degrees_of_freedom']:.0f} degrees of freedom"
    return [("goodness of fit", f"{deviance}, which has a chance of {fit['p_value']:.2g}")]


def parameter_rows(result: Result, hunt: Hunt) -> Rows:
    """List the intervals of the first parameter, and of those that were inferred together with it."""
    intervals = (hunt.intervals or {}) | (hunt.inference.intervals if hunt.inference else {})
    units = {prior.name: prior.unit for channel in result.inputs for prior in channel.plan.detector.parameters}
    return [(name, interval_in_words(interval, units[name])) for name, interval in intervals.items()]


def _mass(result: Result, hunt: Hunt) -> Rows:
    """Give the place of an excess that is not the requested hunt's. A wrong shape can draw that hunt's mass away."""
    if hunt is not result.requested_hunt and result.named_point:
        return [("signal yield", interval_in_words(hunt.selection.details["signal_yield"], "events"))]
    if hunt is result.requested_hunt or hunt.significance < EVIDENCE:
        return []
    return parameter_rows(result, hunt)[: len(result.search)]


def _local(result: Result) -> Rows:
    """Give the highest local significance. At a named point the test itself is local."""
    if len(result.signal.points) == 1 or not (local := result.local)["best_significance"]:
        return []
    point = local.get("best_point", {result.search[0]: local["best_mass"]})
    place = point_in_words(result, point, 3 if result.space.is_joint else 4)
    whose = "" if result.hunt.method.has_likelihood else ", by the likelihood"
    return [("local", f"{local['best_significance']:.2f} sigma at {place}{whose}")]


def _selection(result: Result, channel: Channel) -> Rows:
    if channel.is_counted:
        return []
    selected, probabilities = result.selected_in(channel), result.signal_probability_in(channel)
    dropped = sorted({*result.requested_hunt.fits[result.inputs.index(channel)].numbers.tolist()} - {*selected})
    rows = [("selected", event_names(channel, selected)), ("dropped", event_names(channel, dropped))]
    if not selected and len(dropped) > MANY:
        rows = [("selected", "none, since no single event is more likely signal than background")]
    if probabilities and len(probabilities) <= _LISTED:
        rows.append(("P(signal)", ", ".join(f"{p:.2f}" for p in probabilities)))
    return rows


def _signal(result: Result) -> Iterator[Section]:
    if not (hunt := result.requested_hunt).n:
        return
    intervals = parameter_rows(result, hunt)
    rows = [*([] if result.has_several else _selection(result, result.only)), *intervals[:1]]
    if hunt.source_errors and (errors := result.mass_error):
        parts = f"{errors['statistical']:.2g} statistical and {errors['systematic']:.2g} systematic"
        rows.append(("its errors", f"{parts}, in {result.parameter['unit']}".removesuffix(", in ")))
    rows += intervals[1:]
    rows += [("signal yield", interval_in_words(result.signal_yield, "events"))] if result.signal_yield else []
    rows += [("channels' yields", agreement_in_words(result))] if len(hunt.fits) > 1 else []
    if check := result.simulation_check:
        outcome = "agrees" if check["agrees"] else "differs"
        rows.append(("simulation", f"{outcome} (p = {check['p_value']:.2g}), worst in {check['feature']}"))
    heading = "The signal" if result.has_excess else "If there is a signal all the same"
    heading += background_words(hunt).proviso + (":" if hunt is result.hunt else ", as a cross-check:")
    yield Section(heading, rows)


def _verdict(result: Result) -> Iterator[Section]:
    """Without a fit, no test is shown."""
    if result.problem:
        shape = background_words(result.quoted.first).shape
        yield Section(verdict(result), [("background", shape), *_goodness(result.goodness_of_fit)])
        return
    hunt = result.hunt
    rows = [*_test(result, hunt), *_local(result), *_goodness(result.goodness_of_fit), *_mass(result, hunt)]
    rows += [*preselection_rows(result), *ensemble_rows(result)]
    yield Section(verdict(result), rows)
    yield from _signal(result) if result.requested_hunt is hunt else ()


def excess_sections(result: Result) -> Iterator[Section]:
    if len(result.excesses) > 1:
        sizes = [
            "> " * excess["p_value_is_bound"] + "{significance:.1f} sigma, {signal_yield:.0f} events".format_map(excess)
            for excess in result.excesses
        ]
        places = [result.space.parameter.shown(excess["mass"], 5) for excess in result.excesses]
        yield Section("All excesses, each with the others in the background:", list(zip(places, sizes, strict=True)))


def _cross_checks(result: Result) -> Iterator[Section]:
    """Give the tests that the verdict does not rest on."""
    if result.problem:
        return
    requested, robust = result.requested_hunt, result.robust_hunt
    if requested is not result.hunt:
        yield Section("Cross-check, only if the background has the assumed shape:", _test(result, requested))
        yield from _signal(result)
    if robust is not result.hunt:
        heading = f"Cross-check, {background_words(requested).otherwise}:"
        if not requested.method.has_likelihood:
            heading = f"Cross-check by another method, {method_in_words(robust)}:"
        yield Section(heading, [*_test(result, robust), *_mass(result, robust)])


def _on_its_own(result: Result, channel: Channel) -> str:
    alone = result.results[channel.name]
    if not alone.has_fit:
        return "none on its own, as its background does not fit"
    text = f"{sigmas(alone.hunt, 2)} sigma on its own"
    if result.named_point:
        return text
    where = f", at {alone.experiment.parameter.shown(alone.excesses[0]['mass'], 4)}" if alone.excesses else ""
    local = result.channels[channel.name]["local_significance"]
    return f"{text}{where}; a local {local:.2f} sigma at {best_place(result)}"


def _channel_yield(result: Result, channel: Channel) -> str:
    found, model = result.channels[channel.name], result.quoted.first.fits[result.inputs.index(channel)].model
    if any(peak.covers(result.best.points[0, 0]) for peak in model.background.peaks):
        return f"not measured, since a known peak lies at {best_place(result)}"
    expected = f"its {found['share']:.0%} of all that are seen would be {found['expected_yield']:.1f}"
    events = "events behind its cut" if channel.plan.cut else "events"
    return f"{found['signal_yield']:.1f} {events} at {best_place(result)}, where {expected}"


def _channel(result: Result, channel: Channel) -> Rows:
    plan = channel.plan
    rows = [("background", plan.quoted_setup.background.limits_assume)]
    rows += _goodness(result.results[channel.name].goodness_of_fit)
    if exposure := plan.limits.exposure:
        rows.append(("luminosity" if exposure.is_luminosity else "protons", f"{exposure.protons:g}"))
    rows += [("systematics", plan.systematics_in_words)] if plan.systematics else []
    rows += [("preselected", counted(channel.n_kept))] if plan.cut else []
    rows += [("vetoed", event_names(channel, channel.vetoed))] if channel.vetoed else []
    if result.has_fit:
        rows += [("significance", _on_its_own(result, channel)), ("signal yield", _channel_yield(result, channel))]
        rows += _selection(result, channel) if channel.n_events else []
    return rows


def _channels(result: Result) -> Iterator[Section]:
    taken = {channel.name: channel for channel in result.inputs}
    for channel in result.all_inputs if result.has_several else ():
        heading = f"Channel '{channel.name}': {counted(channel.n_events)}; detector {channel.plan.detector.name}"
        if channel.name in taken:
            yield Section(heading, _channel(result, taken[channel.name]))
        else:
            yield Section(
                f"{heading}; left out for its negligible share", [("alone", first_line(result.results[channel.name]))]
            )


def _span(result: Result, curve: UpperLimit | CrossSectionCurve, unit: str, style: str) -> str:
    limits, named = [value for value in curve["observed"] if value], result.named_point
    if not limits:
        return "none"
    searched = result.search[len(result.signal.named) :]
    span = f"{min(limits):{style}} to {max(limits):{style}} {unit}" if searched else f"{limits[0]:{style}} {unit}"
    span += f" at {point_in_words(result, named, 6)}" if named else ""
    if searched:
        return f"{span}, depending on the {listed(searched)}"
    return f"{span}, where {expected:{style}} is expected" if (expected := curve["expected"]["+0"][0]) else span


def _level(result: Result) -> str:
    return f"{100 * result.limits.options.level:g}% {'CL' if result.problem else 'CLs'}"


def limit_in_words(result: Result) -> tuple[str, str] | None:
    """Return the level and the size of the limit on the yield, if there is one."""
    if not (limit := result.upper_limit) or not any(limit["observed"]):
        return None
    return _level(result), _span(result, limit, "events", ".1f")


def cross_section_sections(result: Result) -> Iterator[Section]:
    if limit := result.cross_section_limit:
        rows = [("cross-section", f"below {_span(result, limit, 'fb', '.3g')} ({_level(result)})")]
        rows += [
            (f"{limit['second']} {curve['value']:g}", _span(result, curve, "fb", ".3g")) for curve in limit["by_second"]
        ]
        yield Section(f"For a luminosity of {luminosity_in_words(result)}:", rows)


def _limit(result: Result) -> Iterator[Section]:
    if limit := limit_in_words(result):
        rows = [("background", result.limit_background)]
        if result.has_fit and any(fit.background.peaks for fit in result.of_limits.hunt_of(None).fits):
            rows.append(("near a peak", "wide, since a signal within three resolutions may be a part of the peak"))
        yield Section(f"Upper limit on the yield ({limit[0]}): {limit[1]}.", rows)


def coupling_sections(result: Result) -> Iterator[Section]:
    exclusion, preferred, unit = result.exclusion, result.preferred, result.parameter["unit"]
    if exclusion is None:
        return
    branching = exclusion["branching_limit"]
    lowest = min((value for row in branching["observed"] for value in row if value), default=None)
    best = f"{branching['quantity']} < {lowest:.2g}" if lowest else "none: there is no acceptance"
    lines = [("background", exclusion["background"]), ("best limit", best)]
    if exclusion["coupling"]:
        name, per = exclusion["coupling"]["name"], exclusion["coupling"]["unit"]
        edges = zip(exclusion["mass"], exclusion["coupling_low"], exclusion["coupling_high"], strict=True)
        excluded = [(low, high, mass) for mass, low, high in edges if low and high]
        text = "nothing"
        if excluded:
            low, high, mass = min(excluded)
            text = (
                f"up to {excluded[-1][2]:.3g} {unit}; at {mass:.3g} {unit}, {name} from {low:.2g} to {high:.2g} {per}"
            )
        lines.append(("excluded", text))
        if any(exclusion["beyond_prior"]):
            second = result.experiment.parameters[1].name
            beyond = f"the band reaches {second} outside the prior, where signals were simulated too"
            lines.append(("beyond the prior", beyond))
        if preferred:
            best = f"{name} {preferred['coupling']:.2g} {per} at {preferred['mass']:.3g} {unit}"
            lines.append(("best fit", f"{best}, which gives {preferred['events']:.1f} events"))
            agree = "agree" if preferred["agrees"] else "do not agree"
            lines.append(("yield, lifetime", f"{agree} in this model (p = {preferred['agreement_p_value']:.2g})"))
    yield Section(f"For {exclusion['protons']:g} protons, at {100 * exclusion['level']:g}% CL:", lines)


def _systematics(result: Result) -> Iterator[Section]:
    units, rows = {parameter.name: parameter.unit for parameter in result.space.parameters}, []
    for cost in result.systematics:
        errors = "".join(
            f"{name} error {size:.2g} {units[name]}".rstrip() + ", " for name, size in cost["errors"].items()
        )
        rows.append((f"{cost['source']} {cost['size']:g}", f"{errors}expected limit {cost['limit_rise']:+.1%}"))
    yield from [Section("What each systematic error costs:", rows)] if rows else ()


def findings(result: Result) -> list[Section]:
    parts = (
        _verdict,
        excess_sections,
        _cross_checks,
        _channels,
        _limit,
        cross_section_sections,
        coupling_sections,
        _systematics,
    )
    return [] if result.is_out_of_range else [section for part in parts for section in part(result)]


def overview(result: Result) -> str:
    count = counted(result.n_events) + (f" in {len(result.all_inputs)} channels" if result.has_several else "")
    if result.input_level == "smeared":
        count += ", truth-level and smeared here"
    values, text = result.experiment.offers.values, f"{count}; method {result.method}; detector {result.detector}"
    if values and not result.has_several and (gaps := [f"{low:g} to {high:g}" for low, high in values.gaps]):
        return f"{text}; gaps without data from {some(gaps)} {result.parameter['unit']}".rstrip()
    return text


def printable(line: str) -> str:
    """Ids come from a file, and must not steer a terminal or turn the text around."""
    return line if line.isprintable() else "".join(c if c.isprintable() else " " for c in line)


def as_lines(
    first_lines: Sequence[str] = (), rows: Sequence[tuple[str, str]] = (), warnings: Sequence[str] = ()
) -> list[str]:
    lines = [*first_lines, *(f"  {name:<18} {value}" for name, value in rows)]
    return [printable(line) for line in (*lines, *(f"warning: {warning}" for warning in warnings))]


def as_text(first_lines: Sequence[str], sections: Sequence[Section], warnings: Sequence[str]) -> str:
    paragraphs = [as_lines([line]) for line in first_lines] + [as_lines([heading], rows) for heading, rows in sections]
    return "\n\n".join("\n".join(lines) for lines in (*paragraphs, as_lines(warnings=warnings)) if lines)


def summarise(result: Result) -> str:
    models, first = [(f"model {kind}", source) for kind, source in (result.models or {}).items()], first_line(result)
    first_lines = [first, *(notice for notice in notices(result) if notice not in first)]
    return as_text(first_lines, [Section(overview(result), models), *findings(result)], all_warnings(result))
