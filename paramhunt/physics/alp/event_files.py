"""Files of diphoton events: plain tables, the authors' wide layout and HepMC."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from paramhunt.errors import unknown
from paramhunt.io.atomic import atomic
from paramhunt.io.columns import too_many
from paramhunt.io.event_tables import Events, Reading, check_events, event_ids, events_of_table, read_event_table
from paramhunt.io.formats import ENDINGS, format_of
from paramhunt.io.table_writers import write_table
from paramhunt.physics.alp.hepmc import read_hepmc, write_hepmc
from paramhunt.physics.alp.wide_layout import events_per_row, read_wide, wide_columns
from paramhunt.quantities import Array, Feature


def read_event_file(
    path: Path,
    features: Sequence[Feature],
    reading: Reading,
    *,
    parameters: Sequence[str] = (),
    calorimeter_z: float | None = None,
    limit: int | None = None,
) -> Events:
    """Without `calorimeter_z` only a plain table can be read."""
    if calorimeter_z is None:
        return events_of_table(read_event_table(path, features, reading, parameters, limit), features, reading)
    if format_of(path) == "hepmc":
        reading.check([feature.name for feature in features])
        values, numbers, truth = read_hepmc(path, calorimeter_z, limit)
        check_events(values, features, path)
        return Events.of(values, numbers, "truth" if truth else "measured")

    table = read_event_table(path, features, reading, parameters, limit, [column.name for column in wide_columns()])
    is_plain = table.find(reading.columns.get(features[0].name, features[0].name)) is not None
    per_row = 0 if is_plain else events_per_row(table)
    if not per_row:
        return events_of_table(table, features, reading)
    if limit is not None and per_row * len(table) > limit:
        raise too_many(path, limit)
    ids, values = event_ids(table, reading), read_wide(table, reading.units)
    for k in range(per_row):
        check_events(values[k::per_row], features, f"{path}, event _{k}")
    if ids:
        ids = [f"{name}_{k}" for name in ids for k in range(per_row)]
    return Events.of(values, ids, "truth", table.notes)


def write_event_file(
    path: Path, pieces: Iterable[Array], names: Sequence[str], rows: int, calorimeter_z: float | None = None
) -> None:
    """The ending chooses the format. Without `calorimeter_z` only a plain table can be written."""
    if calorimeter_z is not None and path.suffix.lower() not in ENDINGS:
        raise unknown("file ending", path.suffix, ENDINGS)
    if calorimeter_z is not None and ENDINGS[path.suffix.lower()] == "hepmc":
        with atomic(path) as partial:
            write_hepmc(partial, pieces, names, calorimeter_z)
    else:
        write_table(path, pieces, names, rows)
