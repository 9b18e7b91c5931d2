"""Users may change a model's weights, while hunts keep toys and fits for each model. So the two never share one."""

import copy
from dataclasses import replace
from typing import TypeVar

from paramhunt.io.cache import Memory
from paramhunt.models.exact import exact_model
from paramhunt.models.file import edit_note, edited_outputs, note_edited_code
from paramhunt.models.saving import checksum_of
from paramhunt.models.trained import Model, PairModel, check_search
from paramhunt.physics.detector import Detector

_Model = TypeVar("_Model", bound=Model)
_for_hunts = Memory(16)


def own_copy(model: _Model) -> _Model:
    """A model that shares neither weights nor settings with this one."""
    # A layer may keep a tensor that it computed from its weights, which `deepcopy` refuses.
    held = [value for layer in model.network.modules() for value in vars(layer).values() if hasattr(value, "grad_fn")]
    network = copy.deepcopy(model.network, {id(value): value.detach().clone() for value in held})
    other = replace(model, network=network, info=copy.deepcopy(model.info))
    if isinstance(other, PairModel) and other.posterior:
        other.posterior = own_copy(other.posterior)
    return other


def _as_it_is_now(model: Model) -> None:
    model.network.eval()
    if not model.digest.startswith(checksum := checksum_of(model)):
        if model.digest:
            model.notes += (f"The weights of the {model.kind} model were changed after it was loaded.",)
        model.digest, model.probe = checksum, None
    note_edited_code(model)
    if isinstance(model, PairModel) and model.posterior:
        _as_it_is_now(model.posterior)


def for_hunts(model: Model, detector: Detector) -> Model:
    """A copy of a user's model whose digest is that of its present weights. Equal weights give the same copy."""
    check_search(model.info, detector, "given")
    if model.is_exact:
        return exact_model(model.detector.searching(detector.search))

    def copied() -> Model:
        other = own_copy(model)
        _as_it_is_now(other)
        other.detector = model.detector.searching(detector.search)
        if isinstance(other, PairModel) and other.posterior:
            other.posterior.detector = other.detector
        if detector is not other.detector and detector.fingerprint != other.detector.fingerprint:
            other.detector, other.notes = detector, (*other.notes, edit_note(other))
        return other

    state = checksum_of(model), edited_outputs(model), model.digest, model.source
    return _for_hunts.get((state, model.detector, detector.fingerprint), copied)
