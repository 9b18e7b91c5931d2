"""A named simulator, with checks on what it returns and a stand-in for each optional member that it lacks."""

import copy
import hashlib
import json
import math
import shlex
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from paramhunt.errors import InputError, check_names, check_number, offering, unknown
from paramhunt.io.event_tables import Events, Reading, events_of_table, read_event_table
from paramhunt.io.in_memory import named_table
from paramhunt.io.table_writers import write_table
from paramhunt.physics import contract
from paramhunt.physics.search import (
    Search,
    as_argument,
    benchmarks_for,
    chosen,
    likelihood_points,
    marginal,
    members_for,
)
from paramhunt.physics.simulator import SOURCES, OptionalMembers, Simulator
from paramhunt.quantities import Array, Feature, Parameter
from paramhunt.random_streams import derive

CHUNK = 65_536
_FINGERPRINT_EVENTS = 256
Systematics = tuple[tuple[str, float], ...]  # sources and their sizes, none of them 0


def digest(*content: Any) -> str:
    """A short hash of JSON-like values."""
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()[:12]


def array_digest(values: Array) -> str:
    return hashlib.sha256(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data).hexdigest()[:16]


def _outline(values: Array) -> list[str]:
    """Each column's spread to four digits, and its middle to as many decimals. Rounding errors do not show in those."""
    middles = np.median(values, axis=0)
    spreads = np.abs(values - middles).mean(axis=0)
    units = 10 ** np.floor(np.log10(np.where(spreads > 0, spreads, np.abs(middles) + 1e-300)) - 3)
    return [f"{spread:.4g} {middle:.0f}" for spread, middle in zip(spreads, middles / units, strict=True)]


class Detector:
    """A simulator together with its name and the parameters in which a signal is sought.

    `load_simulator` makes one, and every function that takes a `detector` accepts it. Every array of parameter values
    has its columns in the order of `parameters`.

    Attributes:
        name (str): The name under which its models are stored.
        parameters (tuple[Parameter, ...]): All parameters of the simulator, starting with the searched ones.
        searched (tuple[Parameter, ...]): The one, two or three parameters in which a signal is sought.
        config (dict): The simulator's `_target_` and its arguments.
    """

    variation: Systematics = ()  # by which its events differ from the simulator's usual ones

    def __init__(
        self, simulator: Simulator, name: str, config: Mapping[str, Any] | None = None, arguments: Sequence[str] = ()
    ) -> None:
        self.own_parameters: tuple[Parameter, ...] = contract.described(simulator, name, "parameters", Parameter)
        if not hasattr(simulator, "simulate"):
            raise InputError(f"The simulator of '{name}' has no `simulate`. See docs/own-simulator.md.")
        self.simulator, self.name, self.is_ours = simulator, name, contract.is_ours(simulator)
        self.arguments = list(arguments or [f"detector={name}"])  # that choose it on a command line
        self.config = dict(config or {"_target_": type(simulator).__qualname__})
        default = getattr(simulator, "search", None)
        self.default_search = self.own_parameters[:1] if default is None else chosen(default, self.own_parameters)
        self._views = {self.default_search: self}
        self._seek_in(self.default_search)

    def _seek_in(self, searched: Search) -> None:
        self.searched, self.parameter = searched, searched[0]
        self.parameters = (*searched, *(parameter for parameter in self.own_parameters if parameter not in searched))

    def searching(self, names: Sequence[str] | str | None) -> "Detector":
        """Return the same detector with a signal sought in other parameters.

        Args:
            names: The names of one, two or three parameters. None leaves the search as it is.

        Examples:
            >>> import paramhunt as ph
            >>> detector = ph.load_simulator("poor")
            >>> both = detector.searching([parameter.name for parameter in detector.parameters])
            >>> len(detector.searched), len(both.searched)
            (1, 2)
        """
        searched = self.searched if names is None else chosen(names, self.own_parameters)
        if searched == self.searched:
            return self
        if self.offers.samples and searched != self.default_search:
            raise InputError(
                f"Events are made between the samples' values of {self.parameter.name} only, so no other parameter can "
                "be searched. Leave out search, or name another detector.parameter."
            )
        if searched not in self._views:
            view = self._views[searched] = copy.copy(self._views[self.default_search])
            for name in ("offers", "fingerprint", "coarse_fingerprint"):
                vars(view).pop(name, None)
            view._seek_in(searched)
            view.arguments = [*view.arguments, as_argument(view.search)]
        return self._views[searched].varied(self.variation)

    @property
    def search(self) -> tuple[str, ...]:
        """The names of the searched parameters."""
        return tuple(parameter.name for parameter in self.searched)

    @property
    def in_own_order(self) -> "Detector":
        """The same search with its parameters in the simulator's order, which is how networks learn them."""
        return self.searching([parameter.name for parameter in self.own_parameters if parameter in self.searched])

    @property
    def in_first(self) -> "Detector":
        """The search in the simulator's first parameter alone."""
        return self.searching(self.own_parameters[0].name)

    def _as_simulated(self, parameters: Array) -> Array:
        """Put the columns into the simulator's order."""
        if self.parameters == self.own_parameters:
            return parameters
        return np.asarray(parameters).take(
            [self.parameters.index(parameter) for parameter in self.own_parameters], axis=1
        )

    def command(self, verb: str, *arguments: str) -> str:
        """A command line for this detector, quoted for a shell."""
        return shlex.join(["paramhunt", verb, *self.arguments, *arguments])

    @cached_property
    def offers(self) -> OptionalMembers:
        members = OptionalMembers.of(self.simulator)
        return members_for(members, self.searched, self.default_search, self.own_parameters[0])

    @cached_property
    def features(self) -> tuple[Feature, ...]:
        """The columns of an event, in their order and with their units."""
        return contract.described(self.simulator, self.name, "features", Feature)

    @cached_property
    def _largest_seed(self) -> int | None:
        return None if self.is_ours else contract.largest_seed(self._source("test"), self.in_first.draw(2, 0))

    @cached_property
    def warnings(self) -> list[str]:
        """On how the simulator keeps its contract. It is checked here, before its first events are used."""
        if self.is_ours or self.offers.split:  # one with splits of its own reads its events from a table
            return list(self.offers.notes)
        return contract.check_randomness(self._called, self.draw(1, 0), self.features, self.name)

    @cached_property
    def identity(self) -> dict[str, Any]:
        """What a model must share with this detector to be used with it."""
        given = {key: v for key, v in self.config.items() if v is not None or key not in self.offers.later_keys}
        settings = self.offers.identity() if self.offers.identity else given
        prior = {p.name: [p.low, p.high] if p.log else [p.low, p.high, "linear"] for p in self.own_parameters}
        plain: dict[str, Any] = json.loads(
            json.dumps({"_target_": self.config["_target_"], "prior": prior, **settings})
        )
        return plain

    @cached_property
    def fingerprint(self) -> str:
        """Changes with the identity, the search and what the simulator's code does. Caches are keyed on it.

        Events at one value of the parameters show their noise, however small that is beside the values.
        """
        if self.in_first is not self:
            return digest(self.in_first.fingerprint, self.search)
        if self.is_ours:
            return self.coarse_fingerprint
        parts = self.draw(_FINGERPRINT_EVENTS, 0), self.draw(1, 0).repeat(_FINGERPRINT_EVENTS, axis=0)
        events = [self.simulate(values, 0) for values in parts]
        views: list[Callable[[Array], Array]] = [
            np.asarray,
            self.all_inputs,
            *([self.observable] if self.offers.observable else []),
        ]
        return digest(self.identity, [_outline(np.column_stack([view(sample) for view in views])) for sample in events])

    @cached_property
    def coarse_fingerprint(self) -> str:
        """It misses a small change of large values. Models and checkpoints up to release 0.3.0 have this one."""
        if self.in_first is not self:  # those releases knew no other search
            return self.fingerprint
        events = self.sample(32, seed=0)
        seen = np.column_stack([events, self.network_inputs(events), self.sharp_inputs(events)])
        if self.offers.observable:
            seen = np.column_stack([seen, self.observable(events)])
        return digest(self.identity, [f"{total:.4g}" for total in np.abs(seen).sum(axis=0)])

    def named(self, mass: ArrayLike, second: ArrayLike | None) -> dict[str, Any]:
        """The first two parameters as keywords. One that is None is left out."""
        pairs = zip(self.parameters, (mass, second), strict=False)
        return {parameter.name: value for parameter, value in pairs if value is not None}

    def varied(self, variation: Systematics) -> "Detector":
        """The real detector, if each source is off by so much. Models take it for this one."""
        return _varied(self, variation) if variation else self

    def systematics(self, sizes: Mapping[str, float | None]) -> Systematics:
        """Checks what the user declares."""
        offered = self.offers.variations
        for name, size in sizes.items():
            if name not in (*SOURCES, *offered):
                raise unknown("key of systematics", name, offered or SOURCES)
            check_number(f"systematics.{name}", size or 0, 0, SOURCES.get(name, 1e300))
            if size and name not in offered:
                remedy = f"It offers {', '.join(offered)}." if offered else "See docs/own-simulator.md."
                raise InputError(
                    f"The simulator of '{self.name}' cannot vary {name}. Leave systematics.{name}=0. {remedy}"
                )
        return tuple((name, float(size)) for name in offered if (size := sizes.get(name)))

    def draw(self, n: int, seed: int, **fixed: ArrayLike | None) -> Array:
        """Draw values of the parameters from the prior.

        Args:
            n: The number of rows.
            seed: The seed of the random numbers.
            **fixed: Parameters that are not drawn, in their units. Each is a number or an array of shape (n,).

        Returns:
            The values in the parameters' units, with the shape (n, parameters).

        Examples:
            >>> import paramhunt as ph
            >>> ph.load_simulator("poor").draw(3, seed=0, mass=2.0)[:, 0].tolist()
            [2.0, 2.0, 2.0]
        """
        names = [p.name for p in self.parameters]
        check_names("parameter", fixed, names)
        unit = np.random.default_rng(derive(seed, "prior")).random((len(names), n))
        unit = unit[
            [self.own_parameters.index(p) for p in self.parameters]
        ]  # so that every search sees the same events
        values = np.column_stack(
            [p.from_axis(p.bounds[0] + p.span * u) for p, u in zip(self.parameters, unit, strict=True)]
        )
        for name, value in fixed.items():
            if value is not None:
                try:
                    values[:, names.index(name)] = value
                except (TypeError, ValueError) as error:
                    raise InputError(f"{name} is not valid. Give a number, or one for each event.") from error
        return values

    def simulate(self, parameters: Array, seed: int, split: str = "test") -> Array:
        """Simulate one measured event for each row of parameter values.

        Args:
            parameters: The values in the parameters' units, with the shape (n, parameters), as `draw` gives them.
            seed: The seed of the random numbers.
            split: "train", "validation" or "test". No two splits share an event, whatever the seeds.

        Returns:
            The events in the features' units, with the shape (n, features).

        Examples:
            >>> import paramhunt as ph
            >>> detector = ph.load_simulator("poor")
            >>> detector.simulate(detector.draw(3, seed=0), seed=0).shape
            (3, 10)
        """
        _ = self.warnings
        return self._called(parameters, derive(seed, split), split)

    def _source(self, split: str) -> Callable[..., Any]:
        source = self.offers.split(split) if self.offers.split else self.simulator
        return source.simulate if self.is_ours else contract.guarded(source.simulate)

    def _called(self, parameters: Array, seed: int, split: str = "test") -> Array:
        seed = seed % self._largest_seed if self._largest_seed else seed
        parameters = self._as_simulated(parameters)
        output = self._source(split)(parameters, seed, **dict(self.variation))
        return contract.checked_events(output, parameters, self.features, self.own_parameters, self.name)

    def chunks(self, n: int, seed: int = 0, **fixed: ArrayLike | None) -> Iterator[tuple[Array, Array]]:
        """The events of `sample` with their parameters, a piece at a time."""
        check_number("n_events", n, 0, whole=True)
        check_number("seed", seed, whole=True)
        for name, value in fixed.items():
            if np.ndim(value) and np.shape(value) != (n,):  # type: ignore[arg-type]
                raise InputError(f"{name} is not valid. Give a number, or one for each event.")
        for start in range(0, max(n, 1), CHUNK):
            part: dict[str, Any] = {
                name: np.asarray(value)[start : start + CHUNK] if np.ndim(value) else value  # type: ignore[arg-type]
                for name, value in fixed.items()
            }
            parameters = self.draw(min(CHUNK, n - start), derive(seed, start), **part)
            parameters = self.offers.samples.labelled(parameters) if self.offers.samples else parameters
            yield self.simulate(parameters, derive(seed, start)), parameters

    def sample(self, n: int, *, seed: int = 0, **fixed: ArrayLike | None) -> Array:
        """Simulate measured events that pass the selection. They are those that the command `simulate` writes.

        Args:
            n: The number of events.
            seed: The seed of the random numbers.
            **fixed: Values of parameters, in their units. Each is a number or an array of shape (n,). A parameter
                that is left out is drawn from the prior for each event, as it is for a background.

        Returns:
            The events in the features' units, with the shape (n, features).

        Examples:
            >>> import paramhunt as ph
            >>> ph.load_simulator("poor").sample(5, mass=1.0, seed=0).shape
            (5, 10)
        """
        return np.concatenate([events for events, _ in self.chunks(n, seed, **fixed)])

    def named_events(self, data: Any, reading: Reading, source: str) -> Events | None:
        """From data in memory. None if its columns have no names, or are as many as ours and have none of our names."""
        wanted = reading.wanted(self.features)
        table = named_table(data, wanted, reading.optional, source)
        if table is None:
            return None
        if all(table.find(name) is None for name in wanted) and np.shape(data)[-1:] == (len(wanted),):
            if len(wanted) > 1:
                warnings.warn(
                    f"{source}: no column is named like {wanted[0]}, so they are taken in order.", stacklevel=2
                )
            return None
        return events_of_table(table, self.features, reading)

    def as_events(self, events: Any) -> Array:
        """Check data from the user. Columns that have names are matched by those."""
        width = len(self.features)
        if type(events) is not np.ndarray or events.dtype.names:
            with offering():
                named = self.named_events(events, Reading(), "The events")
            events = events if named is None else named
        try:
            if np.ma.isMaskedArray(events):
                events = np.ma.filled(events.astype(float), np.nan)
            array = np.asarray(events, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError("Events must be an array of numbers. Read a file with read_events.") from error
        if array.ndim == 1 and (width == 1 or len(array) in (0, width)):
            array = array.reshape(-1, width)
        if array.ndim != 2 or array.shape[1] != width:
            names = ", ".join(feature.name for feature in self.features)
            raise InputError(f"Events have the shape {array.shape}. Give one row an event, with the columns {names}.")
        if not np.isfinite(array).all():
            row, column = np.argwhere(~np.isfinite(array))[0]
            raise InputError(
                f"Row {row + 1}, column {self.features[column].name} is masked or not finite. Correct the event."
            )
        return array

    def read_events(self, path: Path, reading: Reading, limit: int | None = None) -> Events:
        if self.offers.read_events:
            return self.offers.read_events(path, reading, limit)
        table = read_event_table(path, self.features, reading, [p.name for p in self.parameters], limit)
        return events_of_table(table, self.features, reading)

    def write_events(self, path: Path, pieces: Iterable[Array], names: Sequence[str], rows: int) -> None:
        """`pieces` hold `rows` rows in all, with the columns `names`: the features, then any others."""
        write = self.offers.write_events or write_table
        write(path, pieces, names, rows)

    def canonical(self, events: Array) -> Array:
        return self.offers.canonical(events) if self.offers.canonical else events

    def in_range(self, events: Array) -> Array:
        """A mask of the events that take part in a search."""
        if self.offers.in_range:
            return np.asarray(self.offers.in_range(events), dtype=bool)
        return np.ones(len(events), dtype=bool)

    def passes(self, events: Array) -> Array:
        """Return a mask of the events that pass the preselection. Only a `SelectedDetector` has one."""
        return np.ones(len(events), dtype=bool)

    def efficiencies(self, places: Array, seconds: Array | None = None) -> Array:
        """Return the share of a signal that passes it, at places on the first axis and perhaps on the second."""
        return np.ones(len(places))

    def outside(self, events: Array) -> Array:
        """A mask of the events that the simulator itself warns about."""
        if self.offers.outside:
            return np.asarray(self.offers.outside(events), dtype=bool)
        return np.zeros(len(events), dtype=bool)

    def smear(self, events: Array, seed: int) -> Array:
        """Measure truth-level events. The order in which they list their particles does not matter."""
        if not self.offers.smear:
            raise InputError(f"The simulator of '{self.name}' cannot smear events. Leave smear=false.")
        return np.asarray(self.offers.smear(events, derive(seed, "user events")))

    def precise_inputs(self, events: Array, of_sharp: bool = False, dtype: type = float) -> Array:
        """`network_inputs` or `sharp_inputs`, before they are rounded to float32."""
        if of_sharp and not (self.offers.sharp_inputs and self.parameter == self.own_parameters[0]):
            guess = [sum(self.parameter.bounds) / 2, math.log(self.parameter.span / 4)]
            seen = self.in_first.precise_inputs(events, of_sharp=bool(self.offers.sharp_inputs))
            return np.column_stack([np.tile(guess, (len(events), 1)), seen]).astype(dtype)
        member = (self.offers.sharp_inputs if of_sharp else self.offers.network_inputs) or self.canonical
        return np.asarray(member(events), dtype=dtype)

    def all_inputs(self, events: Array) -> Array:
        """What any network sees of the events."""
        return np.column_stack([self.precise_inputs(events), self.precise_inputs(events, of_sharp=True)])

    def network_inputs(self, events: Array) -> Array:
        return self.precise_inputs(events, dtype=np.float32)

    def sharp_inputs(self, events: Array) -> Array:
        """A first guess of the parameter on its axis, the ln of that guess's error, then any features."""
        return self.precise_inputs(events, of_sharp=True, dtype=np.float32)

    def observable(self, events: Array) -> Array:
        if not self.offers.observable:
            raise InputError(
                f"The simulator of '{self.name}' has no `observable` to hunt a bump in{self._in_this_search}. "
                "Use another method."
            )
        return np.asarray(self.offers.observable(events), dtype=float)

    def acceptance(self, **parameters: ArrayLike) -> Any:
        """Return the probability that a produced particle gives an event.

        Args:
            **parameters: The values of at least the simulator's first two parameters, by name and in their units.
                They may be arrays that broadcast against each other.

        Returns:
            A number from 0 to 1, or an array of those with the broadcast shape.

        Examples:
            ```python
            detector = ph.load_simulator("ship")
            mass, lifetime = (parameter.name for parameter in detector.parameters)
            detector.acceptance(**{mass: [0.5, 1.0], lifetime: 10.0})  # shape (2,)
            ```
        """
        if not self.offers.acceptance:
            raise InputError(f"The simulator of '{self.name}' has no `acceptance`. See docs/own-simulator.md.")
        names = [parameter.name for parameter in self.own_parameters]
        check_names("parameter", parameters, names)
        if missing := [name for name in names[:2] if name not in parameters]:
            raise InputError(f"The acceptance depends on {missing[0]}. Give {missing[0]}=VALUE.")
        values = dict(zip(parameters, np.broadcast_arrays(*parameters.values()), strict=True))
        shares = np.broadcast_to(np.asarray(self.offers.acceptance(**values), dtype=float), values[names[0]].shape)
        if not ((shares >= 0) & (shares <= 1)).all():
            raise InputError(f"`acceptance` of the simulator '{self.name}' must return numbers from 0 to 1.")
        return shares.copy() if shares.ndim else float(shares)

    def log_likelihood(self, events: Array, values: Array) -> Array:
        """ln p(event | values) up to a constant for each event, (events, points).

        `values` is (points, searched parameters), or (points,) for one parameter.
        """
        return marginal(self._own_likelihood, self.likelihood_points, self.searched, events, np.asarray(values))

    @property
    def _in_this_search(self) -> str:
        return "" if self.searched == self.default_search else f" for {as_argument(self.search)}"

    @cached_property
    def likelihood_points(self) -> dict[Parameter, int]:
        """The number of grid points that resolves the simulator's likelihood, along each of its parameters."""
        if not self.offers.log_likelihood:
            raise InputError(
                f"The simulator of '{self.name}' has no `log_likelihood`{self._in_this_search}. Use a trained model."
            )
        return likelihood_points(self.offers.likelihood_points, self.default_search)

    def _own_likelihood(self, events: Array, values: Array) -> Array:
        assert self.offers.log_likelihood
        log = np.asarray(self.offers.log_likelihood(events, values if values.shape[1] > 1 else values[:, 0]), float)
        if log.shape != (len(events), len(values)) or not (log < np.inf).all():
            raise InputError(
                f"`log_likelihood` of the simulator '{self.name}' must return {(len(events), len(values))} numbers, "
                "none of them NaN or +inf. See docs/own-simulator.md."
            )
        return np.maximum(log, -1e30)

    @property
    def smooth_scale(self) -> float:
        """The narrowest structure of a smooth background, on the parameter's axis."""
        return self.offers.smooth_scale or 0.15 * self.parameter.span

    @property
    def observable_range(self) -> tuple[float, float]:
        given = self.offers.observable_range
        return self.own_parameters[0].bounds if given is None else given

    @property
    def benchmarks(self) -> list[dict[str, float]]:
        """The signals that the studies use."""
        return benchmarks_for(self.offers.benchmarks, self.searched, self.own_parameters[0])

    def bump_bins(self, value: float | None = None) -> int:
        """The number of bin edges for the benchmark nearest to `value`, or for the middle one."""
        bins = [20] * len(self.benchmarks) if self.offers.bump_bins is None else self.offers.bump_bins
        if len(bins) != len(self.benchmarks):
            raise InputError("bump_bins and benchmarks differ in length. Give a number of bins for each benchmark.")
        if value is None:
            return bins[len(bins) // 2]
        axis = self.parameter.to_axis([point[self.parameter.name] for point in self.benchmarks])
        return bins[int(np.argmin(np.abs(axis - self.parameter.to_axis(value))))]


@lru_cache(maxsize=256)
def _varied(detector: Detector, variation: Systematics) -> Detector:
    other = copy.copy(detector)
    other.variation, other.fingerprint = variation, digest(detector.fingerprint, variation)
    return other
