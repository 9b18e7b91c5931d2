"""What makes the particles. A source draws their momenta, and hands each to its `Signature` until one passes."""

from collections.abc import Mapping
from typing import Any, Protocol, TypeVar

from paramhunt.errors import check_names
from paramhunt.quantities import Array

_Maker = TypeVar("_Maker")


class Source(Protocol):
    def identity(self) -> dict[str, Any]:
        """Its part of the detector's: what shapes the events, and not what only scales their number."""

    def check_mass(self, mass: Array) -> None:
        """Refuses one that it cannot make."""

    def truth(self, parameters: Array, seed: int) -> Array:
        """One accepted true event for each row of parameters, which has the mass first and cτ/m last."""


def chosen_source(production: Mapping[str, Any], makers: Mapping[str, _Maker]) -> tuple[_Maker, dict[str, Any]]:
    """What makes the source that `production.kind` names, and the section's other keys."""
    keys = dict(production)
    kind = str(keys.pop("kind", "b_decays"))
    check_names("detector.production.kind", [kind], makers)
    return makers[kind], keys
