"""Les Houches event files. They hold no positions, so a decay vertex follows from the proper lifetimes, VTIMUP."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from paramhunt.errors import InputError, require
from paramhunt.io.compression import open_content
from paramhunt.physics.alp.decays import PHOTON, Decays, Photon
from paramhunt.quantities import Array

_MM = 1e-3


def _decay_vertex(particles: Sequence[Any], number: int) -> Array:
    """Of the particle with that number, from 1, after the flights of all its ancestors from the target."""
    vertex = np.zeros(3)
    for _ in particles:
        if number < 1:
            break
        particle = particles[number - 1]
        if particle.lifetime > 0:
            vertex += particle.lifetime * _MM / particle.m * np.array([particle.px, particle.py, particle.pz])
        number = int(particle.mother1)
    return vertex


def _photons(particles: Sequence[Any], where: str) -> list[Photon]:
    """The two of a mother that has no other daughters; the longest-lived one, if there are several."""
    pairs = []
    for number, mother in enumerate(particles, 1):
        daughters = [p for p in particles if p.mother1 == number and p.mother2 in (0, number)]
        if [(p.id, p.status) for p in daughters] == [(PHOTON, 1)] * 2:
            pairs.append((mother.lifetime, number, daughters))
    if not pairs and sum(p.id == PHOTON and p.status == 1 for p in particles) < 2:
        return []
    if not pairs or max(pairs)[0] <= 0:
        raise InputError(
            f"{where} has no decay length: the photons' mother is missing, or its lifetime (VTIMUP) is 0. "
            "Generate the file with lifetimes, as MadGraph's time_of_flight does, or give HepMC."
        )
    _, number, daughters = max(pairs)
    return [Photon(p.e, p.px, p.py, p.pz, *_decay_vertex(particles, number).tolist()) for p in daughters]


def read_lhe_decays(path: Path, limit: int | None) -> Decays:
    pylhe, decays = require("pylhe", "lhe"), Decays(path, limit)
    with open_content(path) as file:
        try:
            for number, event in enumerate(pylhe.LHEFile.frombuffer(file).events, 1):
                decays.add(str(number), event.eventinfo.weight, _photons(event.particles, f"{path}, event {number}"))
        except InputError:
            raise
        except Exception as error:  # pylhe has no error of its own
            raise InputError(f"{path} cannot be read as LHE ({error}). Check that it is whole.") from error
    return decays
