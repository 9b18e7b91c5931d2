"""Tables as a HEPData submission."""

import contextlib
import io
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from paramhunt.errors import require
from paramhunt.io.atomic import atomic

ARCHIVE = "submission.tar.gz"
_DIGITS = 12  # the library's five would merge neighbouring masses


class Published(NamedTuple):
    """A table with what its reader needs to know."""

    name: str
    description: str
    rows: Sequence[Mapping[str, Any]]
    independent: Mapping[str, str]  # columns, with their units
    dependent: Mapping[str, str]
    observable: str = "N"  # in HEPData's words
    qualifiers: Sequence[tuple[str, str]] = ()  # conditions of the dependent columns


def require_hepdata() -> Any:
    return require("hepdata_lib", "hepdata")


def write_submission(folder: Path, comment: str, tables: Sequence[Published]) -> Path:
    """The archive to upload. hepdata_lib checks it with hepdata-validator."""
    library = require_hepdata()
    submission = library.Submission()
    submission.comment = comment
    for name, description, rows, independent, dependent, observable, qualifiers in tables:
        table = library.Table(name)
        table.description, table.location = description, f"{name}.csv of {comment}"
        table.keywords = {"observables": [observable], "phrases": ["Resonance search", "Limits"]}
        for column, unit in {**independent, **dependent}.items():
            variable = library.Variable(column, is_independent=column in independent, is_binned=False, units=unit)
            variable.values = ["-" if row[column] is None else row[column] for row in rows]
            variable.digits = _DIGITS
            for condition in qualifiers if column in dependent else ():
                variable.add_qualifier(*condition)
            table.add_variable(variable)
        submission.add_table(table)
    # The library writes its archive into the working folder, and reports to the terminal.
    with tempfile.TemporaryDirectory() as scratch:
        with contextlib.chdir(scratch), contextlib.redirect_stdout(io.StringIO()):
            submission.create_files("submission", validate=True)
        with atomic(folder / ARCHIVE) as partial:
            shutil.copyfile(Path(scratch) / ARCHIVE, partial)
    return folder / ARCHIVE
