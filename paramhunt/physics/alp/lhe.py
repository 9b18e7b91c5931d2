"""Les Houches event files. They hold no positions, so a decay vertex follows from the proper lifetimes, VTIMUP."""

from collections.abc import Mapping
from pathlib import Path

from paramhunt.physics.alp.decays import PHOTON, Decays, Depths, Photon
from paramhunt.physics.alp.family_tree import FINAL, Particle, two_photon_decays
from paramhunt.physics.alp.lhe_text import LheParticle, lhe_events

_MM = 1e-3
_NO_DECAY_LENGTH = (
    "no decay length (the photons' mother, its mass or its lifetime VTIMUP is missing; MadGraph's time_of_flight "
    "writes that)"
)


def _decay_vertex(rows: Mapping[int, LheParticle], number: int) -> list[float]:
    """Of the particle with that number, after the flights of all its ancestors from the target."""
    vertex = [0.0, 0.0, 0.0]
    for _ in rows:  # a longer chain is a loop
        if number not in rows:
            break
        row = rows[number]
        if row.lifetime > 0 and row.mass > 0:
            flight = row.lifetime * _MM / row.mass
            vertex = [place + flight * p for place, p in zip(vertex, (row.px, row.py, row.pz), strict=True)]
        number = int(row.mother1)
    return vertex


def _particle(row: LheParticle) -> Particle:
    mother = row.mother1 if row.mother2 in (0, row.mother1) else 0
    return Particle(int(row.pdg), int(row.status), (row.energy, row.px, row.py, row.pz), int(mother))


def _pairs(rows: Mapping[int, LheParticle]) -> list[list[Photon]]:
    """Of the mothers that fly before they decay."""
    return [
        [Photon(*photon.momentum, *_decay_vertex(rows, mother)) for photon in photons]
        for mother, photons in two_photon_decays({number: _particle(row) for number, row in rows.items()}, {})
        if mother in rows and rows[mother].lifetime > 0 and rows[mother].mass > 0
    ]


def read_lhe_decays(path: Path, limit: int | None, depths: Depths | None = None) -> Decays:
    decays = Decays(path, limit, depths=depths)
    for number, (weight, rows) in enumerate(lhe_events(path, decays.notes), 1):
        pairs = _pairs(dict(enumerate(rows, 1)))
        if not pairs and sum(row.pdg == PHOTON and row.status == FINAL for row in rows) >= 2:
            decays.skip(str(number), _NO_DECAY_LENGTH)
        else:
            decays.add_record(str(number), weight, pairs)
    return decays
