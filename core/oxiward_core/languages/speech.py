"""The language that is being spoken, and the functions that speak it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

from oxiward_core.base.time_units import to_datetime


@dataclass(frozen=True)
class Language:
    code: str
    """A BCP 47 tag."""
    rtl: bool = False
    forms: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """By the English singular. What is not here is said in English."""
    plural: Callable[[int], int] = lambda count: int(count != 1)

    def say(self, english: str) -> str:
        return self.forms.get(english, (english,))[0]

    def count(self, singular: str, plural: str, count: int) -> str:
        if forms := self.forms.get(singular):
            return forms[min(self.plural(abs(count)), len(forms) - 1)]
        return singular if count == 1 else plural


ENGLISH = Language("en")
_spoken: ContextVar[Language] = ContextVar("language", default=ENGLISH)


def current() -> Language:
    return _spoken.get()


@contextmanager
def speaking(language: Language) -> Iterator[None]:
    token = _spoken.set(language)
    try:
        yield
    finally:
        _spoken.reset(token)


def _(english: str, /, **values: object) -> str:
    return current().say(english) % isolated(values)


def ngettext(singular: str, plural: str, num: int, /, **values: object) -> str:
    return current().count(singular, plural, num) % isolated({"num": num, **values})


def N_(english: str) -> str:  # noqa: N802
    """Marks a constant for translation. It is translated where it is passed to `_`."""
    return english


def isolated(values: Mapping[str, object]) -> dict[str, object]:
    """In right-to-left text, the groups of a phone number would otherwise be shown in reverse order."""
    if not current().rtl:
        return dict(values)
    return {
        name: "\u2068" + value + "\u2069" if isinstance(value, str) and _has_parts(value) else value
        for name, value in values.items()
    }


def _has_parts(text: str) -> bool:
    # A mark beside a link would become part of it in a text message.
    return not text.isalnum() and "://" not in text


def moment(at: int, zone: str, skeleton: str) -> str:
    """A time as the language writes it. `skeleton` names the fields as CLDR does, such as "MMMMd"."""
    from babel import Locale, dates

    # Babel's plain English is American, which puts the month first.
    locale = Locale.parse("en_GB" if current().code == "en" else current().code.replace("-", "_"))
    local = to_datetime(at).astimezone(ZoneInfo(zone))
    day, hour, rest = skeleton.partition("H")
    parts = []
    if day and not day.strip("E"):
        parts.append(dates.format_datetime(local, day, locale=locale))
    elif day:
        parts.append(dates.format_skeleton(day, local, locale=locale))
    if hour:
        parts.append(dates.format_skeleton(hour + rest, local, locale=locale))
    return " ".join(parts)
