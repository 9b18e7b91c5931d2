"""Everything that determines a training."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from paramhunt.config import load_config, plain
from paramhunt.data.base import DataSettings
from paramhunt.errors import InputError, check_number, unknown
from paramhunt.models.lightning_modules import Optimiser
from paramhunt.physics.detector import digest

EXPERIMENTS = ("nre", "sharp", "eco", "epo")


@dataclass(frozen=True)
class Recipe:
    kind: str
    network: dict[str, Any]
    grid_points: int
    optimiser: Optimiser
    early_stopping: dict[str, Any] | None
    data: DataSettings
    trainer: dict[str, Any]  # arguments of Lightning's Trainer
    seed: int
    debug: bool

    def __post_init__(self) -> None:
        if self.kind not in EXPERIMENTS:
            raise unknown("model.kind", self.kind, EXPERIMENTS)
        check_number("seed", self.seed, whole=True)
        check_number("model.grid_points", self.grid_points, 3, whole=True)
        check_number("trainer.max_epochs", self.trainer["max_epochs"], 1, whole=True)
        if str(self.trainer.get("precision")) in ("16-true", "bf16-true", "transformer-engine"):
            raise InputError(
                f"trainer.precision={self.trainer['precision']} keeps too few digits of the parameter. Use bf16-mixed."
            )
        check_number("trainer.accumulate_grad_batches", self.batches_per_step, 1, whole=True)
        if self.trainer.get("max_steps", -1) != -1:
            check_number("trainer.max_steps", self.trainer["max_steps"], 1, whole=True)

    @property
    def batches_per_step(self) -> int:
        return self.trainer.get("accumulate_grad_batches", 1)  # type: ignore[no-any-return]

    @property
    def steps(self) -> int:
        """Of the optimiser, unless the training stops early."""
        steps: int = self.trainer["max_epochs"] * math.ceil(self.data.epoch_steps / self.batches_per_step)
        return min(steps, given) if (given := self.trainer.get("max_steps", -1)) > 0 else steps

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> "Recipe":
        """From the resolved config of `train`."""
        model = config["model"]
        return cls(
            model["kind"], model["network"], model.get("grid_points", 3), Optimiser(**model["optimiser"]),
            model["early_stopping"], DataSettings(**config["data"]), config["trainer"], config["seed"],
            config["debug_run"],
        )  # fmt: skip

    def to_config(self) -> dict[str, Any]:
        """Under the keys that the config of `train` has."""
        fields = asdict(self)
        model = {key: fields.pop(key) for key in ("kind", "network", "grid_points", "optimiser", "early_stopping")}
        return {"model": model, "debug_run": fields.pop("debug"), **fields}

    @classmethod
    def default(cls, kind: str, seed: int = 0, debug: bool = False, overrides: Sequence[str] = ()) -> "Recipe":
        choices = [f"experiment={kind}", f"seed={seed}", *(["debug=quick"] if debug else []), *overrides]
        return cls.from_config(plain(load_config("train", choices)))

    def key(self, *context: str | None) -> str:
        """Names the model that this recipe gives for a detector and posterior model."""
        return digest(asdict(self), context) + ("-debug" if self.debug else "")
