"""A combination of channels in words."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from paramhunt.analysis.combined_result import Combination
from paramhunt.analysis.duplicates import duplicate_events
from paramhunt.analysis.fields import ChannelFindings
from paramhunt.analysis.histograms import is_binned
from paramhunt.analysis.result import Result
from paramhunt.io.counted import counts_of, size_of
from paramhunt.physics.detector import array_digest
from paramhunt.report.cautions import end_of_prior, input_warnings, known_particles, other_lines, some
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
from paramhunt.stats.calibration import HINT

Results = Mapping[str, Result]  # each channel's own hunt, by its name


def overview(result: Combination) -> str:
    return f"{counted(result.n_events)} in {len(result.members)} channels; method {result.method}"


def background_name(result: Combination) -> str:
    """Complete "3σ, for …"."""
    names = {steps.background.words.name for steps in result.plain.each}
    return f"{names.pop()} in each" if len(names) == 1 else "each channel's own background"


def notice(result: Combination, results: Results) -> str:
    """Say why there is no verdict."""
    if result.out_of_range:
        return f"Channel '{result.out_of_range[0]}': {range_notice(results[result.out_of_range[0]])}"
    assert result.problem is not None
    name, problem = result.problem
    return f"Channel '{name}': {problem_notice(results[name], problem)}"


def headline(result: Combination, results: Results) -> str:
    if not result.has_verdict:
        return f"No verdict. {notice(result, results)}"
    pairs = zip(result.members.items(), result.plain.each, strict=True)
    mostly_vetoed = [name for (name, member), steps in pairs if size_of(steps.events) < member.n_events / 2]
    if mostly_vetoed and not result.has_excess:
        return f"No verdict. Channel '{mostly_vetoed[0]}': {misfit_notice(results[mostly_vetoed[0]])}"
    events = f"{counted(result.n_events)} of {len(result.members)} channels"
    intervals = result.joint if result.has_excess else None
    text = tested_sentence(result, result.verdict_steps.test.p, intervals, events, background_name(result))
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


def _agreement(result: Combination) -> str:
    agreement = result.yield_agreement
    verb = "agree" if agreement["agrees"] else "do not agree"
    return f"{verb} with the shares at {_place(result)} (p = {agreement['p_value']:.2g})"


def _signal(result: Combination) -> Section:
    parameters, joint = result.space.parameters, result.joint or {}
    rows = [(own.name, interval_in_words(joint[own.name], own.unit)) for own in parameters if own.name in joint]
    rows.append(("signal yield", interval_in_words(result.signal_yield, "events")))
    heading = "The signal:" if result.has_excess else "If there is a signal all the same:"
    return Section(heading, [*rows, ("channels' yields", _agreement(result))])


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
    rows, protons = (
        [("background", own.verdict_steps.background.limits_assume), *goodness_rows(own)],
        own.plan.limits.exposure,
    )
    rows += [("protons", f"{protons.protons:g}")] if protons else []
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


def _copies(result: Combination) -> Iterator[str]:
    """Find events that stand in two channels, among those whose detectors measure the same features."""
    histograms: dict[Any, str] = {}
    lists: dict[Any, list[str]] = {}
    for name, (plan, events, _) in result.members.items():
        if not is_binned(events):
            lists.setdefault(plan.detector.features, []).append(name)
        elif (
            len(events)
            and (other := histograms.setdefault(array_digest(np.append(events, counts_of(events))), name)) != name
        ):
            yield f"The channels '{other}' and '{name}' have the same histogram. If it is a copy, drop it."
    for names in lists.values():
        each = [result.members[name].events for name in names]
        owners = np.repeat(names, list(map(len, each)))
        groups = duplicate_events(result.members[names[0]].plan.detector, np.vstack(each)) if len(names) > 1 else []
        if shared := [set(owners[rows]) for rows in groups if len(set(owners[rows])) > 1]:
            both = listed(f"'{name}'" for name in sorted(set.union(*shared)))
            yield f"The channels {both} have {counted(len(shared))} in common. Copies fake a signal: keep each in one."


def _of_signal(result: Combination) -> Iterator[str]:
    steps, first = result.verdict_steps, result.space.parameters[0]
    if not result.yield_agreement["agrees"]:
        yield (
            f"The channels' yields {_agreement(result)}. The excess may be a fault or a background of one channel, or "
            "the shares may be wrong, and then so are the yield and the limit."
        )
        if empty := [f"'{name}'" for name, member in result.members.items() if not member.n_events]:
            yield f"There is no event in {listed(empty)}, which speaks against any signal. Check that this is true."
    if result.may_appear_apart:
        yield (
            "The declared systematics could shift a signal by more than its width in some channel, but all channels "
            "are fitted at one mass. If their scales differ by that much, the significance, the yield and the limit "
            "are too low. Calibrate the channels against each other first."
        )
    if result.rests_on_few_events:
        yield (
            "Channels with few events have most of the sensitivity, but the p-value comes from the formula for many. "
            "Check it with calibration=toys, or combine those channels alone."
        )
    if result.significance < HINT or (posterior := steps.inference.posterior) is None:
        return
    declared = tuple(dict.fromkeys(peak for plan in result.plans for peak in plan.peaks))
    local = np.array(result.local["significance"])
    yield from known_particles(result.experiment, result.space, local, declared)
    for along, parameter in enumerate(result.space.parameters):
        grid, log_posterior = posterior.marginal(along)
        if (is_end := parameter.is_end(grid[log_posterior.argmax()])).any():
            yield end_of_prior(parameter, parameter.low if is_end[0] else parameter.high)
    if result.space.is_joint:
        yield (
            f"Unlike one channel's, a combination's intervals in {first.name} and the other parameters are not "
            "corrected for the network's bias. With tens of signal events they may cover less than they say."
        )


def warnings(result: Combination, results: Results) -> list[str]:
    found, first = list(_copies(result)), result.space.parameters[0]
    for (name, own), plain, steps in zip(results.items(), result.plain.each, result.verdict_steps.each, strict=True):
        lines = steps.background.peaks[len(plain.background.peaks) :] if result.has_verdict else ()
        misfits = [misfit_notice(own)] if own.is_mostly_vetoed else []
        found += [f"Channel '{name}': {text}" for text in (*misfits, *input_warnings(own), *other_lines(first, lines))]
    if any(plan.detector.parameter != first for plan in result.plans):
        ends = f"{first.low:g} to {first.high:g} {first.unit}".rstrip()
        found.append(f"The channels' ranges differ. A signal is sought from {ends}, which all of them cover.")
    return [*found, *(_of_signal(result) if result.has_verdict and result.n_events else ())]
