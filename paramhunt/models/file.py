"""Reading a model's file. That runs no code from it, and imports no class that it names unless the user trusts that."""

import json
import logging
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from safetensors import SafetensorError, safe_open

from paramhunt.errors import InputError
from paramhunt.models.saving import FORMAT, INNER, are_same, checksum, outputs_of
from paramhunt.models.saving import own_classes as own_classes
from paramhunt.models.saving import save_model as save_model  # a released path
from paramhunt.models.trained import Model, ModelInfo, build_model, check_search
from paramhunt.physics.detector import Detector, digest
from paramhunt.user_classes import Trust, class_named, code_digest, name_of

if TYPE_CHECKING:
    from torch import Tensor

# The only simulators that a file may ask for.
_BUILT_IN = ("paramhunt.physics.alp.AlpSimulator", "paramhunt.physics.dilepton.DileptonSimulator")

log = logging.getLogger(__name__)


def edit_note(model: Model) -> str:
    return (
        f"The simulator '{model.detector.name}' gives other events than when this {model.kind} model was trained. "
        "Train it again."
    )


def edited_outputs(model: Model) -> str:
    """Return a digest of what the model gives for its stored events, if that is not what it gave when it was saved."""
    if model.probe is None:
        return ""
    outputs = outputs_of(model, np.array(model.probe["events"]))
    return "" if are_same(outputs, model.probe["outputs"]) else f"-{digest(outputs)}"


def note_edited_code(model: Model) -> None:
    """Warn of it, and change the digest, so that no toys of the earlier code are taken."""
    if (edit := edited_outputs(model)) and not model.digest.endswith(edit):
        model.digest += edit
        model.notes += (
            f"The {model.kind} model gives other numbers than when it was saved, so the code behind "
            f"{', '.join(own_classes(model.info))} has changed. Restore that code, or train it again.",
        )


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
        if saved["config"]["_target_"] not in _BUILT_IN:
            raise InputError(
                f"{path} belongs to the simulator '{saved['name']}'. Pass it: detector=load_simulator(...)."
            )
        arguments = {key: value for key, value in saved["config"].items() if key != "_target_"}
        return Detector(class_named(saved["config"]["_target_"])(**arguments), saved["name"], saved["config"])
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
    """A table's identity holds a digest of all its rows, so no edit can hide from that."""
    is_our_table = detector.is_ours and detector.offers.split
    if saved["config"]["_target_"] in _BUILT_IN or is_our_table or saved["fingerprint"] == detector.fingerprint:
        return False
    return bool(saved["fingerprint"] != detector.coarse_fingerprint)


def _checked_content(path: Path) -> tuple[dict[str, Any], dict[str, "Tensor"], dict[str, "Tensor"]]:
    """The header, the model's own weights, and those of a posterior model inside it."""
    import safetensors.torch

    header = read_header(path)
    try:
        tensors = safetensors.torch.load(path.read_bytes())
        if header["checksum"] != checksum(header["model"], tensors):
            raise _damaged(path)
    except (SafetensorError, KeyError, TypeError, RuntimeError) as error:
        raise _damaged(path) from error
    inner = {name.removeprefix(INNER): tensors.pop(name) for name in list(tensors) if name.startswith(INNER)}
    return header, tensors, inner


def read_weights(path: Path) -> tuple[ModelInfo, dict[str, "Tensor"]]:
    """A model's description and weights, whatever its detector and its class."""
    header, tensors, _ = _checked_content(path)
    return header["model"], tensors


def _loaded(
    path: Path, info: ModelInfo, tensors: dict[str, "Tensor"], detector: Detector, trust: Trust, inner: Any = None
) -> Model:
    try:
        model = build_model(info, detector, inner, trust)
        model.network.load_state_dict(tensors)
    except (KeyError, TypeError, RuntimeError) as error:
        if not own_classes(info):
            raise _damaged(path) from error
        raise InputError(
            f"The weights in {path} do not fit {own_classes(info)[0]}, which has changed since the training. Restore "
            "that class, or train it again."
        ) from error
    return model


def read_model(path: Path, detector: Detector | None = None, trust: Trust = ()) -> Model:
    """Without a detector, the one in the file is used; with one, the two must agree."""
    header, tensors, inner = _checked_content(path)
    try:
        info, saved, posterior = header["model"], header["detector"], None
        if not set(needed := own_classes(info)) <= set(map(name_of, trust)):
            names = ",".join(needed)
            raise InputError(
                f"{path} needs the class {names}, and importing that runs its code. "
                f"If you trust it, give trust=[{names}]."
            )
        file_detector = _detector_of(path, saved, detector)
        detector = detector or file_detector.searching(info.get("search"))
        check_search(info, detector, str(path))
    except (KeyError, TypeError, AttributeError) as error:
        raise _damaged(path) from error
    # Toys are kept by a model's digest, so that changes with the code of a user's network.
    code = "".join(f"-{code_digest(class_named(name, trust))}" for name in needed)
    if inner:
        posterior = _loaded(path, info["posterior"], inner, detector, trust)
        posterior.digest, posterior.source = checksum(posterior.info, inner) + code, f"inside {path.name}"
    model = _loaded(path, info, tensors, detector, trust, posterior)
    model.digest, model.source = header["checksum"] + code, str(path)
    if _was_edited(saved, detector.in_first):
        model.notes = (edit_note(model),)
    else:
        model.probe = header.get("probe")
        note_edited_code(model)
    for note in model.notes:
        log.warning("warning: %s: %s", path, note)
    return model
