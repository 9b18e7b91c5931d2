"""Tables of how many particles are made, and at which angles and energies. The files are EventCalc-SHiP's."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from paramhunt.errors import InputError
from paramhunt.io.compression import open_content
from paramhunt.quantities import Array

_ROUNDING = 1e-9  # a file may give 0.02 as 0.020000000000000004
_LARGEST_INTEGRAL = 1.5  # a coarse grid can overshoot 1; counts, or angles in mrad, do so by far


def check_span(name: str, masses: Array, mass: Array) -> None:
    low, high = masses[[0, -1]]
    within = (mass >= low * (1 - _ROUNDING)) & (mass <= high * (1 + _ROUNDING))
    if not within.all():
        raise InputError(
            f"{name} spans {low:g} to {high:g} GeV, and lacks the mass {mass[~within][0]:g}. "
            "Keep detector.prior.mass and any signal's mass within that range."
        )


class MassCurve(NamedTuple):
    """A power law between its points."""

    name: str
    masses: Array
    values: Array

    def __call__(self, mass: Array) -> Array:
        return np.asarray(np.exp(np.interp(np.log(mass), np.log(self.masses), np.log(self.values + 1e-300))))


class Spectrum(NamedTuple):
    """One production process. The density is linear in mass, angle and energy between its points, and 0 beyond."""

    name: str
    masses: Array
    thetas: Array
    energies: Array
    density: Array  # d²f / dθ dE, (masses, thetas, energies)
    total: MassCurve  # particles a proton, over the coupling squared

    def shares(self) -> Array:
        """Each point's part of the integral."""
        widths = (np.convolve(np.diff(points), [0.5, 0.5]) for points in (self.thetas, self.energies))
        return np.asarray(self.density * np.outer(*widths))


def _rows(path: Path, columns: tuple[str, ...]) -> Array:
    layout = f"Give rows of {', '.join(columns)}, without a header."
    with open_content(path) as file, warnings.catch_warnings(action="ignore"):  # of an empty file
        try:
            rows = np.loadtxt(file, ndmin=2, encoding="utf-8-sig")
        except ValueError as error:
            raise InputError(f"{path} is no table of numbers ({str(error).partition(';')[0]}). {layout}") from error
    if len(rows) < 2 or rows.shape[1] != len(columns):
        raise InputError(f"{path} has {len(rows)} rows of {rows.shape[1]} columns. {layout}")
    for cause, is_bad in (("not finite", ~np.isfinite(rows)), ("negative", rows < 0), ("zero", rows[:, :1] == 0)):
        if is_bad.any():
            row, column = np.argwhere(is_bad)[0]
            raise InputError(f"{path}, row {row + 1}: the {columns[column]} is {cause}. Correct the table.")
    return rows


def read_curve(path: Path, quantity: str) -> MassCurve:
    masses, values = np.unique(_rows(path, ("mass", quantity)), axis=0).T
    if not np.diff(masses).all():
        raise InputError(f"{path} has two values at the mass {masses[np.diff(masses).argmin()]:g}. Keep one.")
    return MassCurve(str(path), masses, values)


def read_spectrum(distribution: Path, total: Path) -> Spectrum:
    rows = _rows(distribution, ("mass", "angle", "energy", "density"))
    (masses, thetas, energies), places = zip(*(np.unique(c, return_inverse=True) for c in rows.T[:3]), strict=True)
    shape = len(masses), len(thetas), len(energies)
    cells = np.ravel_multi_index(places, shape)
    if min(shape) < 2 or not np.prod(shape) == len(rows) == len(np.unique(cells)):
        raise InputError(
            f"{distribution} is no full grid: it has {len(rows)} rows for {shape[0]} masses, {shape[1]} angles and "
            f"{shape[2]} energies. Give two or more of each, and one row for every combination."
        )
    density = rows[cells.argsort(), 3].reshape(shape)
    spectrum = Spectrum(str(distribution), masses, thetas, energies, density, read_curve(total, "yield"))
    integrals = spectrum.shares().sum(axis=(1, 2))
    if thetas[-1] > 1.01 * np.pi or not 0 < integrals.max() < _LARGEST_INTEGRAL:  # a file may round π up
        raise InputError(
            f"{distribution} has angles up to {thetas[-1]:g}, and integrates to as much as {integrals.max():.3g}. "
            "Give d²f/dθ dE in radians and GeV, normalised to 1 at each mass."
        )
    return spectrum
