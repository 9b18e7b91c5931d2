"""All that a hunt does differently for a histogram, or for a list of values so long that it is taken in bins.

Both are rows that stand for several events each, and a fit takes those as it takes single events. What needs the events
one by one asks here whether it has them.
"""

from typing import TypeGuard

from paramhunt.io.counted import Counted, size_of
from paramhunt.quantities import Array
from paramhunt.stats.calibration import MANY


def is_binned(events: Array) -> TypeGuard[Counted]:
    """Return whether the rows are bins. A hunt then takes any number of events, but can name none of them."""
    return isinstance(events, Counted)


def has_spectrum(events: Array) -> bool:
    """Return whether the events have a spectrum to draw, and to test the goodness of a fit on."""
    return size_of(events) > (0 if is_binned(events) else MANY)


def has_gaps_between_events(events: Array) -> bool:
    """Return whether the maximum gap can give a limit. It cannot tell apart the events of one bin."""
    return not is_binned(events)


def can_subtract_peaks(events: Array) -> bool:
    """Return whether a peak can leave the data. Each bin then loses its share, which a single event cannot do."""
    return is_binned(events)
