"""Writing a model's file: safetensors with a JSON header. A model saves itself, so this knows none of its classes."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from paramhunt.io.atomic import write_bytes
from paramhunt.physics.detector import digest

if TYPE_CHECKING:
    from torch import Tensor

FORMAT = 3
# A model has the earliest format that holds its keys, so that it opens in every release that would not misread it.
_FORMAT_OF_KEY = {"search": 2, "scaling": 2, "cut": 3}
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


def save_model(model: Any, path: Path) -> None:
    import safetensors.torch

    info, tensors = _content(model)
    described = {key: getattr(model.detector.in_first, key) for key in ("name", "config", "identity", "fingerprint")}
    version = max(_FORMAT_OF_KEY.get(key, 1) for key in (*info, *info.get("posterior", ())))
    header = {"format": version, "model": info, "detector": described, "checksum": checksum(info, tensors)}
    write_bytes(path, safetensors.torch.save(tensors, {"paramhunt": json.dumps(header)}))
