"""What a user may say about a file, and how a reader asks for it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from oxiward_core.errors import Invalid
from oxiward_core.files.cells import quoted
from oxiward_core.files.time_spellings import (
    ORDERS,
    Order,
    Stamp,
    day_ms,
    doubt_about_month,
    readings_of_day,
    split_stamp,
)


@dataclass(frozen=True)
class Options:
    """Each is text as it was typed; empty means not given."""

    timezone: str = ""
    date: str = ""
    date_order: str = ""
    spo2_column: str = ""
    pulse_column: str = ""
    time_column: str = ""
    encoding: str = ""
    time_format: str = ""


@dataclass(frozen=True)
class Question:
    option: str
    message: str
    choices: list[str] = field(default_factory=list)


class Ambiguous(Invalid):
    """The file can be read in more than one way. Each question names the option that settles it."""

    def __init__(self, questions: Iterable[Question], for_one_file: bool = False) -> None:
        """`for_one_file`: the answer would be wrong for any other file that is sent with this one."""
        self.questions, self.for_one_file = list(questions), for_one_file
        super().__init__(" ".join(question.message for question in self.questions))


def parse_zone(name: str) -> tzinfo:
    if fixed := re.fullmatch(r"(?:UTC|GMT)?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?", name.strip(), re.IGNORECASE):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    try:
        return ZoneInfo(name.strip())
    except (ZoneInfoNotFoundError, ValueError, OSError) as error:
        raise Invalid(
            f"timezone {quoted(name)} is not known. Give one like Europe/London or +01:00."
        ) from error


def parse_order(text: str) -> Order | None:
    """`dmy`, `mdy` or `ymd`; `DD/MM/YYYY` and `day-first` do too."""
    if not text.strip():
        return None
    for order in ORDERS:
        if re.fullmatch(
            rf"{order[0]}+\W?{order[1]}+(\W?{order[2]}+)?|{order[0]}[a-z]+[-_ ]?first", text.strip().lower()
        ):
            return order
    raise Invalid(f"date_order is {quoted(text)}. Give dmy (day first), mdy (month first) or ymd.")


def parse_date(options: Options) -> tuple[int, int | None] | None:
    """The given day's midnight as a wall time, and the time of day if one was given too."""
    if not (given := options.date.strip()):
        return None
    stamp = split_stamp(given) or Stamp("", None, None)
    days, order = readings_of_day(stamp.day), parse_order(options.date_order)
    meanings = {days[order]} if order in days else set(days.values())
    if len(meanings) != 1 or doubt_about_month(given):
        raise Invalid(f"date is {quoted(given)}. Give it as year-month-day, like 2026-03-14.")
    return day_ms(meanings.pop()), stamp.ms
