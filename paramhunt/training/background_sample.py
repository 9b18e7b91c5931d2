"""The background sample of a preselection's training."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from paramhunt.errors import InputError, check_number
from paramhunt.io.event_tables import Events
from paramhunt.physics.background_rows import UsedRows, split_for_training, weights_of
from paramhunt.physics.detector import array_digest


@dataclass(frozen=True, eq=False)
class BackgroundSample:
    """The rows against which a preselection trains, and what its cut is chosen by."""

    splits: dict[str, Events]
    used: UsedRows
    efficiency: float | None
    mu_b: float | None

    @classmethod
    def of(cls, sample: Events, efficiency: float | None, mu_b: float | str | None) -> "BackgroundSample":
        if efficiency is not None:
            check_number("efficiency", efficiency, 0.01, 1)
        if mu_b == "weights" and sample.weights is None:
            raise InputError(
                "mu_b=weights finds no weights in the background sample. Name them with background.weight."
            )
        total = float(weights_of(sample).sum()) if mu_b == "weights" else mu_b
        splits, used = split_for_training(sample)
        if total is not None:
            check_number("mu_b", total, 0, above=True)
        return cls(splits, used, efficiency, None if total is None else float(total))

    def to_dict(self) -> dict[str, Any]:
        rows = array_digest(np.vstack([np.column_stack([part, weights_of(part)]) for part in self.splits.values()]))
        return {"rows": rows, "efficiency": self.efficiency, "mu_b": self.mu_b}
