"""No key of a job's config is ignored in silence. Hydra lets anyone add a key, and any value stand for a group."""

import difflib
import logging
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from paramhunt.config import CONF
from paramhunt.errors import InputError, unknown

# What takes these groups as its arguments checks their keys.
_OPEN = (
    "detector", "trainer", "study", "parameters", "columns", "units", "systematics", "model.network",
    "model.early_stopping", "detector.analysis.rates", "model.module", "model.optimiser", "data", "callbacks", "models",
    "logger",
)  # fmt: skip
_MAY_BE_NULL = ("model.early_stopping", "columns", "units", "callbacks")
_PRESETS = ("debug", "sweep")  # they serve several commands, and so hold keys that one of them does not read
_SWITCHES = {"yes": True, "on": True, "y": True, "1": True, "no": False, "off": False, "n": False, "0": False}
_ALIKE = 0.75  # difflib's ratio, which one wrong letter in four reaches
# What people know from other projects, and what paramhunt does instead.
_INSTEAD = {"ckpt_path": "An interrupted training resumes when you repeat its command."}

log = logging.getLogger(__name__)


def _merged(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    both = {key for key in first if isinstance(first[key], dict) and isinstance(second.get(key), dict)}
    groups = {key: value for key, value in first.items() if isinstance(value, dict)}
    return {**first, **second, **groups, **{key: _merged(first[key], second[key]) for key in both}}


def _content(*paths: Path) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for path in paths:
        tree = _merged(tree, yaml.load(path.read_text(encoding="utf-8"), getattr(yaml, "CSafeLoader", yaml.SafeLoader)))
    return {key: value for key, value in tree.items() if key not in ("defaults", "hydra")}


@cache
def groups_of(command: str) -> tuple[str, ...]:
    """The config groups that a command chooses from."""
    defaults = yaml.safe_load((CONF / f"{command}.yaml").read_text(encoding="utf-8"))["defaults"]
    return tuple(name for entry in defaults if isinstance(entry, dict) for name in entry)


@cache
def _known(command: str, is_our_simulator: bool) -> dict[str, Any]:
    """Every key that our configs of a command have, with one of its values."""
    shared = ["common", *(["analysis"] if command in ("hunt", "evaluate") else [])]
    tree = _content(*(CONF / f"{name}.yaml" for name in (*shared, command)))
    for group in set(groups_of(command)) - {*_PRESETS, "experiment", "cluster"}:
        tree[group] = {} if group in ("detector", "study") else _content(*sorted((CONF / group).rglob("*.yaml")))
    if is_our_simulator:  # which takes these two groups whole
        of_detectors = _content(*sorted((CONF / "detector").rglob("*.yaml")))
        tree["detector"] = {key: of_detectors[key] for key in ("prior", "analysis")}
    return tree


def _paths(tree: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in tree.items():
        yield f"{prefix}{key}"
        if isinstance(value, dict):
            yield from _paths(value, f"{prefix}{key}.")


def _switch(path: str, value: Any) -> bool:
    if isinstance(value, bool) or value is None:
        return bool(value)
    if str(value).lower() not in _SWITCHES:
        raise InputError(f"{path}={value} is not valid. Give true or false.")
    return _SWITCHES[str(value).lower()]


def _strangers(config: dict[str, Any], known: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """The keys that are not known. On the way, it checks each group and turns words such as "no" into switches."""
    for key, value in config.items():
        path, usual = f"{prefix}{key}", known.get(key)
        if key not in known:
            if prefix.removesuffix(".") not in _OPEN:
                yield path
        elif isinstance(usual, bool) or (path == "reuse" and value is not None):
            config[key] = _switch(path, value)
        elif isinstance(usual, dict) and isinstance(value, dict):
            yield from _strangers(value, usual, f"{path}.")
        elif isinstance(usual, dict) and not (value is None and path in _MAY_BE_NULL):
            keys = f" Its keys are: {', '.join(usual)}." if usual else ""
            raise InputError(f"{path}={value} is not valid: {path} is a group. Write {path}.KEY=VALUE.{keys}")


def check_keys(command: str, config: dict[str, Any], unresolved: str, overrides: Sequence[str]) -> None:
    """Refuse a key that must be a mistake, and warn of any other that nothing reads.

    `unresolved` is the config as text, where a user's key may stand in an interpolation.
    """
    target = config["detector"].get("_target_") if isinstance(config.get("detector"), dict) else None
    known = _known(command, str(target).startswith("paramhunt."))
    strangers = list(_strangers(config, known))
    if not strangers:
        return
    given = [override.partition("=")[0].lstrip("+") for override in overrides]
    ours = [path.replace("model_choice", "model") for path in _paths(known)]
    of_presets = set(_paths(_content(*(path for group in _PRESETS for path in (CONF / group).glob("*.yaml")))))
    for path in strangers:
        is_given = any(f"{key}.".startswith(f"{path}.") for key in given)
        if f"${{{path}" in unresolved or (path in of_presets and not is_given):
            continue
        group = path.rpartition(".")[0]
        if group:
            raise unknown("key", path, [known_path for known_path in ours if known_path.rpartition(".")[0] == group])
        if path in _INSTEAD:
            raise InputError(f"Nothing reads the key '{path}'. {_INSTEAD[path]}")
        # Short words such as "group" or "id" are also people's own labels.
        elsewhere = [known_path for known_path in ours if known_path.endswith(f".{path}") and "_" in path]
        if close := elsewhere or difflib.get_close_matches(path, ours, 1, _ALIKE):
            raise InputError(f"Nothing reads the key '{path}'. Did you mean {close[0]}?")
        log.warning("warning: nothing reads the key '%s'. It is only recorded with the job.", path)
