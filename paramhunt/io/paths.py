"""Paths as users give them."""

import glob
import re
from collections.abc import Sequence
from pathlib import Path

from paramhunt.errors import InputError


def user_path(path: str | Path) -> Path:
    """With `~` expanded, unless that names no known user."""
    try:
        return Path(path).expanduser()
    except RuntimeError:
        return Path(path)


def file_list(given: str | Path | Sequence[str | Path]) -> list[Path]:
    """One path or several, each of which may be a glob. A file that is named twice counts once."""
    found: dict[Path, Path] = {}
    for path in map(user_path, [given] if isinstance(given, str | Path) else given):
        matches = [path]
        if re.search(r"[*?\[]", str(path)) and not path.exists():
            matches = [Path(name) for name in sorted(glob.glob(str(path), recursive=True)) if Path(name).is_file()]  # noqa: PTH207
            if not matches:
                raise InputError(f"No file matches {path}. Check the pattern.")
        for match in matches:
            found.setdefault(match.resolve(), match)
    return list(found.values())
