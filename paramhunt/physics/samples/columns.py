"""Which values of a table may move with the mass, and on what scale."""

from typing import NamedTuple

import numpy as np

from paramhunt.quantities import Array

_MOST_CATEGORIES = 6  # values of a flag or a code. A column with more is a count or a measurement.
_FEWEST_REPEATS = 5  # of a sentinel, so that no chance repeat of a rounded value is one
_STANDS_OUT = 5  # times as many rows as the values beside it, which the mode of no count has


def _sentinels(column: Array) -> Array:
    """Return the values that mark something instead of measuring it, such as -999 or a pile at a cut."""
    values, counts = np.unique(column, return_counts=True)
    if len(values) <= _MOST_CATEGORIES:
        return values
    beside = np.maximum(np.append(counts[1:], 0), np.append(0, counts[:-1]))
    is_sentinel = counts >= np.maximum(_STANDS_OUT * (beside + 1), _FEWEST_REPEATS)
    gaps = np.diff(values)
    is_sentinel[[0, -1]] |= (gaps[[0, -1]] > np.ptp(values) / 2) & (counts[[0, -1]] >= _FEWEST_REPEATS)
    return values[is_sentinel]


class Columns(NamedTuple):
    """Measurements move on their *scale*, which is logarithmic for a positive one. Sentinels and flags stay."""

    sentinels: list[Array]
    is_log: Array
    is_whole: Array
    bounds: Array  # of the values that move, on their scale, (2, features)

    @classmethod
    def of(cls, events: Array) -> "Columns":
        sentinels = [_sentinels(column) for column in events.T]
        moving = [column[~np.isin(column, fixed)] for column, fixed in zip(events.T, sentinels, strict=True)]
        ends = np.array([[column.min(), column.max()] if len(column) else [0, 0] for column in moving], dtype=float).T
        is_whole, is_log = np.array([(column == np.rint(column)).all() for column in moving]), ends[0] > 0
        return cls(sentinels, is_log, is_whole, np.log(ends, out=ends, where=is_log))

    def scaled(self, events: Array) -> Array:
        """Return the values on their scales, with NaN for those that stay."""
        stays = np.column_stack(
            [np.isin(column, fixed) for column, fixed in zip(events.T, self.sentinels, strict=True)]
        )
        values = np.where(stays, np.nan, events)
        return np.asarray(np.log(values.clip(1e-300), out=values, where=self.is_log))

    def restored(self, events: Array, moved: Array, rng: np.random.Generator) -> Array:
        """Return the events with their `moved` values, which are mirrored at the bounds. Counts stay whole numbers."""
        low, high = self.bounds
        moved = np.where(moved < low, 2 * low - moved, np.where(moved > high, 2 * high - moved, moved)).clip(low, high)
        values = np.exp(moved, out=moved, where=self.is_log)
        values[:, self.is_whole] = np.floor(
            values[:, self.is_whole] + rng.uniform(1e-9, 1 - 1e-9, (len(values), self.is_whole.sum()))
        )
        return np.where(np.isnan(values), events, values)
