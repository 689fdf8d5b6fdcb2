"""Checks a reader's account of a file against itself, whatever the kind, and puts its times in UTC."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

from oxiward_core.base.time_units import DAY, HOUR, MAX_AHEAD, MINUTE
from oxiward_core.errors import Invalid
from oxiward_core.files.cells import quoted
from oxiward_core.files.disk_sort import Record
from oxiward_core.files.local_time import LocalTime
from oxiward_core.files.options import Ambiguous, Question
from oxiward_core.files.oximetry.reader import EARLIEST_MS, MAX_ROWS, Reader, Values, too_many_rows
from oxiward_core.files.oximetry.vital_columns import NO_COLUMN, POSSIBLE
from oxiward_core.files.source import WrongKind

_ENOUGH = 5  # values, to say that they do not fit
_RAW_LENGTH = 200


class RawRow(NamedTuple):
    """A row as the file has it, beside what was made of it."""

    file: str
    place: str
    text: str
    time: int
    spo2: float | None
    pulse: float | None


class CheckedFile:
    def __init__(self, reader: Reader, now_ms: int, rows_before: int) -> None:
        self.reader, self._now_ms, self.rows = reader, now_ms, rows_before
        self.skipped = 0
        self._shown: dict[Any, tuple[int, Values]] = {}

    def records(self) -> Iterator[Record]:
        """(time, SpO2, pulse, further values). The last checks are made when they end."""
        reader, shown, latest = self.reader, self._shown, self._now_ms + MAX_AHEAD
        (spo2_low, spo2_high), (pulse_low, pulse_high) = POSSIBLE["spo2"], POSSIBLE["pulse"]
        count = spo2s = pulses = odd_spo2s = odd_pulses = before = last = last_row = stray = 0
        oldest, newest, lowest = latest, 0, 101.0
        clock = LocalTime(reader.setting.zone, reader.newest_first, reader.notes)
        for t, values in clock.to_utc(reader.entries()):
            row, spo2, pulse, more, _ = values
            self.rows += 1
            if self.rows > MAX_ROWS:
                raise too_many_rows()
            if spo2 is None and pulse is None and not reader.is_own_export:
                self.skipped += 1
                if count:
                    shown.setdefault("no value", (t, values))
                continue
            if not EARLIEST_MS <= t <= latest:
                raise self._impossible(row, t)
            if spo2 is not None:
                spo2s += 1
                if not spo2_low <= spo2 <= spo2_high:
                    odd_spo2s += 1
                elif spo2 < lowest:
                    lowest, shown["lowest"] = spo2, (t, values)
            if pulse is not None:
                pulses += 1
                odd_pulses += not pulse_low <= pulse <= pulse_high
            if count < 3:
                shown[count] = t, values
            elif not stray and 0 < t - before <= MINUTE and abs(last - before) > HOUR:
                stray = last_row
            count, before, last, last_row = count + 1, last, t, row
            oldest, newest = min(oldest, t), max(newest, t)
            yield t, spo2, pulse, more
        self.skipped += reader.skipped
        if not count:
            raise WrongKind(reader.no_values(self.skipped))
        if not reader.is_own_export:
            self._check_fit("spo2", "SpO2", spo2s, odd_spo2s)
            self._check_fit("pulse", "a pulse", pulses, odd_pulses)
            self._check_times(count, oldest, newest, stray)
            if not spo2s and "spo2" in reader.columns:
                reader.notes.append("No row has a value for SpO2: only the pulse is imported.")
        if oldest < self._now_ms - 365 * DAY:
            reader.notes.append("Some readings are over a year old. Check that the device's clock was set.")

    def raw_rows(self) -> list[RawRow]:
        """The first three, the first with no value, and the one with the lowest SpO2."""
        reader, rows = self.reader, []
        for t, (row, spo2, pulse, _, parts) in sorted(
            self._shown.values(), key=lambda each: (each[1][0], each[0])
        ):
            text = reader.separator.join(map(str, parts))[:_RAW_LENGTH]
            name = reader.source.name.rpartition("/")[2][:_RAW_LENGTH]
            rows.append(RawRow(name, f"{reader.row_name} {row}", text, t, spo2, pulse))
        return list(dict.fromkeys(rows))

    def _check_fit(self, vital: str, what: str, count: int, odd: int) -> None:
        if odd < _ENOUGH or odd * 2 <= count:
            return
        reader, option, (low, high) = self.reader, f"{vital}_column", POSSIBLE[vital]
        doubt = (
            f"{odd:,} of the {count:,} values in {quoted(reader.columns[vital])} are outside "
            f"{low} to {high}, so they are not {what}"
        )
        if getattr(reader.setting.options, option).strip():
            reader.notes.append(f"{doubt}. They are stored, and marked as out of range.")
        elif reader.choices:
            choices = [*reader.choices, NO_COLUMN]
            raise Ambiguous([Question(option, f"{doubt}. Give the right column as {option}.", choices)])
        else:
            raise reader.damaged(doubt)

    def _check_times(self, count: int, oldest: int, newest: int, stray: int) -> None:
        reader = self.reader
        if count >= 2 * _ENOUGH and oldest == newest:
            raise Invalid(
                f"All {count:,} readings have one time, so {quoted(reader.columns['time'])} is not when "
                "they were measured. If another column is, give it as time_column."
            )
        if stray:
            reader.notes.append(
                f"{reader.row_name} {stray} is dated hours away from the rows on both sides. Check its time."
            )
        if reader.setting.options.date.strip() and not reader.used_date:
            reader.notes.append("The file has dates of its own, so the date that was given is not used.")

    def _impossible(self, row: int, t: int) -> Invalid:
        zone, place = self.reader.setting.zone, f"{self.reader.row_name} {row}"
        if not -3e12 < t < 1e14:
            return self.reader.damaged(f"{place.lower()} has a time that cannot be")
        when = f"{datetime.fromtimestamp(t / 1000, UTC).astimezone(zone):%Y-%m-%d %H:%M} in {zone}"
        if t < EARLIEST_MS:
            return Invalid(f"{place} is dated {when}: the device's clock was not set.")
        return Invalid(f"{place} is dated {when}, in the future. Check timezone and date_order.")
