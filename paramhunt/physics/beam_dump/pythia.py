"""Remake the shipped B mesons or photons: `python -m paramhunt.physics.beam_dump.pythia OUT.npz [--photons]`."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from paramhunt.errors import InputError, require
from paramhunt.io.atomic import atomic
from paramhunt.physics.beam_dump.photon_table import PhotonTable

_FIXED_TARGET = (
    "Beams:idA = 2212",
    "Beams:idB = 2212",
    "Beams:frameType = 2",
    "Beams:eB = 0",
    "Random:setSeed = on",
    "Print:quiet = on",
)
SETTINGS = (
    *_FIXED_TARGET,
    "HardQCD:hardbbbar = on",
    "PhaseSpace:pTHatMin = 0.3",
    "511:mayDecay = off",
    "521:mayDecay = off",
)
_PHOTON_SETTINGS = (*_FIXED_TARGET, "SoftQCD:inelastic = on")


def _collide(settings: Sequence[str], collisions: int, beam_energy: float, seed: int) -> Iterator[Any]:
    """The record of each collision of a proton with a proton at rest."""
    pythia = require("pythia8mc", "pythia").Pythia("", False)
    for setting in (*settings, f"Beams:eA = {beam_energy}", f"Random:seed = {seed}"):
        pythia.readString(setting)
    if not pythia.init():
        raise InputError("Pythia did not start. Check that --beam-energy is above the process's threshold.")
    return (pythia.event for _ in range(collisions) if pythia.next())


def generate(path: Path, collisions: int, beam_energy: float, seed: int) -> str:
    """Write the final B0 and B±, and describe them."""
    rows: list[tuple[int, float, float, float]] = []
    for event in _collide(SETTINGS, collisions, beam_energy, seed):
        rows += [(p.id(), p.px(), p.py(), p.pz()) for p in event if p.idAbs() in (511, 521) and p.isFinal()]
    ids, px, py, pz = np.array(rows).T
    with atomic(path) as partial, partial.open("wb") as file:
        half = np.float16  # 0.05% on a momentum, far below the table's statistical precision
        np.savez_compressed(file, id=ids.astype(np.int16), px=px.astype(half), py=py.astype(half), pz=pz.astype(half))
    return f"{len(ids)} mesons, <pz> = {pz.mean():.1f} GeV, <pT> = {np.hypot(px, py).mean():.2f} GeV: {path}"


def generate_photons(path: Path, collisions: int, beam_energy: float, seed: int) -> str:
    """Write the final photons of inelastic collisions, and describe them."""
    found = [
        np.reshape([(p.e(), p.theta()) for p in event if p.id() == 22 and p.isFinal()], (-1, 2))
        for event in _collide(_PHOTON_SETTINGS, collisions, beam_energy, seed)
    ]
    energies, thetas = np.concatenate(found).T
    PhotonTable.of(energies, thetas, beam_energy, len(found)).write(path)
    return f"{len(energies) / len(found):.2f} photons a collision, <E> = {energies.mean():.2f} GeV: {path}"


def main() -> None:
    parser = argparse.ArgumentParser(description="Generate a table of B mesons or of photons with Pythia 8.")
    parser.add_argument("out", type=Path, help="the .npz file to write")
    parser.add_argument("--photons", action="store_true", help="for detector.production.photons")
    parser.add_argument("--collisions", type=int, default=100_000)
    parser.add_argument("--beam-energy", type=float, default=400.0, help="in GeV")
    parser.add_argument("--seed", type=int, default=1, help="1 or more: Pythia takes 0 to mean the clock")
    arguments = parser.parse_args()
    if min(arguments.collisions, arguments.seed) < 1:
        parser.error("--collisions and --seed must be 1 or more")
    write = generate_photons if arguments.photons else generate
    try:
        print(write(arguments.out, arguments.collisions, arguments.beam_energy, arguments.seed))
    except InputError as error:
        parser.exit(1, f"error: {error}\n")


if __name__ == "__main__":
    main()
