"""Dates and times of day as people and devices spell them."""

# ruff: noqa: RUF001  the words of other scripts are meant

import re
import unicodedata
from datetime import date, timedelta
from functools import lru_cache
from typing import Literal, NamedTuple

from oxiward_core.base.time_units import DAY
from oxiward_core.files.cells import number, words

Order = Literal["dmy", "mdy", "ymd"]
ORDERS: tuple[Order, ...] = ("dmy", "mdy", "ymd")

_UNIX_DAY = date(1970, 1, 1)
_SERIAL_DAY = date(1899, 12, 30)  # day 0 of a spreadsheet

# Each month's name starts with one of these, in the languages that write months in words.
_MONTH_STARTS = (
    "jan sij ene gen sty led tammi oca янв січ ιαν ian",
    "feb velj fev lut uno helmi sub фев лют φεβ",
    "mar ozu mrz mrt maa mae bre maalis мар бер μαρ",
    "apr tra abr avr kwi dub huhti nis апр кві απρ",
    "may svi mai mei mag maj kve touko маи мая тра μαι",
    "jun lipanj lipnja juin giu cze cerven kesa haz июн чер ιουν iun",
    "jul srpanj srpnja juil lug lip cervenec cervence cvc heina tem июл лип ιουλ iul",
    "aug kol ago aou sie srp elo agu авг сер αυγ",
    "sep ruj set wrz zar syys eyl сен вер σεπ",
    "oct okt ott out paz rij loka eki окт жов οκτ",
    "nov stu lis marr kas ноя лис νοε noi",
    "dec dez dic des gru pro joulu ara дек гру δεκ",
)
_MONTHS = {start: month for month, starts in enumerate(_MONTH_STARTS, 1) for start in starts.split()}
# Spelled alike in two languages, for different months. `lipca`, `srpnja` and the like are plain.
_FALSE_FRIENDS = {
    "lip": "July in Polish and June in Croatian",
    "srp": "August in Czech and July in Croatian",
    **dict.fromkeys(
        ("lis", "list", "listop", "listopad", "listopada"), "November in Polish and October in Croatian"
    ),
}
_AFTERNOON = ("pm", "nachm", "下午", "中午", "晚上", "午後", "오후", "م", "μμ")
_HALF = re.compile(
    r"(?<![^\W\d])(?:[ap]\.? ?m|vorm|nachm|ص|م|[πμ]\.?μ)\.?(?![^\W\d])"
    r"|上午|下午|凌晨|早上|中午|晚上|午[前後]|오[전후]",
    re.IGNORECASE,
)
_NAMED_TIME = re.compile(
    r"time|date|datum|zeit|fecha|hora|heure|data|stamp|epoch|unix|elapsed|^(?:t|ts|s|sec\w*)$"
)
_BESIDE_A_DATE = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)(?:[a-z]{0,3}day)?|[ap]m|at|de|utc|gmt")
_ZONE_HOURS = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "CET": 1,
    "CEST": 2,
    "EET": 2,
    "EEST": 3,
    "JST": 9,
}
_ZONE_HOURS |= {
    "EST": -5,
    "EDT": -4,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
    "AEST": 10,
    "AEDT": 11,
}
_ZONE = re.compile(
    r" ?(?:(?:UTC|GMT)? ?([-+])(\d\d?)(?::?(\d\d))?(?![\d/.-])"
    r"|(Z|UTC|(?!OCT|OKT|SAT|SEPT|SET|OUT|OTT|MRT)[A-Z]{2,3}T)\b)"
)
_CLOCK = re.compile(r"(?<![\d:])(\d\d?):(\d\d?)(?::(\d\d?)(?:[.,:](\d{1,9})(?![\d/.-]))?)?(?![\d:])")
_OTHER_CLOCKS = (
    re.compile(r"(?<!\d)(\d\d?) ?[h时時시] ?(\d\d?) ?(?:min|[m分분])?(?: ?(\d\d?) ?[s秒초])?()(?!\d)"),
    re.compile(r"(?:(?<=^\d{8})|(?<=^\d{8}[T _-]))(\d\d)(\d\d)(\d\d)(?:\.(\d+))?(?!\d)"),
    re.compile(r"(?<=[\d.,][ T_])(\d\d?)[.-](\d\d)(?:[.-](\d\d))?()$"),
    re.compile(r"^(\d\d?)\.(\d\d)\.(\d\d)()(?= \d)"),
)


class Stamp(NamedTuple):
    day: str  # the text of the date, empty when there is none
    ms: int | None  # of the day
    offset_ms: int | None  # from UTC, when the text states it


def split_stamp(text: str) -> Stamp | None:
    """Take the time of day out of a text. None when it has one that cannot be."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
    clock = _CLOCK.search(text) or next(filter(None, (form.search(text) for form in _OTHER_CLOCKS)), None)
    if not clock:
        return Stamp(text, None, None)
    hour, minute, second = int(clock[1]), int(clock[2]), int(clock[3] or 0)
    around = _around_clock(text[: clock.start()], text[clock.end() :])
    if around is None or minute > 59 or second > 59:
        return None
    day, half, offset_ms = around
    if half is not None and hour <= 12:
        hour = hour % 12 + half
    if hour > 23 and (hour, minute, second) != (24, 0, 0):
        return None
    ms = (hour * 3600 + minute * 60 + second) * 1000
    return Stamp(day, ms + int(clock[4][:3].ljust(3, "0")) if clock[4] else ms, offset_ms)


@lru_cache(maxsize=256)
def _around_clock(before: str, after: str) -> tuple[str, int | None, int | None] | None:
    half = offset_ms = None
    if found := _HALF.search(after) or _HALF.search(before):
        half = 12 if re.sub("[. ]", "", found[0].lower()) in _AFTERNOON else 0
        before, after = _HALF.sub("", before), _HALF.sub("", after).lstrip()
    if zone := _ZONE.match(after):
        if zone[4] and zone[4] not in _ZONE_HOURS:
            return None  # BST, CST and IST each name several zones
        minutes = _ZONE_HOURS[zone[4]] * 60 if zone[4] else int(zone[2]) * 60 + int(zone[3] or 0)
        if minutes > 14 * 60:
            return None
        offset_ms = minutes * (-60_000 if zone[1] == "-" else 60_000)
        after = re.sub(r"\(.*\)|\[.*\]", "", after[zone.end() :])
    return f"{before.removesuffix('T')} {after}".strip(" ,_-[]'"), half, offset_ms


@lru_cache(maxsize=1024)
def readings_of_day(text: str) -> dict[Order, date]:
    """What a date means in each order that it can be read in. One that is plain means the same in all."""
    parts = re.findall(r"\d+|[^\W\d]+", " ".join(words(text[:80])))
    numbers = [part for part in parts if part.isdecimal()]
    months = [month for part in parts if (month := _month(part))]
    if any(len(each) > 8 for each in numbers):
        return {}
    if len(parts) == 1 and len(numbers) == 1 and len(numbers[0]) == 8:
        digits = numbers[0]
        if plain := _day(digits[:4], digits[4:6], digits[6:]):
            return dict.fromkeys(ORDERS, plain)
        numbers = [digits[:2], digits[2:4], digits[4:]]
    marked = re.search(r"(\d\d?) ?[月월]|th(?:g|áng) ?(\d\d?)", text)
    if marked and len(numbers) == 3 and len(numbers[2]) == 4 and (marked[1] or marked[2]) in numbers:
        months = [int(marked[1] or marked[2])]
        numbers.remove(marked[1] or marked[2])
    if len(numbers) == 2 and months:
        first, last = numbers
        year, day = (first, last) if len(first) == 4 else (last, first)
        plain = _day(year, str(months[-1]), day)  # the last, since "mar." is also Tuesday
    elif len(numbers) != 3:
        return {}
    elif len(numbers[0]) == 4 or "年" in parts or "년" in parts:
        plain = _day(*numbers)
    else:
        a, b, c = numbers
        each = zip(ORDERS, (_day(c, b, a), _day(c, a, b), _day(a, b, c)), strict=True)
        return {order: day for order, day in each if day}
    return dict.fromkeys(ORDERS, plain) if plain else {}


def kind_of(cell: str, decimal: str) -> str | None:
    """`moment`, `unix`, `day` or `clock`, by content alone; `count` for any other number."""
    value = number(cell, decimal)
    if value is not None and not re.fullmatch(r"20\d{6}(\d{6})?", cell):
        stamp = stamp_of_number(value) if value not in (32767, 65535) else None
        if stamp is None:
            return "count"
        return "unix" if stamp.offset_ms == 0 else "serial"
    stamp = split_stamp(cell)
    if stamp is None:
        return None if stopwatch_ms(cell) is None else "clock"
    days = readings_of_day(stamp.day)
    dated = any(day.year > 1904 for day in days.values())  # a spreadsheet's bare time has day 0 before it
    if stamp.ms is None:
        return "day" if dated else None
    return "moment" if dated else "clock" if days or not stamp.day else None


def names_a_time(name: str) -> bool:
    return _NAMED_TIME.search(" ".join(words(name))) is not None


def stopwatch_ms(text: str) -> int | None:
    """Minutes and seconds, with or without hours before them and a fraction after."""
    found = re.fullmatch(r"(?:(\d{1,3}):(?=\d\d:))?(\d{1,4}):([0-5]\d)(?:[.,](\d{1,9}))?", text)
    if not found:
        return None
    seconds = int(found[1] or 0) * 3600 + int(found[2]) * 60 + int(found[3])
    return seconds * 1000 + int((found[4] or "")[:3].ljust(3, "0"))


def is_part_of_a_date(cell: str) -> bool:
    """A number, or the name of a month, a weekday or a half of the day."""
    found = words(cell)
    return bool(found) and all(
        re.search(r"\d", word) or _month(word) or _BESIDE_A_DATE.fullmatch(word) for word in found
    )


def doubt_about_month(text: str) -> str | None:
    """Why a date cannot be relied on, in words that follow it. None when it can."""
    for word in re.findall(r"[^\W\d]+", " ".join(words(text[:80]))):
        if word in _FALSE_FRIENDS:
            meanings = _FALSE_FRIENDS[word]
            return f"has the month {word!r}, which is {meanings}; replace it with the month's English name"
    return None


def stamp_of_number(value: float) -> Stamp | None:
    """Unix seconds, milliseconds or microseconds, or a spreadsheet's count of days."""
    if 30_000 <= value < 80_000:
        days, second = divmod(round(value * 86_400), 86_400)
        return Stamp(serial_day(days).isoformat(), second * 1000, None)
    for in_a_second in (1, 1e3, 1e6, 1e9):
        if 9e8 <= value / in_a_second < 4e9:
            days, ms = divmod(round(value * 1000 / in_a_second), DAY)
            return Stamp((_UNIX_DAY + timedelta(days)).isoformat(), ms, 0)
    return None


def serial_day(days: int) -> date:
    return _SERIAL_DAY + timedelta(days)


def day_ms(day: date) -> int:
    """Midnight of a day, in milliseconds since 1970 on the same wall clock."""
    return (day - _UNIX_DAY).days * DAY


def _month(word: str) -> int | None:
    return next((_MONTHS[word[:size]] for size in range(8, 2, -1) if word[:size] in _MONTHS), None)


def _day(year: str, month: str, day: str) -> date | None:
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    full = int(year) + (2000 if len(year) == 2 else 0)
    if 2500 <= full < 2650:
        full -= 543  # the Buddhist era, which Thai phones write
    try:
        return date(full, int(month), int(day)) if 1880 <= full < 2100 else None
    except ValueError:
        return None
