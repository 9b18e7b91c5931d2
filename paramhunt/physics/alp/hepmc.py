"""HepMC3 records of two final-state photons. A measured photon starts at its hit; a true one at the decay vertex."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from paramhunt.errors import InputError, require
from paramhunt.io.columns import too_many
from paramhunt.physics.alp.columns import MEASURED_COLUMNS, from_momenta, to_momenta
from paramhunt.quantities import Array

_PHOTON, _MM = 22, 1e-3
_AT_CALORIMETER = 1.0  # metres


def _photons(record: Any, units: Any, z: float, where: str) -> tuple[list[list[float]], bool]:
    record.set_units(units.GEV, units.MM)
    photons = [p for p in record.particles if p.pid == _PHOTON and p.status == 1]
    if len(photons) != 2:
        raise InputError(f"{where} has {len(photons)} final-state photons. Keep only the two of the decay.")
    rows, upstream = [], False
    for photon in photons:
        p, start = photon.momentum, photon.production_vertex.position if photon.production_vertex else None
        if start is None or not start.z > 0 or not p.pz > 0:
            raise InputError(
                f"{where}: a photon has no production vertex downstream of the target, or flies backwards. Correct it."
            )
        flight = z - start.z * _MM
        upstream |= flight > _AT_CALORIMETER
        rows.append([p.e, p.px, p.py, p.pz, start.x * _MM + flight * p.px / p.pz, start.y * _MM + flight * p.py / p.pz])
    return rows, upstream


def _count(path: Path, limit: int | None) -> int:
    """The parser ends quietly at a damaged record, so the records are counted beforehand."""
    count, last = 0, b""
    with path.open("rb") as file:
        while line := file.readline(1 << 20):
            count, last = count + line.startswith(b"E "), line.strip() or last
            if limit is not None and count > limit:
                raise too_many(path, limit)
    if not last.endswith(b"END_EVENT_LISTING"):
        raise InputError(f"{path} is cut short or is no HepMC text file. Write it again, and close the writer.")
    return count


def read_hepmc(path: Path, calorimeter_z: float, limit: int | None) -> tuple[Array, list[str], bool]:
    """The events, their numbers, and whether they are truth-level."""
    count, hepmc = _count(path, limit), require("pyhepmc", "hepmc")
    photons, numbers, levels = [], [], set()
    try:
        with hepmc.open(path) as file:
            for record in file if count else ():
                rows, truth = _photons(record, hepmc.Units, calorimeter_z, f"{path}, event {record.event_number}")
                photons.append(rows)
                numbers.append(str(record.event_number))
                levels.add(truth)
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError):
        count = -1
    if len(photons) != count:
        raise InputError(f"{path}: record {len(photons) + 1} is damaged. Correct or remove it.")
    if len(levels) > 1:
        raise InputError(f"{path} mixes photons that start at the calorimeter with truth-level ones. Keep one kind.")
    return from_momenta(np.reshape(photons, (-1, 2, 6))), numbers, True in levels


def write_hepmc(path: Path, pieces: Iterable[Array], names: Sequence[str], calorimeter_z: float) -> None:
    """Columns after the ten features become attributes of the record."""
    hepmc, number = require("pyhepmc", "hepmc"), 0
    with path.open("wb") as stream, hepmc.open(stream, "w", precision=17) as file:
        for piece in pieces:
            for photons, row in zip(to_momenta(piece).tolist(), piece.tolist(), strict=True):
                record, number = hepmc.GenEvent(hepmc.Units.GEV, hepmc.Units.MM), number + 1
                record.event_number = number
                for energy, px, py, pz, x, y in photons:
                    vertex = hepmc.GenVertex((x / _MM, y / _MM, calorimeter_z / _MM, 0))
                    vertex.add_particle_in(hepmc.GenParticle((px, py, pz, energy), _PHOTON, 4))
                    vertex.add_particle_out(hepmc.GenParticle((px, py, pz, energy), _PHOTON, 1))
                    record.add_vertex(vertex)
                for name, value in zip(names[MEASURED_COLUMNS:], row[MEASURED_COLUMNS:], strict=True):
                    record.attributes[name] = value
                file.write(record)
    if not number:
        path.write_text(
            "HepMC::Version 3.02.05\nHepMC::Asciiv3-START_EVENT_LISTING\nHepMC::Asciiv3-END_EVENT_LISTING\n"
        )
    elif _count(path, None) != number:  # the writer does not report a full disk
        raise OSError("the file is incomplete")
