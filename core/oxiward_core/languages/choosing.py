"""Which language someone is spoken to in."""

import re
from collections.abc import Iterable

from sqlalchemy import Connection, select

from oxiward_core.accounts import preferences
from oxiward_core.languages import catalogues
from oxiward_core.languages.speech import ENGLISH, Language
from oxiward_core.tables.languages import translations
from oxiward_core.tables.patients import patients

_RANGE = re.compile(r"\s*([A-Za-z]{2,3}(?:-[A-Za-z0-9]{1,8})*)\s*(?:;\s*q\s*=\s*([01](?:\.\d{0,3})?))?\s*")


def choose(conn: Connection, wanted: Iterable[str]) -> Language:
    """The first of the wanted tags that is turned on, or its nearest relative. English is always on."""
    on = {code.lower(): code for code in (ENGLISH.code, *preferences.get(conn).languages)}
    for tag in (each.lower() for each in wanted if each):
        relatives = (code for lower, code in on.items() if lower.split("-")[0] == tag.split("-")[0])
        if code := on.get(tag) or on.get(tag.split("-")[0]) or next(relatives, None):
            return named(conn, code)
    return named(conn, ENGLISH.code)


def named(conn: Connection, code: str) -> Language:
    own_text = conn.scalar(select(translations.c.text).where(translations.c.code == code))
    return catalogues.language(code, own_text or "")


def on_record(conn: Connection, patient_id: str) -> str:
    return conn.scalar(select(patients.c.language).where(patients.c.id == patient_id)) or ""


def of_patient(conn: Connection, patient_id: str, otherwise: Iterable[str] = ()) -> Language:
    return choose(conn, [on_record(conn, patient_id), *otherwise])


def accepted(header: str) -> list[str]:
    """The tags of an Accept-Language header, best first. What cannot be read is passed over."""
    found = filter(None, map(_RANGE.fullmatch, header[:1000].split(",")))
    weighted = [(match[1], float(match[2] or 1)) for match in found]
    return [tag for tag, weight in sorted(weighted, key=lambda each: -each[1]) if weight > 0]
