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


def copied(events: Array) -> Array:
    return counted(np.array(events), events.counts) if isinstance(events, Counted) else np.array(events)


def one_by_one(events: Array) -> Array:
    return np.asarray(events).repeat(events.counts.astype(int), axis=0) if isinstance(events, Counted) else events


def joined(*samples: Array) -> Array:
    rows, is_counted = np.vstack(samples), any(isinstance(sample, Counted) for sample in samples)
    return counted(rows, np.concatenate([counts_of(sample) for sample in samples])) if is_counted else rows
