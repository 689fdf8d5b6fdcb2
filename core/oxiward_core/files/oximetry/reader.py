"""What the reader of each kind of file gives, and the few things that several of them need."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, tzinfo
from typing import Any, ClassVar

from oxiward_core.errors import Invalid, TooLarge
from oxiward_core.files.cells import is_no_value, number, quoted, words
from oxiward_core.files.local_time import LocalTime
from oxiward_core.files.options import Ambiguous, Options, Question, parse_date
from oxiward_core.files.source import Source
from oxiward_core.files.time_spellings import Order, day_ms, readings_of_day, split_stamp

EARLIEST_MS = 946_598_400_000  # the eve of 2000
MAX_ROWS = 2_000_000  # 23 days at one a second
MAX_VALUE = 1e6

# What makers write for no value, beside 0 and anything negative. 65.535 is 65535 with a thousands mark.
SPO2_MARKERS = frozenset({127, 255, 500, 511, 999, 32767, 65535, 65.535})
PULSE_MARKERS = frozenset({255, 500, 511, 999, 32767, 65535, 65.535})

# The row's number in the file, SpO2, pulse, further values, and the row's parts as the file has them.
Values = tuple[int, float | None, float | None, dict[str, Any] | None, Sequence[object]]
# The time on the file's clock in milliseconds, that clock's offset from UTC if it is known, and the rest.
Entry = tuple[int, int | None, Values]


@dataclass(frozen=True)
class Setting:
    options: Options
    zone: tzinfo  # the one that was given, or else the patient's
    today: date


class Reader(ABC):
    """To add a kind of file, subclass this in a file of its own and name it in `formats.READERS`."""

    kind: ClassVar[str]  # completes "This is …"
    max_bytes: ClassVar[int] = 256 << 20
    row_name: ClassVar[str] = "Line"
    is_watch: ClassVar[bool] = False  # it measures now and then, and each value is a settled one

    def __init__(self, source: Source, setting: Setting) -> None:
        self.source, self.options, self.setting = source, setting.options, setting
        self.notes: list[str] = []
        self.columns: dict[str, str] = {}  # the file's own name for each thing that is read
        self.choices: list[str] = []  # what spo2_column and pulse_column may name
        self.heading = ""
        self.separator = " "
        self.encoding = "binary"
        self.date_order: Order | None = None
        self.skipped = 0  # rows that `entries` leaves out
        self.newest_first = self.states_zone = self.used_date = self.is_own_export = False
        self.prepare()

    @staticmethod
    @abstractmethod
    def recognises(source: Source) -> bool:
        """By its content, also when it is cut short or damaged further on."""

    @abstractmethod
    def prepare(self) -> None:
        """Settle how the file is read, or raise the question or the fault."""

    @abstractmethod
    def entries(self) -> Iterator[Entry]:
        """In the order of the file, with the rows that have no value."""

    def damaged(self, how: str) -> Invalid:
        return Invalid(f"This is {self.kind}, but it is damaged or cut short: {how}. Copy it again.")

    def no_values(self, rows: int) -> str:
        return f"This is {self.kind} with no oximeter values in it."

    def start_at(self, wall: int | None) -> tuple[int, int]:
        """The wall time and offset that a recording counts on from. Asks, if its clock was never set."""
        if wall is None or wall < EARLIEST_MS:
            midnight, ms = parse_date(self.options) or (None, None)
            if midnight is None or ms is None:
                message = (
                    f"This is {self.kind} that does not say when it was made. "
                    "Give its start as date, like 2026-03-14T22:30:00."
                )
                raise Ambiguous([Question("date", message)], for_one_file=True)
            wall, self.used_date = midnight + ms, True
        return wall, LocalTime(self.setting.zone, False, self.notes).offset_at_start(wall)

    def evenly_spaced(self, start: int | None, step_s: int, records: Iterable[bytes]) -> Iterator[Entry]:
        """Records that start with a byte of SpO2 and one of pulse."""
        wall, offset = self.start_at(start)
        for at, record in enumerate(records):
            spo2, pulse = measured(record[0], SPO2_MARKERS), measured(record[1], PULSE_MARKERS)
            yield wall + at * step_s * 1000, offset, (at + 1, spo2, pulse, None, record)

    def moment(self, row: int, text: str, order: Order | None = None) -> tuple[int, int | None]:
        stamp = split_stamp(text[:80])
        days = readings_of_day(stamp.day) if stamp else {}
        meanings = {day for each, day in days.items() if order in (None, each)}
        if stamp is None or stamp.ms is None or len(meanings) != 1:
            raise Invalid(
                f"{self.row_name} {row}: the time {quoted(text)} cannot be read. Mend or remove it."
            )
        return day_ms(meanings.pop()) + stamp.ms, stamp.offset_ms

    def value(self, row: int, text: str, markers: frozenset[float]) -> float | None:
        if is_no_value(text):
            return None
        found = number(text)
        if found is None or abs(found) > MAX_VALUE:
            raise Invalid(f"{self.row_name} {row}: {quoted(text)} is not a reading. Mend or remove it.")
        return measured(found, markers)


def too_many_rows() -> TooLarge:
    return TooLarge(f"The import is over the limit of {MAX_ROWS:,} rows. Split it into shorter ones.")


def measured(value: float, markers: frozenset[float]) -> float | None:
    return None if value <= 0 or value in markers else float(value)


def wall_of(year: int, month: int, day: int, hour: int, minute: int, second: int) -> int | None:
    """None when there is no such time."""
    if not (1970 <= year < 2100 and hour < 24 and minute < 60 and second < 60 and month <= 12 and day <= 31):
        return None
    try:
        return day_ms(date(year, month, day)) + (hour * 3600 + minute * 60 + second) * 1000
    except ValueError:
        return None


def has_heading(source: Source, *names: str) -> bool:
    """Whether one of the first lines has all these words in any order, and is no sentence."""
    lines = (set(words(line)) for line in re.split(r"[\r\n]+", source.head_text[:4000])[:20])
    return any(found >= set(names) and not found & {"the", "is"} for found in lines)


def is_named_for_spo2(source: Source) -> bool:
    """Some makers give all their files one heading, so that only the name tells SpO2 from the rest."""
    name = source.name.rpartition("/")[2].lower()
    return bool(re.search("spo2|oxygen.saturation", name)) and not re.search("quality|aggregate|daily", name)
