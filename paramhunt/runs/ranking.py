"""Which job of a sweep is the best, if the errors allow one to be named."""

import math
from collections.abc import Mapping
from typing import Any

from paramhunt.errors import unknown

_LOWER_IS_BETTER = ("loss", "width", "spread", "p_value")


def error_of(name: str, metrics: Mapping[str, Any]) -> float:
    """A figure's standard error, or 0 if it has none.

    >>> error_of("auc/eco", {"auc_error/eco": 0.1}), error_of("val_loss", {})
    (0.1, 0.0)
    """
    figure, slash, part = name.partition("/")
    return float(metrics.get(f"{figure}_error{slash}{part}", 0.0))


def is_maximised(objective: str, metrics: Mapping[str, float]) -> bool:
    """Whether more is better, of a figure that the user has chosen."""
    if objective not in metrics:
        raise unknown("objective", objective, [name for name in metrics if "_error" not in name])
    return not any(word in objective for word in _LOWER_IS_BETTER)


def leaders(records: Mapping[str, Mapping[str, Any]]) -> dict[str, list[str]]:
    """For each objective, the job that is ahead in it, and then those that it does not lead by more than the errors."""
    found = {}
    for name in dict.fromkeys(record["objective"] for record in records.values() if record.get("objective")):
        scores = {
            job: (record["metrics"][name] * (1 if record["maximise"] else -1), error_of(name, record["metrics"]))
            for job, record in records.items()
            if record.get("objective") == name
        }
        first, *others = sorted(scores, key=lambda job: -scores[job][0])
        top, error = scores[first]
        found[name] = [first, *(job for job in others if top - scores[job][0] < math.hypot(error, scores[job][1]))]
    return found
