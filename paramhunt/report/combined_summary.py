"""A combination of channels in words."""

from collections.abc import Mapping

from paramhunt.analysis.combined_result import Combination
from paramhunt.analysis.fields import ChannelFindings
from paramhunt.analysis.result import Result
from paramhunt.report.cautions import some
from paramhunt.report.summary import (
    Section,
    coupling_sections,
    excess_sections,
    goodness_rows,
    interval_in_words,
    limit_sections,
    local_rows,
    test_rows,
)
from paramhunt.report.verdict import (
    claim,
    counted,
    listed,
    misfit_notice,
    point_in_words,
    problem_notice,
    range_notice,
    search_assumption,
    tested_sentence,
)

Results = Mapping[str, Result]  # each channel's own hunt, by its name


def overview(result: Combination) -> str:
    return f"{counted(result.n_events)} in {len(result.members)} channels; method {result.method}"


def _background_name(result: Combination) -> str:
    """Complete "3σ, for …"."""
    names = {steps.background.words.name for steps in result.plain.each}
    return f"{names.pop()} in each" if len(names) == 1 else "each channel's own background"


def notice(result: Combination, results: Results) -> str:
    """Say why there is no verdict."""
    if result.out_of_range:
        return f"Channel '{result.out_of_range[0]}': {range_notice(results[result.out_of_range[0]])}"
    if result.problem is None:
        return f"Channel '{result.mostly_vetoed[0]}': {misfit_notice(results[result.mostly_vetoed[0]])}"
    name, problem = result.problem
    return f"Channel '{name}': {problem_notice(results[name], problem)}"


def headline(result: Combination, results: Results) -> str:
    if not result.has_verdict:
        return f"No verdict. {notice(result, results)}"
    events = f"{counted(result.n_events)} of {len(result.members)} channels"
    intervals = result.joint if result.has_excess else None
    text = tested_sentence(result, result.verdict_steps.test.p, intervals, events, _background_name(result))
    if not result.yield_agreement["agrees"]:
        return f"{text} The channels' yields do not agree at {_place(result)}."
    if not result.has_excess and result.named_mass is None:
        for name, steps in zip(result.members, result.plain.each, strict=True):
            if lines := [line for line in steps.check.lines.found if not steps.check.lines.is_on_declared_peak(line)]:
                return f"{text} Channel '{name}' alone has a peak at {result.space.parameter.shown(lines[0][0], 4)}."
    return text


def _place(result: Combination) -> str:
    """Say where the channels are compared."""
    if result.space.is_joint:
        return point_in_words(result, result.space.named(result.best.points[0]))
    return result.space.parameter.shown(float(result.best.masses[0]), 4)


def agreement_in_words(result: Combination) -> str:
    agreement = result.yield_agreement
    verb = "agree" if agreement["agrees"] else "do not agree"
    return f"{verb} with the shares at {_place(result)} (p = {agreement['p_value']:.2g})"


def _signal(result: Combination) -> Section:
    parameters, joint = result.space.parameters, result.joint or {}
    rows = [(own.name, interval_in_words(joint[own.name], own.unit)) for own in parameters if own.name in joint]
    rows.append(("signal yield", interval_in_words(result.signal_yield, "events")))
    heading = "The signal:" if result.has_excess else "If there is a signal all the same:"
    return Section(heading, [*rows, ("channels' yields", agreement_in_words(result))])


def _on_its_own(result: Combination, found: ChannelFindings, own: Result) -> str:
    if own.problem:
        return "none on its own, as its background does not fit"
    text = f"{'> ' * found['verdict']['p_value_is_bound']}{found['significance']:.2f} sigma on its own"
    if result.named_mass is not None:
        return text
    where = f", at {own.experiment.parameter.shown(own.excesses[0]['mass'], 4)}" if own.excesses else ""
    return f"{text}{where}; a local {found['local_significance']:.2f} sigma at {_place(result)}"


def _channel_yield(result: Combination, found: ChannelFindings, own: Result) -> str:
    if any(peak.covers(result.best.points[0, 0]) for peak in own.smooth_steps.channel.background.peaks):
        return f"not measured, since a known peak lies at {_place(result)}"
    expected = f"its {found['share']:.0%} of all that are seen would be {found['expected_yield']:.1f}"
    return f"{found['signal_yield']:.1f} events at {_place(result)}, where {expected}"


def _channel(result: Combination, name: str, found: ChannelFindings, own: Result) -> Section:
    rows = [("background", own.verdict_steps.background.limits_assume), *goodness_rows(own)]
    rows += [("protons", f"{exposure.protons:g}")] if (exposure := own.plan.limits.exposure) else []
    rows += [("systematics", own.systematics_in_words)] if own.plan.systematics else []
    if result.has_verdict:
        rows += [
            ("significance", _on_its_own(result, found, own)),
            ("signal yield", _channel_yield(result, found, own)),
        ]
        rows += [("selected", some(list(map(own.name, found["selected"]))))] if found["selected"] else []
    return Section(f"Channel '{name}': {counted(own.n_events)}; detector {own.detector}", rows)


def findings(result: Combination, channels: Mapping[str, ChannelFindings], results: Results) -> list[Section]:
    """List the verdict and its signal, each channel, and the limits. Without a verdict no test is shown."""
    sections = []
    if result.has_verdict:
        steps, given = result.verdict_steps, "for each channel's background"
        rows = [*test_rows(steps, result.named_mass, given), *local_rows(result)]
        sections += [Section(claim(result.significance), rows), *([_signal(result)] if result.n_events else [])]
        sections += excess_sections(result)
        if result.robust_steps is not steps:
            rows = test_rows(result.robust_steps, result.named_mass, "for any smooth background in each channel")
            sections.append(Section("Cross-check, if the backgrounds are only smooth:", rows))
    sections += [_channel(result, name, found, results[name]) for name, found in channels.items()]
    return [*sections, *limit_sections(result), *coupling_sections(result)]


def assumptions(result: Combination) -> list[str]:
    each = dict.fromkeys(steps.background.words.assumption for steps in result.plain.each)
    return [
        "The channels have no event in common, and their backgrounds are independent.",
        *each,
        f"A signal has one {listed(result.search)} in all channels, and each sees exactly its share of it. "
        f"The real detectors may differ by: {result.systematics_in_words}.",
        search_assumption(result),
    ]
