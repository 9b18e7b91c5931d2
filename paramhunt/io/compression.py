"""Opening a file whose content may be compressed, whatever its ending."""

import bz2
import gzip
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from paramhunt.errors import InputError

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_ZIP, _ZSTANDARD = b"PK\x03\x04", b"\x28\xb5\x2f\xfd"
_MOST_UNPACKED = 10**9  # bytes: ten million events with their parameters. A small file can unpack to fill any disk.
_BLOCK = 1 << 20  # bytes, that are read at a time


def _zipped_file(path: Path) -> str | None:
    """The one file in a zip archive, or None if the archive is a NumPy file."""
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
    if all(name.endswith(".npy") for name in names):
        return None
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise InputError(f"{path} is a spreadsheet's own file. Save it as CSV.")
    if len(names) > 1:
        raise InputError(f"{path} is an archive of {len(names)} files. Unpack it and name those that you want.")
    return names[0]


def _open(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith(_ZSTANDARD):
        raise InputError(f"{path} is compressed with Zstandard. Unpack it, or use gzip, bzip2, xz or zip.")
    if start.startswith(_ZIP) and (name := _zipped_file(path)):
        with zipfile.ZipFile(path) as archive:  # the member keeps the file open
            return archive.open(name)
    opener = next((opener for mark, opener in _OPENERS.items() if start.startswith(mark)), open)
    unpacked: IO[bytes] = opener(path, "rb")
    return unpacked


@contextmanager
def open_content(path: Path) -> Iterator[IO[bytes]]:
    try:
        with _open(path) as file:
            yield file
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError) as error:
        raise InputError(
            f"{path} cannot be read ({error}). Check that it is whole, and that you may read it."
        ) from error


def blocks(path: Path) -> Iterator[bytes]:
    with open_content(path) as content:
        yield from iter(lambda: content.read(_BLOCK), b"")


def is_packed(path: Path) -> bool:
    with path.open("rb") as raw, open_content(path) as content:
        return raw.read(64) != content.read(64)


def check_unpacked_size(path: Path, size: int) -> None:
    if size > _MOST_UNPACKED:
        raise InputError(
            f"{path} unpacks to more than {_MOST_UNPACKED / 1e9:g} GB, which is the limit. "
            "Select fewer events, or store it without compression."
        )


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """The libraries of the binary formats need a real file."""
    if not is_packed(path):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        with (Path(folder) / path.name).open("wb") as copy:
            for block in blocks(path):
                copy.write(block)
                check_unpacked_size(path, copy.tell())
        yield Path(folder) / path.name
