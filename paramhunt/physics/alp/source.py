"""What a source of ALPs adds to any source: how many it makes, and how many of those are accepted."""

from typing import Protocol

from paramhunt.physics.beam_dump.source import Source
from paramhunt.physics.simulator import CouplingModel
from paramhunt.quantities import Array


class AlpSource(Source, Protocol):
    """Masses and lifetimes are flat arrays that have been checked. Rates are for 1 of what `branching_label` names."""

    branching_label: str

    @property
    def coupling_model(self) -> CouplingModel | None: ...

    def acceptance(self, mass: Array, lifetime: Array) -> Array: ...

    def produced_per_proton(self, mass: Array) -> Array:
        """Times the efficiency."""

    def labelled_per_proton(self, mass: Array, lifetime: Array) -> Array:
        """The events from the process that `branching_label` names."""
