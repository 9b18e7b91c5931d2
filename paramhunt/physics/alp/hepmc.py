"""Events to and from HepMC. Each photon that is written starts at its hit."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from paramhunt.errors import require
from paramhunt.moved import retired_names
from paramhunt.physics.alp.columns import MEASURED_COLUMNS, to_momenta
from paramhunt.physics.alp.decays import numbered_lines
from paramhunt.quantities import Array

__getattr__ = retired_names(__name__)
_PHOTON, _MM = 22, 1e-3


def _is_complete(path: Path, records: int) -> bool:
    return (
        sum(line.startswith("E ") or line.endswith("END_EVENT_LISTING") for _, line in numbered_lines(path))
        == records + 1
    )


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
    elif not _is_complete(path, number):  # the writer does not report a full disk
        raise OSError("the file is incomplete")
