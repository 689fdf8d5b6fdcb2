"""The language that a patient speaks, as a BCP 47 tag. It need not be one that the pages are written in."""

import pickle
import re
from functools import cache
from pathlib import Path

from oxiward_core.base.folding import squeezed

_TAG = re.compile(r"([a-z]{2,3})(-[a-z]{4})?(-[a-z]{2}|-\d{3})?((?:-[a-z0-9]{5,8})*)", re.ASCII)
# Names in everyday use that the Unicode CLDR lacks, or has in another form.
_ALSO_CALLED = {"farsi": "fa", "bengali": "bn", "mandarin": "zh", "panjabi": "pa", "tagalog": "fil"}
_ALSO_CALLED |= {"slovene": "sl", "pushto": "ps", "sorani": "ckb", "bsl": "bfi", "asl": "ase"}
_NOT_IN_CLDR = {"bfi": "British Sign Language", "ase": "American Sign Language", "syl": "Sylheti"}


def tag_of(text: str) -> str:
    """From a tag, or a language's name in English or in itself. Nothing stays nothing."""
    if not text:
        return ""
    as_shown = re.fullmatch(r".+ \(([a-z]{2,3}-[\w-]+)\)", text)  # see `name_of`
    name, tag = squeezed(text), _TAG.fullmatch((as_shown[1] if as_shown else text).lower().replace("_", "-"))
    # "ga" is Irish, though Ga is a language too.
    if len(text) > 2 and name in _by_english_name():
        return _by_english_name()[name]
    if tag and (len(tag[1]) == 3 or tag[1] in _english_names() or tag[1] in _aliases()):
        short = _aliases().get(tag[1], "")  # pl for pol, and he for the older iw
        language = short if len(short) == 2 and tag[1] not in _english_names() else tag[1]
        return language + (tag[2] or "").title() + (tag[3] or "").upper() + tag[4]
    if name in _by_own_name():
        return _by_own_name()[name]
    raise ValueError("must be one language's name, such as Polish or polski, or its BCP 47 tag, such as pl")


def name_of(tag: str) -> str:
    """In English, for staff."""
    if not tag:
        return ""
    names, language = _english_names(), tag.partition("-")[0]
    if tag in names or language not in names:
        return names.get(tag, tag)
    return f"{names[language]} ({tag})"


def english_names() -> list[str]:
    return sorted(_english_names().values())


@cache
def _english_names() -> dict[str, str]:
    from babel import Locale

    return {code.replace("_", "-"): name for code, name in Locale("en").languages.items()} | _NOT_IN_CLDR


def _aliases() -> dict[str, str]:
    from babel.core import get_global

    return dict(get_global("language_aliases"))


@cache
def _by_english_name() -> dict[str, str]:
    return {squeezed(name): tag for tag, name in _english_names().items()} | _ALSO_CALLED


@cache
def _by_own_name() -> dict[str, str]:
    """Reads Babel's files itself: Babel would keep all of them in memory."""
    from babel import localedata

    found = {}
    for code in sorted(set(localedata.locale_identifiers()) & _english_names().keys(), key=len, reverse=True):
        with Path(localedata.resolve_locale_filename(code)).open("rb") as file:
            if name := pickle.load(file).get("languages", {}).get(code):
                found[squeezed(name)] = code
    return found
