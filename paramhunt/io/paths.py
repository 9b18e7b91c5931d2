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
            folder = next(parent for parent in path.parents if parent.exists())  # whose name may hold brackets
            names = glob.glob(str(path.relative_to(folder)), root_dir=folder, recursive=True)  # noqa: PTH207
            matches = [folder / name for name in sorted(names) if (folder / name).is_file()]
            if not matches:
                raise InputError(f"No file matches {path}. Check the pattern.")
        for match in matches:
            found.setdefault(match.resolve(), match)
    return list(found.values())
