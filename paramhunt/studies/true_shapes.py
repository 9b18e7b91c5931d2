"""Smooth backgrounds to try a test on. None is one of the shapes that the smooth hunt's toys come from, but for the
flat one and the steepest slopes.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from paramhunt.analysis.model.product_factor import SCALE
from paramhunt.analysis.model.smooth_factor import STEEPEST
from paramhunt.analysis.shape import Shape, SpaceTable
from paramhunt.quantities import Array, Parameter
from paramhunt.search_space import SearchSpace

_POINTS, _JOINT_POINTS = 201, 33  # along each parameter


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


def joint_true_shapes(searched: Sequence[Parameter], stated: Shape) -> dict[str, Shape]:
    """Return the same for two or three parameters. None of them is a shape of the toys."""
    space = SearchSpace.over(searched, [_JOINT_POINTS] * len(searched))
    units = space.to_unit(space.points)
    first, last = units[:, 0], units[:, -1]

    def hump(*place: float, widths: float = 1.0) -> Array:
        return np.asarray(
            np.exp(-0.5 * (((units - np.resize(place, len(searched))) / (widths * SCALE)) ** 2).sum(axis=1))
        )

    factors = {
        "flat": np.ones(len(space)),
        "oblique slope": np.exp(-4 * first + 2 * last),
        "hump in the middle": hump(0.5),
        "hump in a corner": hump(0, 1, widths=1.3),
        "two humps": hump(0.15, 0.3) + hump(0.85, 0.8),
        "hump on a plateau": 1 + 2 * hump(0.6, 0.35),
        "diagonal band": np.exp(-0.5 * ((first - last) / (2**0.5 * SCALE)) ** 2),
        "saddle": np.exp(6 * (first - 0.5) * (last - 0.5)),
        "exponential": np.exp(STEEPEST / 2 * first - np.exp(STEEPEST / 2 * first) / 6 - last),
        "step": 1 + 3 / (1 + np.exp((first + last - 1) / (SCALE / 2))),
    }
    return {name: replace(stated, factor=SpaceTable.of(space, np.log(factor))) for name, factor in factors.items()}
