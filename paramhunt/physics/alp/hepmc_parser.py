"""Reads the photons of HepMC2 and HepMC3 text. HepMC's own parser can crash the process on a damaged record."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from paramhunt.errors import InputError
from paramhunt.physics.alp.decays import PHOTON, Decays, Photon, numbered_lines

Position = tuple[float, float, float]
_ENERGIES, _LENGTHS = {"GEV": 1.0, "MEV": 1e-3}, {"MM": 1e-3, "CM": 1e-2}
_FINAL = 1


class _Particle(NamedTuple):
    pdg: int
    status: int
    momentum: tuple[float, ...]  # E, px, py, pz
    origin: int  # a vertex if negative, the one mother if positive, and 0 for none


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
    particles: dict[int, _Particle] = field(default_factory=dict)
    vertices: dict[int, _Vertex] = field(default_factory=dict)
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

    def photons(self) -> list[Photon]:
        """The two final-state photons, or among more the two that share a mother and start farthest downstream."""
        if len(self.particles) < self.expected[0] or len(self.vertices) < self.expected[1]:
            raise ValueError("it has fewer lines than it announces")
        families = defaultdict(list)
        for pdg, status, momentum, origin in self.particles.values():
            if pdg == PHOTON and status == _FINAL:
                start = (self.length_unit * value for value in self.start_of(origin))
                families[origin].append(Photon(*(self.energy_unit * value for value in momentum), *start))
        photons = [photon for family in families.values() for photon in family]
        if len(photons) <= 2:
            return photons
        pairs = sorted((family for family in families.values() if len(family) == 2), key=lambda pair: -pair[0].z)
        if len(pairs) > 1 and pairs[0][0].z == pairs[1][0].z:
            raise ValueError("it holds several decays to two photons at one place")
        return pairs[0] if pairs else []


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
    if words[0] == "W" and len(words) > 1:
        record.weight = float(words[1])
    elif words[0] == "V":  # V id status [mothers] [@ x y z t]
        mothers = [int(word) for word in words[3].strip("[]").split(",") if word]
        record.vertices[int(words[1])] = _Vertex(_position_after_at(words), mothers)
    elif words[0] == "P":  # P id origin pdg px py pz E m status
        record.particles[int(words[1])] = _Particle(int(words[3]), int(words[9]), _momentum(words[4:]), int(words[2]))


def _begin_2(words: list[str]) -> _Record:
    """E number, six other fields, vertices, two beams, then the random states and the weights, each after its count."""
    weights = words[12 + int(words[11]) :]
    return _Record(str(int(words[1])), float(weights[1]) if int(weights[0]) else 1.0, expected=(0, int(words[8])))


def _add_2(record: _Record, words: list[str]) -> None:
    if words[0] == "V":  # V barcode id x y z t ...
        record.last_vertex = -abs(int(words[1]))
        record.vertices[record.last_vertex] = _Vertex(_position(words[3:]), [])
    elif words[0] == "P":  # P barcode pdg px py pz E m status θ φ end_vertex ...
        comes_in = int(words[11]) == record.last_vertex
        particle = _Particle(int(words[2]), int(words[8]), _momentum(words[3:]), 0 if comes_in else record.last_vertex)
        record.particles[len(record.particles) + 1] = particle


def read_hepmc_decays(path: Path, limit: int | None) -> Decays:
    decays, record, is_version_2, has_ended = Decays(path, limit), None, False, False

    def finish() -> None:
        if record is None:
            return
        try:
            photons = record.photons()
        except (KeyError, ValueError) as error:
            cause = f"it lacks the particle or vertex {error}" if isinstance(error, KeyError) else error
            raise InputError(f"{path}, event {record.name}: {cause}. Correct or remove it.") from error
        decays.add(record.name, record.weight, photons)

    for number, line in numbered_lines(path):
        words, has_ended = line.split(), line.endswith("END_EVENT_LISTING")
        if words[0] == "E" or line.startswith("HepMC::"):
            finish()
            record = None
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
