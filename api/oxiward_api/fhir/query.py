"""The parameters of a FHIR search. An unknown one is refused: ignoring it would widen the search."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo

from oxiward_api.fhir.resources import SEARCHES
from oxiward_core.base.time_units import END_OF_TIME, from_datetime
from oxiward_core.errors import Invalid
from oxiward_core.files.cells import quoted

DEFAULT_COUNT = 100
MAX_COUNT = 1000
MAX_VALUES = 100
CURSOR = "_cursor"
_RESULTS = {
    "_count",
    "_sort",
    "_summary",
    "_format",
    "_pretty",
    "_total",
    "_totalMethod",
    "_elements",
    CURSOR,
}
_REFERENCES = ("patient", "subject")
_SAME_AS = {"name:contains": "name"}
_DATE = re.compile(
    r"(eq|ge|gt|sa|le|lt|eb)?(\d{4})(?:-(\d\d)(?:-(\d\d)"
    r"(?:T(\d\d):(\d\d)(?::(\d\d)(\.\d+)?)?(Z|[-+ ]\d\d:\d\d)?)?)?)?",
    re.ASCII,
)


class Query:
    def __init__(self, resource: str, pairs: Sequence[tuple[str, str]]) -> None:
        self.resource = resource
        self.pairs = [
            (_SAME_AS.get(name, name.removesuffix(":Patient")), value) for name, value in pairs if value
        ]
        known = SEARCHES[resource]
        if sum(value.count(",") + 1 for _, value in self.pairs) > MAX_VALUES:
            raise Invalid(f"A search takes {MAX_VALUES} values at most.")
        for name, value in self.pairs:
            if name not in known and name not in _RESULTS:
                raise Invalid(f"{resource} cannot be searched by {quoted(name)}. Use {', '.join(known)}.")
            if not value.isprintable():
                raise Invalid(f"{name} must not contain control characters.")
        self.cursor = self._choice(CURSOR, r"[\w.-]{0,64}", "what a next link gave")
        count = self._choice("_count", r"\d{0,9}", "a whole number")
        self.count = min(int(count or DEFAULT_COUNT), MAX_COUNT)
        if self._choice("_summary", "|count|false|true|data", "count, false, true or data") == "count":
            self.count = 0
        sorts = ("|-?date", "date or -date") if "date" in known else ("|_id", "_id")
        self.newest_first = self._choice("_sort", *sorts) == "-date"
        self._choice("_format", r"|(application/)?(fhir[+ ])?json(;.*)?", "json")

    def any_of(self, *names: str) -> list[set[str]]:
        """Commas mean any of the values; a repeated parameter means all of these sets."""
        return [set(map(_unescaped, values)) for values in self._lists(names)]

    def ids(self, *names: str) -> list[str] | None:
        """Of `Patient/7`, a whole URL, `system|7` or `7`. None when the parameter is not given."""
        sets = [{_unescaped(_split(each, "|")[-1]) for each in values} for values in self._lists(names)]
        if names[0] in _REFERENCES:
            sets = [{each.rpartition("Patient/")[2] for each in values} for values in sets]
        return sorted(set.intersection(*sets)) if sets else None

    def matches(self, name: str, system: str, codes: Sequence[str]) -> bool:
        spellings = {f"{system}|", *codes, *(f"{system}|{code}" for code in codes)}
        return all(values & spellings for values in self.any_of(name))

    def period(self, zone: tzinfo) -> tuple[int, int]:
        """The first and last millisecond that every `date` allows. One with no offset is in `zone`."""
        start, end = 0, END_OF_TIME
        for name, value in self.pairs:
            if name == "date":
                prefix, first, after = _range(value, zone)
                start = max(start, {"eq": first, "ge": first, "gt": after, "sa": after}.get(prefix, 0))
                end = min(
                    end, {"eq": after, "le": after, "lt": first, "eb": first}.get(prefix, END_OF_TIME) - 1
                )
        return start, end

    def _lists(self, names: Sequence[str]) -> list[list[str]]:
        return [_split(value, ",") for name, value in self.pairs if name in names]

    def _choice(self, name: str, pattern: str, wanted: str) -> str:
        value = dict(self.pairs).get(name, "")
        if not re.fullmatch(pattern, value, re.ASCII):
            raise Invalid(f"{name} is {quoted(value)}, and must be {wanted}.")
        return value


def _split(text: str, separator: str) -> list[str]:
    """A separator after a backslash is part of the value."""
    parts = [""]
    for piece in re.findall(r"\\.|.", text):
        if piece == separator:
            parts.append("")
        else:
            parts[-1] += piece
    return parts


def _unescaped(text: str) -> str:
    return re.sub(r"\\([\\,|$])", r"\1", text)


def _range(text: str, zone: tzinfo) -> tuple[str, int, int]:
    """A date stands for a stretch of time. Gives its prefix, its start, and the first moment after it."""
    refusal = Invalid(f"date is {quoted(text)}. Give one like ge2026-12-20 or lt2026-12-20T09:30:00Z.")
    if not (found := _DATE.fullmatch(text)):
        raise refusal
    prefix, year, month, day, hour, minute, second, fraction, offset = found.groups("")
    clock = f"{hour or '00'}:{minute or '00'}:{second or '00'}{fraction}{offset.replace(' ', '+')}"
    try:
        first = datetime.fromisoformat(f"{year}-{month or '01'}-{day or '01'}T{clock}")
        first = first if offset else first.replace(tzinfo=zone)
        if day:
            ms = 1 if fraction else 1000 if second else 60_000 if minute else 86_400_000
            after = first + timedelta(milliseconds=ms)
        elif month:
            after = (first + timedelta(days=31)).replace(day=1)
        else:
            after = first.replace(year=min(first.year + 1, 9999))
        return prefix or "eq", from_datetime(first), from_datetime(after)
    except (ValueError, OverflowError):
        raise refusal from None
