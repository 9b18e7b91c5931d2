"""All that a hunt does differently for a histogram, or for a list of values so long that it is taken in bins.

Both are rows that stand for several events each, and a fit takes those as it takes single events. What needs the events
one by one asks here whether it has them.
"""

from collections.abc import Callable
from functools import wraps
from typing import Protocol, TypeGuard, TypeVar

from paramhunt.io.counted import Counted, size_of
from paramhunt.quantities import Array
from paramhunt.stats.calibration import MANY


class _HasEvents(Protocol):
    input_events: Array


_Owner = TypeVar("_Owner", bound=_HasEvents)
_Value = TypeVar("_Value")


def is_binned(events: Array) -> TypeGuard[Counted]:
    """Return whether the rows are bins. A hunt then takes any number of events, but can name none of them."""
    return isinstance(events, Counted)


def of_single_events(field: Callable[[_Owner], _Value]) -> Callable[[_Owner], _Value | None]:
    """Mark a field of a result that names events, so that it is None for a histogram."""

    @wraps(field)
    def unless_binned(owner: _Owner) -> _Value | None:
        return None if is_binned(owner.input_events) else field(owner)

    return unless_binned


def has_spectrum(events: Array) -> bool:
    """Return whether the events have a spectrum to draw, and to test the goodness of a fit on."""
    return size_of(events) > (0 if is_binned(events) else MANY)


def has_gaps_between_events(events: Array) -> bool:
    """Return whether the maximum gap can give a limit. It cannot tell apart the events of one bin."""
    return not is_binned(events)


def permutes_bins(pooled: Array) -> bool:
    """Return whether subsets of data and control together are drawn bin by bin, in the place of event by event."""
    return is_binned(pooled)


def can_subtract_lines(events: Array) -> bool:
    """Return whether a line can leave the data. Each bin then loses its share, which a single event cannot do."""
    return is_binned(events)
