"""Gettext catalogues: those that Oxiward ships, and reading those that a site adds."""

import gettext
import io
import re
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from oxiward_core.errors import Invalid
from oxiward_core.languages.speech import ENGLISH, Language

if TYPE_CHECKING:
    from babel import Locale
    from babel.messages import Catalog, Message

FOLDER = Path(__file__).parent / "locales"
_PLACEHOLDER = re.compile(r"%\(\w+\)[sd]")


@cache
def shipped_codes() -> tuple[str, ...]:
    return (ENGLISH.code, *sorted(file.stem for file in FOLDER.glob("*.po")))


@cache
def english() -> dict[str, tuple[str, ...]]:
    """Every string, with its plural if it has one. A test holds each shipped catalogue to be complete."""
    catalogue = _parse((FOLDER / f"{shipped_codes()[-1]}.po").read_text("utf-8"))
    return {_listed(message.id)[0]: _listed(message.id) for message in catalogue if message.id}


def locale_of(code: str) -> "Locale":
    from babel import Locale, UnknownLocaleError

    try:
        return Locale.parse(code, sep="-")
    except (UnknownLocaleError, ValueError):
        raise Invalid(f"{code!r} is no language code that is known. Give one such as ur or pt-BR.") from None


@lru_cache(maxsize=64)
def language(code: str, own_text: str = "") -> Language:
    """A shipped translation, with the site's own strings over it. Refuses one that could not be shown."""
    if code == ENGLISH.code and not own_text:
        return ENGLISH
    locale, plural = locale_of(code), ENGLISH.plural
    forms: dict[str, tuple[str, ...]] = {}
    shipped = (FOLDER / f"{code}.po").read_text("utf-8") if code in shipped_codes()[1:] else ""
    for text in filter(None, (shipped, own_text)):
        catalogue = _parse(text, locale)
        forms.update(_translated(catalogue))
        plural = gettext.c2py(catalogue.plural_expr)
    return Language(code, locale.text_direction == "rtl", forms, plural)


def strings_in(code: str, text: str) -> dict[str, tuple[str, ...]]:
    return dict(_translated(_parse(text, locale_of(code))))


def as_po(spoken: Language, sources: Iterable[tuple[str, ...]] | None = None) -> bytes:
    """A file for a translator: every string, with what the language has for it so far."""
    from babel.messages import Catalog, pofile

    catalogue = Catalog(locale_of(spoken.code))
    for source in sources or english().values():
        forms = spoken.forms.get(source[0], ("",) * catalogue.num_plurals)
        catalogue.add(*((source, forms) if len(source) > 1 else (source[0], forms[0])))
    headers = {
        "Language": catalogue.locale_identifier,
        "Plural-Forms": catalogue.plural_forms,
        "Content-Type": "text/plain; charset=utf-8",
    }
    pofile.write_po(file := io.BytesIO(), catalogue, width=0, omit_header=True)
    header = "".join(f'"{name}: {value}\\n"\n' for name, value in headers.items())
    return f'msgid ""\nmsgstr ""\n{header}\n'.encode() + file.getvalue()


def _parse(text: str, locale: "Locale | None" = None) -> "Catalog":
    from babel.core import UnknownLocaleError
    from babel.messages import pofile

    try:
        catalogue = pofile.read_po(io.StringIO(text), locale, abort_invalid=True)
        plural = gettext.c2py(catalogue.plural_expr)
        if not all(0 <= plural(count) < catalogue.num_plurals for count in range(200)):
            raise ValueError("its Plural-Forms header gives a form that it does not have")
    except pofile.PoFileError as error:
        raise Invalid(f"This is not a gettext .po file: line {error.lineno + 1} cannot be read.") from None
    except (ValueError, LookupError, ArithmeticError, RecursionError, UnknownLocaleError) as error:
        raise Invalid(f"This .po file cannot be read: {error}.") from None
    if locale and catalogue.locale and catalogue.locale.language != locale.language:
        raise Invalid(
            f"This file says that it is {catalogue.locale.english_name}, not {locale.english_name}."
        )
    return catalogue


def _translated(catalogue: "Catalog") -> Iterator[tuple[str, tuple[str, ...]]]:
    for message in catalogue:
        forms = _listed(message.string)
        if message.id and not message.fuzzy and all(form.strip() for form in forms):
            _check_placeholders(message)
            yield _listed(message.id)[0], forms


def _check_placeholders(message: "Message") -> None:
    """A sentence that lost its phone number or its limit would mislead, and an unknown name would crash."""
    wanted = set(_PLACEHOLDER.findall(_listed(message.id)[-1]))
    optional = {"%(num)d", "%(num)s"} if message.pluralizable else set()  # "one" and "two" can be words
    for form in _listed(message.string):
        bare = form.replace("%%", "")
        found = set(_PLACEHOLDER.findall(bare))
        if found - optional != wanted - optional:
            need = " and ".join(sorted(wanted)) or "no placeholder"
            raise Invalid(f"The translation at line {message.lineno} must hold {need}, as the English does.")
        if "%" in _PLACEHOLDER.sub("", bare):
            raise Invalid(f"The translation at line {message.lineno} has a lone %. Write it as %%.")


def _listed(text: "str | tuple[str, ...] | list[str] | None") -> tuple[str, ...]:
    return (text or "",) if text is None or isinstance(text, str) else tuple(text)
