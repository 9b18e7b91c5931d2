"""What a sweep varies, be it Hydra's or that of a `wandb agent`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf

from paramhunt.config import plain

SWEEP_CONFIG = "multirun.yaml"  # Hydra's name for it, in the sweep's folder


def sweep_config() -> Any:
    """Of this job's Hydra sweep, before its values were shared out among the jobs."""
    return OmegaConf.load(Path(HydraConfig.get().sweep.dir) / SWEEP_CONFIG)


def swept_keys() -> list[str]:
    """Of this job's Hydra sweep."""
    presets = HydraConfig.get().sweeper.get("params") or {}
    given = [*sweep_config().hydra.overrides.task, *(f"{key}={value}" for key, value in presets.items())]
    overrides = OverridesParser.create().parse_overrides(given)
    return [override.key_or_group for override in overrides if override.is_sweep_override()]


def hydra_values() -> dict[str, Any]:
    """This job's values of those keys."""
    keys, overrides = swept_keys(), OverridesParser.create().parse_overrides(list(HydraConfig.get().overrides.task))
    return {override.key_or_group: override.value() for override in overrides if override.key_or_group in keys}


def agent_values() -> dict[str, Any]:
    """Those that a `wandb agent` chose for this process, if one started it."""
    if not (path := os.environ.get("WANDB_SWEEP_PARAM_PATH")):
        return {}
    return {key: entry["value"] for key, entry in plain(OmegaConf.load(path)).items() if key != "wandb_version"}


def _dotted(key: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        return {key: value}
    return {path: leaf for name, branch in value.items() for path, leaf in _dotted(f"{key}.{name}", branch).items()}


def with_values(config: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """W&B's search reads its values back from each run's config. So a tree that has to give way gets dotted keys.

    >>> with_values({"detector": {"resolution": {"angle": 0.01}}, "seed": 0}, {"detector": "poor"})
    {'detector': 'poor', 'seed': 0, 'detector.resolution.angle': 0.01}
    """
    moved = {path: leaf for key in values if key in config for path, leaf in _dotted(key, config[key]).items()}
    return {**config, **moved, **values}


def label(values: Mapping[str, Any]) -> str:
    """
    >>> label({"detector": "good", "model.optimiser.learning_rate": 0.00123456})
    'detector=good learning_rate=0.001235'
    """
    return " ".join(
        f"{key.rpartition('.')[2]}={format(value, '.4g' if isinstance(value, float) else '')}"
        for key, value in values.items()
    )
