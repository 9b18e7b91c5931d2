"""Weighted ALPs from tabulated spectra, for the acceptance."""

import math

import numpy as np

from paramhunt.jit import jit
from paramhunt.physics.alp.acceptance import DRAWS, even_numbers
from paramhunt.physics.beam_dump.spectrum_sampler import Sheets, from_tents, light_cone, running
from paramhunt.quantities import Array


@jit()
def _sheet_alps(mass: float, energies: Array, thetas: Array, theta_sums: Array, drawn: Array, weights: Array) -> Array:
    alps = np.zeros((DRAWS, 4))
    for draw in range(DRAWS):
        u, v, turn = even_numbers(draw)
        tent, energy = from_tents(drawn, energies, u)
        if energy > mass:
            _, theta = from_tents(theta_sums[tent], thetas, v)
            alps[draw, 0], alps[draw, 1], alps[draw, 2] = light_cone(
                mass, energy, theta, math.cos(turn), math.sin(turn)
            )
            alps[draw, 3] = weights[tent]
    return alps


def sheet_alps(mass: float, sheet: int, share: float, sheets: Sheets) -> Array:
    """As `acceptance` takes them. All energies are drawn equally often, as the rare ones decide at short lifetimes."""
    shares = share * sheets.theta_sums[sheet, :, -1]
    if not shares.any():
        return np.zeros((0, 4))
    drawn = running(1.0 * (shares > 0))
    grid = sheets.energies[sheet], sheets.thetas[sheet], sheets.theta_sums[sheet]
    return np.asarray(_sheet_alps(mass, *grid, drawn, shares * drawn[-1] / DRAWS))
