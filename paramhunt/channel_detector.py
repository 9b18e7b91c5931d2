"""A channel's detector, from its name and changed keys and from the detector that all channels have by default."""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from paramhunt.config import build_detector, detector_arguments, load_config, load_simulator, options, plain
from paramhunt.errors import InputError, check_names, unknown
from paramhunt.physics.detector import Detector

_TAKE_ANY_KEY = ("detector.columns.", "detector.units.")


class CommandDetector(tuple[str, ...]):
    """A detector as the arguments of a command choose it. It may lack keys that each channel then gives."""


def _literal(value: Any) -> str:
    """Write a value in Hydra's grammar, which is JSON's apart from the bare keys of a mapping."""
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}:{_literal(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_literal, value))}]"
    return json.dumps(value, default=lambda array: array.tolist(), ensure_ascii=False)


def _overrides(changes: Mapping[str, Any], prefix: str = "detector") -> Iterator[str]:
    for key, value in changes.items():
        path = f"{prefix}.{key}"
        if isinstance(value, Mapping) and key not in ("parameter", "second"):  # whose usual values are no mappings
            yield from _overrides(value, path)
        else:
            yield f"{'++' * path.startswith(_TAKE_ANY_KEY)}{path}={_literal(value)}"


def _check_detector_keys(changes: Mapping[str, Any], known: Any, name: str) -> None:
    for key, value in changes.items():
        group, _, inner = str(key).partition(".")
        check_names(f"key of detector={name}", [group], known)
        if (inner or isinstance(value, Mapping)) and isinstance(known[group], dict) and known[group]:
            _check_detector_keys({inner: value} if inner else value, known[group], name)


def _arguments_of(usual: Any) -> Sequence[str]:
    """Return the arguments of a command that choose this detector. A simulator object has none."""
    if isinstance(usual, CommandDetector):
        return usual
    return [f"detector={usual}"] if isinstance(usual, str) else channel_detector(usual, "poor").arguments


def _composed(name: str | None, changes: Mapping[str, Any], usual: Sequence[str]) -> Detector:
    """Compose a detector's config. One with the usual detector's name, or none, starts from that one's changes."""
    folders = [Path(argument.partition("=")[2]) for argument in usual if argument.startswith("--config-dir=")]
    arguments = [argument for argument in usual if not argument.startswith("--")]
    if name is not None and arguments[:1] != [f"detector={name}"]:
        arguments = [f"detector={name}"]
    if not arguments:
        raise InputError("A simulator object has no keys to change. Give the channel a simulator of its own.")
    choice, overrides = arguments[0].partition("=")[2], [*arguments[1:], *_overrides(changes)]
    if choice not in options("detector", folders):
        raise unknown("detector", choice, options("detector", folders))
    if len(keys := [change.partition("=")[0] for change in _overrides(changes)]) > len(set(keys)):
        raise InputError(f"{max(keys, key=keys.count)} is given twice. Keep one.")
    if changes:
        known = OmegaConf.to_container(load_config("simulate", arguments, folders).detector)
        _check_detector_keys(changes, known, choice)
    config = load_config("simulate", [arguments[0], *overrides], folders).detector
    if missing := OmegaConf.missing_keys(config):
        raise InputError(f"detector.{missing.pop()} has no value. Give it among the channel's detector keys.")
    return build_detector(plain(config), folders, detector_arguments(choice, overrides, folders))


def channel_detector(given: Any, usual: Any) -> Detector:
    """Make a channel's detector from a name, a mapping of a `name` and changed keys, an object, or else the `usual`."""
    is_for_command = isinstance(usual, CommandDetector)
    if given is None:
        return _composed(None, {}, usual) if is_for_command else channel_detector(usual, "poor")
    if isinstance(given, Mapping):
        changes = {key: value for key, value in given.items() if key != "name"}
        return _composed(given.get("name"), changes, _arguments_of(usual))
    return _composed(given, {}, usual) if is_for_command and isinstance(given, str) else load_simulator(given)
