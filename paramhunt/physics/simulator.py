"""What a simulator must provide, and what it may. docs/own-simulator.md is the tutorial."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Protocol

from paramhunt.io.event_tables import Events, Reading
from paramhunt.physics.contract import guarded, is_ours
from paramhunt.physics.samples.grid import SampleGrid
from paramhunt.physics.value_axis import ValueAxis
from paramhunt.quantities import Array, Feature, Parameter

# The usual ways in which a real detector differs, and the largest sizes. Beyond those, simulate another detector.
SOURCES = {"scale": 0.2, "resolution": 1.0, "alignment": 0.02, "tails": 0.5}
_OF_ARRAYS = (
    "smear", "canonical", "in_range", "outside", "misfit", "network_inputs", "sharp_inputs", "log_likelihood",
    "observable", "acceptance", "produced_per_proton", "labelled_per_proton",
)  # fmt: skip
TAIL_FACTOR = 3.0  # on the error of a measurement in the tails


class Simulator(Protocol):
    """Any object that turns parameter values into measured events. It need not derive from this class.

    It may also have any of the optional members that docs/own-simulator.md lists.

    Examples:
        >>> import numpy as np
        >>> import paramhunt as ph
        >>> class Smeared:
        ...     features = (ph.Feature("energy", "GeV"),)
        ...     parameters = (ph.Parameter("mass", 1.0, 10.0, unit="GeV"),)
        ...
        ...     def simulate(self, parameters, seed):
        ...         return np.random.default_rng(seed).normal(parameters, 0.1)
        >>> ph.load_simulator(Smeared()).sample(4, mass=2.0).shape
        (4, 1)
    """

    @property
    def features(self) -> Sequence[Feature]:
        """The columns of an event, in their order."""

    @property
    def parameters(self) -> Sequence[Parameter]:
        """The model's parameters. A signal is sought in the first, unless `search` names others."""

    def simulate(self, parameters: Array, seed: int) -> Array:
        """Return one accepted, measured event for each row. The same arguments must give the same events.

        Args:
            parameters: The values in the parameters' units, with the shape (n, parameters).
            seed: The seed for all random numbers.

        Returns:
            Finite numbers in the features' units, with the shape (n, features).
        """


class CouplingModel(Protocol):
    """A theory in which one coupling fixes both the rate and the second parameter.

    The arguments of its methods are arrays that broadcast, in the units of the first parameter and of `coupling`.

    Attributes:
        coupling: The coupling's name and unit, and the range to scan.
        description: The theory's name, for figures and tables.
    """

    coupling: Parameter
    description: str

    def branching(self, mass: Array, coupling: Array) -> Array:
        """Return the branching ratio that `produced_per_proton` leaves out."""

    def second(self, mass: Array, coupling: Array) -> Array:
        """Return the second parameter's value, such as the lifetime. Only a simulator that has one needs this."""


@dataclass(frozen=True)
class OptionalMembers:
    """A simulator's further members. Where the default is None, the comment says what `Detector` does without."""

    # The simulation
    identity: Callable[[], dict[str, Any]] | None = None  # the config
    split: Callable[[str], Any] | None = None  # a separate seed for each split
    smear: Callable[[Array, int], Array] | None = None  # refuses to

    # Events
    canonical: Callable[[Array], Array] | None = None  # the events as they are
    in_range: Callable[[Array], Array] | None = None  # all take part
    outside: Callable[[Array], Array] | None = None  # none gets this warning
    misfit: Callable[[Array], Array] | None = None  # the veto cuts on the distance from simulated events
    read_events: Callable[[Path, Reading, int | None], Events] | None = None  # a table with a column for each feature
    write_events: Callable[[Path, Iterable[Array], Sequence[str], int], None] | None = None  # likewise

    # Models
    network_inputs: Callable[[Array], Array] | None = None  # `canonical`
    sharp_inputs: Callable[[Array], Array] | None = None  # the prior's middle, then `network_inputs`
    log_likelihood: Callable[[Array, Array], Array] | None = None  # needs a trained model
    likelihood_points: int | Sequence[int] | None = None  # 401, 51 or 20 along each of one, two or three parameters

    # Hunts and studies
    observable: Callable[[Array], Array] | None = None  # no bump hunt
    observable_label: str = "observable"
    observable_range: tuple[float, float] | None = None  # the prior's
    benchmarks: list[dict[str, float]] | None = None  # three across the prior
    bump_bins: list[int] | None = None  # 20 for each benchmark
    known_particles: Mapping[str, float] | None = None  # no warning names one
    smooth_scale: float | None = None  # 15% of the prior's range

    # Rates
    acceptance: Callable[..., Array] | None = None  # refuses `protons`
    produced_per_proton: Callable[[Array], Array] | None = None  # 1
    branching_label: str = "particles produced for each proton"
    coupling_model: CouplingModel | None = None  # limits the branching ratio only

    # The order is that of the arguments, so new members come last.
    later_keys: Sequence[str] = ()  # every key of the config is part of the identity, even a null one
    variations: Sequence[str] = ()  # further arguments of `simulate`, for `systematics`
    values: ValueAxis | None = None  # an event is more than a measured value of the parameter
    binned: Callable[[Array], Any] | None = None  # takes no histogram
    labelled_per_proton: Callable[..., Array] | None = None  # all events come from the labelled process
    search: Sequence[str] | str | None = None  # a signal is sought in the first parameter
    unfolded: Callable[[], Any] | None = None  # a fit takes its lines as they are simulated
    samples: SampleGrid | None = None  # it can simulate at any parameters, without interpolating
    notes: Sequence[str] = ()  # warnings from reading its table

    @classmethod
    def of(cls, simulator: Simulator) -> "OptionalMembers":
        members: dict[str, Any] = {field.name: getattr(simulator, field.name, field.default) for field in fields(cls)}
        if not is_ours(simulator):
            if not isinstance(members["samples"], SampleGrid):  # a user's class may mean other things by these words
                members |= {"samples": None, "notes": ()}
            members |= {name: guarded(members[name]) for name in _OF_ARRAYS if members[name]}
        return cls(**members)
