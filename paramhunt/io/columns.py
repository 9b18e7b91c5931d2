"""A table as any file format gives it, and the checked numbers in its columns."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from paramhunt.errors import InputError, OptionError
from paramhunt.io.units import conversions, dimension, standard
from paramhunt.quantities import Array, Feature

NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eEdD][+-]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
INDEXED = re.compile(r"\s*(.+?)\s*\[(\d+)\]\s*")  # an element of a vector column
ID_COLUMNS = ("id", "event_id", "event_number", "event", "evt")
WEIGHT_COLUMNS = ("weight", "weights", "event_weight", "evt_weight", "gen_weight")
_BOOLEANS = dict.fromkeys(("True", "true", "TRUE"), "1") | dict.fromkeys(("False", "false", "FALSE"), "0")
_GREEK = str.maketrans({"θ": "theta", "φ": "phi"})


def split_unit(header: str) -> tuple[str, str | None]:
    """
    >>> split_unit("E1 [MeV]"), split_unit("x1_cm"), split_unit("E_1")
    (('E1', 'MeV'), ('x1', 'cm'), ('E_1', None))
    """
    if INDEXED.fullmatch(header):
        return header.strip(), None
    if match := re.fullmatch(r"\s*(.+?)\s*[\[({](.*)[\])}]\s*", header):
        return match[1], match[2].strip() or None
    match = re.fullmatch(r"\s*(.+?)(?:\s*/\s*|\s+in\s+|[_\s]+)([^_\s]+)\s*", header)
    return (match[1], match[2]) if match and standard(match[2]) else (header.strip(), None)


def key(header: str) -> str:
    """A column's name without its unit, case and punctuation."""
    if match := INDEXED.fullmatch(split_unit(header)[0]):
        return f"{key(match[1])}[{int(match[2])}]"
    name = unicodedata.normalize("NFKC", split_unit(header)[0]).lower().translate(_GREEK)
    return "".join(filter(str.isalnum, name))


def too_many(path: Path | str, limit: int) -> InputError:
    return InputError(f"{path} holds more than {limit} events, which is the limit here. Select fewer events.")


def out_of_memory(path: Path) -> InputError:
    return InputError(f"{path} does not fit in the memory that this job has. Select fewer events, or give it more.")


def check_values(values: Array, feature: Feature, where: Callable[[Any], str]) -> None:
    """Refuse what cannot be. `where(row)` names a cell."""
    if not np.isfinite(values).all():
        row = np.argmin(np.isfinite(values))
        raise InputError(f"{where(row)}: the value is missing or not finite. Correct it or remove the row.")
    outside = (values < feature.low) | (values > feature.high)
    if outside.any():
        row = np.argmax(outside)
        factors = conversions(feature.unit).items()
        fits = [unit for unit, f in factors if ((values >= feature.low / f) & (values <= feature.high / f)).all()]
        cause = (
            f"{where(row)}: {values[row]:g} {feature.unit} is outside the possible range, "
            f"{feature.low:.3g} to {feature.high:.3g}."
        )
        if not fits:
            raise InputError(f"{cause} Correct it or remove the row.")
        looks = f"The column looks like {' or '.join(fits[:2])}: if so,"
        option = f"units.{dimension(feature.unit)}={fits[0]}"
        raise OptionError(cause, "units", f"{looks} say {option}.", f"{looks} convert it to {feature.unit}.")


@dataclass
class Table:
    path: Path
    headers: list[str]
    columns: list[Any]  # arrays of numbers, or lists of text
    lines: Sequence[int] = ()  # of each row in a text file
    notes: list[str] = field(default_factory=list)
    guessed_encoding: bool = False
    rows_before: int = 0  # in the file, if this is a piece of it
    omits_empty_bins: bool = False  # as a histogram of HEPData may, at its ends too

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    @cached_property
    def keys(self) -> list[str]:
        return list(map(key, self.headers))

    def find(self, name: str, exact: bool = False) -> int | None:
        """With `exact`, a header spelt just so wins over others that differ in case or unit only."""
        found = [k for k, other in enumerate(self.keys) if other == key(name)]
        if exact:
            found = [k for k in found if self.headers[k] == name] or found
        if len(found) > 1:  # "E1 (true)" is an extra column beside "E1"
            found = [k for k in found if standard(split_unit(self.headers[k])[1] or "m")] or found
        if len(found) > 1:
            names = " and ".join(f"'{self.headers[k]}'" for k in found)
            raise InputError(f"{self.path}: the columns {names} could each be {name}. Rename or remove all but one.")
        return found[0] if found else None

    def where(self, row: int, column: int) -> str:
        line = f" (line {self.lines[row]})" if len(self.lines) else ""
        return f"{self.path}, row {self.rows_before + row + 1}{line}, column {self.headers[column]}"

    def _check_decimals(self, cells: Mapping[int, list[str]]) -> None:
        marked = {
            mark: [(row, k, cell) for k, column in cells.items() for row, cell in enumerate(column) if mark in cell]
            for mark in ",."
            if any("," in "".join(column) for column in cells.values())
        }
        if marked and (marked["."] or all(_THOUSANDS.fullmatch(cell) for *_, cell in marked[","])):
            row, k, cell = min((found for found in marked.values() if found), key=len)[0]
            raise InputError(
                f"{self.where(row, k)}: '{cell}' is ambiguous, as commas or points may separate thousands here. "
                "Save the file with one kind of decimal mark and no thousands separators."
            )

    def _parse(self, wanted: Sequence[int]) -> list[Array]:
        cells = {
            k: [_BOOLEANS.get(cell := given.strip().replace("−", "-"), cell) for given in self.columns[k]]
            for k in wanted
            if isinstance(self.columns[k], list)
        }
        bad = [(row, k) for k, column in cells.items() for row, cell in enumerate(column) if not NUMBER.fullmatch(cell)]
        if bad:
            row, k = min(bad)
            cause = f"{cells[k][row][:40]!r} is not a finite number" if cells[k][row] else "the value is missing"
            raise InputError(f"{self.where(row, k)}: {cause}. Correct it or remove the row.")
        self._check_decimals(cells)
        plain = str.maketrans(",dD", ".ee")
        parsed = {k: np.array([float(cell.translate(plain)) for cell in column]) for k, column in cells.items()}
        columns = [parsed[k] if k in parsed else np.asarray(self.columns[k]) for k in wanted]
        for k, column in zip(wanted, columns, strict=True):
            if column.ndim != 1 or column.dtype.kind not in "fiub":
                cause = f"{self.path}, column {self.headers[k]}: it must hold one number for each event."
                raise OptionError(
                    cause, "columns", f"Name an element, as in columns.NAME='{self.headers[k]}[0]'.", "Correct it."
                )
        return columns

    def compact(self, numeric: Sequence[int], text: Sequence[int]) -> dict[int, Array]:
        """The columns at those places as arrays, which take a fraction of the memory of lists."""
        labels = {k: np.array(self.columns[k], dtype=np.dtypes.StringDType()) for k in text}
        return dict(zip(numeric, self._parse(numeric), strict=True)) | labels

    def _factor(self, column: int, feature: Feature, units: Mapping[str, str]) -> float:
        factors, header = conversions(feature.unit), self.headers[column]
        stated = [split_unit(header)[1], units.get(feature.name) or units.get(dimension(feature.unit) or "")]
        names = [unit if unit in factors else standard(unit) or unit for unit in stated if unit]
        for name in names:
            if feature.unit and name not in factors:
                raise InputError(f"{self.path}, column {header}: '{name}' is no unit for it. Use {', '.join(factors)}.")
        if len(set(names)) > 1:
            raise InputError(f"{self.path}, column {header}: the config says {names[1]}. Remove one of the two units.")
        return factors.get(names[0], 1.0) if names else 1.0

    def numbers(
        self,
        features: Sequence[Feature],
        columns: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
    ) -> Array:
        """(rows, features) in the features' units. `columns` maps a feature to its name in the file."""
        columns = columns or {}
        names = [columns.get(feature.name, feature.name) for feature in features]
        keys = list(map(key, names))  # such as R and r, which only their exact spelling tells apart
        found = [self.find(name, exact=name in columns.values() or keys.count(key(name)) > 1) for name in names]
        if missing := [
            (feature.name, name) for feature, name, k in zip(features, names, found, strict=True) if k is None
        ]:
            raise OptionError(
                f"{self.path} has no column {', '.join(name for _, name in missing)}. It has: "
                f"{', '.join(map(repr, self.headers[:40]))}.",
                "columns",
                f"Name yours with columns.{missing[0][0]}=NAME.",
                "Rename yours.",
            )
        wanted = [k for k in found if k is not None]
        if len(set(wanted)) < len(wanted):
            twice = next(self.headers[k] for k in wanted if wanted.count(k) > 1)
            raise InputError(f"{self.path}: the column {twice} is used for two features. Correct `columns`.")
        out = np.empty((len(self), len(features)))
        for place, (feature, k, values) in enumerate(zip(features, wanted, self._parse(wanted), strict=True)):
            out[:, place] = values.astype(float) * self._factor(k, feature, units or {})
            check_values(out[:, place], feature, partial(self.where, column=k))
        return out
