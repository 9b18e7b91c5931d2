"""Everything that determines a training."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from paramhunt.config import load_config, plain
from paramhunt.data.base import DataSettings
from paramhunt.errors import InputError, check_names, check_number, unknown
from paramhunt.models.kinds import TASKS, Kind
from paramhunt.models.lightning_modules import ADAM, Optimiser
from paramhunt.physics.detector import digest
from paramhunt.training.background_sample import BackgroundSample
from paramhunt.user_classes import Trust, as_trust, class_named, code_digest, targets_in

EXPERIMENTS = tuple(TASKS)
_TAKEN = (*TASKS, "epo_sharp", "exact", "auto", "shipped", "latest", "bump", "likelihood", "overlap")
_USUAL = (ADAM, *(part for task in TASKS.values() for part in (task.network, task.module, task.data)))
_LIBRARIES = ("paramhunt.", "torch.", "lightning.")
_FIRST_FIELDS = ("network", "early_stopping", "seed", "debug")  # of those that may be empty
_OF_MODEL = ("kind", "name", "inputs", "network", "module", "grid_points", "optimiser", "early_stopping")
Part = dict[str, Any]  # a `_target_` and its arguments


def _unless_usual(part: Mapping[str, Any]) -> Part:
    """The kind chooses among our own classes, so that `model=sharp` needs no other choice of `data`."""
    return {key: value for key, value in part.items() if key != "_target_" or value not in _USUAL}


def _split(group: Mapping[str, Any], kind: type) -> tuple[dict[str, Any], Part]:
    """The keys of a config group that are fields of this dataclass, and the others."""
    names = [key.name for key in fields(kind) if key.name != "others"]
    others = {key: value for key, value in group.items() if key not in names}
    return {key: group[key] for key in names if key in group}, _unless_usual(others)


@dataclass(frozen=True)
class Recipe:
    """A part without a `_target_` is the usual one of the kind."""

    kind: str
    network: Part
    grid_points: int
    optimiser: Optimiser
    early_stopping: dict[str, Any] | None
    data: DataSettings
    trainer: dict[str, Any]  # arguments of Lightning's Trainer
    seed: int
    debug: bool
    module: Part = field(default_factory=dict)
    data_module: Part = field(default_factory=dict)
    callbacks: dict[str, Part] = field(default_factory=dict)
    name: str | None = None  # by which the store has the model, if not by its kind
    inputs: str | None = None  # if they are not those of its kind
    start_from: str | None = None
    trust: Trust = field(default=(), compare=False)  # classes that cannot be imported, and those of other models
    background: BackgroundSample | None = None

    def __post_init__(self) -> None:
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
        usual_inputs = self.task.inputs
        if self.inputs and (usual_inputs != "network_inputs" or self.inputs != "sharp_inputs"):
            raise InputError(f"model.inputs={self.inputs} is not valid. The kinds nre and eco may take sharp_inputs.")
        if self.name and (not re.fullmatch(r"[a-zA-Z_]\w*", str(self.name), re.ASCII) or self.name in _TAKEN):
            raise InputError(f"model.name={self.name} is not valid. Give a word of your own, such as {self.kind}_mine.")
        if self.start_from and self.kind == "preselection":
            raise InputError(
                "A preselection must know all rows that it has seen, so it takes no start_from. Leave it out."
            )
        if "_target_" not in self.data_module:
            check_names("key of data", self.data_module, [key.name for key in fields(DataSettings)])
        for name, callback in self.callbacks.items():
            if not isinstance(callback, dict) or "_target_" not in callback:
                raise InputError(f"callbacks.{name} names no class. Give +callbacks.{name}._target_=CLASS.")

    @property
    def label(self) -> str:
        """What messages and W&B runs call the model."""
        return self.name or self.kind

    @property
    def task(self) -> Kind:
        return _task(self.kind)

    @property
    def batches_per_step(self) -> int:
        return self.trainer.get("accumulate_grad_batches", 1)  # type: ignore[no-any-return]

    @property
    def steps(self) -> int:
        """Of the optimiser, unless the training stops early."""
        steps: int = self.trainer["max_epochs"] * math.ceil(self.data.epoch_steps / self.batches_per_step)
        return min(steps, given) if (given := self.trainer.get("max_steps", -1)) > 0 else steps

    @property
    def trusted(self) -> Trust:
        """Whoever trains a network trusts its class."""
        return (*self.trust, *targets_in(self.network))

    @classmethod
    def from_config(cls, config: Mapping[str, Any], trust: Trust = ()) -> "Recipe":
        """From the resolved config of `train`."""
        model = config["model"]
        task = _task(model.get("kind"))
        if "optimiser" not in model:
            raise InputError("The model's config has no optimiser. Add at least optimiser: {learning_rate: 1.0e-2}.")
        optimiser, of_optimiser = _split(model["optimiser"], Optimiser)
        data, data_module = _split(config["data"], DataSettings)
        return cls(
            model["kind"],
            _unless_usual(model["network"]),
            model.get("grid_points", 3 if task.serves_any_search else 200),
            Optimiser(**optimiser, others=of_optimiser),
            model.get("early_stopping"),
            DataSettings(**data),
            config["trainer"],
            config["seed"],
            config["debug_run"],
            _unless_usual(model.get("module") or {}),
            data_module,
            {name: part for name, part in (config.get("callbacks") or {}).items() if part is not None},
            None if model.get("name") == model["kind"] else model.get("name"),
            None if model.get("inputs") == task.inputs else model.get("inputs"),
            config.get("start_from") and str(config["start_from"]),
            (*trust, *as_trust(config.get("trust"))),
        )

    def to_dict(self) -> dict[str, Any]:
        """Return its settings. The optional ones are left out while empty, so that stored models keep their names."""
        every = asdict(replace(self, background=None, trust=()))
        found = {key: value for key, value in every.items() if value or key in _FIRST_FIELDS}
        found |= {"background": self.background.to_dict()} if self.background else {}
        found["optimiser"] |= found["optimiser"].pop("others")
        return found

    def to_config(self) -> dict[str, Any]:
        """Under the keys that the config of `train` has."""
        found = self.to_dict()
        model = {key: found.pop(key) for key in _OF_MODEL if key in found}
        found["data"] |= found.pop("data_module", {})
        return {"model": model, "debug_run": found.pop("debug"), **found}

    @classmethod
    def default(cls, kind: str, seed: int = 0, debug: bool = False, overrides: Sequence[str] = ()) -> "Recipe":
        choices = [f"experiment={kind}", f"seed={seed}", *(["debug=quick"] if debug else []), *overrides]
        return cls.from_config(plain(load_config("train", choices)))

    def key(self, *context: str | None) -> str:
        """Name the model of this recipe for a detector and a posterior model. That changes with the user's code."""
        schedule = self.optimiser.schedule if isinstance(self.optimiser.schedule, dict) else {}
        parts = self.network, self.module, self.data_module, self.optimiser.others, schedule, *self.callbacks.values()
        targets = [target for target in targets_in(list(parts)) if not target.startswith(_LIBRARIES)]
        code = [code_digest(class_named(target, self.trust)) for target in targets]
        return digest(self.to_dict(), (*context, *code)) + ("-debug" if self.debug else "")


def _task(kind: Any) -> Kind:
    if kind not in TASKS:
        raise unknown("model.kind", kind, TASKS)
    return TASKS[kind]
