"""Photon pairs as generators record them, and the events that they give in a detector."""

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
from paramhunt.physics.alp.settings import Geometry
from paramhunt.quantities import Array

PHOTON = 22
_AT_CALORIMETER = 1.0  # metres before or behind its face
_LONGEST_LINE = 1 << 20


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

    def add(self, name: str, weight: float, photons: list[Photon]) -> None:
        if len(photons) != 2:
            self.without_pair.append(name)
            return
        if not np.isfinite([*photons[0], *photons[1], weight]).all():
            raise InputError(f"{self.path}, event {name}: a number is not finite. Correct or remove the event.")
        self.photons.append((photons[0], photons[1]))
        self.ids.append(name)
        self.weights.append(weight)
        if self.limit is not None and len(self.ids) > self.limit:
            raise too_many(self.path, self.limit)


def numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Those that are not blank."""
    with open_content(path) as file:
        for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), b""), 1):
            if text := line.decode("utf-8-sig", errors="replace").strip():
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
    if not has_offset and z.min() < g.front_z and z.min() >= 0 and z.max() <= g.back_z - g.front_z:
        raise InputError(
            f"{path}: decays lie outside {volume}, at {ends}. If z counts from the volume's front, give "
            f"z_offset={g.front_z:g}; if it counts from the target, z_offset=0."
        )
    if not ((z >= g.front_z) & (z <= g.back_z)).any():
        place = f"behind the calorimeter ({g.calorimeter_z:g} m)" if z.min() > g.calorimeter_z else f"outside {volume}"
        raise InputError(f"{path}: all decays lie {place}, at {ends}. Check z_offset and the detector's geometry.")


def events_of_decays(decays: Decays, calorimeter_z: float, geometry: Geometry | None, z_offset: float | None) -> Events:
    """Each photon flies on to the calorimeter. With a `geometry`, true decays outside its volume are dropped.

    A measured photon starts at its own hit. A true one starts at the decay vertex.
    """
    path, notes = decays.path, []
    if decays.without_pair:
        first = decays.without_pair[0]
        if not decays.ids:
            raise InputError(
                f"{path}: no event, from {first} on, has two photons from one decay. Generate that channel."
            )
        notes.append(
            f"{len(decays.without_pair)} events of {path.name} have no two photons from one decay and were skipped, "
            f"first event {first}."
        )
    photons = np.array(decays.photons).reshape(-1, 2, len(Photon._fields))
    energy, px, py, pz, x, y, z = np.moveaxis(photons, -1, 0)
    z = z + (z_offset or 0)
    flight = calorimeter_z - z
    measured = (np.abs(flight) <= _AT_CALORIMETER).all(axis=1) & ((x[:, 0] != x[:, 1]) | (y[:, 0] != y[:, 1]))
    if measured.any() and not measured.all():
        raise InputError(f"{path} mixes photons that start at the calorimeter with truth-level ones. Keep one kind.")

    with np.errstate(all="ignore"):  # a photon that does not fly forwards gets no hit
        steps = np.where(pz > 0, flight / pz, np.nan)
        values = from_momenta(np.stack([energy, px, py, pz, x + steps * px, y + steps * py], axis=-1))
        events = Events.of(
            values, decays.ids, "measured" if measured.all() else "truth", notes, np.array(decays.weights)
        )
        if events.level == "measured" or geometry is None:
            return events
        _check_depths(path, z, geometry, z_offset is not None)
        inside = np.asarray(_in_volume(x, y, z, geometry).all(axis=1))
    return events.only(
        inside,
        f"{(~inside).sum()} of {len(events)} decays in {path.name} lie outside the decay volume and were dropped.",
    )
