"""From a method's name to the method, with its trained models."""

import copy
from collections.abc import Sequence
from pathlib import Path

from paramhunt.analysis.methods.bump import BumpHunt
from paramhunt.analysis.methods.eco_epo import PairHunt
from paramhunt.analysis.methods.likelihood import LikelihoodHunt
from paramhunt.analysis.methods.protocol import Method
from paramhunt.errors import InputError, unknown
from paramhunt.io.paths import user_path
from paramhunt.models.copies import for_hunts
from paramhunt.models.ensemble import ensemble_of
from paramhunt.models.store import MissingModelError, default_store, find_model
from paramhunt.models.trained import Model, PairModel, PosteriorModel
from paramhunt.physics.detector import Detector
from paramhunt.physics.spectrum_input import MOST_VALUES
from paramhunt.user_classes import Trust

MAX_EVENTS = {"likelihood": 10_000, "epo": 300, "eco": 300, "bump": 2000}
_MOST_JOINT = 1200  # for the likelihood hunt in several parameters, where no formula takes over from the toys
KINDS = {
    "likelihood": ("exact", "sharp", "nre"),
    "epo": ("epo", "epo_sharp"),
    "eco": ("eco",),
    "bump": ("exact", "nre", "sharp"),
}
Choice = str | Path | Model | Sequence[str | Path | Model]


def max_events(method: str, detector: Detector | None = None) -> int:
    """In a list. A histogram may hold any number."""
    if method not in MAX_EVENTS:
        raise unknown("method", method, MAX_EVENTS)
    if method == "likelihood" and detector and len(detector.searched) > 1:
        return _MOST_JOINT
    return MOST_VALUES if method == "likelihood" and detector and detector.offers.values else MAX_EVENTS[method]


def _trained_for_the_mass(pairs: PairModel, store: Path | None) -> Model:
    """ECO's training needs no posterior model, so its first hunt may have to train one."""
    from paramhunt.training.find_or_train import provide

    return provide(["nre"], pairs.detector, user_path(store or default_store()), debug=bool(pairs.warning))


def chosen_model(
    kinds: Sequence[str], choice: Choice, detector: Detector, store: Path | None, trust: Trust = ()
) -> Model:
    """Return the model of one of these kinds that a user has named or handed in."""
    if isinstance(choice, list | tuple):
        return ensemble_of([chosen_model(kinds, each, detector, store, trust) for each in choice])
    if not isinstance(choice, Model):
        return find_model(kinds, detector, str(choice), store, trust)
    if choice.kind not in kinds or choice.detector.identity != detector.identity:
        raise InputError(f"The model given is no {' or '.join(kinds)} model of the detector '{detector.name}'.")
    return for_hunts(choice, detector)


def with_member(method: Method, number: int) -> Method:
    """Return the method with each of its ensembles replaced by the member of this number, counted round."""
    other = copy.copy(method)
    for name, model in vars(method).items():
        if isinstance(model, Model) and model.members:
            setattr(other, name, model.members[number % len(model.members)])
    return other


def make_method(
    name: str,
    detector: Detector,
    model: Choice,
    posterior: Choice,
    threshold: float,
    n_bins: int | None,
    store: Path | None,
    trust: Trust = (),
) -> Method:
    """`model` is the method's own network. `posterior` gives the mass for ECO and the bump hunt, which have none."""
    max_events(name)

    def find(kinds: Sequence[str], choice: Choice) -> Model:
        return chosen_model(kinds, choice, detector, store, trust)

    found = find(KINDS[name], posterior if model == "auto" and name in ("likelihood", "bump") else model)
    if isinstance(found, PairModel):
        try:
            mass = found.posterior if found.posterior and posterior == "auto" else find(KINDS["bump"], posterior)
        except MissingModelError:
            if posterior != "auto":
                raise
            mass = _trained_for_the_mass(found, store)
        assert isinstance(mass, PosteriorModel)
        return PairHunt(found, mass, threshold)
    assert isinstance(found, PosteriorModel)
    return (
        LikelihoodHunt(found)
        if name == "likelihood"
        else BumpHunt(found, detector.bump_bins() if n_bins is None else n_bins)
    )
