"""What a user may say about a file, and how a reader asks for it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from oxiward_core.errors import Invalid
from oxiward_core.files.cells import quoted
from oxiward_core.files.times import ORDERS, Order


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


@dataclass(frozen=True)
class Question:
    option: str
    message: str
    choices: list[str] = field(default_factory=list)


class Ambiguous(Invalid):
    """The file can be read in more than one way. Each question names the option that settles it."""

    def __init__(self, questions: Iterable[Question]) -> None:
        self.questions = list(questions)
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
