"""Events of which each row stands for several, as the bins of a histogram do."""

from typing import Any

import numpy as np

from paramhunt.io.event_tables import Events
from paramhunt.quantities import Array


class Counted(Events):
    """A choice of rows keeps their `counts`. A choice of columns is a plain array."""

    counts: Array

    def __getitem__(self, key: Any) -> Any:
        values = np.asarray(self)[key]
        return values if isinstance(key, tuple) or values.ndim < 2 else counted(values, self.counts[key])

    def __reduce_ex__(self, protocol: Any) -> Any:
        return counted, (np.array(self), self.counts)


def counted(rows: Array, counts: Array) -> Counted:
    events = np.asarray(rows).view(Counted)
    events.counts = np.asarray(counts, dtype=float)
    return events


def counts_of(events: Array) -> Array:
    return events.counts if isinstance(events, Counted) else np.ones(len(events))


def size_of(events: Array) -> int:
    return round(events.counts.sum()) if isinstance(events, Counted) else len(events)


def one_by_one(events: Array) -> Array:
    return np.asarray(events).repeat(events.counts.astype(int), axis=0) if isinstance(events, Counted) else events


def joined(first: Array, second: Array) -> Array:
    rows = np.vstack([first, second])
    is_counted = isinstance(first, Counted) or isinstance(second, Counted)
    return counted(rows, np.append(counts_of(first), counts_of(second))) if is_counted else rows
