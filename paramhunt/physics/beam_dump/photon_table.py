"""The photons that a beam makes in its first collision, as a histogram in energy and angle."""

import math
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from paramhunt.errors import InputError
from paramhunt.io.atomic import atomic
from paramhunt.quantities import Array

FORMAT = 1
SHIPPED = Path(__file__).with_name("photons.npz")
_SOFTEST = 0.01  # GeV; no softer photon makes an ALP that a calorimeter sees
_ENERGY_STEP = 0.05  # in ln E. At short lifetimes the yield rises by an e-fold in such a step.
THETA_EDGES = np.append(0, np.geomspace(1e-5, math.pi, 110))  # steps of 12%


class PhotonTable(NamedTuple):
    beam_energy: float
    collisions: int
    energy_edges: Array
    counts: Array  # (energies, angles), in the bins of THETA_EDGES

    @classmethod
    def of(cls, energies: Array, thetas: Array, beam_energy: float, collisions: int) -> "PhotonTable":
        edges = np.geomspace(_SOFTEST, beam_energy, int(math.log(beam_energy / _SOFTEST) / _ENERGY_STEP))
        counts = np.histogram2d(energies, thetas, (edges, THETA_EDGES))[0]
        return cls(beam_energy, collisions, edges, counts.astype(np.int32))

    def write(self, path: Path) -> None:
        with atomic(path) as partial, partial.open("wb") as file:
            np.savez_compressed(file, format=FORMAT, **self._asdict())

    @classmethod
    def read(cls, path: Path) -> "PhotonTable":
        try:
            with np.load(path) as stored:
                if stored["format"] == FORMAT:
                    beam_energy, collisions, edges, counts = (stored[name] for name in cls._fields)
                    return cls(float(beam_energy), int(collisions), edges, counts)
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} is no table of photons ({error}). Make one: {command(400)}") from error
        raise InputError(f"{path} was written by a newer paramhunt. Upgrade, or make it again: {command(400)}")


def command(beam_energy: float) -> str:
    return f"python -m paramhunt.physics.beam_dump.pythia OUT.npz --photons --beam-energy {beam_energy:g}"
