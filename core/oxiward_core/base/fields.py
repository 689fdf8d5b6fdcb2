"""Field types that the domain's input and output models share. Each input has its limit here."""

import re
from datetime import datetime
from functools import cache
from typing import Annotated
from zoneinfo import available_timezones

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    StringConstraints,
    WithJsonSchema,
)

from oxiward_core.base.time_units import END_OF_TIME, from_datetime, rfc3339

_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ud800-\udfff]")
_DATE_TIME = WithJsonSchema({"type": "string", "format": "date-time"})
zones = cache(available_timezones)


class Input(BaseModel):
    """A misspelt field is refused: ignoring it could leave a limit unset with nobody the wiser."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


def _printable(text: str) -> str:
    if _CONTROL.search(text):
        raise ValueError("must not contain control characters")
    return text


def _one_line(text: str) -> str:
    if "\n" in text or "\r" in text:
        raise ValueError("must be one line")
    return _printable(text)


def _known_zone(name: str) -> str:
    if name not in zones():
        raise ValueError("must be an IANA time zone, such as Europe/London")
    return name


def _parse_time(text: object) -> int:
    try:
        # A + that was not escaped in a query string arrives as a space.
        moment = datetime.fromisoformat(
            re.sub(r"(?<=:\d\d) |(?<=\.\d{3}) |(?<=\.\d{6}) ", "+", str(text)).upper()
        )
    except ValueError:
        moment = None
    if moment is None or moment.tzinfo is None:
        raise ValueError("must be an RFC 3339 time with a zone, such as 2026-12-20T09:30:00Z")
    return min(max(from_datetime(moment), 0), END_OF_TIME)


Id = Annotated[str, StringConstraints(min_length=1, max_length=64), AfterValidator(_one_line)]
Name = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200), AfterValidator(_one_line)
]
Line = Annotated[str, StringConstraints(strip_whitespace=True, max_length=200), AfterValidator(_one_line)]
Note = Annotated[str, StringConstraints(strip_whitespace=True, max_length=4000), AfterValidator(_printable)]
Text = Annotated[
    str, StringConstraints(strip_whitespace=True, min_length=1, max_length=4000), AfterValidator(_printable)
]
Zone = Annotated[str, StringConstraints(max_length=64), AfterValidator(_known_zone)]

Time = Annotated[int, PlainSerializer(rfc3339, when_used="json"), _DATE_TIME]
"""Milliseconds that leave as RFC 3339."""
GivenTime = Annotated[
    int, BeforeValidator(_parse_time), PlainSerializer(rfc3339, when_used="json"), _DATE_TIME
]
"""RFC 3339 that arrives as milliseconds."""
