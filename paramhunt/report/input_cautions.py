"""The warnings that concern a hunt's input, whatever is then tested."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from paramhunt.analysis.channel import Channel
from paramhunt.analysis.diagnostics.model_checks import model_warnings
from paramhunt.analysis.duplicates import duplicate_events
from paramhunt.analysis.histograms import is_binned
from paramhunt.analysis.result import Result
from paramhunt.io.counted import counts_of, joined, size_of
from paramhunt.physics.detector import array_digest
from paramhunt.report.verdict import counted, listed, whose

_LISTED = 20  # events in one warning
_MOST_GROUPS = 10  # of duplicates that get a warning each


def some(items: list[str]) -> str:
    if len(items) > _LISTED:
        return f"{', '.join(items[:_LISTED])} and {len(items) - _LISTED} more"
    return ", ".join(items) or "none"


def event_names(channel: Channel, numbers: list[int]) -> str:
    return some([channel.event_name(number) for number in numbers])


def _of_events(channel: Channel) -> Iterator[str]:
    duplicates, parameter = channel.duplicates, channel.plan.detector.parameter
    if count := size_of(channel.events) - channel.n_events:
        ends = parameter.range_in_words
        gaps = " or in a gap" if channel.plan.detector.config.get("gaps") else ""
        yield f"Dropped {count} of {count + channel.n_events} events, which lie outside the range {ends}{gaps}."
    if channel.level == "truth":
        yield "These are truth-level events, analysed without smearing. Use smear=true to smear them."
    for numbers in duplicates[:_MOST_GROUPS]:
        yield f"Events {event_names(channel, numbers)} are duplicates. Copies fake a signal: remove all but one."
    if len(duplicates) > _MOST_GROUPS:
        yield f"{len(duplicates) - _MOST_GROUPS} more groups of duplicates are in `duplicates`."
    if channel.unusual:
        names = event_names(channel, channel.unusual)
        yield (
            f"Unlike any event that the model was trained on: {names}. That alone drops none of them. "
            "Check them, the units, the detector and its production."
        )


def _of_control(channel: Channel) -> Iterator[str]:
    if (control := channel.plan.control) is None:
        if channel.plan.cut:
            yield (
                "A preselection sculpts the background, and this hunt takes what is left to be smooth. "
                "Give the background sample as background.events, whose unused rows then say what is left."
            )
        return
    yield from control.notes
    pooled, n = joined(channel.events[channel.kept - 1], control), len(channel.kept)
    groups = [] if is_binned(pooled) else duplicate_events(channel.plan.detector, pooled)
    if shared := sorted(row for rows in groups if rows[-1] >= n for row in rows if row < n):
        yield (
            f"These events are in the control sample too: {event_names(channel, channel.kept[shared].tolist())}. "
            "That hides a signal: take them out of it."
        )


def _of_copies(channels: list[Channel]) -> Iterator[str]:
    """Find events that stand in two channels, among those whose detectors measure the same features."""
    histograms: dict[str, str] = {}
    lists: dict[Any, list[Channel]] = {}
    for channel in channels:
        if not channel.is_counted:
            lists.setdefault(channel.plan.detector.features, []).append(channel)
            continue
        other = histograms.setdefault(array_digest(np.append(channel.events, counts_of(channel.events))), channel.name)
        if len(channel.events) and other != channel.name:
            yield f"The channels '{other}' and '{channel.name}' have the same histogram. If it is a copy, drop it."
    for alike in (alike for alike in lists.values() if len(alike) > 1):
        owners = np.repeat([channel.name for channel in alike], [len(channel.events) for channel in alike])
        groups = duplicate_events(alike[0].plan.detector, np.vstack([channel.events for channel in alike]))
        if shared := [set(owners[rows].tolist()) for rows in groups if len(set(owners[rows])) > 1]:
            both = listed(map(repr, sorted(set.union(*shared))))
            yield f"The channels {both} have {counted(len(shared))} in common. Copies fake a signal: keep each in one."


def reading_warnings(result: Result) -> Iterator[str]:
    """Yield the notes from reading the events, and the doubts about the models."""
    for _, channel in result.numbered_inputs:
        of_models = dict.fromkeys(warning for model in channel.plan.models for warning in model_warnings(model))
        yield from (whose(result, [channel.name]) + warning for warning in (*channel.notes, *of_models))


def input_warnings(result: Result) -> Iterator[str]:
    channels, first = [channel for _, channel in result.numbered_inputs], result.space.parameters[0]
    for channel in channels:
        yield from (whose(result, [channel.name]) + text for text in (*_of_events(channel), *_of_control(channel)))
    yield from _of_copies(channels)
    yield from (warning for channel in channels for warning in channel.plan.idle_options)
    if any(channel.plan.detector.parameter != first for channel in channels):
        yield f"The channels' ranges differ. A signal is sought from {first.range_in_words}, which all of them cover."
