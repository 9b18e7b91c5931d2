"""The options of a hunt, as one object for the command and the library. Importing it does not load torch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from paramhunt.errors import InputError, check_names, unknown

if TYPE_CHECKING:
    from paramhunt.analysis.methods.choice import Choice

SHAPES = ("fixed", "smooth")
CALIBRATIONS = ("auto", "toys")


def _plain(value: Any) -> Any:
    """Python's numbers for NumPy's, which JSON cannot hold."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


@dataclass(frozen=True)
class HuntSettings:
    """`paramhunt.analyse` explains each field. The defaults that are numbers stand in conf/hunt.yaml."""

    threshold: float
    blocks: int
    tilts: Sequence[float]
    method: str = "likelihood"
    mu_b: float | str | None = None
    mu_b_error: float | None = 0.0
    model: "Choice" = "auto"
    posterior: "Choice" = "auto"
    n_bins: int | None = None
    background_shape: str = "fixed"
    background_scale: float | None = None
    background_index: float | None = None
    background_table: str | Path | None = None
    background_events: Any = None  # events; the command and `analyse` read a path first
    background_peaks: Sequence[float] = ()
    level: float = 0.95
    signal_error: float = 0.0
    protons: float | None = None
    toys: int | None = None
    seed: int = 0
    store: str | Path | None = None
    cache: str | Path | None = None
    calibration: str = "auto"
    systematics: Mapping[str, float] = field(default_factory=dict)
    trust: Sequence[str | type] = ()
    mass: float | Sequence[float] | Mapping[str, float] | None = None
    luminosity: float | None = None
    background_weight: Any = None  # which is read together with the events
    preselection: "Choice | None" = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name != "background_events":
                object.__setattr__(self, name, _plain(value))
        if np.ndim(self.background_peaks) != 1:
            raise InputError(f"background.peaks={self.background_peaks} is no list. Write it as in [0.135,0.548].")
        if not isinstance(self.background_table, str | Path | None):
            raise InputError(f"background.table={self.background_table} is not valid. Name one file.")
        if isinstance(self.mu_b, str) and self.mu_b != "weights":
            raise InputError(f"mu_b={self.mu_b} is not valid. Give a finite number, or weights.")
        if self.protons is not None and self.luminosity is not None:
            raise InputError("protons and luminosity are both exposures. Give one.")
        if self.background_shape not in SHAPES:
            raise unknown("background.shape", self.background_shape, SHAPES)
        if not isinstance(self.systematics, Mapping):
            raise InputError(f"systematics={self.systematics} names no source. Write it as in systematics.scale=0.02.")
        if self.calibration not in CALIBRATIONS:
            raise unknown("calibration", self.calibration, CALIBRATIONS)
        if self.background_shape == "smooth" and self.method != "likelihood":
            raise InputError(
                f"method={self.method} cannot learn the background's shape. Use method=likelihood, or leave "
                "background.shape=fixed: every result holds the test for any smooth background in its field `robust`."
            )
        if self.mass is not None and self.method != "likelihood":
            raise InputError(
                f"method={self.method} counts events that agree anywhere, so it cannot test a named mass. "
                "Use method=likelihood, or leave out mass."
            )

    @classmethod
    def from_config(cls, config: Mapping[str, Any], **others: Any) -> "HuntSettings":
        """Read the resolved config of `hunt`. `others` replace its values, unless they are None."""
        options = {key: config[key] for key in ("method", "posterior", "threshold", "n_bins", "seed")}
        options |= {key: config[key] for key in ("mu_b", "mu_b_error", "level", "signal_error", "protons")}
        background, later = config["background"], ("calibration", "systematics", "trust", "mass", "luminosity")
        options |= {key: config[key] for key in later if key in config}  # which a config of 0.2.0 lacks
        options |= {"preselection": config.get("preselection"), "background_weight": background.get("weight")}
        options |= {"model": config["model_choice"], "tilts": background["tilts"]}
        options |= {f"background_{key}": background[key] for key in ("shape", "scale", "index", "table", "peaks")}
        options |= {"toys": config["toys"]["count"], "blocks": config["toys"]["blocks"]}
        check_names("option", others, OPTIONS)
        return cls(**options | {name: value for name, value in others.items() if value is not None})

    @property
    def given_rate(self) -> float | None:
        """`mu_b`, if it is a number."""
        return None if isinstance(self.mu_b, str) else self.mu_b

    @property
    def exposure(self) -> float | None:
        return self.luminosity if self.protons is None else self.protons

    @property
    def background_is_stated(self) -> bool:
        return any(
            given is not None for given in (self.background_index, self.background_table, self.background_events)
        )


OPTIONS = [option.name for option in fields(HuntSettings)]
