"""Finding a model: among the shipped ones, in the user's store, or at a path."""

import os
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path

from paramhunt.errors import InputError, unknown
from paramhunt.io.cache import Memory
from paramhunt.io.paths import user_path
from paramhunt.models.ensemble import ensemble_of
from paramhunt.models.exact import exact_model
from paramhunt.models.file import differences, own_classes, read_header, read_model
from paramhunt.models.trained import Model, PairModel, is_from_debug_run, serves
from paramhunt.physics.detector import Detector, digest
from paramhunt.physics.search import as_argument
from paramhunt.user_classes import Trust, name_of

KINDS = ("nre", "sharp", "eco", "epo", "epo_sharp", "preselection")
SHIPPED_NAMES = ("eco_twin",)  # of further models, which are of one of those kinds
SHIPPED = Path(__file__).parent.parent / "weights"
_OF_ANY_SEARCH = ("eco", "eco_twin", "preselection")  # of those kinds and names
_TO_TRAIN = {
    "epo_sharp": ["experiment=epo", "posterior=sharp"],
    "preselection": ["experiment=preselection", "background.events=FILE"],
}
_WHERE = ("auto", "shipped", "latest")
_of_own_classes = Memory(32)


class MissingModelError(InputError):
    """No model of the kind exists for the detector."""


def default_store() -> Path:
    return user_path(os.environ.get("PARAMHUNT_STORE", "outputs/store"))


def store_arguments(store: Path) -> list[str]:
    """What a command needs in order to use that store."""
    return [] if store == default_store() else [f"store={store}"]


def stored_path(store: Path, kind: str, detector: Detector, key: str) -> Path:
    return store / "models" / f"{kind}-{digest(detector.identity)}-{key}.safetensors"


def shipped_path(name: str, detector: Detector) -> Path:
    """Return where a shipped model would be. Its name holds the search, unless that is the simulator's default."""
    is_usual = set(detector.searched) == set(detector.default_search) or name in _OF_ANY_SEARCH
    stem = ".".join([detector.name, *(() if is_usual else detector.in_own_order.search)])
    return SHIPPED / f"{stem}-{name}.safetensors"


def _shipped(kind: str, detector: Detector) -> list[Path]:
    paths = sorted(SHIPPED.glob(f"*-{kind}.safetensors"))
    return [path for path in paths if _shipped_identity(path) == detector.identity]


@lru_cache
def _shipped_identity(path: Path) -> object:
    return read_header(path)["detector"]["identity"]


def _kind_of(path: Path) -> str:
    """Of a model in the store. Only one with a name of its own is opened to see that."""
    name = path.stem.partition("-")[0]
    return name if name in KINDS else str(read_header(path)["model"]["kind"])


def _stored(name: str, detector: Detector, store: Path) -> list[Path]:
    """Newest first. The `name` may be *."""
    pattern = stored_path(store, name, detector, "*")
    return sorted(pattern.parent.glob(pattern.name), key=lambda path: -path.stat().st_mtime_ns)


def _may_be_chosen(path: Path, trust: Trust) -> bool:
    """`auto` passes over debug runs, and over the networks of a user's that were not named in `trust`."""
    if path.stem.endswith("-debug"):
        return False
    info = read_header(path)["model"]
    return not is_from_debug_run(info) and set(own_classes(info)) <= set(map(name_of, trust))


def _missing(kind: str, detector: Detector, where: str, store: Path) -> MissingModelError:
    namesake, why = shipped_path(kind, detector), ""
    if where != "latest" and namesake.is_file():
        why = f" The shipped one differs: {'; '.join(differences(_shipped_identity(namesake), detector.identity))}."
    place = {"auto": f"is shipped or in {store}", "shipped": "is shipped", "latest": f"is in {store}"}[where]
    experiment = _TO_TRAIN.get(kind, [f"experiment={kind}"])
    search = "" if detector.in_first is detector or kind in _OF_ANY_SEARCH else f" and {as_argument(detector.search)}"
    return MissingModelError(
        f"No {kind} model for the detector '{detector.name}'{search} {place}.{why} "
        f"Train one: {detector.command('train', *experiment, *store_arguments(store))}"
    )


@lru_cache(maxsize=32)
def _open(path: Path, detector: Detector | None, trust: Trust, _version: tuple[int, ...]) -> Model:
    model = read_model(path, detector, trust)
    if path.parent == SHIPPED:
        model.source = f"shipped {path.stem}"
        if isinstance(model, PairModel) and model.posterior:
            model.posterior.source = f"shipped, inside {path.stem}"
    return model


def model_file(path: Path) -> Path:
    """A model's file, or the one in a run's folder."""
    path = user_path(path)
    return path / "model.safetensors" if path.is_dir() else path


def model_choice(given: object) -> str | list[str]:
    """Hydra reads a name such as 2026 as a number."""
    return [str(item) for item in given] if isinstance(given, list | tuple) else str(given)


def open_model(path: Path, detector: Detector | None, trust: Trust = ()) -> Model:
    """Read a model's file, the one in a run's folder, or the ensemble of those in a sweep's folder.

    A file is read again only if it has changed.
    """
    folder, path = user_path(path), model_file(path)
    if not path.exists() and (
        members := sorted(folder.glob(f"*/{path.name}"), key=lambda path: path.parent.name.zfill(9))
    ):
        return ensemble_of([open_model(member, detector, trust) for member in members], f" in {folder}")
    if "probe" in read_header(path := path.absolute()):  # whose code a notebook may edit at any time
        model = read_model(path, detector, trust)
        return _of_own_classes.get((path, detector, model.digest), lambda: model)
    stat = path.stat()
    return _open(path, detector, tuple(trust), (stat.st_mtime_ns, stat.st_size, stat.st_ino))


def _search(names: Sequence[str], detector: Detector, where: str, store: Path, trust: Trust) -> Iterator[Path]:
    """The files of the models with these names or kinds, best first."""
    if where == "latest":
        stored = _stored("*", detector, store)
        yield from (path for path in stored if path.stem.partition("-")[0] in names or _kind_of(path) in names)
        return
    for name in names:
        yield from _shipped(name, detector)
        if where == "auto":
            yield from (
                path for path in _stored(name, detector, store) if name not in KINDS or _may_be_chosen(path, trust)
            )


def is_name(name: str, detector: Detector, store: Path | None = None) -> bool:
    """Whether that is a kind of model, or the name of a shipped or a stored one."""
    if name in (*KINDS, *SHIPPED_NAMES):
        return True
    return name.isidentifier() and bool(_stored(name, detector, user_path(store or default_store())))


def find_model(
    kinds: Sequence[str],
    detector: Detector,
    choice: str | Path | Sequence[str | Path] = "auto",
    store: Path | None = None,
    trust: Trust = (),
) -> Model:
    """A model of one of `kinds`, best first. A model's name may stand for a kind.

    `choice` is a path, one of `kinds`, a model's name, "shipped", "latest" (the newest in the store, debug runs
    included), or "auto": shipped if there is one for this detector, else the newest in the store that is no debug run.
    The kind "exact" is the simulator's own likelihood, which "auto" prefers. A list of choices gives an ensemble.
    """
    if not isinstance(choice, str | Path):
        return ensemble_of([find_model(kinds, detector, each, store, trust) for each in choice])
    store, choice = user_path(store or default_store()), str(choice)
    if "exact" in kinds and (choice == "exact" or (choice == "auto" and detector.offers.log_likelihood)):
        return exact_model(detector)
    names = kinds = [kind for kind in kinds if kind != "exact"]
    if choice in kinds or (choice not in KINDS and is_name(choice, detector, store)):
        names, choice = [choice], "auto"
    if choice not in _WHERE and choice.isidentifier() and not Path(choice).exists():
        raise unknown("model", choice, [*_WHERE, *kinds, "a path"])
    paths = _search(names, detector, choice, store, trust)
    found = (path for path in paths if serves(read_header(path)["model"], detector))
    path = next(found, None) if choice in _WHERE else Path(choice)
    if path is None:
        raise _missing(names[0], detector, choice, store)
    model = open_model(path, detector, trust)
    if model.kind not in kinds and set(kinds) <= set(KINDS):
        raise InputError(f"{path} is a model of kind {model.kind}. Give one of kind {' or '.join(kinds)}.")
    return model
