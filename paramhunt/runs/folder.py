"""A run's folder. One that is used again keeps none of the earlier job's results, and all else that it holds."""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from paramhunt.io.paths import user_path


def earlier_files(folder: Path, command: str) -> list[str]:
    """What the last job of this command wrote there. Another command's output may be this job's input."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads((folder / "job.json").read_text(encoding="utf-8"))
        return list(record["files"]) if record["command"] == command else []
    return []


def files_in(folder: Path, written: Iterable[Path], config: Mapping[str, Any]) -> list[str]:
    """Those of the written files that are this folder's results. The store and a file that the user named are not."""
    named = [user_path(str(config[key])).absolute() for key in ("store", "out") if config.get(key)]
    inside = [path for path in written if path.is_relative_to(folder) and not any(map(path.is_relative_to, named))]
    return sorted(path.relative_to(folder).as_posix() for path in inside)


def remove_stale(folder: Path, earlier: Iterable[str], current: Iterable[str]) -> None:
    for name in set(earlier) - set(current):
        if (folder / name).resolve().is_relative_to(folder.resolve()):
            with suppress(OSError):
                (folder / name).unlink()
