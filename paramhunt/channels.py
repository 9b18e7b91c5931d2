"""`combine`, and the way from the channels as a user writes them, in a file or a dict, to those of a hunt."""

from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from paramhunt.analysis.channel import Channel
from paramhunt.analysis.settings import OPTIONS
from paramhunt.analysis.shares import ExposureShare, GivenShare
from paramhunt.channel_detector import channel_detector
from paramhunt.config import plain
from paramhunt.errors import InputError, check_names, within
from paramhunt.io.counted import copied
from paramhunt.io.paths import file_list, user_path
from paramhunt.options import READING, read_sample
from paramhunt.physics.detector import array_digest
from paramhunt.physics.event_input import is_path
from paramhunt.random_streams import derive
from paramhunt.report.presentation import PresentedResult, written_options

_OF_BACKGROUND = [name for name in OPTIONS if name.startswith("background_")]
_OF_ONE_ONLY = ("events", "share", "mu_b", "background_events")  # which no two channels have in common
_OF_ONE_OR_ALL = ("mu_b_error", "detector", "search", "model", "protons", "systematics", *_OF_BACKGROUND, *READING)
_OF_A_CHANNEL = (*_OF_ONE_ONLY, *_OF_ONE_OR_ALL)
FILES = ("events", "background_events", "background_table")
_MERGED = ("systematics", "columns", "units")  # a channel's entries are added to those of all
_WHERE_SHARED = "Give it on the command line, or as an option of combine."
_EXAMPLE = "{barrel: {events: barrel.csv, share: 0.6}, endcap: {events: endcap.csv, share: 0.4}}"


def _nested(entry: Mapping[str, Any]) -> dict[str, Any]:
    """Take the command line's spellings, such as `background.shape`, and groups of keys, as the options of Python."""
    found: dict[str, Any] = {}
    for key, value in entry.items():
        group, _, name = str(key).partition(".")
        if group == "background" and (name or isinstance(value, Mapping)):
            found |= {f"background_{part}": given for part, given in ({name: value} if name else value).items()}
        elif name or group in found:
            both = [found.get(group, {}), {name: value} if name else value]
            first, second = (part if isinstance(part, Mapping) else {"name": part} for part in both)
            found[group] = {**first, **second}
        else:
            found[group] = value
    return found


def read_channels(path: str | Path) -> dict[str, dict[str, Any]]:
    """Read the YAML file of `channels`. The files that it names lie beside it, unless their paths are absolute."""
    path = user_path(path)
    try:
        content = plain(OmegaConf.load(path))
    except (OSError, UnicodeError, yaml.YAMLError, OmegaConfBaseException) as error:
        cause = " ".join(str(getattr(error, "strerror", None) or error).split())
        raise InputError(f"Cannot read the channels in {path}: {cause}. docs/channels.md has an example.") from error
    if isinstance(content, dict) and list(content) == ["channels"]:
        content = content["channels"]
    channels = _entries(content)
    for entry in channels.values():
        for key in FILES:
            if isinstance(given := entry.get(key), list):
                entry[key] = [str(path.parent / user_path(str(file))) for file in given]
            elif given is not None:
                entry[key] = str(path.parent / user_path(str(given)))
    return channels


def _check_keys(entry: Mapping[str, Any]) -> None:
    if shared := [key for key in entry if key in OPTIONS and key not in _OF_A_CHANNEL]:
        raise InputError(f"{shared[0]} holds for all channels together. {_WHERE_SHARED}")
    if "background" in entry:
        raise InputError("background is a group of keys. Write it as in background: {shape: smooth}.")
    check_names("key", entry, dict.fromkeys(_OF_A_CHANNEL))


def _entries(channels: Any) -> dict[str, dict[str, Any]]:
    if not isinstance(channels, Mapping) or not channels:
        raise InputError(f"No channels are named. Give each with its keys, as in {_EXAMPLE}.")
    entries = {}
    for name, entry in channels.items():
        if not isinstance(entry, Mapping):
            remedy = _WHERE_SHARED if name in OPTIONS else f"Write them as in {_EXAMPLE}."
            raise InputError(f"'{name}' stands among the channels, but has no keys of a channel. {remedy}")
        entries[str(name)] = _nested(entry)
        with within(f"Channel '{name}'"):
            _check_keys(entries[str(name)])
    return entries


def input_files(channels: Mapping[str, Mapping[str, Any]], key: str) -> Iterator[tuple[str, Path]]:
    """Yield each file that a channel names under this key, with that channel's name."""
    for name, entry in channels.items():
        if is_path(entry.get(key)):
            with within(f"Channel '{name}'"):
                yield from [(name, path.resolve()) for path in file_list(entry[key])]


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
        raise InputError("With protons, its share follows from its acceptance. Leave out share, or protons.")
    share = ExposureShare(exposure) if exposure else GivenShare.of(1 if share is None else share)
    return Channel(name, plan, copied(events), share, events.ids and list(events.ids), events.level, list(events.notes))


def _check_apart(channels: Mapping[str, Mapping[str, Any]]) -> None:
    owners: dict[Path, str] = {}
    for name, path in input_files(channels, "events"):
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
    with_protons = [name for name, entry in channels.items() if entry.get("protons", common.get("protons")) is not None]
    for name, entry in channels.items():
        if with_protons and name not in with_protons:
            raise InputError(
                f"Channel '{with_protons[0]}' has protons, and '{name}' has none. Give them for all or none."
            )
        if not with_protons and entry.get("share") is None:
            raise InputError(
                f"Channel '{name}' has no share. Give each channel its part of the signal's events, as in share: 0.5, "
                "or its protons."
            )


def _check_together(entries: Mapping[str, Mapping[str, Any]], common: Mapping[str, Any]) -> None:
    """A single channel may take any key from the `common` ones, and needs no share."""
    first, *others = entries.values()
    if single := [key for key in _OF_ONE_ONLY if key in common and (others or key in first)]:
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
    entries = read_channels(given) if isinstance(given, str | Path) else _entries(given)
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
            a mass and a share. Only the shares' ratios matter. With `protons` instead, they follow from the
            acceptances. It may also have a `detector`, `mu_b`, `mu_b_error`, `model`, `systematics`, any
            `background_` option of `analyse`, and any option of `read_events`.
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
