"""Which encoding a text is in, told from its bytes."""

import codecs
import re

from oxiward_core.errors import Invalid

_MARKS = (  # UTF-32 comes first: its mark starts like that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "big5"]


def choose_encoding(sample: bytes, is_whole: bool, given: str) -> tuple[str, bool]:
    """The encoding, and whether it is a guess. A mark in the file outranks the one that was given."""
    if marked := _marked_encoding(sample):
        return marked, False
    if given:
        return _text_encoding(given), False
    return ("utf-8", False) if _is_utf8(sample, is_whole) else (_code_page(sample), True)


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


def _is_utf8(sample: bytes, is_whole: bool) -> bool:
    """A stray byte among sound characters does not make it a code page."""
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(sample, final=is_whole)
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
