"""The rows of a background sample, and which of them a preselection takes for itself.

Each row draws a lot from its own values. So it has the same role in any file that holds it, in any order.
"""

from typing import NamedTuple

import numpy as np

from paramhunt.errors import InputError
from paramhunt.io.counted import counts_of
from paramhunt.io.event_tables import Events
from paramhunt.physics.samples.rows import effective_size, row_keys
from paramhunt.quantities import Array

_USED, _TRAINING = 0.5, 0.6  # of all rows, and of those. The others choose the best epoch and the cut.
_MOST_USED = 200_000  # rows, beyond which a small network learns no more
_FEWEST = 100  # effective rows, of which twenty then choose the cut


def weights_of(sample: Events) -> Array:
    return counts_of(sample) if sample.weights is None else sample.weights


def identities(rows: Array, seed: int = 0) -> Array:
    """Return a whole number for each row, from its values in single precision. Copies of a row get different ones."""
    keys = row_keys(np.asarray(rows, np.float32).astype(float))
    order, copies = np.argsort(keys, kind="stable"), np.empty(len(keys))
    copies[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    parts = keys >> np.uint64(32), keys & np.uint64(2**32 - 1), copies, np.full(len(keys), seed % 2**32)
    return row_keys(np.column_stack(parts).astype(float)).view(np.int64)


def lots(keys: Array) -> Array:
    """Spread the rows' identities evenly between 0 and 1."""
    return np.asarray((keys.view(np.uint64) + 0.5) / 2**64)


class UsedRows(NamedTuple):
    """The rows whose lots lie below a `share`."""

    share: float
    keys: Array

    def others(self, sample: Events) -> Events:
        """Return the rows that may calibrate. Where others had to go, their weights grow to stand for those too."""
        keys = identities(sample)
        if not np.isin(keys, self.keys).any():
            return sample
        kept = lots(keys) >= self.share
        weights = weights_of(sample)[kept] / (1 - self.share)
        return Events.of(np.asarray(sample)[kept], None, sample.level, sample.notes, weights)


def split_for_training(sample: Events) -> tuple[dict[str, Events], UsedRows]:
    """Return the rows that train and those that validate, in an order that the file's has no bearing on."""
    weights, keys = weights_of(sample), identities(sample)
    if (size := effective_size(weights) * (weights.sum() > 0)) < _FEWEST:
        raise InputError(
            f"The background sample has {size:.0f} effective rows, and a preselection needs {_FEWEST}. "
            "Give a larger sample, or hunt without a preselection."
        )
    share, order = min(_USED, _MOST_USED / len(keys)), np.argsort(lots(keys))
    parts = np.split(order, np.searchsorted(lots(keys)[order], [_TRAINING * share, share]))[:2]
    rows = [Events.of(np.asarray(sample)[part], None, sample.level, weights=weights[part]) for part in parts]
    if min(weights[part].sum() for part in parts) <= 0:
        raise InputError("A few rows have most of the background sample's weight. Check background.weight.")
    return dict(zip(("train", "validation"), rows, strict=True)), UsedRows(share, keys[np.concatenate(parts)])
