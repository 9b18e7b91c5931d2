"""From files of simulated events, and what the user says of each, to one table of labelled and weighted rows."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from paramhunt.errors import InputError, check_number
from paramhunt.io.atomic import note_input
from paramhunt.io.columns import WEIGHT_COLUMNS, Table
from paramhunt.io.event_tables import Reading
from paramhunt.io.formats import read_table
from paramhunt.io.in_memory import named_table
from paramhunt.io.paths import file_list, user_path
from paramhunt.io.weights import table_weights, unread_weight, unread_weight_note
from paramhunt.physics.event_input import is_path
from paramhunt.quantities import Array, Feature

MOST_NUMBERS = 220_000_000  # of features and labels in all files, which take 1.8 GB, and twice that while they load
_EXAMPLE = "[{file: m55.csv, mass: 55, generated: 8000}, {file: m65.csv, mass: 65, generated: 8000}]"

Point = tuple[float, ...]  # the values of a sample's labels


class Entry(NamedTuple):
    """Some files, or a table in memory, with the labels that hold for all their rows."""

    source: Any
    labels: dict[str, float]
    generated: Any = None  # the number of events, or the sum of their weights, before the selection

    @property
    def name(self) -> str:
        if not is_path(self.source):
            return "The table" + "".join(f" with {name} {value:g}" for name, value in self.labels.items())
        return str(self.source) if isinstance(self.source, str | Path) else ", ".join(map(str, self.source))


@dataclass
class Simulation:
    """The rows of all samples. `values` has the features' columns, and then the labels'."""

    values: Array
    weights: Array | None
    generated: dict[Point, float]
    entries: list[tuple[Entry, slice]]  # with the rows that each gave
    notes: list[str]

    def name_of(self, row: int) -> str:
        return next(entry.name for entry, rows in self.entries if row < rows.stop)

    @property
    def name(self) -> str:
        first = self.entries[0][0].name
        return first if len(self.entries) == 1 else f"The set of samples from {first} on"


def _number(name: str, value: Any, low: float = -1e300) -> float:
    """YAML reads 1e5 as text."""
    is_written_number = isinstance(value, str) and re.fullmatch(r"[\d.]+[eE][+-]?\d+", value)
    check_number(name, number := float(value) if is_written_number else value, low, above=True)
    return float(number)


def _listed_in(path: Path) -> Any:
    """Read a YAML file of samples. The files that it names lie beside it."""
    note_input(path)
    try:
        content = yaml.safe_load(path.read_bytes())
    except (OSError, yaml.YAMLError) as error:
        cause = " ".join(str(getattr(error, "strerror", None) or error).split())
        raise InputError(f"Cannot read the samples in {path}: {cause}. It holds a list such as {_EXAMPLE}.") from error
    if not isinstance(content, list) or not all(isinstance(item, dict) and "file" in item for item in content):
        raise InputError(f"{path} is no list of samples. Give each its file and its label, as in {_EXAMPLE}.")
    return [
        item | {"file": [path.parent / user_path(str(name)) for name in np.ravel(item["file"])]} for item in content
    ]


def entries_of(given: Any) -> list[Entry]:
    """Take whatever `events=` takes, a list of dicts with a `file` and its labels, or a YAML file of such a list."""
    if isinstance(given, str | Path) and Path(given).suffix.lower() in (".yaml", ".yml"):
        given = _listed_in(user_path(given))
    if not isinstance(given, list | tuple) or not any(isinstance(item, Mapping) and "file" in item for item in given):
        if given is None or (isinstance(given, list | tuple) and not given):
            raise InputError(f"No simulated events are named. Give detector.file=FILE, or a list such as {_EXAMPLE}.")
        return [Entry(given, {})]
    entries = []
    for item in given:
        if not isinstance(item, Mapping) or "file" not in item:
            raise InputError(f"The sample {item!r:.60} has no file. Write each as in {_EXAMPLE}.")
        entry = Entry(item["file"], {}, item.get("generated"))
        given_labels = {name: value for name, value in item.items() if name not in ("file", "generated")}
        labels = {name: _number(f"{entry.name}: {name}", value) for name, value in given_labels.items()}
        entries.append(entry._replace(labels=labels))
        if labels.keys() != (first := entries[0]).labels.keys():
            raise InputError(
                f"{entry.name} has the labels {list(labels)}, and {first.name} has {list(first.labels)}. Give each "
                "sample the same ones. Any key but file and generated is a label."
            )
    return sorted(entries, key=lambda entry: sorted(entry.labels.items()))  # so that their order keeps a model valid


def _tables(
    entry: Entry, wanted: Sequence[str], optional: Sequence[str], reading: Reading, room: int
) -> Iterator[Table]:
    if not is_path(entry.source):
        if (table := named_table(entry.source, wanted, optional, entry.name)) is None:
            raise InputError(f"{entry.name} has no named columns. Give a file, a DataFrame or a dict of columns.")
        yield table
        return
    for path in file_list(entry.source):
        options: dict[str, Any] = {"encoding": reading.encoding, "tree": reading.tree, "optional": optional}
        table = read_table(path, wanted, max_rows=room, **options)
        room -= len(table)
        yield table


def _rows_of(
    table: Table, entry: Entry, features: Sequence[Feature], labels: Sequence[Feature], reading: Reading
) -> Array:
    """A label that the entry gives takes the place of any column."""
    read = [*features, *(label for label in labels if label.name not in entry.labels)]
    for label in read[len(features) :]:
        if table.find(reading.columns.get(label.name, label.name)) is None:
            raise InputError(
                f"{table.path} has no column {label.name}, and no {label.name} is given for it. Name its column with "
                f"detector.{'parameter' if label is labels[0] else 'second'}=NAME, or label each file, as in "
                f"detector.file={_EXAMPLE.replace(' ', '')}."
            )
    values = table.numbers(read, reading.columns, reading.units)
    for place, label in enumerate(labels, len(features)):
        values = np.insert(values, place, entry.labels[label.name], axis=1) if label not in read else values
    return values


def _generated(entry: Entry, labels: Array) -> Iterator[tuple[Point, float]]:
    """`generated` is a number for a sample at one point, or maps each mass of its column to one."""
    if entry.generated is None:
        return
    points, by_mass = np.unique(labels, axis=0).tolist(), entry.generated
    if not isinstance(by_mass, Mapping):
        by_mass = {points[0][0]: by_mass}
    by_mass = {float(mass): _number(f"{entry.name}: generated", count, 0) for mass, count in by_mass.items()}
    if len(points) != len(by_mass) or not np.allclose([point[0] for point in points], sorted(by_mass), atol=0):
        raise InputError(
            f"{entry.name} holds {len(points)} samples, and generated does not give a number for each. Give it by "
            "mass, as in generated: {55: 8000, 65: 8000}, or give each sample a file of its own."
        )
    yield from zip(map(tuple, points), (by_mass[mass] for mass in sorted(by_mass)), strict=True)


def _check_no_file_twice(entries: Sequence[Entry]) -> None:
    owners: dict[Path, Entry] = {}
    for entry in entries:
        for path in file_list(entry.source) if is_path(entry.source) else ():
            if owners.setdefault(path.resolve(), entry) is not entry:
                raise InputError(f"{path} is given for two samples. Give each its own file.")


def read_simulation(
    entries: Sequence[Entry], features: Sequence[Feature], labels: Sequence[Feature], reading: Reading
) -> Simulation:
    """The first of the `labels` is the searched parameter."""
    parts, weights, notes, places, generated = list[Array](), dict[str, Array | None](), [], [], dict[Point, float]()
    weight, room = reading.columns.get("weight"), MOST_NUMBERS // (len(features) + len(labels))
    each_weights: list[Array] = []
    _check_no_file_twice(entries)
    for entry in entries:
        from_columns = [column for column in (*features, *labels) if column.name not in entry.labels]
        wanted = [reading.columns.get(column.name, column.name) for column in from_columns]
        first, start = len(parts), sum(map(len, parts))
        for table in _tables(entry, wanted, [weight] if weight else WEIGHT_COLUMNS, reading, room - start):
            if weight and table.find(weight) is None:
                raise InputError(f"{table.path} has no column {weight}. Correct detector.weight, or leave it out.")
            found = weights[str(table.path)] = table_weights(table, weight, wanted)
            if found is None and (unread := unread_weight(table, wanted)):
                notes.append(unread_weight_note("The samples'", unread, "detector.weight"))
            parts.append(_rows_of(table, entry, features, labels, reading))
            each_weights.append(np.ones(len(table)) if found is None else found)
            notes += table.notes
            table.columns.clear()  # which frees their memory
        if (stop := sum(map(len, parts))) == start:
            raise InputError(f"{entry.name} has no events. Leave it out, or check its selection.")
        places.append((entry, slice(start, stop)))
        for point, count in _generated(entry, np.concatenate([part[:, len(features) :] for part in parts[first:]])):
            generated[point] = generated.get(point, 0) + count
    if len(kinds := {found is None: name for name, found in weights.items()}) > 1:
        raise InputError(f"{kinds[False]} has weights, and {kinds[True]} has none. Give all samples the same columns.")
    if generated and (lacking := [entry.name for entry in entries if entry.generated is None]):
        raise InputError(f"{lacking[0]} has no number of generated events. Give generated for all samples, or none.")
    values = parts[0] if len(parts) == 1 else np.concatenate(parts)
    all_weights = np.concatenate(each_weights) if False in kinds else None
    return Simulation(values, all_weights, generated, places, list(dict.fromkeys(notes)))
