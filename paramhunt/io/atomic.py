"""Writes that leave either the whole new file or the old state, never a part."""

import csv
import json
import os
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from paramhunt.errors import InputError

_read: ContextVar[set[Path]] = ContextVar("read")
_written: ContextVar[set[Path]] = ContextVar("written")


@contextmanager
def noting_files(read: set[Path], written: set[Path]) -> Iterator[None]:
    """Within this, each input and each output is added to its set, and no output may replace an input."""
    tokens = _read.set(read), _written.set(written)
    try:
        yield
    finally:
        _read.reset(tokens[0])
        _written.reset(tokens[1])


def note_input(path: Path) -> None:
    _read.get(set()).add(path.absolute())


def check_is_no_input(path: Path) -> None:
    if path.exists() and any(other.exists() and path.samefile(other) for other in _read.get(set())):
        raise InputError(f"This job would write over its input {path}. Choose another hydra.run.dir or name.")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and give it the final name once it is complete and on disk."""
    check_is_no_input(path)
    partial = path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex[:8]}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
        _written.get(set()).add(path.absolute())
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Free some space or choose another place."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write_bytes(path: Path, content: bytes) -> None:
    with atomic(path) as partial:
        partial.write_bytes(content)


def write_json(path: Path, content: Any) -> None:
    write_bytes(path, (json.dumps(content, indent=2, ensure_ascii=False) + "\n").encode())


def as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a text cell as a formula.

    >>> as_text("=1+1"), as_text(-1.5), as_text("run 7")
    ("'=1+1", -1.5, 'run 7')
    """
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def write_rows(path: Path, rows: Sequence[Mapping[str, Any]], columns: Sequence[str] = ()) -> None:
    """Write a CSV file with a column for every key of any row."""
    names = list(dict.fromkeys([*columns, *(key for row in rows for key in row)]))
    with atomic(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, names)
        writer.writeheader()
        writer.writerows({key: as_text(cell) for key, cell in row.items()} for row in rows)
