"""The output of EventCalc-SHiP, in GeV and in metres from the target.

A row is `px py pz E m pdg P_decay x y z` of the parent, then `px py pz E m pdg` of each product.
"""

import re
from pathlib import Path

from paramhunt.errors import InputError
from paramhunt.physics.alp.decays import PHOTON, Decays, Depths, Photon, numbered_lines

_PARENT, _PRODUCT = 10, 6  # columns
_PADDING = -999
_COUNT = r"(\d+\.?\d*(?:e\+?\d+)?)"
_RUN, _CHANNEL = re.compile(f"Sampled {_COUNT}"), re.compile(f"sample_points={_COUNT}")


def _stated(pattern: re.Pattern[str], line: str) -> float:
    return sum(map(float, pattern.findall(line)))


def read_eventcalc_decays(path: Path, limit: int | None, depths: Depths | None = None) -> Decays:
    decays, row, in_runs, in_channels = Decays(path, limit, depths=depths), 0, 0.0, 0.0
    for number, line in numbered_lines(path):
        if line.startswith(("Sampled", "#")):
            in_runs += _stated(_RUN, line)
            in_channels += _stated(_CHANNEL, line)
            continue
        row += 1
        try:
            values = [float(word) for word in line.split()]
            *_, weight, x, y, z = values[:_PARENT]
            products = [
                values[start : start + _PRODUCT] for start in range(_PARENT, max(len(values), _PARENT + 1), _PRODUCT)
            ]
            found = [(pdg, Photon(energy, px, py, pz, x, y, z)) for px, py, pz, energy, _, pdg in products]
        except ValueError as error:
            raise InputError(
                f"{path}, line {number}: it must hold {_PARENT} numbers, and {_PRODUCT} more for each product. "
                "Correct or remove it."
            ) from error
        real = [(pdg, particle) for pdg, particle in found if pdg != _PADDING]
        only_photons = all(pdg == PHOTON for pdg, _ in real)
        decays.add(str(row), weight, [particle for _, particle in real] if only_photons else [])
    if row < (stated := max(in_runs, in_channels)):
        decays.notes.append(f"{path.name} states {stated:.0f} events but holds {row}. Check that it is whole.")
    return decays
