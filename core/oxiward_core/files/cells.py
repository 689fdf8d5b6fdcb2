"""What one cell holds: a number, a mark for no value, or a name."""

import math
import re
import unicodedata

_NUMBER = re.compile(r"([-+]?[\d.,' ]*\d[.,]?(?:e[-+]?\d+)?) ?(?:%|bpm|/ ?min|1/min|ms|s|sec|us|μs)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[.,]\d+)?") for mark in (",", ".", " '")
}
_NO_VALUE = re.compile(
    r"[-\u2010-\u2015_.?*/x ]*%?|n/?a|n\.a\.|-?nan|null|none|nil|invalid|missing|#[a-z/0]+[!?]?"
)
_WORD = re.compile(r"[^\W_]+|%")


def number(cell: str, decimal: str = ".") -> float | None:
    """The finite number in a cell, or None. `decimal` settles 1,234 and 1.234 alone."""
    if decimal == "." or "." not in cell:
        try:
            value = float(cell)
        except ValueError:
            pass
        else:
            return value if math.isfinite(value) and "_" not in cell else None
    match = _NUMBER.fullmatch(unicodedata.normalize("NFKC", cell).lower().replace("\u2212", "-"))
    if not match:
        return None
    text = match[1]
    if _GROUPED[" '"].fullmatch(text):
        text = text.replace(" ", "").replace("'", "")
    for mark, other in (",.", ".,"):
        if _GROUPED[mark].fullmatch(text) and (mark != decimal or other in text or text.count(mark) > 1):
            text = text.replace(mark, "")
            break
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def is_no_value(cell: str) -> bool:
    """Whether a cell is empty or says so, as `--`, `n/a` and `NaN` do."""
    return _NO_VALUE.fullmatch(cell.lower()) is not None


def words(name: str) -> list[str]:
    """A name in lower-case words without accents: `redValue (Ø)` and `RED_VALUE` start alike."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][A-Za-z])", " ", unicodedata.normalize("NFKC", name))
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", spaced))
    return _WORD.findall(unicodedata.normalize("NFC", bare).casefold())


def cell_at(cells: list[str], index: int | None) -> str:
    return cells[index] if index is not None and index < len(cells) else ""


def quoted(text: str) -> str:
    """A user's text, cut to a length that suits a message."""
    return repr(text if len(text) <= 40 else text[:39] + "…")


def listed(names: list[str]) -> str:
    shown = [quoted(name) for name in names if name]
    return ", ".join(shown[:12]) + (" and more" if len(shown) > 12 else "")
