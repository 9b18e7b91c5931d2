"""Finding a model: among the shipped ones, in the user's store, or at a path."""

import os
from collections.abc import Sequence
from functools import lru_cache
from itertools import islice
from pathlib import Path

from paramhunt.errors import InputError, unknown
from paramhunt.io.paths import user_path
from paramhunt.models.exact import exact_model
from paramhunt.models.file import differences, read_header, read_model
from paramhunt.models.trained import Model, PairModel, is_from_debug_run
from paramhunt.physics.detector import Detector, digest

KINDS = ("nre", "sharp", "eco", "epo", "epo_sharp")
SHIPPED = Path(__file__).parent.parent / "weights"
_WHERE = ("auto", "shipped", "latest")


class MissingModelError(InputError):
    """No model of the kind exists for the detector."""


def default_store() -> Path:
    return user_path(os.environ.get("PARAMHUNT_STORE", "outputs/store"))


def store_arguments(store: Path) -> list[str]:
    """What a command needs in order to use that store."""
    return [] if store == default_store() else [f"store={store}"]


def stored_path(store: Path, kind: str, detector: Detector, key: str) -> Path:
    return store / "models" / f"{kind}-{digest(detector.identity)}-{key}.safetensors"


def _shipped(kind: str, detector: Detector) -> list[Path]:
    paths = sorted(SHIPPED.glob(f"*-{kind}.safetensors"))
    return [path for path in paths if _shipped_identity(path) == detector.identity]


@lru_cache
def _shipped_identity(path: Path) -> object:
    return read_header(path)["detector"]["identity"]


def _stored(kinds: Sequence[str], detector: Detector, store: Path) -> list[Path]:
    """Newest first."""
    patterns = [stored_path(store, kind, detector, "*") for kind in kinds]
    paths = [path for pattern in patterns for path in pattern.parent.glob(pattern.name)]
    return sorted(paths, key=lambda path: -path.stat().st_mtime_ns)


def _is_fully_trained(path: Path) -> bool:
    return not path.stem.endswith("-debug") and not is_from_debug_run(read_header(path)["model"])


def _missing(kind: str, detector: Detector, where: str, store: Path) -> MissingModelError:
    namesake, why = SHIPPED / f"{detector.name}-{kind}.safetensors", ""
    if where != "latest" and namesake.is_file():
        why = f" The shipped one differs: {'; '.join(differences(_shipped_identity(namesake), detector.identity))}."
    place = {"auto": f"is shipped or in {store}", "shipped": "is shipped", "latest": f"is in {store}"}[where]
    experiment = ["experiment=epo", "posterior=sharp"] if kind == "epo_sharp" else [f"experiment={kind}"]
    return MissingModelError(
        f"No {kind} model for the detector '{detector.name}' {place}.{why} "
        f"Train one: {detector.command('train', *experiment, *store_arguments(store))}"
    )


@lru_cache(maxsize=32)
def _open(path: Path, detector: Detector | None, _version: tuple[int, ...]) -> Model:
    model = read_model(path, detector)
    if path.parent == SHIPPED:
        model.source = f"shipped {path.stem}"
        if isinstance(model, PairModel) and model.posterior:
            model.posterior.source = f"shipped, inside {path.stem}"
    return model


def open_model(path: Path, detector: Detector | None) -> Model:
    """Read a model file, or the one in a run's folder. It is read again only if it has changed."""
    path = user_path(path)
    path = path / "model.safetensors" if path.is_dir() else path
    stat = path.stat() if path.exists() else None
    return _open(path.absolute(), detector, (stat.st_mtime_ns, stat.st_size, stat.st_ino) if stat else ())


def find_model(
    kinds: Sequence[str], detector: Detector, choice: str | Path = "auto", store: Path | None = None
) -> Model:
    """A model of one of `kinds`, best first.

    `choice` is a path, one of `kinds`, "shipped", "latest" (the newest in the store, debug runs included), or
    "auto": shipped if there is one for this detector, else the newest in the store that is no debug run.
    The kind "exact" is the simulator's own likelihood, which "auto" prefers.
    """
    store, choice = user_path(store or default_store()), str(choice)
    if "exact" in kinds and (choice == "exact" or (choice == "auto" and detector.offers.log_likelihood)):
        return exact_model(detector)
    kinds = [kind for kind in kinds if kind != "exact"]
    if choice in kinds:
        kinds, choice = [choice], "auto"
    if choice not in _WHERE:
        if choice.isidentifier() and not Path(choice).exists():
            raise unknown("model", choice, [*_WHERE, *kinds, "a path"])
        model = open_model(Path(choice), detector)
        if model.kind not in kinds:
            raise InputError(f"{choice} is a model of kind {model.kind}. Give one of kind {' or '.join(kinds)}.")
        return model
    found = _stored(kinds, detector, store) if choice == "latest" else []
    for kind in kinds:
        if not found and choice != "latest":
            found = _shipped(kind, detector)
        if not found and choice == "auto":
            found = list(islice(filter(_is_fully_trained, _stored([kind], detector, store)), 1))
    if not found:
        raise _missing(kinds[0], detector, choice, store)
    return open_model(found[0], detector)
