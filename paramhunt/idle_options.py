"""The options that a user gave although they cannot act in this hunt. Each gets a warning."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from paramhunt.analysis.settings import HuntSettings
from paramhunt.io.formats import TABLE_FORMATS, format_of
from paramhunt.io.paths import file_list
from paramhunt.physics.event_input import is_path


def _warning(key: str, reason: str) -> str:
    return f"{key} has no effect here, since {reason}. Leave it out."


def idle_settings(settings: HuntSettings, usual: HuntSettings) -> Iterator[str]:
    """Yield a warning for each setting that differs from the `usual` one to no effect."""
    is_pair_method, has_control = settings.method in ("eco", "epo"), settings.background_events is not None
    has_limits = settings.method == "likelihood" or settings.exposure is not None
    no_limits = f"method={settings.method} gives no limit without protons or luminosity"
    reasons = {
        "threshold": (not is_pair_method, "only method=eco and epo clean events by a score"),
        "n_bins": (settings.method != "bump", "only method=bump counts in bins"),
        "posterior": (not is_pair_method and settings.model != "auto", "model already names the posterior model"),
        "level": (not has_limits, no_limits),
        "signal_error": (not has_limits, no_limits),
        "calibration": (settings.method != "likelihood", f"method={settings.method} always takes toys"),
        "background_weight": (not has_control, "no background.events are given"),
        "tilts": (has_control or settings.background_shape == "smooth", "only a fixed shape is tilted"),
    }
    for key, (is_idle, reason) in reasons.items():
        if is_idle and getattr(settings, key) not in (getattr(usual, key), []):
            yield _warning(key.replace("background_", "background.").replace("tilts", "background.tilts"), reason)


def idle_reading(options: Mapping[str, Any], samples: Sequence[Any]) -> Iterator[str]:
    """Yield a warning for each option of the reader that none of these samples has a use for."""
    kinds = {format_of(path) for sample in samples if is_path(sample) for path in file_list(sample)}
    reasons = {
        "tree": ("root" not in kinds, "no input is a ROOT file"),
        "encoding": (kinds <= set(TABLE_FORMATS) - {"csv"}, "no input is a text file"),
        "z_offset": (kinds <= set(TABLE_FORMATS), "no input is a generator's file"),
        "missing_bins": ("csv" not in kinds, "no input is a table of HEPData"),
    }
    yield from (_warning(key, reason) for key, (is_idle, reason) in reasons.items() if is_idle and options.get(key))
