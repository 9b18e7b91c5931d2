"""Writing a model's file: safetensors with a JSON header. A model saves itself, so this knows none of its classes."""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from paramhunt.io.atomic import write_bytes
from paramhunt.models.kinds import OUR_NETWORKS
from paramhunt.physics.detector import digest
from paramhunt.quantities import Array
from paramhunt.user_classes import targets_in

if TYPE_CHECKING:
    from torch import Tensor

FORMAT = 3
# A model has the earliest format that holds its keys, so that it opens in every release that would not misread it.
_FORMAT_OF_KEY = {"search": 2, "scaling": 2, "cut": 3, "members": 3}
PROBES = 6  # events, whose outputs are stored with the weights of a user's network
_ROUNDING = 1e-3  # by which single precision differs between machines, and with the size of a batch
_LAYER = re.compile(r"torch\.nn\.[A-Z]\w*")
INNER = "posterior."  # starts the names of the weights of the posterior model inside an EPO file


def checksum(info: Mapping[str, Any], tensors: Mapping[str, "Tensor"]) -> str:
    weights = hashlib.sha256(b"".join(tensors[name].numpy().tobytes() for name in sorted(tensors)))
    return digest(info, weights.hexdigest())


def _content(model: Any) -> tuple[dict[str, Any], dict[str, "Tensor"]]:
    info, tensors = dict(model.info), dict(model.network.state_dict())
    if posterior := getattr(model, "posterior", None):
        info["posterior"] = posterior.info
        tensors |= {INNER + name: value for name, value in posterior.network.state_dict().items()}
    # Layers may share their weights, which safetensors refuses.
    return info, {name: value.cpu().contiguous().clone() for name, value in tensors.items()}


def checksum_of(model: Any) -> str:
    """Of the model's weights and settings as they are now."""
    return checksum(*_content(model))


def own_classes(info: Mapping[str, Any]) -> list[str]:
    """Return the classes of a user's that a model asks for, also within another's keys. torch's layers are none."""
    records = [record for whole in (info, info.get("posterior")) if whole for record in whole.get("members", [whole])]
    named = [str(name) for record in records for name in targets_in(record["network"])]
    return [name for name in dict.fromkeys(named) if name not in OUR_NETWORKS and not _LAYER.fullmatch(name)]


def outputs_of(model: Any, events: Array) -> list[float]:
    """Return what the model gives for these events in evaluation mode. Stored, that shows any edit of its code."""
    modes = [(layer, layer.training) for layer in model.network.modules()]
    model.network.eval()
    try:
        return list(model.outputs(events).ravel().tolist())
    finally:
        for layer, mode in modes:
            layer.training = mode


def are_same(outputs: ArrayLike, others: ArrayLike) -> bool:
    return np.shape(outputs) == np.shape(others) and np.allclose(outputs, others, _ROUNDING, _ROUNDING, equal_nan=True)


def save_model(model: Any, path: Path) -> None:
    import safetensors.torch

    info, tensors = _content(model)
    described = {key: getattr(model.detector.in_first, key) for key in ("name", "config", "identity", "fingerprint")}
    version = max(_FORMAT_OF_KEY.get(key, 1) for key in (*info, *info.get("posterior", ())))
    header = {"format": version, "model": info, "detector": described, "checksum": checksum(info, tensors)}
    if own_classes(info):
        events = model.detector.sample(PROBES)
        header["probe"] = {"events": events.tolist(), "outputs": outputs_of(model, events)}
    write_bytes(path, safetensors.torch.save(tensors, {"paramhunt": json.dumps(header)}))
