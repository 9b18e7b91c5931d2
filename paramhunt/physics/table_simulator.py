"""Files of simulated events in the place of a simulator."""

import copy
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from paramhunt.errors import InputError, check_names, offering
from paramhunt.io.event_tables import Reading
from paramhunt.io.weights import are_unequal
from paramhunt.physics.detector import array_digest
from paramhunt.physics.samples.bridge import Bridge, Sample
from paramhunt.physics.samples.columns import Columns
from paramhunt.physics.samples.dense import REACH, NearestRows
from paramhunt.physics.samples.dense import log as log  # a released path
from paramhunt.physics.samples.grid import SampleGrid
from paramhunt.physics.samples.reading import Simulation, entries_of, read_simulation
from paramhunt.physics.samples.rows import HEAVY, SPLITS, Rows, distinct_rows, effective_size, without_signs
from paramhunt.quantities import Array, Feature, Parameter

_FEWEST_ROWS = 20  # of a sample, which leaves two to validate
_MOST_SAMPLES = 1000  # more values of the labels than so many are a continuum
_LOOKED_AT = 200_000  # rows, in which the columns' sentinels and bounds are sought
_SLICES = 10  # of a table that fills its prior, within each of which negative weights are cancelled

Label = str | Mapping[str, Any] | Parameter


def _described(label: Label) -> dict[str, Any]:
    keys = {"name": label} if isinstance(label, str) else dict(vars(label) if isinstance(label, Parameter) else label)
    check_names("key of a parameter", keys, ("name", "low", "high", "log", "unit", "symbol"))
    return {"name": "mass"} | {name: value for name, value in keys.items() if value is not None}


def _spanning(described: Mapping[str, Any], values: Array, source: str) -> Parameter:
    """What the user leaves out of a parameter follows from the samples' values."""
    low, high = float(values.min()), float(values.max())
    if low == high:
        raise InputError(
            f"{source} has only {described['name']}={low:g}. A network needs at least two values to learn from, and "
            "three to check. Simulate further ones, or remove that key if it is no label."
        )
    ends = {"low": low, "high": high, **described}
    return Parameter(**{"log": min(ends["low"], low) > 0, **ends})


def _features(given: Any) -> list[Feature]:
    given = [given] if isinstance(given, str) else given
    if given is None or not len(given):
        raise InputError("No features are named. List the columns that the data have too: detector.features=[pt,eta].")
    return [
        item if isinstance(item, Feature) else Feature(**item) if isinstance(item, Mapping) else Feature(str(item))
        for item in given
    ]


def _checked_sum(weights: Array, source: str) -> None:
    if weights.sum() <= 0 or effective_size(weights) < 1:
        raise InputError(f"{source}: the weights add up to nothing. Check detector.weight, or simulate more events.")


class TableSimulator:
    """Simulated events in the place of a simulator. They may fill the prior, or lie at a few masses only.

    Rows are split once and for all: 60% train, 10% validate, and 30% test and calibrate.

    Args:
        file: Whatever `analyse` takes as events, with the true parameter in a column. Or a list of dicts, each with
            such a `file`, its labels, and perhaps the number of `generated` events; or a YAML file of that list.
        features: The columns that the networks see, as names or as `Feature`s.
        parameter: The searched parameter. A name alone, or a dict without `low` and `high`, spans the samples' values.
        columns: The files' name for each feature or label that they spell otherwise.
        units: The files' units, by dimension or by column, for features that have a unit.
        weight: The column of weights, which may be negative. One that is named `weight` needs no mention.
        tree: The tree to read, in ROOT files that have several.
        second: A column with a second label, such as the lifetime. One in the dicts of `file` needs no mention.
        encoding: The encoding of text files that are not Unicode.

    Examples:
        ```python
        files = [{"file": f"signal_{mass}.csv", "mass": mass, "generated": 8000} for mass in (55, 65, 75, 90)]
        detector = ph.load_simulator(ph.TableSimulator(files, ["pt", "eta"], "mass"))
        model = ph.train("sharp", detector)
        ```
    """

    samples: SampleGrid | None = None

    def __init__(
        self,
        file: Any,
        features: Sequence[str | Mapping[str, Any] | Feature],
        parameter: Label = "mass",
        columns: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
        weight: str | None = None,
        tree: str | None = None,
        second: Label | None = None,
        encoding: str | None = None,
    ) -> None:
        entries, self.features = entries_of(file), _features(features)
        labels = [_described(label) for label in (parameter, second) if label is not None]
        given = dict.fromkeys(name for entry in entries for name in entry.labels)
        labels += [{"name": name} for name in given if name not in [label["name"] for label in labels]]
        if len(labels) > 2 or {label["name"] for label in labels} & {feature.name for feature in self.features}:
            raise InputError(
                f"The samples' labels are {', '.join(label['name'] for label in labels)}. Give one or two that are no "
                "features, of which detector.parameter names the one to search."
            )
        names = {**(columns or {}), **({"weight": weight} if weight else {})}
        reading = Reading(names, dict(units or {}), encoding, tree)
        as_columns = [
            Feature(label["name"], label.get("unit", ""), 1e-300 if label.get("log") else -np.inf) for label in labels
        ]
        with offering("columns", "units", "tree", "encoding", prefix="+detector."):
            simulation = read_simulation(entries, self.features, as_columns, reading)
        of_labels = zip(labels, simulation.values[:, len(self.features) :].T, strict=True)
        self.parameters = tuple(_spanning(label, values, simulation.name) for label, values in of_labels)
        self.notes, read = simulation.notes, [feature.name for feature in self.features]
        self._identity: dict[str, Any] = {"file": array_digest(simulation.values), "features": read}
        if simulation.weights is not None and are_unequal(simulation.weights):
            self._identity["weights"] = array_digest(simulation.weights)
        self._take(simulation)

    def _take(self, simulation: Simulation) -> None:
        values, first = simulation.values, self.parameters[0]
        weights = np.ones(len(values)) if simulation.weights is None else simulation.weights
        _checked_sum(weights, simulation.name)
        numbers = np.random.default_rng(0).permutation(distinct_rows(values))
        if repeats := len(values) - len(numbers):
            self.notes.append(f"{repeats} rows of the simulation repeat earlier ones, and count once.")
        gap = None
        if len(self.parameters) == 1 and not simulation.generated:
            self._splits = {
                name: NearestRows(values, rows, first) for name, rows in self._dense(simulation, numbers, weights)
            }
            gap = max((split.widest_gap for split in self._splits.values()), key=np.ptp)
            if np.ptp(gap) <= REACH * first.span:
                self._note_heavy_row(weights, simulation.name)
                return
        points, which = _points(values[:, len(self.features) :])
        if len(points) > min(_MOST_SAMPLES, max(len(values) // _FEWEST_ROWS, len(simulation.entries))):
            if gap is None:
                raise InputError(
                    f"{simulation.name} has no few values of its labels. Leave out generated and a second label."
                )
            low, high = first.from_axis(gap)
            raise InputError(
                f"{simulation.name} has too few events with {first.name} between {low:.3g} and {high:.3g}. "
                f"Simulate across the whole prior, {first.low:g} to {first.high:g}, or at a few values only, or "
                "narrow the prior."
            )
        self.samples = self._grid(simulation, numbers, weights, points, which)
        across = np.column_stack([parameter.from_axis(parameter.grid(999)) for parameter in self.parameters])
        self.samples.effective_sizes(across)  # which refuses a prior that reaches beyond the samples
        if simulation.generated:
            self.acceptance = self._efficiency

    def _dense(self, simulation: Simulation, numbers: Array, weights: Array) -> Iterator[tuple[str, Rows]]:
        masses, positive = simulation.values[:, -1], weights.copy()
        for rows in (
            np.array_split(np.argsort(masses), _SLICES) if (weights < 0).any() and len(masses) > _SLICES else ()
        ):
            positive[rows] = without_signs(simulation.values[rows], weights[rows])
        return ((name, Rows(numbers, positive[numbers]).split(name)) for name in SPLITS)

    def _note_heavy_row(self, weights: Array, source: str) -> None:
        if (share := np.abs(weights).max() / weights.sum()) > HEAVY and len(weights) > 10 / HEAVY:
            self.notes.append(
                f"{source}: one row has {share:.0%} of the weight, so it stands for many events. Check that weight, "
                f"{np.abs(weights).max():g}."
            )

    def _sample(self, simulation: Simulation, point: Array, numbers: Array, weights: Array, total: float) -> Sample:
        name = f"{simulation.name_of(numbers[0])} at {self.parameters[0].name}={point[0]:g}"
        if len(numbers) < _FEWEST_ROWS:
            raise InputError(f"{name} has {len(numbers)} events. Simulate at least {_FEWEST_ROWS}, or leave it out.")
        _checked_sum(weights, name)
        self._note_heavy_row(weights, name)
        generated = simulation.generated.get(tuple(point.tolist()))
        if generated and total > generated * (1 + 1e-6):
            raise InputError(
                f"{name}: {total:g} events are selected of {generated:g} generated ones. With weights, give generated "
                "as their sum before the selection."
            )
        rows = Rows(numbers, without_signs(simulation.values[numbers, : len(self.features)], weights))
        if not all(rows.split(split).weights.any() for split in SPLITS):
            raise InputError(
                f"{name}: next to no rows have any weight. Check detector.weight, or simulate more events."
            )
        return Sample(
            float(self.parameters[0].to_axis(point[0])), rows, effective_size(weights), generated and total / generated
        )

    def _grid(self, simulation: Simulation, numbers: Array, weights: Array, points: Array, which: Array) -> SampleGrid:
        events, by_second = simulation.values[:, : len(self.features)], dict[float, list[Sample]]()
        totals, columns = np.bincount(which, weights).tolist(), Columns.of(events[numbers[:_LOOKED_AT]])
        each = np.split(numbers[np.argsort(which[numbers], kind="stable")], np.bincount(which[numbers]).cumsum()[:-1])
        for point, rows, total in zip(points, each, totals, strict=True):
            sample = self._sample(simulation, point, rows, weights[rows], total)
            by_second.setdefault(float(point[1:].sum()), []).append(sample)
        for second, samples in by_second.items():
            if len(samples) < 2:
                (first, other), name = self.parameters, simulation.name_of(samples[0].rows.numbers[0])
                raise InputError(
                    f"{name} is the only sample with {other.name}={second:g}. Simulate another {first.name} there, "
                    f"leave that sample out, or remove {other.name} if it is no label."
                )
        return SampleGrid(
            self.parameters, {second: Bridge(events, columns, by_second[second]) for second in sorted(by_second)}
        )

    def _efficiency(self, **parameters: Array) -> Array:
        assert self.samples is not None
        values = [parameters[parameter.name] for parameter in self.parameters]
        return self.samples.efficiencies(np.column_stack([np.ravel(each) for each in values])).reshape(values[0].shape)

    def without(self, places: Collection[float]) -> Self:
        """Return the simulator that lacks the inner samples at these places on the axis."""
        assert self.samples is not None
        other = copy.copy(self)
        other.samples, other._identity = self.samples.without(places), self._identity | {"without": str(sorted(places))}
        return other

    def identity(self) -> dict[str, Any]:
        return dict(self._identity)

    def split(self, name: str) -> NearestRows | SampleGrid:
        return replace(self.samples, split=name) if self.samples else self._splits[name]

    def simulate(self, parameters: Array, seed: int) -> Array:
        return self.split("test").simulate(parameters, seed)


def _points(labels: Array) -> tuple[Array, Array]:
    """Return the distinct rows of labels in rising order, and each row's number among them."""
    each = [np.unique(column, return_inverse=True) for column in labels.T]
    codes = np.ravel_multi_index([which for _, which in each], [len(values) for values, _ in each])
    _, first, which = np.unique(codes, return_index=True, return_inverse=True)
    return labels[first], which
