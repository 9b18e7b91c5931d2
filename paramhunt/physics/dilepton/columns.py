"""The columns of an event with two tracks. Each has its momentum, its slopes px/pz and py/pz, and its hit."""

from paramhunt.quantities import Feature

_QUANTITIES = ("p", "tx", "ty", "x", "y")
TRACK_COLUMNS = len(_QUANTITIES)
MEASURED_COLUMNS = 2 * TRACK_COLUMNS
# By quantity, so that event[MOMENTUM[k]] is the momentum of track k.
MOMENTUM, SLOPE_X, SLOPE_Y, HIT_X, HIT_Y = ((column, column + TRACK_COLUMNS) for column in range(TRACK_COLUMNS))

# A true event also has its decay vertex and the unseen particle's momentum, each as x, y and z.
VERTEX = (MEASURED_COLUMNS, MEASURED_COLUMNS + 1, MEASURED_COLUMNS + 2)
UNSEEN = (MEASURED_COLUMNS + 3, MEASURED_COLUMNS + 4, MEASURED_COLUMNS + 5)
TRUTH_COLUMNS = MEASURED_COLUMNS + len(VERTEX) + len(UNSEEN)


def track_features(momentum: tuple[float, float], slope: float, x: float, y: float) -> tuple[Feature, ...]:
    """The ten features, for a range of momenta and the largest size of a slope, of x and of y."""
    limits = [("GeV", *momentum), ("", -slope, slope), ("", -slope, slope), ("m", -x, x), ("m", -y, y)]
    return tuple(
        Feature(f"{name}{track}", *bounds) for track in (1, 2) for name, bounds in zip(_QUANTITIES, limits, strict=True)
    )
