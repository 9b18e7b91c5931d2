"""Remake the shipped B-meson table: `python -m paramhunt.physics.alp.pythia OUT.npz`."""

import argparse
from pathlib import Path

import numpy as np

from paramhunt.errors import InputError, require
from paramhunt.io.atomic import atomic

SETTINGS = (
    "Beams:idA = 2212",
    "Beams:idB = 2212",
    "Beams:frameType = 2",
    "Beams:eB = 0",
    "HardQCD:hardbbbar = on",
    "PhaseSpace:pTHatMin = 0.3",
    "511:mayDecay = off",
    "521:mayDecay = off",
    "Random:setSeed = on",
    "Print:quiet = on",
)


def generate(path: Path, collisions: int, beam_energy: float, seed: int) -> str:
    """Write the final B0 and B± of proton collisions on protons at rest, and describe them."""
    pythia = require("pythia8mc", "pythia").Pythia("", False)
    for setting in (*SETTINGS, f"Beams:eA = {beam_energy}", f"Random:seed = {seed}"):
        pythia.readString(setting)
    if not pythia.init():
        raise InputError("Pythia did not start. Check that --beam-energy is above the b-quark threshold.")
    rows: list[tuple[int, float, float, float]] = []
    for _ in range(collisions):
        if pythia.next():
            rows += [(p.id(), p.px(), p.py(), p.pz()) for p in pythia.event if p.idAbs() in (511, 521) and p.isFinal()]
    ids, px, py, pz = np.array(rows).T
    with atomic(path) as partial, partial.open("wb") as file:
        half = np.float16  # 0.05% on a momentum, far below the table's statistical precision
        np.savez_compressed(file, id=ids.astype(np.int16), px=px.astype(half), py=py.astype(half), pz=pz.astype(half))
    return f"{len(ids)} mesons, <pz> = {pz.mean():.1f} GeV, <pT> = {np.hypot(px, py).mean():.2f} GeV: {path}"


def main() -> None:
    parser = argparse.ArgumentParser(description="Generate a B-meson table with Pythia 8.")
    parser.add_argument("out", type=Path, help="the .npz file to write")
    parser.add_argument("--collisions", type=int, default=100_000)
    parser.add_argument("--beam-energy", type=float, default=400.0, help="in GeV")
    parser.add_argument("--seed", type=int, default=1, help="1 or more: Pythia takes 0 to mean the clock")
    arguments = parser.parse_args()
    if min(arguments.collisions, arguments.seed) < 1:
        parser.error("--collisions and --seed must be 1 or more")
    try:
        print(generate(arguments.out, arguments.collisions, arguments.beam_energy, arguments.seed))
    except InputError as error:
        parser.exit(1, f"error: {error}\n")


if __name__ == "__main__":
    main()
