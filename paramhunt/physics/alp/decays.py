"""Photon pairs as generators record them, and the events that they give in a detector."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from paramhunt.errors import InputError
from paramhunt.io.columns import too_many
from paramhunt.io.compression import open_content
from paramhunt.io.event_tables import Events
from paramhunt.physics.alp.columns import from_momenta
from paramhunt.physics.alp.sections import Geometry
from paramhunt.quantities import Array

PHOTON = 22
_AT_CALORIMETER = 1.0  # metres before or behind its face
_AT_TARGET = 1.0  # metres, within which the collision's own hadrons decay
_LONGEST_LINE = 1_000_000  # bytes. HepMC3 may keep a generator's whole header on one line.
_NO_PAIR = "no two photons from one decay"
_UNRELATED = "two photons that start neither at one place nor at the calorimeter"

Depths = tuple[float, float]  # of the decay volume's front and back, in metres as the file counts z


class Photon(NamedTuple):
    """In GeV and metres."""

    energy: float
    px: float
    py: float
    pz: float
    x: float  # where it starts
    y: float
    z: float


@dataclass
class Decays:
    path: Path
    limit: int | None = None
    photons: list[tuple[Photon, Photon]] = field(default_factory=list)
    ids: list[str] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    without_pair: list[str] = field(default_factory=list)  # the ids of records that hold no two photons
    odd: dict[str, list[str]] = field(default_factory=dict)  # those of other skipped records, by what they have
    notes: list[str] = field(default_factory=list)
    depths: Depths | None = None

    def skip(self, name: str, reason: str) -> None:
        self.odd.setdefault(reason, []).append(name)

    def add(self, name: str, weight: float, photons: list[Photon]) -> None:
        if len(photons) != 2:
            self.without_pair.append(name)
        elif not all(map(math.isfinite, [*photons[0], *photons[1], weight])):
            self.skip(name, "a number that is not finite")
        else:
            self.photons.append((photons[0], photons[1]))
            self.ids.append(name)
            self.weights.append(weight)
        if self.limit is not None and len(self.ids) > self.limit:
            raise too_many(self.path, self.limit)

    def add_record(self, name: str, weight: float, pairs: list[list[Photon]]) -> None:
        """Every decay within the `depths`. If there is none, the farthest stands for the record, and is counted later.

        A full record has dozens of other pairs, from the π0 of the collision.
        """
        inside = [pair for pair in pairs if self.depths and self.depths[0] <= pair[0].z <= self.depths[1]]
        taken = inside or [max(pairs, key=lambda pair: pair[0].z, default=[])]
        for k, pair in enumerate(taken):
            self.add(name if len(taken) == 1 else f"{name}_{k}", weight, pair)


def numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Those that are not blank."""
    with open_content(path) as file:
        for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE + 1), b""), 1):
            if len(line) > _LONGEST_LINE:
                raise InputError(f"{path}, line {number}: it is longer than {_LONGEST_LINE} bytes. Break or remove it.")
            if text := line.decode(errors="replace").lstrip("\ufeff").strip():
                yield number, text


def _in_volume(x: Array, y: Array, z: Array, g: Geometry) -> Array:
    along = (z - g.front_z) / (g.back_z - g.front_z)
    width = g.front_width + along * (g.back_width - g.front_width)
    height = g.front_height + along * (g.back_height - g.front_height)
    return np.asarray((along >= 0) & (along <= 1) & (2 * np.abs(x) <= width) & (2 * np.abs(y) <= height))


def _check_depths(path: Path, z: Array, g: Geometry, has_offset: bool) -> None:
    """Refuse a file whose z seems to count from elsewhere than the target, rather than select from it."""
    ends = f"z = {z.min():.3g} to {z.max():.3g} m"
    volume = f"the decay volume ({g.front_z:g} to {g.back_z:g} m from the target)"
    is_upstream = (z > _AT_TARGET) & (z < g.front_z)
    if not has_offset and is_upstream.any() and z.min() >= 0 and z.max() <= g.back_z - g.front_z:
        raise InputError(
            f"{path}: decays lie outside {volume}, at {ends}. If z counts from the volume's front, give "
            f"z_offset={g.front_z:g}; if it counts from the target, z_offset=0."
        )
    if not ((z >= g.front_z) & (z <= g.back_z)).any():
        place = f"behind the calorimeter ({g.calorimeter_z:g} m)" if z.min() > g.calorimeter_z else f"outside {volume}"
        raise InputError(f"{path}: all decays lie {place}, at {ends}. Check z_offset and the detector's geometry.")


def _skipped(decays: Decays, unrelated: list[str]) -> list[str]:
    """A note for each kind of record that gives no event. A file that has no others is refused."""
    path, kinds = decays.path, {_NO_PAIR: decays.without_pair, _UNRELATED: unrelated, **decays.odd}
    kinds = {reason: names for reason, names in kinds.items() if names}
    if kinds and len(unrelated) == len(decays.ids):
        reasons = "; ".join(f"{len(names)} have {reason}, first event {names[0]}" for reason, names in kinds.items())
        raise InputError(f"{path}: no event can be used: {reasons}. Generate displaced decays to two photons.")
    return [
        f"{len(names)} events of {path.name} have {reason} and were skipped, first event {names[0]}."
        for reason, names in kinds.items()
    ]


def events_of_decays(decays: Decays, calorimeter_z: float, geometry: Geometry | None, z_offset: float | None) -> Events:
    """Each photon flies on to the calorimeter. With a `geometry`, true decays outside its volume are dropped.

    A measured photon starts at its own hit. A true one starts at the decay vertex.
    """
    path, photons = decays.path, np.array(decays.photons).reshape(-1, 2, len(Photon._fields))
    photons[..., -1] += z_offset or 0
    starts, ids = photons[..., -3:], np.array(decays.ids, dtype=object)
    # Only a record that names no mother can give photons that start apart.
    apart = (starts[:, 0] != starts[:, 1]).any(axis=1)
    measured = apart & (np.abs(calorimeter_z - starts[..., -1]) <= _AT_CALORIMETER).all(axis=1)
    kept = measured | ~apart
    notes = [*decays.notes, *_skipped(decays, ids[~kept].tolist())]
    if measured.any() and not apart.all():
        raise InputError(f"{path} mixes photons that start at the calorimeter with truth-level ones. Keep one kind.")

    energy, px, py, pz, x, y, z = np.moveaxis(photons[kept], -1, 0)
    with np.errstate(all="ignore"):  # a photon that does not fly forwards gets no hit
        steps = np.where(pz > 0, (calorimeter_z - z) / pz, np.nan)
        values = from_momenta(np.stack([energy, px, py, pz, x + steps * px, y + steps * py], axis=-1))
        level = "measured" if apart.all() else "truth"
        events = Events.of(values, ids[kept].tolist(), level, notes, np.array(decays.weights)[kept])
        if events.level == "measured" or geometry is None:
            return events
        _check_depths(path, z, geometry, z_offset is not None)
        inside = np.asarray(_in_volume(x, y, z, geometry).all(axis=1))
    return events.only(
        inside,
        f"{(~inside).sum()} of {len(events)} decays in {path.name} lie outside the decay volume and were dropped.",
    )
