"""`combine`, and the way from the channels as a user writes them, in a file or a dict, to those of a hunt."""

from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from paramhunt.analysis.channel import Channel
from paramhunt.analysis.shares import ExposureShare, GivenShare
from paramhunt.channel_detector import channel_detector
from paramhunt.channel_file import OF_ONE_ONLY, entries_of, read_channels
from paramhunt.errors import InputError, within
from paramhunt.io.counted import copied
from paramhunt.io.paths import file_list
from paramhunt.options import read_sample
from paramhunt.physics.detector import array_digest
from paramhunt.physics.event_input import is_path
from paramhunt.random_streams import derive
from paramhunt.report.presentation import PresentedResult, written_options
from paramhunt.user_classes import as_trust

_MERGED = ("systematics", "columns", "units")  # a channel's entries are added to those of all


def _event_files(channels: Mapping[str, Mapping[str, Any]]) -> Iterator[tuple[str, Path]]:
    """Yield each file of events with its channel's name."""
    for name, entry in channels.items():
        if is_path(entry.get("events")):
            with within(f"Channel '{name}'"):
                yield from [(name, path.resolve()) for path in file_list(entry["events"])]


def _channel(name: str, entry: Mapping[str, Any], common: Mapping[str, Any], seed: int) -> Channel:
    given = {**common, **entry}
    for key in _MERGED:
        if isinstance(common.get(key), Mapping) and isinstance(entry.get(key), Mapping):
            given[key] = {**common[key], **entry[key]}
    events, share, _ = (given.pop(key, None) for key in ("events", "share", "detector"))
    if events is None:
        raise InputError("It has no events. Name their file with the key events.")
    detector = channel_detector(entry.get("detector"), common.get("detector", "poor"))
    plan, events = read_sample(events, detector, given, seed)
    if (exposure := plan.limits.exposure) and share is not None:
        raise InputError(
            "With protons or luminosity, its share follows from its acceptance. Leave out share, or those."
        )
    share = ExposureShare(exposure) if exposure else GivenShare.of(1 if share is None else share)
    return Channel(name, plan, copied(events), share, events.ids and list(events.ids), events.level, list(events.notes))


def _check_apart(channels: Mapping[str, Mapping[str, Any]]) -> None:
    owners: dict[Path, str] = {}
    for name, path in _event_files(channels):
        if owners.setdefault(path, name) != name:
            raise InputError(
                f"The channels '{owners[path]}' and '{name}' both take {path}, whose events would count twice. "
                "Give each channel its own events."
            )


def _check_no_copies(channels: list[Channel]) -> None:
    """Refuse two lists with the same events. Two histograms may agree by design, so those only get a warning."""
    owners: dict[str, str] = {}
    for channel in (channel for channel in channels if len(channel.events) and not channel.is_counted):
        if (other := owners.setdefault(array_digest(channel.events), channel.name)) != channel.name:
            raise InputError(
                f"The channels '{other}' and '{channel.name}' have the same events, which would count twice. "
                "Give each channel its own events."
            )


def _check_shares(channels: Mapping[str, Mapping[str, Any]], common: Mapping[str, Any]) -> None:
    has_exposures = False
    for key in ("protons", "luminosity"):
        has_it = {entry.get(key, common.get(key)) is not None: name for name, entry in channels.items()}
        if len(has_it) > 1:
            raise InputError(
                f"Channel '{has_it[True]}' has {key}, and '{has_it[False]}' has none. Give it for all or none."
            )
        has_exposures |= True in has_it
    for name, entry in channels.items():
        if not has_exposures and entry.get("share") is None:
            raise InputError(
                f"Channel '{name}' has no share. Give each channel its part of the signal's events, as in share: 0.5, "
                "or its protons or luminosity."
            )


def _check_together(entries: Mapping[str, Mapping[str, Any]], common: Mapping[str, Any]) -> None:
    """A single channel may take any key from the `common` ones, and needs no share."""
    first, *others = entries.values()
    if single := [key for key in OF_ONE_ONLY if key in common and (others or key in first)]:
        raise InputError(
            f"{single[0].replace('_events', '.events')} describes one channel. Give it among that channel's keys."
        )
    if not others:
        return
    if (method := common.get("method", "likelihood")) != "likelihood":
        raise InputError(
            f"method={method} counts events in one sample, and cannot combine channels. Use method=likelihood."
        )
    _check_shares(entries, common)
    _check_apart(entries)


def channels_of(given: Mapping[str, Mapping[str, Any]] | str | Path, common: Mapping[str, Any]) -> list[Channel]:
    """Read each channel's events and plan its hunt. `common` are the options of all, which a channel's own replace."""
    entries = (
        read_channels(given, as_trust(common.get("trust"))) if isinstance(given, str | Path) else entries_of(given)
    )
    common, channels = {key: value for key, value in common.items() if value is not None}, []
    _check_together(entries, common)
    has_several = len(entries) > 1
    for name, entry in entries.items():
        with within(f"Channel '{name}'") if has_several else nullcontext():
            seed = common.get("seed", 0)  # each sample is smeared with numbers of its own
            channels.append(_channel(name, entry, common, derive(seed, "channel", name) if has_several else seed))
    _check_no_copies(channels)
    return channels


def combine(channels: Mapping[str, Mapping[str, Any]] | str | Path, **options: Any) -> PresentedResult:
    """Hunt for one signal in several channels, such as periods, categories or final states.

    Args:
        channels: Each channel's options by its name, or the path of a YAML file that holds them. A channel has
            `events`, as `analyse` takes them, and a `share`: its part of the signal's events, as a number or as rows of
            a mass and a share. Only the shares' ratios matter. With `protons` or `luminosity` instead, they follow
            from the acceptances. It may also have a `detector`, `mu_b`, `mu_b_error`, `model`, `preselection`,
            `systematics`, any `background_` option of `analyse`, and any option of `read_events`.
        **options: Those of `analyse`, such as `mass`, `level` and `seed`. One that a channel may have is the default
            for all channels.

    Returns:
        The result of all channels together, with one verdict, one mass and one limit. A single channel gives what
        `analyse` gives.

    Examples:
        ```python
        barrel = ph.load_simulator("peak", ["range=[100,160]", "resolution=0.01"])
        endcap = ph.load_simulator("peak", ["range=[100,160]", "resolution=0.025"])
        result = ph.combine(
            {
                "barrel": {"events": barrel.sample(3000, seed=1), "detector": barrel, "share": 0.6},
                "endcap": {"events": endcap.sample(5000, seed=2), "detector": endcap, "share": 0.4},
            }
        )
        print(result.verdict.text)
        ```
    """
    result = PresentedResult.of(channels_of(channels, options))
    result.call = f"ph.combine({', '.join(['channels', *written_options(options)])})"
    return result
