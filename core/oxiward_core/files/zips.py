"""The files inside a zip. Nothing is unpacked to disk, so their names are only ever text."""

import io
import re
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

from oxiward_core.errors import Invalid, TooLarge
from oxiward_core.files.source import Source, ZipMember, size_in_words

MAX_MEMBERS = 50_000
MAX_INDEX_BYTES = 8 << 20
_CLUTTER = re.compile(r"(?:^|/)(?:__MACOSX/|\._|\.DS_Store$|Thumbs\.db$)|/$")
# What zipfile raises, by where the damage is.
_DAMAGE = (
    zipfile.BadZipFile,
    EOFError,
    NotImplementedError,
    OSError,
    OverflowError,
    ValueError,
    struct.error,
)


class _SmallReads(io.BufferedReader):
    """zipfile takes the list of contents in one read, and keeps an object for each line of it."""

    def read(self, size: int | None = -1) -> bytes:
        if size is not None and size > MAX_INDEX_BYTES:
            raise _too_many()
        return super().read(size)


@contextmanager
def open_zip(source: Source) -> Iterator[zipfile.ZipFile]:
    raw: Any = source.open()
    with _SmallReads(raw) as file:
        try:
            archive = zipfile.ZipFile(file)
        except _DAMAGE as error:
            raise _damaged() from error
        if len(archive.infolist()) > MAX_MEMBERS:
            raise _too_many()
        for part in archive.infolist():
            if part.flag_bits & 1:
                raise Invalid("The zip has a password. Unpack it, and send the files.")
            # zipfile unpacks the other methods with no bound on memory.
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise Invalid("The zip is packed by an unusual method. Unpack it, and send the files.")
        yield archive


def members(archive: zipfile.ZipFile, max_bytes: int) -> list[tuple[str, ZipMember]]:
    """zipfile never gives more of a member than its stated size, so the sum of those is a true bound."""
    parts = [part for part in archive.infolist() if not _CLUTTER.search(part.filename)]
    if sum(part.file_size for part in parts) > max_bytes:
        raise TooLarge(f"The zip unpacks to over the limit of {size_in_words(max_bytes)}. Send a part of it.")
    parts.sort(key=lambda part: part.filename)
    return [(part.filename, ZipMember(partial(_open, archive, part), part.file_size)) for part in parts]


def _open(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> IO[bytes]:
    try:
        return archive.open(part)
    except _DAMAGE as error:
        raise _damaged() from error


def _damaged() -> Invalid:
    return Invalid("The zip or xlsx file is damaged or cut short. Copy it again.")


def _too_many() -> TooLarge:
    return TooLarge(f"The zip is over the limit of {MAX_MEMBERS:,} files. Send a part of it.")
