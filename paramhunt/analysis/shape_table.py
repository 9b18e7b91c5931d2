"""The file of `background.table`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from paramhunt.errors import InputError, offering
from paramhunt.io.columns import key
from paramhunt.io.formats import read_table
from paramhunt.quantities import Feature, Parameter

_ROUNDING = 1e-6  # of a bound, by which a table's printed end may fall short of it


def read_shape(path: Path, parameter: Parameter, gaps: Sequence[Sequence[float]]) -> tuple[tuple[float, float], ...]:
    """Rows of a value and the density per unit of the axis there. Only the searched ones need to be positive."""
    with offering():
        table = read_table(path, [parameter.name, "dn_dm", "dn_dlogm"], max_rows=100_000)
        per_log = "dndlogm" in map(key, table.headers)
        name = "dn_dlogm" if per_log else "dn_dm"
        values, density = table.numbers([Feature(parameter.name, parameter.unit), Feature(name)]).T
    low, high = parameter.low, parameter.high
    if len(values) < 2 or (np.diff(values) <= 0).any():
        raise InputError(f"{path}: {parameter.name} must rise from row to row. Sort the table.")
    if values[0] > low + _ROUNDING * abs(low) or values[-1] < high - _ROUNDING * abs(high):
        raise InputError(f"{path} must cover {parameter.name} from {low:g} to {high:g}. Extend it.")
    if per_log and low <= 0:
        raise InputError(f"{path}: dn_dlogm needs a range above 0. Give dn_dm.")

    # A row without a logarithm is dropped. Where that leaves an end of the search open, a straight line closes it.
    is_usable = (density > 0) & ((values > 0) | (low <= 0))
    ends = np.sort([low, *(end for gap in gaps for end in gap if low < end < high), high])
    is_searched = (values >= low) & (values <= high)
    for first, last in gaps:
        is_searched &= (values <= first) | (values >= last)
    kept = np.union1d(values[is_usable | is_searched], ends[np.interp(ends, values, ~is_usable) > 0])
    density = np.interp(kept, values, density)
    if (density <= 0).any():
        raise InputError(
            f"{path}: {name} is {density.min():g} at {parameter.name} = {kept[density.argmin()]:g}, where any event "
            "would be a discovery. Make it positive throughout the searched range, or narrow that."
        )
    density *= kept ** (int(parameter.log) - int(per_log))
    return tuple(zip(kept.tolist(), density.tolist(), strict=True))
