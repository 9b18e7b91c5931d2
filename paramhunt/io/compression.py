"""Opening a file whose content may be compressed, whatever its ending."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from paramhunt.errors import InputError

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_ZIP, _ZSTANDARD = b"PK\x03\x04", b"\x28\xb5\x2f\xfd"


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
