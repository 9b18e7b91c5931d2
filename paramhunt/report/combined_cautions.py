"""A combination's warnings, in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from paramhunt.analysis.combined_result import Combination
from paramhunt.analysis.duplicates import duplicate_events
from paramhunt.analysis.histograms import is_binned
from paramhunt.io.counted import counts_of
from paramhunt.physics.detector import array_digest
from paramhunt.report.cautions import end_of_prior, input_warnings, known_particles, other_lines
from paramhunt.report.combined_summary import Results, agreement_in_words
from paramhunt.report.verdict import (
    counted,
    listed,
    misfit_notice,
)
from paramhunt.stats.calibration import HINT


def _copies(result: Combination) -> Iterator[str]:
    """Find events that stand in two channels, among those whose detectors measure the same features."""
    histograms: dict[str, str] = {}
    lists: dict[Any, list[str]] = {}
    for name, (plan, events, _) in result.members.items():
        if not is_binned(events):
            lists.setdefault(plan.detector.features, []).append(name)
            continue
        other = histograms.setdefault(array_digest(np.append(events, counts_of(events))), name)
        if len(events) and other != name:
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
            f"The channels' yields {agreement_in_words(result)}. The excess may be a fault or a background of one "
            "channel, or the shares may be wrong, and then so are the yield and the limit."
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


def combined_warnings(result: Combination, results: Results) -> list[str]:
    found, first = list(_copies(result)), result.space.parameters[0]
    for (name, own), plain, steps in zip(results.items(), result.plain.each, result.verdict_steps.each, strict=True):
        lines = steps.background.peaks[len(plain.background.peaks) :] if result.has_verdict else ()
        misfits = [misfit_notice(own)] if own.is_mostly_vetoed else []
        found += [f"Channel '{name}': {text}" for text in (*misfits, *input_warnings(own), *other_lines(first, lines))]
    if any(plan.detector.parameter != first for plan in result.plans):
        ends = f"{first.low:g} to {first.high:g} {first.unit}".rstrip()
        found.append(f"The channels' ranges differ. A signal is sought from {ends}, which all of them cover.")
    return [*found, *(_of_signal(result) if result.has_verdict and result.n_events else ())]
