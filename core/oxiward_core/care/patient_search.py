"""Finding a patient by what someone types: a name, a record number, a phone number or a date of birth."""

import re
from collections.abc import Mapping
from datetime import date
from typing import Any

from sqlalchemy import ColumnElement, and_, false, func, or_, true

from oxiward_core.base.folding import folded, plain_digits, spellings, squeezed
from oxiward_core.files.time_spellings import readings_of_day
from oxiward_core.tables.patients import patients

PHONES = ("phone", "carer_phone", "next_of_kin_phone")
BETWEEN_SPELLINGS = " | "
_FEWEST_PHONE_DIGITS = 4
_FEWEST_NATIONAL_DIGITS = 7
_IN_DATES = ("st", "nd", "rd", "th", "of", "de")

_columns = patients.c


def keys(record: Mapping[str, Any]) -> dict[str, str]:
    """The columns that are searched. They are folded here, since SQLite folds only ASCII."""
    return {
        "search_text": BETWEEN_SPELLINGS.join(spellings(record["name"])),
        "search_number": squeezed(record["record_number"] or ""),
        "search_phones": " ".join(digits_of(record[name]) for name in PHONES if record.get(name)),
    }


def matching(typed: str) -> ColumnElement[bool]:
    """Every word must be found. A number or a date may be several words, with a name before or after it."""
    words = plain_digits(typed).split()
    if not squeezed(typed):
        return _columns.name.contains(typed.strip(), autoescape=True) if words else true()
    ways = [_all_found(words)]
    if numeric := [place for place, word in enumerate(words) if re.search(r"[\d+]", word)]:
        end = numeric[-1] + 1
        for start in {numeric[0], max(numeric[0] - 1, 0)}:  # "March 14, 1948" starts a word early
            number = " ".join(words[start:end])
            ways.append(_all_found(words[:start] + words[end:]) & (_has_phone(number) | _born_on(number)))
    return or_(*ways)


def named(word: str) -> ColumnElement[bool]:
    name = func.replace(_columns.search_text, " ", "")
    return or_(false(), *(name.contains(each.replace(" ", "")) for each in spellings(word) if each))


def _all_found(words: list[str]) -> ColumnElement[bool]:
    found = [named(word) | _columns.search_number.contains(squeezed(word)) for word in words if folded(word)]
    return and_(true(), *found)


def digits_of(phone: str) -> str:
    return re.sub(r"\D", "", plain_digits(phone).replace("(0)", ""))


def _has_phone(number: str) -> ColumnElement[bool]:
    """With or without the country's code and the leading zero, whichever way it was stored."""
    digits = digits_of(number)
    if len(digits) < _FEWEST_PHONE_DIGITS or re.search(r"[^\W\d]", number):
        return false()
    bare = digits.lstrip("0")
    forms = {digits, bare} if len(bare) >= _FEWEST_PHONE_DIGITS else {digits}
    found = [_columns.search_phones.contains(form) for form in forms]
    if "+" in number or digits.startswith("00") or len(bare) > 10:
        nationals = (bare[code:].lstrip("0") for code in (1, 2, 3))
        spaced = " " + _columns.search_phones + " "
        found += [
            spaced.contains(f" {zero}{national} ")
            for national in nationals
            for zero in ("", "0")
            if len(national) >= _FEWEST_NATIONAL_DIGITS
        ]
    return or_(*found)


def _born_on(text: str) -> ColumnElement[bool]:
    """In any order of day, month and year that makes a date, and in either century if none is given."""
    if re.fullmatch(r"(18|19|20)\d\d", text):
        return _columns.birth_date.between(date(int(text), 1, 1), date(int(text), 12, 31))
    letters = [each for each in re.findall(r"[a-z]+", folded(text)) if each not in _IN_DATES]
    if len(letters) > (len(re.findall(r"\d+", text)) < 3):  # any word but the month is a name
        return false()
    texts = [text]
    if re.fullmatch(r"\d{6}|\d{8}", text):
        texts = [f"{text[:2]}/{text[2:4]}/{text[4:]}", f"{text[:-4]}-{text[-4:-2]}-{text[-2:]}"]
    for each in list(texts):
        if short := re.fullmatch(r"(?!\d{4})(.*\D)(\d\d)", each):
            texts += [f"{short[1]}{century}{short[2]}" for century in (19, 20)]
    return _columns.birth_date.in_({day for each in texts for day in readings_of_day(each).values()})
