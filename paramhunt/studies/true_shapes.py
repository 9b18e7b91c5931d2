"""Smooth backgrounds to try a test on. None is one of the shapes that the smooth hunt's toys come from, but for the
flat one and the steepest slopes.
"""

from dataclasses import replace

import numpy as np

from paramhunt.analysis.channels.smooth_factor import STEEPEST
from paramhunt.analysis.shape import Shape
from paramhunt.quantities import Array, Parameter

_POINTS = 201


def true_shapes(parameter: Parameter, stated: Shape, scale: float) -> dict[str, Shape]:
    """Each is `stated` times a factor. Places are shares of the range; a slope of 2 is the family's steepest."""
    grid = parameter.grid(_POINTS)
    x, width = parameter.to_unit(grid), scale / parameter.span

    def hump(place: float, widths: float = 1.0) -> Array:
        return np.asarray(np.exp(-0.5 * ((x - place) / (widths * width)) ** 2))

    def slope(index: float) -> Array:
        return np.asarray(np.exp(index * STEEPEST / 2 * x))

    factors = {f"slope {index:g}": slope(index) for index in (-2, -1, 0, 1, 2)}
    factors |= {f"hump at {place:g}": hump(place) for place in (0, 0.25, 0.47, 0.75, 1)}
    factors["wide hump"] = hump(0.4, 1.3)
    # These lie outside the family of simple shapes.
    factors["exponential"] = slope(1) * np.exp(-slope(1) / 3)
    factors["heavy tails"] = (1 + ((x - 0.55) / (2.3 * width)) ** 2) ** -2.5
    factors["step"] = 1 + 3 / (1 + np.exp((x - 0.5) / width))
    factors["ripple"] = 1 + 0.5 * np.sin(x / width)
    factors["two humps"] = hump(0.24) + hump(0.79)
    factors["hump on a plateau"] = 1 + 1.4 * hump(0.6)
    factors["rise at the end"] = 1 + 2.8 * hump(1)

    base, values = np.exp(replace(stated, index=0).log_density(parameter, grid)), parameter.from_axis(grid).tolist()
    return {
        name: replace(stated, table=tuple(zip(values, (base * factor).clip(1e-300).tolist(), strict=True)))
        for name, factor in factors.items()
    }
