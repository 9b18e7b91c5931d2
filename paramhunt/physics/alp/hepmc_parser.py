"""Reads the photons of HepMC2 and HepMC3 text. HepMC's own parser can crash the process on a damaged record."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from paramhunt.errors import InputError
from paramhunt.physics.alp.decays import PHOTON, Decays, Depths, Photon, numbered_lines
from paramhunt.physics.alp.family_tree import FINAL, Particle, two_photon_decays

Position = tuple[float, float, float]
_ENERGIES, _LENGTHS = {"GEV": 1.0, "MEV": 1e-3}, {"MM": 1e-3, "CM": 1e-2}


class _Vertex(NamedTuple):
    position: Position | None  # None takes that of its first mother's origin
    mothers: list[int]


@dataclass
class _Record:
    name: str
    weight: float = 1.0
    position: Position = (0.0, 0.0, 0.0)
    energy_unit: float = 1.0
    length_unit: float = 1e-3
    particles: dict[int, Particle] = field(default_factory=dict)
    vertices: dict[int, _Vertex] = field(default_factory=dict)
    end_vertices: dict[int, int] = field(default_factory=dict)  # by particle
    expected: tuple[int, int] = (0, 0)  # so many particles in HepMC3, and vertices in HepMC2
    last_vertex: int = 0  # in HepMC2, where particles follow their vertex

    def start_of(self, origin: int) -> Position:
        for _ in range(len(self.particles) + len(self.vertices) + 1):
            if origin == 0:
                return self.position
            if origin > 0:
                origin = self.particles[origin].origin
            elif (position := self.vertices[origin].position) is not None:
                return position
            else:
                origin = next(iter(self.vertices[origin].mothers), 0)
        raise ValueError("its particles are their own mothers")

    def _photon(self, particle: Particle, origin: int) -> Photon:
        start = (self.length_unit * value for value in self.start_of(origin))
        return Photon(*(self.energy_unit * value for value in particle.momentum), *start)

    def pairs(self) -> list[list[Photon]]:
        """Those of its decays. A record of photons alone names no mother: it may be a measured event."""
        decays = list(two_photon_decays(self.particles, self.end_vertices))
        if decays or any(particle.pdg != PHOTON for particle in self.particles.values()):
            return [[self._photon(photon, origin) for photon in photons] for origin, photons in decays]
        photons = [
            self._photon(particle, particle.origin) for particle in self.particles.values() if particle.status == FINAL
        ]
        return [photons] if len(photons) == 2 else []


def _position(words: list[str]) -> Position:
    x, y, z = map(float, words[:3])
    return x, y, z


def _position_after_at(words: list[str]) -> Position | None:
    return _position(words[words.index("@") + 1 :]) if "@" in words else None


def _momentum(words: list[str]) -> tuple[float, ...]:
    px, py, pz, energy = map(float, words[:4])
    return energy, px, py, pz


def _begin_3(words: list[str]) -> _Record:
    """E number vertices particles [@ x y z t]"""
    return _Record(str(int(words[1])), position=_position_after_at(words) or (0, 0, 0), expected=(int(words[3]), 0))


def _add_3(record: _Record, words: list[str]) -> None:
    # After the event's last particle, a W line names the weights of the next run.
    if words[0] == "W" and len(words) > 1 and len(record.particles) < record.expected[0]:
        record.weight = float(words[1])
    elif words[0] == "V":  # V id status [mothers] [@ x y z t]
        mothers = [int(word) for word in words[3].strip("[]").split(",") if word]
        record.vertices[int(words[1])] = _Vertex(_position_after_at(words), mothers)
        record.end_vertices |= dict.fromkeys(mothers, int(words[1]))
    elif words[0] == "P":  # P id origin pdg px py pz E m status
        record.particles[int(words[1])] = Particle(int(words[3]), int(words[9]), _momentum(words[4:]), int(words[2]))


def _begin_2(words: list[str]) -> _Record:
    """E number, six other fields, vertices, two beams, then the random states and the weights, each after its count."""
    weights = words[12 + int(words[11]) :]
    return _Record(str(int(words[1])), float(weights[1]) if int(weights[0]) else 1.0, expected=(0, int(words[8])))


def _add_2(record: _Record, words: list[str]) -> None:
    if words[0] == "V":  # V barcode id x y z t ...
        record.last_vertex = -abs(int(words[1]))
        record.vertices[record.last_vertex] = _Vertex(_position(words[3:]), [])
    elif words[0] == "P":  # P barcode pdg px py pz E m status θ φ end_vertex ...
        number, end = len(record.particles) + 1, -abs(int(words[11]))
        origin = 0 if end == record.last_vertex else record.last_vertex
        record.particles[number] = Particle(int(words[2]), int(words[8]), _momentum(words[3:]), origin)
        if end:
            record.end_vertices[number] = end


def _finish(record: _Record, decays: Decays) -> None:
    if len(record.particles) < record.expected[0] or len(record.vertices) < record.expected[1]:
        raise InputError(
            f"{decays.path}, event {record.name}: it has fewer lines than it announces. Correct or remove it."
        )
    try:
        pairs = record.pairs()
    except (KeyError, ValueError):
        decays.skip(record.name, "a photon whose ancestors are missing or form a loop")
    else:
        decays.add_record(record.name, record.weight, pairs)


def read_hepmc_decays(path: Path, limit: int | None, depths: Depths | None = None) -> Decays:
    decays, is_version_2, has_ended = Decays(path, limit, depths=depths), False, False
    record: _Record | None = None
    for number, line in numbered_lines(path):
        words, has_ended = line.split(), line.endswith("END_EVENT_LISTING")
        if record and (words[0] == "E" or "END_EVENT_LISTING" in line):
            _finish(record, decays)
            record = None
        if record and line.startswith("HepMC::"):
            raise InputError(f"{path} is cut short before line {number}. Write it again, and close the writer.")
        try:
            if line.endswith("START_EVENT_LISTING"):
                is_version_2 = "IO_GenEvent" in line
            elif words[0] == "E":
                record = _begin_2(words) if is_version_2 else _begin_3(words)
            elif record is None:
                if words[0] in ("P", "V"):
                    raise ValueError("no event")
            elif words[0] == "U":
                record.energy_unit, record.length_unit = _ENERGIES[words[1].upper()], _LENGTHS[words[2].upper()]
            else:
                (_add_2 if is_version_2 else _add_3)(record, words)
        except (ValueError, IndexError, KeyError) as error:
            raise InputError(
                f"{path}, line {number}: {line[:60]!r} is damaged. Correct it or remove its event."
            ) from error
    if not has_ended:
        raise InputError(f"{path} is cut short or is no HepMC text file. Write it again, and close the writer.")
    return decays
