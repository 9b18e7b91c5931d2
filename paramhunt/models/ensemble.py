"""Several trained models as one. Its network averages theirs, so it serves and is saved as any other model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

from paramhunt.errors import InputError
from paramhunt.models.saving import checksum_of
from paramhunt.models.trained import Model, ModelInfo, PairModel, Preselection, is_from_debug_run
from paramhunt.physics.search import as_argument


def _traits(model: Model) -> dict[str, Any]:
    """Return what all members must share, in the words of a message."""
    posterior = model.posterior if isinstance(model, PairModel) else None
    return {
        "kind": model.kind,
        "detector": (model.detector.name, model.detector.identity),
        "search": as_argument(model.learnt.search),
        "posterior model": posterior and (posterior.source, posterior.digest),
        "inputs": (model.info["inputs"], (model.input_kind, model.scaling, model.info.get("shape"))),
        "way to give a posterior": "a density" if getattr(model.network, "is_density", False) else "a ratio or a flow",
    }


def _check_alike(first: Model, other: Model) -> None:
    for (name, ours), theirs in zip(_traits(first).items(), _traits(other).values(), strict=True):
        (shown, compared), (other_shown, other_compared) = (
            trait if isinstance(trait, tuple) else (trait, trait) for trait in (ours, theirs)
        )
        if compared != other_compared:
            raise InputError(
                f"The members of an ensemble differ in their {name}: {first.source or 'the first'} has {shown}, and "
                f"{other.source or 'another'} has {other_shown}. Take trainings that differ in their seed."
            )


@lru_cache(maxsize=8)
def _joined(members: tuple[Model, ...], checksums: tuple[str, ...], source: str) -> Model:
    from paramhunt.models.ensemble_networks import ensemble_network

    first = members[0]
    if isinstance(first, Preselection):
        raise InputError("Preselections cannot be averaged, since each has its own cut. Give one of them.")
    for number, other in enumerate(members[1:], 1):
        _check_alike(first, other)
        if checksums[number] in checksums[:number]:
            raise InputError(f"{other.source or 'A model'} stands twice in the ensemble. Give each training once.")
    info: ModelInfo = {**first.info, "members": [member.info for member in members]}
    info["debug"] = any(is_from_debug_run(member.info) for member in members)
    info.pop("validation", None)
    notes = tuple(dict.fromkeys(note for member in members for note in member.notes))
    network = ensemble_network([member.network for member in members]).eval()
    model = replace(first, network=network, info=info, notes=notes, probe=None)
    model.source = f"an ensemble of {len(members)}{source}"
    model.digest = checksum_of(model) + "".join(dict.fromkeys(member.code_digest for member in members))
    return model


def ensemble_of(models: Sequence[Model], source: str = "") -> Model:
    """Return the model that averages these, which may be ensembles themselves. A single one stays as it is."""
    if not models:
        raise InputError("The list of models is empty. Name at least one.")
    if len(models) == 1:
        return models[0]
    if any(model.is_exact for model in models):
        raise InputError("A simulator's own likelihood cannot join an ensemble. List trained models only.")
    members = tuple(member for model in models for member in model.members or [model])
    return _joined(members, tuple(map(checksum_of, members)), source)
