"""Model files: safetensors with a JSON header. Opening one runs no code from it and imports nothing that it names."""

import hashlib
import json
import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from safetensors import SafetensorError, safe_open

from paramhunt.errors import InputError
from paramhunt.io.atomic import write_bytes
from paramhunt.models.trained import Model, ModelInfo, PairModel, PosteriorModel, build_model
from paramhunt.physics.alp import AlpSimulator
from paramhunt.physics.detector import Detector, digest

if TYPE_CHECKING:
    from torch import Tensor

FORMAT = 1
_BUILT_IN = "paramhunt.physics.alp.AlpSimulator"  # the one simulator that a file may ask for
_INNER = "posterior."

log = logging.getLogger(__name__)


def _checksum(info: Mapping[str, Any], tensors: Mapping[str, "Tensor"]) -> str:
    weights = hashlib.sha256(b"".join(tensors[name].numpy().tobytes() for name in sorted(tensors)))
    return digest(info, weights.hexdigest())


def _content(model: Model) -> tuple[ModelInfo, dict[str, "Tensor"]]:
    info, tensors = model.info.copy(), dict(model.network.state_dict())
    if isinstance(model, PairModel) and model.posterior:
        info["posterior"] = model.posterior.info
        tensors |= {_INNER + name: value for name, value in model.posterior.network.state_dict().items()}
    return info, {name: value.cpu().contiguous() for name, value in tensors.items()}


def checksum_of(model: Model) -> str:
    """Of the model's weights and settings as they are now."""
    return _checksum(*_content(model))


def edit_note(model: Model) -> str:
    return (
        f"The simulator '{model.detector.name}' gives other events than when this {model.kind} model was trained. "
        "Train it again."
    )


def save_model(model: Model, path: Path) -> None:
    import safetensors.torch

    detector, (info, tensors) = model.detector, _content(model)
    described = {key: getattr(detector, key) for key in ("name", "config", "identity", "fingerprint")}
    header = {"format": FORMAT, "model": info, "detector": described, "checksum": _checksum(info, tensors)}
    write_bytes(path, safetensors.torch.save(tensors, {"paramhunt": json.dumps(header)}))


def _damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged or is no paramhunt model. Give the model.safetensors of a finished training.")


def read_header(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"There is no model file {path}. Give the model.safetensors of a finished training.")
    try:
        with safe_open(path, "numpy") as file:
            header: dict[str, Any] = json.loads(file.metadata()["paramhunt"])
        newer = header["format"] > FORMAT
    except (SafetensorError, OSError, KeyError, TypeError, ValueError) as error:
        raise _damaged(path) from error
    if newer:
        raise InputError(f"{path} has format {header['format']}, which this release cannot read. Upgrade paramhunt.")
    return header


def differences(trained: Any, asked: Any, key: str = "") -> Iterator[str]:
    """
    >>> list(differences({"a": {"b": 1, "c": 2}}, {"a": {"b": 1, "c": 3}}))
    ['a.c is 2 in the model and 3 here']
    """
    if isinstance(trained, dict) and isinstance(asked, dict):
        for name in {**trained, **asked}:
            yield from differences(trained.get(name), asked.get(name), f"{key}.{name}".lstrip("."))
    elif trained != asked:
        yield f"{key} is {trained} in the model and {asked} here"


def _detector_of(path: Path, saved: Mapping[str, Any], detector: Detector | None) -> Detector:
    if detector is None:
        if saved["config"]["_target_"] != _BUILT_IN:
            raise InputError(
                f"{path} belongs to the simulator '{saved['name']}'. Pass it: detector=load_simulator(...)."
            )
        arguments = {key: value for key, value in saved["config"].items() if key != "_target_"}
        return Detector(AlpSimulator(**arguments), saved["name"], saved["config"])
    identity = dict(detector.identity)
    if "weights" in identity and "weights" not in saved["identity"]:
        log.warning("warning: %s was trained without the weights of its table. Train it again.", path)
        del identity["weights"]
    if found := list(differences(saved["identity"], identity)):
        raise InputError(
            f"The model {path} is for the detector '{saved['name']}', which differs from this '{detector.name}': "
            f"{'; '.join(found[:6])}. Use the model's detector, or train a model for this one."
        )
    return detector


def _was_edited(saved: Mapping[str, Any], detector: Detector) -> bool:
    if saved["config"]["_target_"] == _BUILT_IN or saved["fingerprint"] == detector.fingerprint:
        return False
    return bool(saved["fingerprint"] != detector.coarse_fingerprint)


def read_model(path: Path, detector: Detector | None = None) -> Model:
    """Without a detector, the one in the file is used; with one, the two must agree."""
    import safetensors.torch

    header = read_header(path)
    try:
        info, tensors = header["model"], safetensors.torch.load(path.read_bytes())
        if header["checksum"] != _checksum(info, tensors):
            raise _damaged(path)
        detector = _detector_of(path, header["detector"], detector)
        inner = {name.removeprefix(_INNER): tensors.pop(name) for name in list(tensors) if name.startswith(_INNER)}
        posterior = None
        if inner:
            posterior = cast(PosteriorModel, build_model(info["posterior"], detector))
            posterior.network.load_state_dict(inner)
            posterior.digest, posterior.source = _checksum(posterior.info, inner), f"inside {path.name}"
        model = build_model(info, detector, posterior)
        model.network.load_state_dict(tensors)
    except (SafetensorError, KeyError, TypeError, RuntimeError) as error:
        raise _damaged(path) from error
    model.digest, model.source = header["checksum"], str(path)
    if _was_edited(header["detector"], detector):
        model.notes = (edit_note(model),)
        log.warning("warning: %s: %s", path, *model.notes)
    return model
