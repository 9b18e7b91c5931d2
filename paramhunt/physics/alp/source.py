"""What makes the ALPs. A source gives their momenta; `flight` and `acceptance` do the rest for all sources alike."""

from typing import Any, Protocol

from paramhunt.physics.simulator import CouplingModel
from paramhunt.quantities import Array


class Source(Protocol):
    """Masses and lifetimes are flat arrays that have been checked. Rates are for 1 of what `branching_label` names."""

    branching_label: str

    @property
    def coupling_model(self) -> CouplingModel | None: ...

    def identity(self) -> dict[str, Any]:
        """Its part of the detector's: what shapes the events, and not what only scales their number."""

    def check_mass(self, mass: Array) -> None:
        """Refuses one that it cannot make."""

    def truth(self, parameters: Array, seed: int) -> Array:
        """(n, 2) masses and lifetimes -> (n, TRUTH_COLUMNS) accepted events."""

    def acceptance(self, mass: Array, lifetime: Array) -> Array: ...

    def produced_per_proton(self, mass: Array) -> Array:
        """Times the efficiency."""

    def labelled_per_proton(self, mass: Array, lifetime: Array) -> Array:
        """The events from the process that `branching_label` names."""
