"""Text reduced to what people agree on when they type it: no case, accents or punctuation."""

import re
import unicodedata

# Letters that Unicode does not split into a base and an accent, and forms that keyboards interchange.
_PLAIN = str.maketrans(
    dict(zip("łøđðħıŧəɛɔŋɓɗƙ", "loddhiteeonbdk", strict=True))
    | {"æ": "ae", "œ": "oe", "þ": "th"}
    | {"\u0649": "\u064a", "\u06cc": "\u064a", "\u06a9": "\u0643", "\u0629": "\u0647", "\u0671": "\u0627"}
    | dict.fromkeys("\u0640\u02bb\u02bc\u02be\u02bf", "")
)
_SPELLED_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ø": "oe", "å": "aa", "đ": "dj"})
# Latin, Greek and Cyrillic accents, and Hebrew and Arabic vowel marks. In other scripts a mark is a letter.
_ACCENTS = re.compile("[\u0300-\u036f\u0591-\u05c7\u064b-\u065f\u0670]")


def plain_digits(text: str) -> str:
    """With the digits of any script as 0 to 9."""
    return re.sub(r"\d", lambda digit: str(int(digit[0])), text)


def folded(text: str) -> str:
    """`Wiśniewska-O'Neill` is `wisniewska o neill`."""
    letters = _ACCENTS.sub("", unicodedata.normalize("NFKD", text).casefold()).translate(_PLAIN)
    kinds = ((each, unicodedata.category(each)) for each in unicodedata.normalize("NFC", letters))
    kept = "".join(each if kind[0] in "LMN" else " " for each, kind in kinds if kind != "Cf")
    return " ".join(plain_digits(kept).split())


def squeezed(text: str) -> str:
    """Folded, and without spaces."""
    return folded(text).replace(" ", "")


def spellings(text: str) -> list[str]:
    """Folded, and then also as a passport would have it, if that differs: `muller`, `mueller`."""
    spelled_out = unicodedata.normalize("NFC", text).casefold().translate(_SPELLED_OUT)
    return list(dict.fromkeys((folded(text), folded(spelled_out))))
