"""One file as bytes, text or lines: unpacked if it is gzipped, and readable any number of times."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import IO, Any, NamedTuple

from oxiward_core.errors import Invalid, TooLarge
from oxiward_core.files.encodings import choose_encoding

MAX_LINE = 65_536
SAMPLE_BYTES = 1 << 20
_TITLE_LINES = 20

_OTHER_KINDS = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as CSV or xlsx",
    rb"%PDF": "a PDF, not a table. Export the values as CSV from the program that made it",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|....ftyp": "a picture or a video, not a table",
    rb"SQLite format": "a database. Export its table as CSV",
    rb"........\.FIT": "a Garmin FIT file, which is not read. Use the JSON from Garmin Connect",
    rb"\xffBIOSEMI": "a BDF file, which is not read. Export it as EDF",
    rb"Rar!\x1a|7z\xbc\xaf|\xfd7zXZ|BZh\d1AY|.{257}ustar": "an archive, but not a zip. Unpack it first",
}
_UNSEEN = re.compile("\x1b\\[[0-9;]*[A-Za-z]|[\0\x1a\ufeff\u200b\u200e\u200f\u202a-\u202e]")
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")


class WrongKind(Invalid):
    """The file may be sound, but is not of the kind that is wanted. In a zip, it is passed over."""


class ZipMember(NamedTuple):
    open: Callable[[], IO[bytes]]
    size: int


class _View(io.RawIOBase):
    """A position of its own in a shared file, so that two passes do not disturb each other."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._at = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._file.seek(self._at)
        self._file.seek(offset, whence)
        self._at = self._file.tell()
        return self._at

    def readinto(self, buffer: Any) -> int:
        self._file.seek(self._at)
        data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)


class Source:
    """`max_bytes` holds for what the file unpacks to as well, and `size` grows to that as it is read."""

    def __init__(
        self, file: Path | IO[bytes] | ZipMember, max_bytes: int, encoding: str = "", name: str = ""
    ) -> None:
        self._file, self._given_encoding, self.name = file, encoding.strip(), name
        self.in_zip = isinstance(file, ZipMember)
        self.progress = 0.0
        with self._failing_clearly(), self.open() as raw:
            start = raw.read(4)
            self.size = self._packed = file.size if isinstance(file, ZipMember) else raw.seek(0, io.SEEK_END)
        self.limit(max_bytes)
        self.is_zip = start in (b"PK\x03\x04", b"PK\x05\x06")
        self._is_gzip = start.startswith(b"\x1f\x8b")

    def open(self) -> IO[bytes]:
        """The bytes as they are stored."""
        if isinstance(self._file, ZipMember):
            return self._file.open()
        if not isinstance(self._file, Path):
            return io.BufferedReader(_View(self._file))
        try:
            return self._file.open("rb")
        except OSError as error:
            raise Invalid(f"The file cannot be opened: {error.strerror}.") from error

    def limit(self, max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self.check_size(self.size)

    def check_size(self, size: int) -> None:
        if size > self.max_bytes:
            raise TooLarge(
                f"The file is over the limit of {size_in_words(self.max_bytes)}. Split it into shorter ones."
            )

    @cached_property
    def head(self) -> bytes:
        return next(self.blocks(SAMPLE_BYTES), b"")

    @cached_property
    def head_text(self) -> str:
        """Enough to tell a kind of text by. Of a binary file it is nonsense, not an error."""
        return _UNSEEN.sub("", self._decoded(self.head[:MAX_LINE]))

    @cached_property
    def _encoding(self) -> tuple[str, bool]:
        if self.is_zip:
            return "utf-8", False
        return choose_encoding(self.head, len(self.head) < SAMPLE_BYTES, self._given_encoding)

    @property
    def encoding(self) -> str:
        return self._encoding[0]

    @property
    def encoding_is_guessed(self) -> bool:
        return self._encoding[1]

    def require_text(self) -> None:
        for magic, kind in _OTHER_KINDS.items():
            if re.match(magic, self.head, re.DOTALL):
                raise WrongKind(f"The file is {kind}.")
        text = self._decoded(self.head).rstrip("\0")  # a memory card may pad a file with zeros
        if len(_CONTROL.findall(text)) > len(text) / 50 or text.count("\0") > len(text) / 2:
            raise WrongKind(
                "The file is binary, and of no kind that is read here. "
                "Export it as CSV from the device's program."
            )

    def count_lines(self) -> int:
        """Without decoding them, which is quick enough to do before any other work."""
        feeds = returns = 0
        for block in () if self.is_zip else self.blocks():
            feeds, returns = feeds + block.count(b"\n"), returns + block.count(b"\r")
        return max(feeds, returns - feeds)

    def lines(self) -> Iterator[str]:
        """Every line, without its end."""
        rest, count = "", 0
        for text in self.texts():
            *lines, rest = _UNSEEN.sub("", rest + text).split("\n")
            if len(lines[0] if lines else rest) > MAX_LINE:
                fault = Invalid if count > _TITLE_LINES else WrongKind
                raise fault(f"Line {count + 1} is over {MAX_LINE:,} characters long: this is not a table.")
            count += len(lines)
            yield from lines
        if rest:
            yield rest

    def texts(self) -> Iterator[str]:
        """The text in pieces. A byte that the encoding does not know becomes U+FFFD."""
        decoder = io.IncrementalNewlineDecoder(
            codecs.getincrementaldecoder(self.encoding)("replace"), translate=True
        )
        for block in self.blocks():
            yield decoder.decode(block).replace("\ufeff", "")
        yield decoder.decode(b"", final=True)

    def blocks(self, size: int = MAX_LINE // 2, start: int = 0) -> Iterator[bytes]:
        """Each but the last has `size` bytes."""
        with self._failing_clearly(), self.open() as raw:
            stream = gzip.GzipFile(fileobj=raw) if self._is_gzip else raw
            total = len(stream.read(start))
            while block := stream.read(size):
                total += len(block)
                self.check_size(total)
                self.size, self.progress = max(self.size, total), raw.tell() / self._packed
                yield block

    def records(self, size: int, start: int) -> Iterator[bytes]:
        for block in self.blocks(size * 4096, start):
            yield from (block[at : at + size] for at in range(0, len(block) - size + 1, size))

    def _decoded(self, sample: bytes) -> str:
        try:
            return codecs.getincrementaldecoder(self.encoding)("replace").decode(sample)
        except UnicodeError as error:
            raise Invalid(f"The file is not in the encoding {self.encoding}.") from error

    @contextmanager
    def _failing_clearly(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile) as error:
            packing = "zip" if self.in_zip else "gzip"
            raise Invalid(f"The {packing} file is damaged or cut short. Copy it again.") from error


def size_in_words(size: int) -> str:
    return f"{size / 2**30:g} GiB" if size >= 1 << 30 else f"{size / 2**20:,g} MiB"
