"""The readings in a file that an oximeter's program saved, or that Oxiward exported."""

import re
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from datetime import UTC, datetime, tzinfo
from itertools import islice
from pathlib import Path
from statistics import median_low
from typing import IO, Any, NamedTuple, Self

from oxiward_core.base.reading import EXTRAS
from oxiward_core.base.time_units import MAX_AHEAD
from oxiward_core.errors import Invalid, TooLarge
from oxiward_core.files.cells import cell_at, number, quoted
from oxiward_core.files.layout import Layout
from oxiward_core.files.local_time import LocalTime, wall_time
from oxiward_core.files.options import Ambiguous, Options, parse_zone
from oxiward_core.files.spool import Spool
from oxiward_core.files.table import Row, Table
from oxiward_core.files.time_columns import TimeColumns
from oxiward_core.files.vital_columns import PULSE_MARKERS, SPO2_MARKERS, VitalColumns
from oxiward_core.rules.plausibility import HISTORY_SPAN

MAX_BYTES = 256 << 20
MAX_ROWS = 2_000_000  # 23 days at one a second
MAX_VALUE = 1e6
_EARLIEST_MS = 946_598_400_000  # the eve of 2000
_YEAR_MS = 365 * 86_400_000

# The columns of Oxiward's own export that are read back, beside the time and the two raw values.
OWN_WORDS = ("reason", "origin", "source")
OWN_NUMBERS = tuple(name for name in EXTRAS if name not in OWN_WORDS)
_OWN_MARK = {"time", "raw_spo2", "raw_pulse", "spo2_status", "pulse_status"}
_OTHER_EXPORTS = {"opened_at": "alerts", "struck_at": "observations"}


class FileReading(NamedTuple):
    t: int  # Unix milliseconds
    spo2: float | None
    pulse: float | None
    more: dict[str, Any] | None


class OximetryFile:
    """Reads the whole file at once, so that any fault in it is raised before a reading is given out."""

    def __init__(self, file: Path | IO[bytes], options: Options, zone: tzinfo, now_ms: int) -> None:
        self.zone = parse_zone(options.timezone) if options.timezone.strip() else zone
        self._table = table = Table(file, MAX_BYTES, options.encoding.strip() or None)
        if table.source.count_lines() > MAX_ROWS:
            raise _too_long()
        self._now_ms = now_ms
        self.notes = list(table.notes)
        self.skipped = 0  # rows with a time and no value
        self.repeats = 0  # rows that are in the file twice; known once `readings` has ended
        self.states_zone = False
        self._layout = layout = Layout(table)
        self._names = layout.names
        if kind := next((kind for mark, kind in _OTHER_EXPORTS.items() if mark in self._names), None):
            raise Invalid(
                f"This is an export of {kind}. Import the export of readings, which they come from."
            )
        self._times = TimeColumns(self._names, layout.sample, table.decimal, options)
        self._is_own = _OWN_MARK.issubset(name.lower() for name in self._names) and not options.spo2_column
        if self._is_own:
            options = Options(spo2_column="raw_spo2", pulse_column="raw_pulse")
        self._vitals = VitalColumns(self._names, layout.cells(), self._times.taken, table.decimal, options)
        self._times.settle_dates(layout.cells(), wall_time(now_ms).date())
        if questions := self._times.questions + self._vitals.questions:
            raise Ambiguous(questions)
        self.notes += self._vitals.notes
        self._more = self._vitals.others
        if self._is_own:
            self._more = {
                n.lower(): p for p, n in enumerate(self._names) if n.lower() in OWN_NUMBERS + OWN_WORDS
            }
        self._spool = Spool(self._records())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.close()

    @property
    def columns(self) -> dict[str, str]:
        """The file's own name for each thing that was read."""
        places = {"spo2": self._vitals.spo2, "pulse": self._vitals.pulse, **self._more}
        found = {field: self._names[place] for field, place in places.items() if place is not None}
        return {"time": self._times.text(self._names), **found}

    @property
    def date_order(self) -> str | None:
        return self._times.order

    @property
    def encoding(self) -> str:
        return "xlsx" if self._table.is_workbook else self._table.source.encoding

    def readings(self) -> Iterator[FileReading]:
        """Oldest first. Rows that differ and share a time are kept a millisecond apart."""
        self.repeats = 0
        shared, used = None, 0
        seen: list[tuple[Any, ...]] = []
        for record in self._spool:
            if record[0] != shared:
                shared, seen = record[0], []
            elif record in seen:
                self.repeats += 1
                continue
            seen = [*seen[-99:], record]
            # An export may hold several sources, each with a reading at one time.
            used = record[0] if self._is_own else max(record[0], used + 1)
            yield FileReading(used, record[1], record[2], record[3])

    def is_spot_checks(self) -> bool:
        """Whether most readings are too far apart for the ones before to vouch for them."""
        times = [record[0] for record in islice(self._spool, 2000)]
        lag = min(2, len(times) - 1)
        spans = [later - earlier for earlier, later in zip(times, times[lag:], strict=False)]
        return not self._is_own and (not lag or median_low(spans) > HISTORY_SPAN)

    def _records(self) -> Iterator[tuple[Any, ...]]:
        newest_first = self._times.is_newest_first()
        oldest, count = self._now_ms, 0
        with closing(self._timed_rows(newest_first)) as rows:
            for t, (line, spo2, pulse, more) in LocalTime(self.zone, newest_first, self.notes).to_utc(rows):
                if spo2 is None and pulse is None and not self._is_own:
                    self.skipped += 1
                    continue
                if not _EARLIEST_MS <= t <= self._now_ms + MAX_AHEAD:
                    raise self._impossible(line, t)
                oldest, count = min(oldest, t), count + 1
                yield t, spo2, pulse, more
        if not count:
            raise Invalid(f"None of the file's {self.skipped:,} rows has a value for SpO2 or pulse.")
        if oldest < self._now_ms - _YEAR_MS:
            self.notes.append("Some readings are over a year old. Check that the device's clock was set.")

    def _impossible(self, line: int, t: int) -> Invalid:
        when = f"{datetime.fromtimestamp(t / 1000, UTC).astimezone(self.zone):%Y-%m-%d %H:%M} in {self.zone}"
        if t < _EARLIEST_MS:
            return Invalid(f"Line {line} is dated {when}: the device's clock was not set.")
        return Invalid(f"Line {line} is dated {when}, in the future. Check timezone and date_order.")

    def _timed_rows(
        self, newest_first: bool
    ) -> Generator[tuple[int, int | None, tuple[Any, ...]], None, None]:
        wall_of = self._times.clock(newest_first)
        spo2_of = self._value_reader(self._vitals.spo2, SPO2_MARKERS, self._vitals.spo2_is_fraction)
        pulse_of = self._value_reader(self._vitals.pulse, PULSE_MARKERS, False)
        cut: Row | None = None  # a short row, which is forgiven if it is the last
        last, in_a_minute, has_seconds = 0, 0, False
        for count, (line, cells) in enumerate(self._layout.rows()):
            if count >= MAX_ROWS:
                raise _too_long()  # a workbook, whose rows cannot be counted beforehand
            time = wall_of(cells)
            if time is None:
                self._check_untimed(line, cells)
                continue
            if cut:
                raise self._misshapen(*cut)
            spo2, pulse = spo2_of(line, cells), pulse_of(line, cells)
            if len(cells) != self._layout.width and self._layout.is_regular and (spo2, pulse) != (None, None):
                if len(cells) < self._layout.width:
                    cut = line, cells
                    continue
                if any(cells[self._layout.max_width :]):
                    raise self._misshapen(line, cells)
            wall, offset = time
            if not has_seconds:
                has_seconds = wall % 60_000 != 0
                in_a_minute, last = in_a_minute + 1 if wall == last else 1, wall
                if in_a_minute > 3 and self._times.text(cells).count(":") < 2:
                    raise Invalid(
                        f"The times have no seconds, and several rows share each minute (line {line}). "
                        "A spreadsheet drops them on saving: use the file that the device's program wrote."
                    )
            self.states_zone = offset is not None
            yield wall, offset, (line, spo2, pulse, self._more_of(cells) if self._more else None)
        if cut:
            self.skipped += 1
            self.notes.append(f"The last row, line {cut[0]}, is cut short and was left out.")

    def _check_untimed(self, line: int, cells: list[str]) -> None:
        """Text, a repeated heading and a summary are passed over; a reading with no usable time is not."""
        values = (
            number(cell_at(cells, p), self._table.decimal) for p in (self._vitals.spo2, self._vitals.pulse)
        )
        text = self._times.text(cells)
        if not any(values):
            if re.match(r"\d", text):
                self.skipped += 1
                if not any("no readable time" in note for note in self.notes):
                    self.notes.append(f"Line {line} has no readable time and no values, and was left out.")
        elif not re.search(r"\d", text) and any(_is_label(cell) for cell in (text, cells[0])):
            if len(self.notes) < 20:
                self.notes.append(f"Line {line} was taken for a summary, and left out.")
        else:
            order = f" as {self.date_order}" if self.date_order else ""
            raise Invalid(
                f"Line {line}: the time {quoted(text)} cannot be read{order}. Mend or remove that line."
            )

    def _misshapen(self, line: int, cells: list[str]) -> Invalid:
        return Invalid(
            f"Line {line} has {len(cells)} cells, and the others {self._layout.width}. Mend or remove it."
        )

    def _value_reader(
        self, place: int | None, markers: frozenset[float], is_fraction: bool
    ) -> Callable[[int, list[str]], float | None]:
        known: dict[str, float | None] = {}

        def value_of(line: int, cells: list[str]) -> float | None:
            cell = cell_at(cells, place)
            if cell in known:
                return known[cell]
            value = number(cell.rstrip("*"), self._table.decimal)  # a star marks an alarm on some monitors
            is_garbled = value is None and re.search(r"\d", cell) and not cell.startswith("#")
            if is_garbled or (abs(value or 0) > MAX_VALUE and not self._is_own):
                name = quoted(cell_at(self._names, place))
                raise Invalid(
                    f"Line {line}: {quoted(cell)} in column {name} is not a reading. Mend or remove it."
                )
            if value is not None and not self._is_own:
                value = None if value <= 0 or value in markers else value
                value = round(value * 100, 2) if value and is_fraction and value <= 1 else value
            if len(known) < 4096:
                known[cell] = value
            return value

        return value_of

    def _more_of(self, cells: list[str]) -> dict[str, Any] | None:
        more: dict[str, Any] = {}
        for field, place in self._more.items():
            if cell := cell_at(cells, place):
                value = cell[:32] if field in OWN_WORDS else number(cell, self._table.decimal)
                if isinstance(value, str) or (value is not None and (self._is_own or 0 < value <= 100)):
                    more[field] = value
        return more or None


def _too_long() -> TooLarge:
    return TooLarge(f"The file is over the limit of {MAX_ROWS:,} rows. Split it into shorter ones.")


def _is_label(text: str) -> bool:
    return re.search(r"[^\W\d_]{3}|[\u3040-\ud7ff]", text) is not None
