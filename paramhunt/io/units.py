"""The units that a file may use."""

import math
import re
import unicodedata

UNITS = {
    "energy": {"GeV": 1.0, "MeV": 1e-3, "keV": 1e-6, "eV": 1e-9, "TeV": 1e3},
    "length": {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6},
    "angle": {"rad": 1.0, "deg": math.pi / 180, "mrad": 1e-3, "urad": 1e-6},
}
_SPELLINGS = {"°": "deg", "degree": "deg", "radian": "rad", "metre": "m", "meter": "m", "milliradian": "mrad"}


def standard(unit: str) -> str | None:
    """Our spelling of a unit, or None if it is none that we know.

    >>> standard("MEV/c"), standard("Degrees"), standard("true")
    ('MeV', 'deg', None)
    """
    word = unicodedata.normalize("NFKC", unit).strip().lower().replace("μ", "u")
    word = re.sub(r" */ *c((\^|\*\*)?2)?$", "", word)
    word = _SPELLINGS.get(word.removesuffix("s"), word)
    return next((name for names in UNITS.values() for name in names if name.lower() == word), None)


def dimension(unit: str) -> str | None:
    return next((name for name, units in UNITS.items() if unit in units), None)


def conversions(target: str) -> dict[str, float]:
    """The factor that takes each unit of the same dimension to `target`."""
    units = UNITS.get(dimension(target) or "", {target: 1.0})
    return {name: size / units[target] for name, size in units.items()}
