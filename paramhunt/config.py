"""From Hydra configs to the library's plain objects."""

import shlex
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from hydra.utils import get_object, instantiate
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from paramhunt.errors import InputError, unknown
from paramhunt.io.paths import user_path
from paramhunt.user_classes import make_importable

if TYPE_CHECKING:
    from paramhunt.physics.detector import Detector
    from paramhunt.physics.simulator import Simulator

_PACKAGE = Path(__file__).resolve().parent
# A wheel holds conf/ inside the package, a checkout beside it.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
_built: deque["Detector"] = deque(maxlen=32)  # so that their simulators lead back to their models


def count_devices(trainer: Mapping[str, Any]) -> int:
    """Of Lightning's `devices`, which is a count or a list of indices. Where it says "all", two stands for several."""
    devices = trainer.get("devices", 1)
    if isinstance(devices, str) and "," in devices:
        return len(devices.strip(", ").split(","))
    if isinstance(devices, Sequence) and not isinstance(devices, str):
        return len(devices)
    if str(devices).isdigit():
        return int(devices)
    return 1 if trainer.get("accelerator") == "cpu" else 2


def _gpus(trainer: Mapping[str, Any] | None, choice: str | None) -> int | None:
    """What a cluster job must ask for. `--cfg hydra` hides the trainer's config, and leaves only its name."""
    trainer = trainer or {"accelerator": choice}
    return count_devices(trainer) if trainer.get("accelerator") in ("gpu", "cuda") else None


OmegaConf.register_new_resolver("paramhunt.gpus", _gpus, replace=True)


def plain(config: Any) -> Any:
    """Resolved dicts and lists."""
    return (
        OmegaConf.to_container(config, resolve=True, throw_on_missing=True) if OmegaConf.is_config(config) else config
    )


def options(group: str, folders: Sequence[Path] = ()) -> list[str]:
    return sorted({path.stem for folder in (CONF, *folders) for path in (folder / group).glob("*.yaml")})


@contextmanager
def _own_hydra() -> Iterator[None]:
    """Compose from our configs, also inside another Hydra application."""
    outer = GlobalHydra.instance().hydra
    GlobalHydra.instance().clear()
    try:
        with initialize_config_dir(str(CONF), version_base="1.3"):
            yield
    finally:
        GlobalHydra.instance().hydra = outer


def load_config(name: str, overrides: Sequence[str] = (), folders: Sequence[Path] = ()) -> DictConfig:
    """Compose the config of a command, with the user's config `folders` on the search path."""
    paths = ",".join(f"'file://{folder.resolve()}'" for folder in folders)
    try:
        with _own_hydra():
            return compose(name, [*overrides, f"hydra.searchpath=[{paths}]"])
    except (HydraException, OmegaConfBaseException, ValueError) as error:  # the last for a key below a list
        raise InputError(f"{str(error).splitlines()[0]} See docs/configuration.md for the keys.") from error


def _made(kind: Any, arguments: dict[str, Any]) -> Any:
    """An argument with a `_target_` of its own is built first, unless the class does that itself."""
    if "'_target_'" not in repr(arguments):
        return kind(**arguments)
    built = instantiate(arguments, _convert_="all")
    try:
        return kind(**built)
    except Exception:
        return kind(**arguments)


def build_detector(
    config: Mapping[str, Any], folders: Sequence[Path] = (), chosen_by: Sequence[str] = ()
) -> "Detector":
    """Make the simulator that `_target_` names. Its module may lie in the working folder or beside the configs.

    `chosen_by` are the arguments of a command that give this config.
    """
    from paramhunt.physics.detector import Detector

    arguments = dict(plain(config))
    name, target = arguments.pop("name", None), arguments.pop("_target_", None)
    if not name or not target:
        raise InputError("A detector config needs the keys `name` and `_target_`. See docs/own-simulator.md.")
    if not target.startswith("paramhunt."):
        make_importable(folders)
    try:
        simulator = _made(get_object(target), arguments)
    except (ImportError, TypeError, HydraException) as error:
        cause = error.__cause__ or error
        raise InputError(f"Cannot make the simulator {target}: {cause}. Check `_target_` and its arguments.") from error
    detector = Detector(simulator, str(name), {"_target_": target, **arguments}, chosen_by)
    _built.append(detector)
    return detector


def _config_dir_argument(folders: Sequence[Path]) -> list[str]:
    return [f"--config-dir={folder}" for folder in folders if folder.resolve() != CONF][:1]


def detector_arguments(choice: str, overrides: Sequence[str], folders: Sequence[Path]) -> list[str]:
    """Of a command, which choose this detector config and repeat those of `overrides` that change it."""
    changes = [override for override in overrides if override.lstrip("+~").startswith("detector.")]
    return [*_config_dir_argument(folders), f"detector={choice}", *changes]


def command_line(verb: str, overrides: Sequence[str], folders: Sequence[Path]) -> str:
    """Quoted for a shell."""
    return shlex.join(["paramhunt", verb, *_config_dir_argument(folders), *overrides])


def _detector_of(simulator: Any) -> "Detector":
    from paramhunt.physics.detector import Detector

    if isinstance(simulator, Detector):
        return simulator
    if isinstance(simulator, type) or not hasattr(simulator, "simulate"):
        raise InputError(
            f"{simulator!r:.60} is no detector. Give a config's name, such as 'poor', or a simulator object."
        )
    for detector in _built:
        if detector.simulator is simulator:
            return detector
    kind = type(simulator)
    return Detector(simulator, kind.__name__, {"_target_": f"{kind.__module__}.{kind.__qualname__}"})


def load_simulator(
    detector: "str | Detector | Simulator", overrides: Sequence[str] = (), config_dir: str | Path | None = None
) -> "Detector":
    """Build a detector from its config, or wrap a simulator object as one.

    Args:
        detector: The config's name, such as "poor", or a simulator object.
        overrides: Changes to the config's keys, as in ["resolution.angle=0.02"].
        config_dir: A folder of your own configs, with the detector's in detector/NAME.yaml.

    Returns:
        The detector, which every function that takes a `detector` accepts.

    Examples:
        >>> load_simulator("poor", ["resolution.energy=0.2"]).sample(3, mass=1.0, seed=0).shape
        (3, 10)
    """
    if not isinstance(detector, str):
        return _detector_of(detector)
    if not overrides and config_dir is None:
        return _shipped_detector(detector)
    return _compose_detector(detector, overrides, [user_path(config_dir)] if config_dir else [])


def _compose_detector(name: str, overrides: Sequence[str], folders: Sequence[Path]) -> "Detector":
    if name not in options("detector", folders):
        raise unknown("detector", name, options("detector", folders))
    changes = [f"detector.{change.removeprefix('detector.')}" for change in overrides]
    try:
        config = plain(load_config("simulate", [f"detector={name}", *changes], folders).detector)
    except MissingMandatoryValue as error:
        raise InputError(f"{error.full_key} has no value. Give one among the overrides.") from error
    return build_detector(config, folders, detector_arguments(name, changes, folders))


@lru_cache
def _shipped_detector(name: str) -> "Detector":
    return _compose_detector(name, (), ())
