"""The Python interface. `hunt` is built on it."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from paramhunt.analysis.background import Background
from paramhunt.config import load_config, load_simulator, plain
from paramhunt.errors import InputError, unknown
from paramhunt.io.events import Events, Reading, check_events, read_event_file
from paramhunt.io.writers import write_event_file
from paramhunt.physics.detector import Detector

if TYPE_CHECKING:
    from paramhunt.analysis.hunter import Choice, Hunter
    from paramhunt.analysis.result import Result


@lru_cache(maxsize=1)
def _defaults() -> dict[str, Any]:
    return dict(plain(load_config("hunt")))


def _detector(detector: str | Detector | None) -> Detector:
    return load_simulator(detector or _defaults()["detector"]["name"])


def read_events(
    path: str | Path,
    detector: str | Detector | None = None,
    *,
    columns: Mapping[str, str | None] | None = None,
    units: Mapping[str, str | None] | None = None,
    encoding: str | None = None,
    tree: str | None = None,
    smear: bool = False,
    seed: int = 0,
    max_events: int | None = None,
) -> Events:
    """The events of a file as an (n, features) array, with `.ids`, `.level` and `.notes`.

    The default detector serves every shipped one, unless `smear` asks for its resolution.
    """
    if smear and detector is None:
        raise InputError("smear=True needs a resolution. Pass detector=... too.")
    chosen = _detector(detector)
    maps = [{name: str(v) for name, v in (given or {}).items() if v is not None} for given in (columns, units)]
    events = read_event_file(
        Path(path).expanduser(),
        chosen.features,
        Reading(maps[0], maps[1], encoding, tree),
        parameters=[parameter.name for parameter in chosen.parameters],
        calorimeter_z=getattr(chosen.simulator, "calorimeter_z", None),
        limit=max_events,
    )
    return Events.of(chosen.smear(np.asarray(events), seed), events.ids, "smeared", events.notes) if smear else events


def write_events(path: str | Path, events: ArrayLike, detector: str | Detector | None = None) -> None:
    """The ending chooses the format."""
    chosen = _detector(detector)
    array, names = chosen.as_events(events), [feature.name for feature in chosen.features]
    write_event_file(Path(path), [array], names, len(array), getattr(chosen.simulator, "calorimeter_z", None))


def load_model(
    model: str | Path,
    detector: str | Detector | None = None,
    *,
    path: str | Path | None = None,
    store: str | Path | None = None,
) -> Any:
    """A model by its kind and detector, shipped or from the store, or by its path.

    `nre` and `sharp` give a `PosteriorModel`; `eco`, `epo` and `epo_sharp` give a `PairModel`.
    """
    from paramhunt.models.store import KINDS, find_model, open_model

    if model in KINDS:
        kinds = [str(model), *(["epo_sharp"] if model == "epo" else [])]
        if detector is None and path is None:
            raise InputError(f"Say which detector the {model} model is for: load_model('{model}', detector='poor').")
        chosen = load_simulator(detector) if detector else open_model(Path(str(path)), None).detector
        return find_model(kinds, chosen, path or "auto", Path(store) if store else None)
    if str(model).isidentifier() and not Path(model).exists():
        raise unknown("model", model, [*KINDS, "a path"])
    return open_model(Path(model), load_simulator(detector) if detector else None)


def make_hunter(
    detector: str | Detector,
    method: str = "likelihood",
    mu_b: float | None = None,
    *,
    mu_b_error: float = 0.0,
    model: "Choice" = "auto",
    posterior: "Choice" = "auto",
    threshold: float | None = None,
    n_bins: int | None = None,
    background_index: float | None = None,
    background_table: str | Path | None = None,
    tilts: Sequence[float] | None = None,
    toys: int | None = None,
    blocks: int | None = None,
    seed: int = 0,
    store: str | Path | None = None,
    cache: str | Path | None = None,
    background_shape: str = "fixed",
    background_scale: float | None = None,
) -> "Hunter":
    """The options of `analyse`. They are those of conf/hunt.yaml, where None finds its default.

    `cache` is a folder for null toys; without one they are kept in memory only.
    """
    from paramhunt.analysis.hunter import Hunter, make_method
    from paramhunt.stats.toys import Rate

    chosen, defaults, rate = load_simulator(detector), _defaults(), Rate(mu_b, mu_b_error or 0.0)
    threshold = defaults["threshold"] if threshold is None else threshold
    if background_shape not in ("fixed", "smooth"):
        raise unknown("background.shape", background_shape, ("fixed", "smooth"))
    if background_shape == "smooth" and method != "likelihood":
        raise InputError(
            f"method={method} cannot learn the background's shape. Use method=likelihood, or leave "
            "background.shape=fixed: every result holds the smooth test as `robust`."
        )
    hunter = Hunter(
        make_method(method, chosen, model, posterior, threshold, n_bins, Path(store) if store else None),
        Background.of(chosen.parameter, 0.0 if background_index is None else background_index, background_table),
        rate,
        toys,
        defaults["toys"]["blocks"] if blocks is None else blocks,
        tuple(defaults["background"]["tilts"] if tilts is None else tilts),
        seed,
        Path(cache) if cache else None,
        background_scale,
        background_is_stated=background_index is not None or background_table is not None,
    )
    return hunter.robust if background_shape == "smooth" else hunter


def analyse(
    events: ArrayLike,
    detector: str | Detector = "poor",
    method: str = "likelihood",
    mu_b: float | None = None,
    **options: Any,
) -> "Result":
    """Hunt in `events`. `make_hunter` lists the options. Later calls reuse the model and the null toys."""
    from paramhunt.analysis.result import Result

    chosen = load_simulator(detector)
    array = chosen.as_events(events)
    check_events(array, chosen.features, "The events")
    known = events if isinstance(events, Events) else Events.of(array, None, "measured")
    return Result(make_hunter(chosen, method, mu_b, **options), array, known.ids, known.level, known.notes)
