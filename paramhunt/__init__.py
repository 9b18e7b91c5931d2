"""Hunt for an excess in model parameter space. See docs/python.md."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from paramhunt.moved import OldPaths
from paramhunt.threads import watch_forks

__version__ = "0.5.0"
sys.meta_path.append(OldPaths())
watch_forks()

if TYPE_CHECKING:
    from paramhunt.api import analyse, load_model, read_events, write_events
    from paramhunt.channels import combine
    from paramhunt.config import load_simulator
    from paramhunt.errors import InputError
    from paramhunt.physics.simulator import Simulator
    from paramhunt.physics.table_simulator import TableSimulator
    from paramhunt.quantities import Feature, Parameter
    from paramhunt.runs.from_python import train
    from paramhunt.stats.cleaning import keep_compatible

__all__ = [
    "Feature",
    "InputError",
    "Parameter",
    "Simulator",
    "TableSimulator",
    "analyse",
    "combine",
    "keep_compatible",
    "load_model",
    "load_simulator",
    "read_events",
    "train",
    "write_events",
]
# Imported on first use, so that `--help` does not wait for torch.
_HOMES = {
    **dict.fromkeys(("Feature", "Parameter"), "quantities"),
    **dict.fromkeys(("analyse", "load_model", "read_events", "write_events"), "api"),
    "InputError": "errors",
    "Simulator": "physics.simulator",
    "TableSimulator": "physics.table_simulator",
    "combine": "channels",
    "keep_compatible": "stats.cleaning",
    "load_simulator": "config",
    "train": "runs.from_python",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'paramhunt' has no attribute '{name}'")
    return getattr(importlib.import_module(f"paramhunt.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
