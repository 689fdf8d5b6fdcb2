"""From bytes to lines of text: compression, encoding and line ends, all told from the content."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from oxiward_core.errors import Invalid, TooLarge

MAX_LINE = 65_536
SAMPLE_BYTES = 1 << 20

_MARKS = (  # UTF-32 comes first: its mark starts like that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "big5"]
_OTHER_KINDS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"%PDF": "a PDF",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"SQLite format": "a database",
}
_UNSEEN = re.compile("\x1b\\[[0-9;]*[A-Za-z]|[\0\x1a\ufeff\u200b\u200e\u200f\u202a-\u202e]")
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")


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
    """A path or a seekable file that can be read any number of times. `max_bytes` holds unpacked too."""

    def __init__(self, file: Path | IO[bytes], max_bytes: int, encoding: str | None = None) -> None:
        self._file = file
        self.max_bytes = max_bytes
        self.progress = 0.0
        with self.open() as raw:
            start = raw.read(16)
            self.size = raw.seek(0, io.SEEK_END)
        self.check_size(self.size)
        for magic, kind in _OTHER_KINDS.items():
            if start.startswith(magic):
                raise Invalid(f"The file is {kind}. Save the table as CSV or xlsx.")
        self.is_zip = start.startswith(b"PK\x03\x04")
        self._is_gzip = start.startswith(b"\x1f\x8b")
        self.encoding, self.encoding_is_guessed = "utf-8", False
        if not self.is_zip:
            self._choose_encoding(encoding)

    def open(self) -> IO[bytes]:
        if not isinstance(self._file, Path):
            return io.BufferedReader(_View(self._file))
        try:
            return self._file.open("rb")
        except OSError as error:
            raise Invalid(f"The file cannot be opened: {error.strerror}.") from error

    def check_size(self, size: int) -> None:
        if size > self.max_bytes:
            raise too_large(self.max_bytes)

    def count_lines(self) -> int:
        """Without decoding them, which is quick enough to do before any other work."""
        feeds = returns = 0
        for block in () if self.is_zip else self._blocks():
            feeds, returns = feeds + block.count(b"\n"), returns + block.count(b"\r")
        return max(feeds, returns - feeds)

    def lines(self) -> Iterator[str]:
        """Every line, without its end. A byte that the encoding does not know becomes U+FFFD."""
        decoder = io.IncrementalNewlineDecoder(
            codecs.getincrementaldecoder(self.encoding)("replace"), translate=True
        )
        rest, count = "", 0
        for block in self._blocks():
            *lines, rest = _UNSEEN.sub("", rest + decoder.decode(block)).split("\n")
            if len(lines[0] if lines else rest) > MAX_LINE:
                raise Invalid(f"Line {count + 1} is over {MAX_LINE:,} characters long: this is not a table.")
            count += len(lines)
            yield from lines
        if rest := (rest + decoder.decode(b"", final=True)).rstrip("\n"):
            yield rest

    def _blocks(self) -> Iterator[bytes]:
        with self.open() as raw:
            stream = gzip.GzipFile(fileobj=raw) if self._is_gzip else raw
            total = 0
            try:
                while block := stream.read(MAX_LINE // 2):
                    total += len(block)
                    self.check_size(total)
                    self.progress = raw.tell() / self.size
                    yield block
            except (EOFError, zlib.error, gzip.BadGzipFile) as error:
                raise Invalid("The gzip file is damaged or cut short. Copy it again.") from error

    def _choose_encoding(self, given: str | None) -> None:
        sample = b""
        for block in self._blocks():
            sample += block
            if len(sample) >= SAMPLE_BYTES:
                break
        if marked := _marked_encoding(sample):
            self.encoding = marked
        elif given:
            self.encoding = _text_encoding(given)
        elif not _is_utf8(sample):
            self.encoding, self.encoding_is_guessed = _code_page(sample), True
        try:
            text = codecs.getincrementaldecoder(self.encoding)("replace").decode(sample)
        except UnicodeError as error:
            raise Invalid(f"The file is not in the encoding {self.encoding}.") from error
        if len(_CONTROL.findall(text)) > len(text) / 50:
            raise Invalid("The file is binary, not a table. Export it as CSV from the device's program.")


def too_large(max_bytes: int) -> TooLarge:
    return TooLarge(f"The file is over the limit of {max_bytes / 2**20:,g} MiB. Split it into shorter ones.")


def _text_encoding(name: str) -> str:
    try:
        b"a".decode(name, "replace")
    except (LookupError, ValueError) as error:
        raise Invalid(f"The encoding {name[:40]!r} is not known. Try utf-8 or windows-1252.") from error
    return name


def _marked_encoding(sample: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if sample.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows in the zero half of each digit and separator.
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_utf8(sample: bytes) -> bool:
    """A stray byte among sound characters does not make it a code page."""
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(sample, final=len(sample) < SAMPLE_BYTES)
    broken = text.count("\ufffd")
    return broken * 3 <= len(text) - len(text.encode("ascii", "ignore"))


def _code_page(sample: bytes) -> str:
    """Western text has its accents one or two at a time; other scripts fill whole words with high bytes."""
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if sum(len(run) for run in runs if len(run) > 2) * 3 < sum(map(len, runs)):
        return "cp1252"
    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    words = b" ".join(re.findall(rb"(?:[\x80-\xff][\x40-\x7e]?)+", sample[:20_000]))
    best = from_bytes(words, cp_isolation=CODE_PAGES).best()
    return best.encoding if best else "cp1252"
