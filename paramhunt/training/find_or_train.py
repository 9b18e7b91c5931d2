"""Models on demand: found if they exist, and trained once if they do not."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from paramhunt.errors import InputError
from paramhunt.models.file import own_classes, read_header
from paramhunt.models.store import MissingModelError, find_model, open_model, store_arguments, stored_path
from paramhunt.models.trained import Model, PosteriorModel, Preselection, learnt_view
from paramhunt.physics.detector import Detector
from paramhunt.training.callbacks import History
from paramhunt.training.cut import set_cut
from paramhunt.training.fit import fit
from paramhunt.training.interpolation import quick_check
from paramhunt.training.parts import starting_file, stored_kind
from paramhunt.training.recipe import Recipe
from paramhunt.user_classes import Trust

log = logging.getLogger(__name__)


@contextmanager
def _alone(path: Path) -> Iterator[None]:
    """The system drops the lock of a killed process, so none goes stale."""
    lock = FileLock(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        log.info("Waiting for another job, which is training the same model.")
        lock.acquire()
    except OSError as error:
        raise InputError(
            f"Cannot write to {path.parent}: {error.strerror}. Choose another place with store=DIR."
        ) from error
    try:
        yield
    finally:
        lock.release()


def _paths(
    recipe: Recipe, detector: Detector, store: Path, posterior: PosteriorModel | None, fingerprint: str
) -> tuple[Path, Path]:
    """Of a training's model, and of its checkpoint."""
    start = starting_file(recipe, detector, posterior)
    key = recipe.key(
        fingerprint, posterior.digest if posterior else None, *([read_header(start)["checksum"]] if start else [])
    )
    path = stored_path(store, recipe.name or stored_kind(recipe, posterior), detector, key)
    return path, store / "running" / f"{path.stem}.ckpt"


def _still_holds(path: Path, detector: Detector, trust: Trust) -> bool:
    """Return whether a model is stored there, and the present code of its network gives the numbers that it gave."""
    if not path.exists() or not own_classes(read_header(path)["model"]):
        return path.exists()
    try:
        return not open_model(path, detector, trust).notes
    except InputError:
        return False


def train_model(
    recipe: Recipe,
    detector: Detector,
    store: Path,
    posterior: PosteriorModel | None = None,
    report: Callable[[History], None] = lambda history: None,
    reuse: bool = True,
    logging_to: Callable[[], dict[str, Any]] = dict,
) -> tuple[Model, bool]:
    """The stored model of this recipe, and whether it had to be trained."""
    learnt = learnt_view(recipe.kind, detector)
    path, checkpoint = _paths(recipe, detector, store, posterior, learnt.fingerprint)
    of_earlier_release = _paths(recipe, detector, store, posterior, learnt.coarse_fingerprint)[1]
    checkpoint = of_earlier_release if of_earlier_release.exists() else checkpoint
    trust = (*recipe.trusted, *(own_classes(posterior.info) if posterior else ()))
    if int(os.environ.get("LOCAL_RANK", "0")) > 0 and not (reuse and _still_holds(path, detector, trust)):
        fit(recipe, detector, posterior, checkpoint, report, logging_to)  # a further DDP process: the first one saves
        raise SystemExit(0)
    with _alone(checkpoint.with_suffix(".lock")):
        needed = not (reuse and _still_holds(path, detector, trust))
        if needed:
            log.info("Training %s for the detector '%s', seed %d.", recipe.label, detector.name, recipe.seed)
            model = fit(recipe, detector, posterior, checkpoint, report, logging_to)
            if isinstance(model, Preselection) and recipe.background:
                set_cut(model, recipe.background, recipe.debug)
            elif detector.offers.samples and not recipe.debug and "without" not in detector.identity:
                model.info["interpolation"] = list(quick_check(detector))
            model.save(path)
            checkpoint.unlink(missing_ok=True)
    return open_model(path, detector, trust), needed


def provide(
    kinds: Sequence[str],
    detector: Detector,
    store: Path,
    choice: str | list[str] = "auto",
    debug: bool = False,
    seed: int | None = None,
    train: Callable[[Recipe, Detector, Path, PosteriorModel | None], tuple[Model, bool]] = train_model,
    trust: Trust = (),
) -> Model:
    """As `find_model`, but a missing model is trained with the default recipe. A `seed` asks for that very training."""
    if seed is None:
        try:
            return find_model(kinds, detector, choice, store, trust)
        except MissingModelError:
            if choice not in ("auto", *kinds):
                raise
    kind, posterior = str(choice) if choice in kinds else kinds[0], None
    recipe = Recipe.default(kind.removesuffix("_sharp"), seed or 0, debug)
    if recipe.task.inputs == "posterior":
        posterior = provide(["sharp" if kind == "epo_sharp" else "nre"], detector, store, debug=debug, train=train)
    assert posterior is None or isinstance(posterior, PosteriorModel)
    needed = f"This job first needs a model {kind}, of up to {recipe.trainer['max_epochs']} epochs."
    shorter = detector.command("train", f"experiment={recipe.label}", "trainer.max_epochs=10", *store_arguments(store))
    # A study that asks for further seeds takes no other training in their place.
    log.warning(needed if seed else f"{needed} It would take a shorter one that you train before: {shorter}")
    return train(recipe, detector, store, posterior)[0]
