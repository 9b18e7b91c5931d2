"""A result in words."""

from collections.abc import Sequence
from typing import NamedTuple

from paramhunt.analysis.combined.steps import CombinedSteps
from paramhunt.analysis.hunt import Steps
from paramhunt.analysis.result import Result
from paramhunt.report.cautions import all_warnings, some
from paramhunt.report.verdict import (
    AnyResult,
    calibration_name,
    counted,
    first_line,
    listed,
    notices,
    point_in_words,
    verdict,
)
from paramhunt.stats.calibration import EVIDENCE, MANY
from paramhunt.stats.intervals import Interval

_LISTED = 20


class Section(NamedTuple):
    heading: str
    rows: list[tuple[str, str]]  # of a name and its value


def interval_in_words(value: Interval, unit: str = "") -> str:
    low, high = value["interval_68"]
    digits = next((d for d in range(3, 15) if high - low > 10 ** (2 - d) * abs(high)), 15)
    inner, outer = (
        " to ".join(f"{end:.{digits}g}" for end in ends) for ends in (value["interval_68"], value["interval_95"])
    )
    return f"{value['median']:.{digits}g} {unit}".strip() + f"  (68%: {inner}, 95%: {outer})"


def test_rows(steps: Steps | CombinedSteps, named_mass: float | None, given: str) -> list[tuple[str, str]]:
    """List a test's numbers. `given` says what its p-value takes as known."""
    statistic, p, null = steps.test
    error = f" +- {p.error:.1g}" if null.toys else f" by {calibration_name(steps)}"
    chance, significance = f"{p.value:.2g}{error}", f"{steps.significance:.2f}"
    if p.is_bound:
        reach = "control sample's reach" if null.lacks_control else "toys' reach" if null.toys else "formula's reach"
        chance, significance = f"< {p.value:.2g} (a bound: beyond the {reach})", f"> {significance}"
    return [
        ("statistic", f"{statistic:.4g}, {steps.calibration.statistic_name}"),
        ("p-value", f"{chance}, {'global' if named_mass is None else 'at the named value only'}, {given}"),
        ("significance", f"{significance} sigma, one-sided"),
    ]


def _test(result: Result, steps: Steps) -> list[tuple[str, str]]:
    rate, given = steps.background.rate, "given the number of events seen"
    if rate.mu_b is not None:
        given = f"for {rate.in_words} expected background events"
    lines = [("background", steps.background.words.shape), *test_rows(steps, result.named_mass, given)]
    if steps is result.robust_steps and result.vetoed:
        lines.append(("vetoed", some(list(map(result.name, result.vetoed)))))
    if steps is result.own and result.plan.is_given and result.n_events and result.tilted:
        least = min(result.tilted, key=lambda test: test["significance"])
        lines.append(
            ("other slopes", f"{least['significance']:.1f} sigma with the spectral index changed by {least['tilt']:+g}")
        )
    return lines


def goodness_rows(result: Result) -> list[tuple[str, str]]:
    if (fit := result.goodness_of_fit) is None:
        return []
    deviance = f"deviance {fit['statistic']:.1f} for {fit['degrees_of_freedom']:.0f} degrees of freedom"
    return [("goodness of fit", f"{deviance}, which has a chance of {fit['p_value']:.2g}")]


def _parameters(result: Result, steps: Steps) -> list[tuple[str, str]]:
    """List the intervals of the first parameter, and of those that were inferred together with it."""
    intervals = (steps.intervals or {}) | ({result.parameter["name"]: steps.mass} if steps.mass else {})
    return [
        (own.name, interval_in_words(intervals[own.name], own.unit))
        for own in result.experiment.parameters
        if own.name in intervals
    ]


def _mass(result: Result, steps: Steps) -> list[tuple[str, str]]:
    """Of an excess that is not the own hunt's. A wrong shape can draw that hunt's mass away from it."""
    if steps is not result.own and result.named_mass is not None:
        return [("signal yield", interval_in_words(steps.selection.details["signal_yield"], "events"))]
    if steps is result.own or steps.significance < EVIDENCE or steps.mass is None:
        return []
    return _parameters(result, steps)[: len(result.search)]


def local_rows(result: AnyResult) -> list[tuple[str, str]]:
    """Give the highest local significance. At a named mass the test itself is local."""
    if result.named_mass is not None or not (local := result.local)["best_significance"]:
        return []
    first = result.space.parameters[0]
    place = point_in_words(result, local["best_point"]) if "best_point" in local else first.shown(local["best_mass"], 4)
    return [("local", f"{local['best_significance']:.2f} sigma at {place}")]


def _verdict(result: Result) -> Section:
    steps = result.verdict_steps
    rows = [*_test(result, steps), *local_rows(result), *goodness_rows(result), *_mass(result, steps)]
    return Section(verdict(result), rows)


def _cross_checks(result: Result) -> list[Section]:
    """The tests that the verdict does not rest on."""
    own, robust, sections = result.own, result.robust_steps, []
    if own is not result.verdict_steps:
        condition = (
            f"by method={result.method}" if result.plan.is_given else "only if the background has the assumed shape"
        )
        sections.append(Section(f"Cross-check, {condition}:", _test(result, own)))
        sections += _own_signal(result)
    if robust is not result.verdict_steps:
        heading = f"Cross-check, {own.background.words.otherwise}:"
        sections.append(Section(heading, [*_test(result, robust), *_mass(result, robust)]))
    return sections


def _signal(result: Result) -> list[tuple[str, str]]:
    lines = []
    if result.selected is not None:
        dropped = result.numbers[~result.own.selection.kept].tolist()
        lines.append(("selected", some(list(map(result.name, result.selected)))))
        if result.selected or len(dropped) <= MANY:
            lines.append(("dropped", some(list(map(result.name, dropped)))))
        else:
            lines[-1] = ("selected", "none, since no single event is more likely signal than background")
    if result.signal_probability and len(result.signal_probability) <= _LISTED:
        lines.append(("P(signal)", ", ".join(f"{p:.2f}" for p in result.signal_probability)))
    intervals = _parameters(result, result.own)
    lines += intervals[:1]
    if result.plan.systematics and (errors := result.mass_error):
        parts = f"{errors['statistical']:.2g} statistical and {errors['systematic']:.2g} systematic"
        lines.append(("its errors", f"{parts}, in {result.parameter['unit']}".removesuffix(", in ")))
    lines += intervals[1:]
    if result.signal_yield:
        lines.append(("signal yield", interval_in_words(result.signal_yield, "events")))
    return lines


def coupling_sections(result: AnyResult) -> list[Section]:
    exclusion, preferred, unit = result.exclusion, result.preferred, result.parameter["unit"]
    if exclusion is None:
        return []
    branching = exclusion["branching_limit"]
    lowest = min((value for row in branching["observed"] for value in row if value), default=None)
    lines = [("background", exclusion["background"])]
    lines.append(
        ("best limit", f"{branching['quantity']} < {lowest:.2g}" if lowest else "none: there is no acceptance")
    )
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
            lines.append(
                ("beyond the prior", f"the band reaches {second} outside the prior, where signals were simulated too")
            )
        if preferred:
            best = f"{name} {preferred['coupling']:.2g} {per} at {preferred['mass']:.3g} {unit}"
            lines.append(("best fit", f"{best}, which gives {preferred['events']:.1f} events"))
            agree = "agree" if preferred["agrees"] else "do not agree"
            lines.append(("yield, lifetime", f"{agree} in this model (p = {preferred['agreement_p_value']:.2g})"))
    return [Section(f"For {exclusion['protons']:g} protons, at {exclusion['level']:.0%} CL:", lines)]


def excess_sections(result: AnyResult) -> list[Section]:
    parameter, lines = result.experiment.parameter, []
    for excess in result.excesses:
        size = f"{excess['significance']:.1f} sigma, {excess['signal_yield']:.0f} events"
        lines.append((parameter.shown(excess["mass"], 5), size))
    return [Section("All excesses, each with the others in the background:", lines)] if len(lines) > 1 else []


def _systematics(result: Result) -> list[Section]:
    units, lines = {own.name: own.unit for own in result.space.parameters}, []
    for cost in result.systematics:
        errors = "".join(
            f"{name} error {own:.2g} {units[name]}".rstrip() + ", " for name, own in cost["errors"].items()
        )
        lines.append((f"{cost['source']} {cost['size']:g}", f"{errors}expected limit {cost['limit_rise']:+.1%}"))
    return [Section("What each systematic error costs:", lines)] if lines else []


def _own_signal(result: Result) -> list[Section]:
    heading = "The signal" if result.has_excess else "If there is a signal all the same"
    heading += result.own.background.words.proviso
    heading += ":" if result.own is result.verdict_steps else ", as a cross-check:"
    return [Section(heading, _signal(result))] if len(result.events) else []


def limit_sections(result: AnyResult) -> list[Section]:
    if not (limit := result.upper_limit) or not (limits := [value for value in limit["observed"] if value]):
        return []
    span = f"{min(limits):.1f} to {max(limits):.1f} events, depending on the {listed(result.search)}"
    if result.named_mass is not None:
        expected = limit["expected"]["+0"][0]
        span = f"{limits[0]:.1f} events at {result.space.parameter.shown(result.named_mass, 6)}"
        span += f", where {expected:.1f} is expected" if expected else ""
    heading = f"Upper limit on the yield ({limit['level']:.0%} {'CL' if result.problem else 'CLs'}): {span}."
    return [Section(heading, [("background", result.limit_background)])]


def findings(result: Result) -> list[Section]:
    """The verdict and its signal, the cross-checks, and the limits. Without a verdict no test is shown."""
    if result.is_out_of_range:
        return []
    if result.problem:
        shape = result.plan.verdict_hunt.background.words.shape
        sections = [Section(verdict(result), [("background", shape), *goodness_rows(result)])]
    else:
        sections = [_verdict(result), *(_own_signal(result) if result.own is result.verdict_steps else [])]
        sections += [*excess_sections(result), *_cross_checks(result)]
    return [*sections, *limit_sections(result), *coupling_sections(result), *_systematics(result)]


def overview(result: Result) -> str:
    count = counted(result.n_events)
    if result.input_level == "smeared":
        count += ", truth-level and smeared here"
    values, text = result.experiment.offers.values, f"{count}; method {result.method}; detector {result.detector}"
    if values and (gaps := [f"{low:g} to {high:g}" for low, high in values.gaps]):
        return f"{text}; gaps without data from {some(gaps)} {result.parameter['unit']}".rstrip()
    return text


def printable(line: str) -> str:
    """Ids come from a file, and must not steer a terminal or turn the text around."""
    return line if line.isprintable() else "".join(c if c.isprintable() else " " for c in line)


def as_text(first_lines: Sequence[str], sections: Sequence[Section], warnings: Sequence[str]) -> str:
    paragraphs = [[line] for line in first_lines]
    paragraphs += [[heading, *(f"  {name:<18} {value}" for name, value in rows)] for heading, rows in sections]
    if warnings:
        paragraphs.append([f"warning: {warning}" for warning in warnings])
    return "\n\n".join("\n".join(map(printable, lines)) for lines in paragraphs)


def summarise(result: Result) -> str:
    models, first = [(f"model {kind}", source) for kind, source in result.models.items()], first_line(result)
    first_lines = [first, *(notice for notice in notices(result) if notice not in first)]
    return as_text(first_lines, [Section(overview(result), models), *findings(result)], all_warnings(result))
