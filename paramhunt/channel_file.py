"""The channels as a user writes them, in a YAML file or a dict, and the checks of their keys."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from paramhunt.analysis.settings import OPTIONS
from paramhunt.config import plain
from paramhunt.errors import InputError, check_names, within
from paramhunt.io.atomic import note_input
from paramhunt.io.paths import user_path
from paramhunt.options import READING
from paramhunt.user_classes import Trust, name_of, targets_in

_OF_BACKGROUND = [name for name in OPTIONS if name.startswith("background_")]
OF_ONE_ONLY = ("events", "share", "mu_b", "background_events")  # which no two channels have in common
_OF_ONE_OR_ALL = (
    "mu_b_error",
    "detector",
    "search",
    "model",
    "preselection",
    "protons",
    "luminosity",
    "systematics",
    *_OF_BACKGROUND,
    *READING,
)
_OF_A_CHANNEL = (*OF_ONE_ONLY, *_OF_ONE_OR_ALL)
_FILES = ("events", "background_events", "background_table")
_TEXT_KEYS = re.compile(
    r"(background[._])?(events|table|weight)|model|preselection|tree|encoding|(detector\.)?(name|file|columns\..+)"
)
_WHERE_SHARED = "Give it on the command line, or as an option of combine."
_EXAMPLE = "{barrel: {events: barrel.csv, share: 0.6}, endcap: {events: endcap.csv, share: 0.4}}"


def _joined(first: Mapping[Any, Any], second: Mapping[Any, Any], prefix: str = "") -> dict[Any, Any]:
    if twice := [key for key in second if key in first]:
        raise InputError(f"{prefix}{twice[0]} is given twice. Keep one.")
    return {**first, **second}


def _nested(entry: Mapping[str, Any]) -> dict[str, Any]:
    """Take the command line's spellings, such as `background.shape`, and groups of keys, as the options of Python."""
    found: dict[str, Any] = {}
    for key, value in entry.items():
        group, _, name = str(key).partition(".")
        parts = {name: value} if name else value
        if group == "background" and isinstance(parts, Mapping):
            found = _joined(found, {f"background_{part}": given for part, given in parts.items()})
        elif group in found and (name or isinstance(found[group], Mapping)):
            first, second = (part if isinstance(part, Mapping) else {"name": part} for part in (found[group], parts))
            found[group] = _joined(first, second, f"{group}.")
        else:
            found = _joined(found, {group: parts})
    return found


def _check_keys(entry: Mapping[str, Any]) -> None:
    if shared := [key for key in entry if key in OPTIONS and key not in _OF_A_CHANNEL]:
        raise InputError(f"{shared[0]} holds for all channels together. {_WHERE_SHARED}")
    if "background" in entry:
        raise InputError("background is a group of keys. Write it as in background: {shape: smooth}.")
    check_names("key", entry, dict.fromkeys(_OF_A_CHANNEL))


def entries_of(channels: Any) -> dict[str, dict[str, Any]]:
    """Return each channel's keys by its name, as the options of Python."""
    if not isinstance(channels, Mapping) or not channels:
        raise InputError(f"No channels are named. Give each with its keys, as in {_EXAMPLE}.")
    entries: dict[str, dict[str, Any]] = {}
    for name, entry in channels.items():
        if not isinstance(entry, Mapping):
            remedy = _WHERE_SHARED if name in OPTIONS else f"Write them as in {_EXAMPLE}."
            raise InputError(f"'{name}' stands among the channels, but has no keys of a channel. {remedy}")
        with within(f"Channel '{name}'"):
            _check_keys(keys := _nested(entry))
        entries = _joined(entries, {str(name): keys}, "The channel ")
    return entries


def _keep_as_text(node: yaml.Node, apart_from: str) -> None:
    """YAML would read 2018, 1.10, 2016_17 or off as something other than a name."""
    for item in node.value if isinstance(node, yaml.SequenceNode) else [node]:
        if isinstance(item, yaml.ScalarNode) and not item.tag.endswith(apart_from):
            item.tag, item.style = "tag:yaml.org,2002:str", "'"


def _pairs(node: yaml.Node | None) -> Iterator[tuple[str, yaml.Node]]:
    """Yield the keys of a mapping, which become text, with their values."""
    lines: dict[str, int] = {}
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        _keep_as_text(key, apart_from=":merge")
        if (name := str(key.value)) in lines:
            raise InputError(f"{name} is given twice, in lines {lines[name]} and {key.start_mark.line + 1}. Keep one")
        lines[name] = key.start_mark.line + 1
        yield name, value


def _keep_names_as_text(entry: yaml.Node, prefix: str = "") -> None:
    for key, value in _pairs(entry):
        if _TEXT_KEYS.fullmatch(prefix + key):
            _keep_as_text(value, apart_from=":null")
        _keep_names_as_text(value, prefix if key == "<<" else f"{prefix}{key}.")


def _content(text: bytes) -> Any:
    root = yaml.compose(text, yaml.SafeLoader)
    channels = pairs["channels"] if list(pairs := dict(_pairs(root))) == ["channels"] else root
    if not isinstance(channels, yaml.MappingNode):
        return None
    for _, entry in _pairs(channels):
        _keep_names_as_text(entry)
    config = OmegaConf.create(yaml.serialize(root, allow_unicode=True))
    # A resolver could read the environment, here or when Hydra composes a detector from what was resolved.
    has_resolver = re.search(r"\$\{[^}]*\}*:", repr(OmegaConf.to_container(config)))
    if has_resolver or "${" in repr(content := plain(config)):
        raise InputError("it calls a resolver, as in ${oc.env:NAME}, which such a file may not. Write out the value")
    return content if channels is root else content["channels"]


def _from_folder(folder: Path, value: Any, key: str) -> Any:
    """Start the paths in a value from this folder. Text that need not be a path is one if it names something there."""
    if isinstance(value, dict) and key not in _FILES:
        return {inner: _from_folder(folder, item, inner) for inner, item in value.items()}
    if isinstance(value, list):
        return [_from_folder(folder, item, key) for item in value]
    if not isinstance(value, str):
        return value
    path = folder / user_path(value)
    may_be_path = key in ("model", "preselection", "file") or re.search(r"[./\\]", value)
    return (
        str(path)
        if key in _FILES or (may_be_path and path.exists()) or (key == "file" and not Path(value).exists())
        else value
    )


def read_channels(path: str | Path, trust: Trust = ()) -> dict[str, dict[str, Any]]:
    """Read the YAML file of `channels`. The files that it names lie beside it, unless their paths are absolute."""
    note_input(path := user_path(path))
    try:
        content = _content(path.read_bytes())
    except (OSError, RecursionError, InputError, yaml.YAMLError, OmegaConfBaseException) as error:
        cause = " ".join(str(getattr(error, "strerror", None) or error).split())
        raise InputError(f"Cannot read the channels in {path}: {cause}. docs/channels.md has an example.") from error
    if untrusted := [target for target in targets_in(content) if target not in map(name_of, trust)]:
        raise InputError(f"{path} would run the code of {untrusted[0]}. If you trust it, give trust=[{untrusted[0]}].")
    paths = (*_FILES, "model", "preselection", "detector")
    return {
        name: entry | {key: _from_folder(path.parent, entry[key], key) for key in paths if key in entry}
        for name, entry in entries_of(content).items()
    }
