"""Which columns of an oximeter's export hold the date and time, and the wall time of each row."""

import re
from collections.abc import Callable, Iterable
from datetime import date
from itertools import pairwise

from oxiward_core.errors import Invalid
from oxiward_core.files.cells import cell_at, listed, number, quoted, words
from oxiward_core.files.date_order import settle_order
from oxiward_core.files.options import Ambiguous, Options, Question, parse_order
from oxiward_core.files.table import find_column
from oxiward_core.files.times import (
    DAY_MS,
    Order,
    Stamp,
    day_ms,
    doubt_about_month,
    readings_of_day,
    split_stamp,
    stamp_of_number,
)

_HOUR_MS = 3_600_000
_PARTS = ("year", "month", "day", "hour", "min(?:ute)?", "sec(?:ond)?")
_NAMED_TIME = re.compile(
    r"time|date|datum|zeit|fecha|hora|heure|data|stamp|epoch|unix|elapsed|^(?:t|ts|s|sec\w*)$"
)
_NOT_MEASURED = re.compile(r"\bend|stop|creat|updat|modif|sync|upload|export|receiv|birth|\bdob\b|duration")
_ELAPSED = re.compile(r"elapsed|duration|offset|^(?:t|time|s|secs?|seconds?)(?: s| secs?| seconds)?$")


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
        return None
    days = readings_of_day(stamp.day)
    dated = any(day.year > 1904 for day in days.values())  # a spreadsheet's bare time has day 0 before it
    if stamp.ms is None:
        return "day" if dated else None
    return "moment" if dated else "clock" if days or not stamp.day else None


class TimeColumns:
    def __init__(self, names: list[str], sample: list[list[str]], decimal: str, options: Options) -> None:
        self._names, self._sample, self._decimal, self._options = names, sample, decimal, options
        self._spelled = [" ".join(words(name)) for name in names]
        self._kinds = [self._kind(place) for place in range(len(names))]
        self._order: Order = "dmy"
        self.order_mattered = False
        self.questions: list[Question] = []
        self.taken = {place for place, kind in enumerate(self._kinds) if kind not in (None, "count")}
        self._dated = True
        self._elapsed = False
        self.places, self.stamp = self._choose()
        self.taken.update(self.places)
        self._start = self._given_start()

    @property
    def order(self) -> Order | None:
        return self._order if self.order_mattered else None

    def settle_dates(self, rows: Iterable[list[str]], today: date) -> None:
        given = parse_order(self._options.date_order)
        stamps = (stamp for cells in rows if (stamp := self.stamp(cells)) and stamp.day)
        if self._dated:
            try:
                self._order = given or settle_order(stamps, today)
            except Ambiguous as doubt:
                self.questions += doubt.questions
            first = next((stamp.day for cells in self._sample if (stamp := self.stamp(cells))), "")
            days = readings_of_day(first)
            self.order_mattered = len(days) < 3 or len(set(days.values())) > 1

    def is_newest_first(self) -> bool:
        stamps = [
            (stamp.day, stamp.ms) for cells in self._sample if (stamp := self.stamp(cells)) and stamp.ms
        ]
        days = (readings_of_day(day).get(self._order) for day, _ in stamps)
        times = [(day_ms(day) if day else 0) + ms for day, (_, ms) in zip(days, stamps, strict=True)]
        steps = [later - earlier for earlier, later in pairwise(times)]
        return sum(step < 0 for step in steps) > max(not self._dated, 2 * sum(step > 0 for step in steps))

    def clock(self, newest_first: bool) -> Callable[[list[str]], tuple[int, int | None] | None]:
        """A reader for one pass: a row's wall time and stated offset, or None when it has no time."""
        sign = -1 if newest_first else 1
        midnight, text, last = self._start, "", None

        def wall(cells: list[str]) -> tuple[int, int | None] | None:
            nonlocal midnight, text, last
            stamp = self.stamp(cells)
            if stamp is None:
                return None
            day, ms, offset = stamp
            carried = not (self._dated and day)
            if day != text and not carried:
                known = readings_of_day(day).get(self._order)
                if known is None:
                    return None
                if doubt := doubt_about_month(day):
                    raise Invalid(f"The date {quoted(day)} {doubt}.")
                midnight, text = day_ms(known), day
            if midnight is None or (self._dated and carried and len(self.places) == 1):
                return None
            if ms is None:  # some programs leave out a time of 00:00:00
                if carried or last is None or len(self.places) > 1 or abs(midnight - last) > _HOUR_MS:
                    return None
                ms = 0
            if (
                last is not None
                and not self._elapsed
                and abs(step := (midnight + ms - last) * sign) > _HOUR_MS
            ):
                _check_half_days(last, step)
                if carried and step < -2 * _HOUR_MS:
                    midnight, text = midnight + sign * DAY_MS, ""
            last = midnight + ms
            return last, offset

        return wall

    def text(self, cells: list[str]) -> str:
        return " ".join(cell_at(cells, place) for place in self.places).strip()

    def _kind(self, place: int) -> str | None:
        cells = [cell for row in self._sample[:60] if (cell := cell_at(row, place))]
        kinds = [kind_of(cell, self._decimal) for cell in cells]
        kind = max(kinds, key=kinds.count, default=None)
        if kind == "serial":
            if not (_NAMED_TIME.search(self._spelled[place]) or place == 0):
                return "count"
            kind = "moment"
        if kind == "moment" and all((stamp := self._read(cell)) and not stamp.ms for cell in cells):
            return "day" if len(cells) > 1 or len(self._names) > 3 else kind
        return kind

    def _read(self, cell: str) -> Stamp | None:
        if ":" in cell or re.fullmatch(r"20\d{6}(\d{6})?", cell):
            return split_stamp(cell)
        value = number(cell, self._decimal)
        if value is None:
            return split_stamp(cell)
        return Stamp("", round(value * 86_400) * 1000, None) if 0 <= value < 1 else stamp_of_number(value)

    def _of_kind(self, *kinds: str) -> list[int]:
        places = [place for place, kind in enumerate(self._kinds) if kind in kinds]
        return [place for place in places if not _NOT_MEASURED.search(self._spelled[place])] or places

    def _choose(self) -> tuple[list[int], Callable[[list[str]], Stamp | None]]:
        days, clocks = self._of_kind("day"), self._of_kind("clock")
        moments = self._of_kind("unix") + self._of_kind("moment")
        counts = [place for place in self._of_kind("count") if _NAMED_TIME.search(self._spelled[place])]
        if self._options.time_column.strip():
            chosen = [find_column(self._names, self._options.time_column, "time_column")]
            moments, clocks = (
                chosen if chosen[0] in kind else [] for kind in (self._all_moments(), self._all("clock"))
            )
            counts = chosen if self._kinds[chosen[0]] == "count" else []
        elif parts := self._parts():
            return parts, lambda cells: split_stamp(_joined([cell_at(cells, place) for place in parts]))
        if days and clocks and all(_NOT_MEASURED.search(self._spelled[place]) for place in moments):
            moments = []
        if moments:
            place = self._one(moments)
            return [place], lambda cells: self._read(cell_at(cells, place))
        if days and not clocks:  # a spreadsheet's time as a fraction of the day
            clocks = [place for place in counts if all(0 <= value < 1 for value in self._numbers(place))]
        if days and clocks:
            return self._day_and_clock(days[0], self._one(clocks))
        self._dated = False
        if clocks:
            place = self._one(clocks)
            return [place], lambda cells: self._read(cell_at(cells, place))
        if elapsed := [place for place in counts if _ELAPSED.search(self._spelled[place])]:
            self._elapsed = True
            return elapsed[:1], lambda cells: _seconds(number(cell_at(cells, elapsed[0]), self._decimal))
        lacking = "The file has dates but no times of day" if days else "No column holds a date or a time"
        raise Invalid(f"{lacking}: it has {listed(self._names)}. Each reading needs its time.")

    def _all(self, kind: str) -> list[int]:
        return [place for place, each in enumerate(self._kinds) if each == kind]

    def _all_moments(self) -> list[int]:
        return self._all("unix") + self._all("moment")

    def _numbers(self, place: int) -> list[float]:
        values = (number(cell_at(cells, place), self._decimal) for cells in self._sample)
        return [value for value in values if value is not None]

    def _day_and_clock(self, day: int, clock: int) -> tuple[list[int], Callable[[list[str]], Stamp | None]]:
        half = next((p for p, cell in enumerate(self._sample[0]) if cell.upper() in ("AM", "PM")), None)
        text, known = "", ""

        def stamp(cells: list[str]) -> Stamp | None:
            nonlocal text, known
            if cell_at(cells, day) != text:
                text = cell_at(cells, day)
                known = found.day if (found := self._read(text)) and found.day else text
            time = self._read(cell_at(cells, clock) + cell_at(cells, half))
            return time and Stamp(known, time.ms, time.offset_ms)

        return [day, clock], stamp

    def _one(self, places: list[int]) -> int:
        """Columns that state their zone outrank the rest; those that agree with each other need no choice."""
        stamps = {place: self._read(cell_at(self._sample[0], place)) for place in places}
        zoned = [place for place, stamp in stamps.items() if stamp and stamp.offset_ms is not None]
        places = zoned or [place for place in places if "elapsed" not in self._spelled[place]] or places
        times = {
            ((stamp.ms or 0) - (stamp.offset_ms or 0)) % DAY_MS // 1000
            for p in places
            if (stamp := stamps[p])
        }
        if len(times) > 1:
            names = [self._names[place] for place in places]
            message = f"Several columns could be the time: {listed(names)}. Give one as time_column."
            self.questions.append(Question("time_column", message, names))
        return places[0]

    def _parts(self) -> list[int]:
        """Year, month, day, hour, minute and perhaps second, each in a column of its own."""
        places = []
        for part in _PARTS:
            found = [place for place, name in enumerate(self._spelled) if re.fullmatch(part + "s?", name)]
            if not found:
                break
            places.append(found[0])
        return places if len(places) >= 5 else []

    def _given_start(self) -> int | None:
        if self._dated:
            return None
        given = self._options.date.strip()
        stamp = split_stamp(given)
        days = readings_of_day(stamp.day) if stamp else {}
        order = parse_order(self._options.date_order)
        meanings = {days[order]} if order in days else set(days.values())
        if given and (len(meanings) != 1 or doubt_about_month(given)):
            raise Invalid(f"date is {quoted(given)}. Give it as year-month-day, like 2026-03-14.")
        first = self.stamp(self._sample[0])
        from_zero = self._elapsed or (first is not None and first.ms is not None and first.ms <= 1000)
        if from_zero and stamp and stamp.ms is not None:
            self._elapsed = True
            return day_ms(meanings.pop()) + stamp.ms
        if self._elapsed:
            message = (
                "The file counts seconds from its start. Give that start as date, like 2026-03-14T22:30:00."
            )
        elif not given:
            message = (
                "The file has times but no date. Give the day of its first row as date, like 2026-03-14."
            )
        else:
            return day_ms(meanings.pop())
        self.questions.append(Question("date", message))
        return None


def _joined(parts: list[str]) -> str:
    year = parts[0] if len(parts[0]) != 2 else "20" + parts[0]
    return f"{year}-{parts[1]}-{parts[2]} {':'.join(parts[3:])}"


def _seconds(value: float | None) -> Stamp | None:
    return Stamp("", round(value * 1000), None) if value is not None and 0 <= value < 1e8 else None


def _check_half_days(last: int, step: int) -> None:
    """12:59 then 1:00, or 11:59 then 12:00 of the next day, is a clock of 12 hours."""
    minute = last % DAY_MS // 60_000
    if (minute == 12 * 60 + 59 and 0 < step + 12 * _HOUR_MS <= 60_000) or (
        minute == 11 * 60 + 59 and 0 < step - DAY_MS <= 60_000 and (last + step) % DAY_MS >= 12 * _HOUR_MS
    ):
        raise Invalid("The times are on a 12-hour clock with no AM or PM. Export again with 24-hour times.")
