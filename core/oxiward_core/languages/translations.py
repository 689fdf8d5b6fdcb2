"""The translations that an admin reads, adds and turns on."""

from collections.abc import Iterable
from typing import Literal

from pydantic import BaseModel, Field
from sqlalchemy import Connection, select

from oxiward_core.accounts import audit, preferences
from oxiward_core.database import upsert
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import Conflict, Invalid, NotFound
from oxiward_core.languages import catalogues, choosing
from oxiward_core.languages.speech import ENGLISH
from oxiward_core.tables.languages import translations

MAX_BYTES = 1024 * 1024


class Translation(BaseModel):
    code: str
    name: str
    own_name: str
    on: bool
    origin: Literal["original", "model", "site"] = Field(
        description="`model` is model-translated and not clinically reviewed. `site` is an added file."
    )
    missing: int = Field(description="How many strings it lacks. They are shown in English.")


def listed(conn: Connection) -> list[Translation]:
    own, on = _own_codes(conn), preferences.get(conn).languages
    found = []
    for code in dict.fromkeys((*catalogues.shipped_codes(), *own)):
        locale, forms = catalogues.locale_of(code), choosing.named(conn, code).forms
        is_english = code == ENGLISH.code
        found.append(
            Translation(
                code=code,
                name=locale.english_name or code,
                own_name=locale.display_name or code,
                on=is_english or code in on,
                origin="site" if code in own else "original" if is_english else "model",
                missing=0 if is_english else len(catalogues.english().keys() - forms.keys()),
            )
        )
    return found


def get(conn: Connection, code: str) -> Translation:
    for each in listed(conn):
        if each.code == code:
            return each
    raise NotFound("There is no translation into that language.")


def check_known(conn: Connection, codes: Iterable[str]) -> None:
    known = (*catalogues.shipped_codes(), *_own_codes(conn))
    for code in codes:
        if code not in known:
            raise Invalid(f"languages: there is no translation into {code!r}. There are: {', '.join(known)}.")


def tag(code: str) -> str:
    return str(catalogues.locale_of(code.replace("_", "-"))).replace("_", "-")


def add(work: UnitOfWork, code: str, content: bytes) -> Translation:
    """Adds a language, or corrects a shipped one. A new language is off until it is turned on."""
    code = tag(code)
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise Invalid("The file is not in UTF-8. Save it as UTF-8, and try again.") from None
    if "\0" in text:
        raise Invalid(
            "This is not a gettext .po file. Send the .po file, not the .mo file that is made from it."
        )
    text = "\n".join(line.rstrip("\r") for line in text.split("\n"))
    if not catalogues.strings_in(code, text).keys() & catalogues.english().keys():
        raise Invalid(
            "The file translates none of Oxiward's strings. Start from the file that this page offers."
        )
    insert = upsert(work.conn, translations).values(code=code, text=text)
    work.conn.execute(insert.on_conflict_do_update(index_elements=["code"], set_={"text": text}))
    audit.record(work, "translation.added", detail=code)
    return get(work.conn, code)


def remove(work: UnitOfWork, code: str) -> None:
    """A shipped language goes back to its shipped words."""
    if code not in _own_codes(work.conn):
        raise NotFound("No file has been added for that language.")
    if code != ENGLISH.code and code in preferences.get(work.conn).languages:
        raise Conflict("Patients are reading this translation. Turn the language off first.")
    work.conn.execute(translations.delete().where(translations.c.code == code))
    audit.record(work, "translation.removed", detail=code)


def _own_codes(conn: Connection) -> list[str]:
    return list(conn.scalars(select(translations.c.code).order_by(translations.c.code)))
