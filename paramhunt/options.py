"""The one reader of a hunt's options: from those of one channel to its plan and its events. It does not load torch."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from paramhunt.analysis.settings import HuntSettings
from paramhunt.config import load_config, load_simulator, plain
from paramhunt.errors import InputError
from paramhunt.idle_options import idle_reading, idle_settings
from paramhunt.io.event_tables import Events, Reading
from paramhunt.physics.detector import Detector
from paramhunt.physics.event_input import is_path, load_background, load_events, most_rows
from paramhunt.physics.spectrum_input import as_hunted
from paramhunt.random_streams import derive

if TYPE_CHECKING:
    from paramhunt.analysis.plan import Plan

READING = ("columns", "units", "encoding", "tree", "z_offset", "smear", "unweight", "missing_bins")


@lru_cache(maxsize=1)
def defaults() -> dict[str, Any]:
    return dict(plain(load_config("hunt")))


def reading_of(
    columns: Mapping[str, str | None] | None = None, units: Mapping[str, str | None] | None = None, **others: Any
) -> Reading:
    if not all(isinstance(given or {}, Mapping) for given in (columns, units)):
        raise InputError("columns and units each map names to values. Write them as in units: {energy: MeV}.")
    maps = [{name: str(v) for name, v in (given or {}).items() if v is not None} for given in (columns, units)]
    return Reading(maps[0], maps[1], **others)


def read_sample(events: Any, detector: Detector, options: Mapping[str, Any], seed: int) -> tuple["Plan", Events]:
    """Return the plan for some events, and those as its hunts take them. The `seed` is that of their smearing."""
    from paramhunt.analysis.methods.choice import max_events
    from paramhunt.analysis.plan import Plan

    settings = {name: value for name, value in options.items() if name not in (*READING, "search")}
    detector, method = detector.searching(options.get("search")), options.get("method", "likelihood")

    reading = reading_of(seed=seed, **{name: options[name] for name in READING if name in options})
    most = max_events(method, detector) if options.get("preselection") is None else most_rows(detector)
    data = load_events(events, detector, reading, most if is_path(events) else None)
    if (control := options.get("background_events")) is not None:  # which is smeared with other numbers
        weight = settings.pop("background_weight", None)
        control = load_background(control, detector, replace(reading, seed=derive(seed, "control")), weight)
    models = options.get("model"), options.get("posterior")
    binned, data, settings["background_events"] = as_hunted(detector, data, control, method, models)
    chosen, samples = HuntSettings.from_config(defaults(), **settings), (events, options.get("background_events"))
    idle = *idle_settings(chosen, HuntSettings.from_config(defaults())), *idle_reading(options, samples)
    return replace(Plan.of(binned, chosen), idle_options=idle).for_events(data), data


def make_plan(
    detector: str | Detector, method: str = "likelihood", mu_b: float | None = None, **options: Any
) -> "Plan":
    """Return the hunts without their events, for running many. The arguments are those of `analyse`."""
    return read_sample([], load_simulator(detector), {"method": method, "mu_b": mu_b, **options}, 0)[0]
