"""Which columns of an oximeter's export hold the date and time, and how they are spelled."""

import re
from collections.abc import Callable
from datetime import date
from itertools import pairwise

from oxiward_core.errors import Invalid
from oxiward_core.files.cells import cell_at, listed, number, quoted, words
from oxiward_core.files.date_order import settle_order
from oxiward_core.files.options import Ambiguous, Options, Question, parse_date, parse_order
from oxiward_core.files.oximetry.table_layout import Layout
from oxiward_core.files.source import WrongKind
from oxiward_core.files.table import find_column
from oxiward_core.files.time_spellings import (
    Order,
    Stamp,
    day_ms,
    kind_of,
    names_a_time,
    readings_of_day,
    split_stamp,
    stamp_of_number,
    stopwatch_ms,
)

_PARTS = ("year", "month", "day", "hour", "min(?:ute)?", "sec(?:ond)?")
_LAPS = re.compile(r"interval|\blap|split|\bround")
_NOT_MEASURED = re.compile(
    rf"\bend|stop\b|creat|updat|modif|sync|upload|export|receiv|birth|\bdob\b|duration|elapsed|{_LAPS.pattern}"
)
_FORMATS = ("mm:ss", "hh:mm")
_NEAR_ZERO_MS = 10 * 60_000
_ELAPSED = re.compile(r"elapsed|duration|offset|^(?:t|time|s|secs?|seconds?)(?: s| secs?| seconds)?$")


class TimeColumns:
    def __init__(self, layout: Layout, decimal: str, options: Options) -> None:
        self._layout, self._decimal, self._options = layout, decimal, options
        self._names, self._sample = layout.names, layout.sample
        self._spelled = [" ".join(words(name)) for name in self._names]
        self._kinds = [self._kind(place) for place in range(len(self._names))]
        self.day_order: Order = "dmy"
        self.order_mattered = False
        self.questions: list[Question] = []
        self.notes: list[str] = []
        self.taken = {place for place, kind in enumerate(self._kinds) if kind not in (None, "count")}
        self.is_dated = True
        self.is_elapsed = False  # the times count from a start that the file does not state
        self._half = next(
            (at for at, cell in enumerate(self._sample[0]) if cell.upper() in ("AM", "PM")), None
        )
        self._given = parse_date(options)
        self._format = _parse_format(options.time_format)
        self.places, self.stamp = self._choose()
        self.taken.update(self.places)
        self.start = None if self.is_dated else self._given_start()

    @property
    def order(self) -> Order | None:
        return self.day_order if self.order_mattered else None

    def settle_dates(self, today: date) -> None:
        given = parse_order(self._options.date_order)
        stamps = (stamp for cells in self._layout.cells() if (stamp := self.stamp(cells)) and stamp.day)
        if self.is_dated:
            try:
                self.day_order = given or settle_order(stamps, today)
            except Ambiguous as doubt:
                self.questions += doubt.questions
            first = next((stamp.day for cells in self._sample if (stamp := self.stamp(cells))), "")
            days = readings_of_day(first)
            self.order_mattered = len(days) < 3 or len(set(days.values())) > 1

    def is_newest_first(self) -> bool:
        stamps = [
            (stamp.day, stamp.ms) for cells in self._sample if (stamp := self.stamp(cells)) and stamp.ms
        ]
        days = (readings_of_day(day).get(self.day_order) for day, _ in stamps)
        times = [(day_ms(day) if day else 0) + ms for day, (_, ms) in zip(days, stamps, strict=True)]
        steps = [later - earlier for earlier, later in pairwise(times)]
        return not self.is_elapsed and sum(step < 0 for step in steps) > max(
            not self.is_dated, 2 * sum(step > 0 for step in steps)
        )

    def text(self, cells: list[str]) -> str:
        return " ".join(cell_at(cells, place) for place in self.places).strip()

    def _kind(self, place: int) -> str | None:
        cells = [cell for row in self._sample[:60] if (cell := cell_at(row, place))]
        kinds = [kind_of(cell, self._decimal) for cell in cells]
        kind = max(kinds, key=kinds.count, default=None)
        if kind == "serial":
            if not (names_a_time(self._names[place]) or place == 0):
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

    def _time_in(self, cells: list[str], place: int) -> Stamp | None:
        """With its AM or PM, where that has a column of its own."""
        cell = cell_at(cells, place)
        if self._half is None or ":" not in cell or re.search(r"(?i)[ap]\.? ?m\b", cell):
            return self._read(cell)
        return self._read(f"{cell} {cell_at(cells, self._half)}")

    def _of_kind(self, *kinds: str) -> list[int]:
        places = [place for place, kind in enumerate(self._kinds) if kind in kinds]
        return [place for place in places if not _NOT_MEASURED.search(self._spelled[place])] or places

    def _choose(self) -> tuple[list[int], Callable[[list[str]], Stamp | None]]:
        days, clocks = self._of_kind("day"), self._of_kind("clock")
        moments = self._of_kind("unix") + self._of_kind("moment")
        counts = [place for place in self._of_kind("count") if names_a_time(self._names[place])]
        if self._options.time_column.strip():
            chosen = [find_column(self._names, self._options.time_column, "time_column")]
            kind = self._kinds[chosen[0]]
            moments, counts = chosen * (kind in ("unix", "moment")), chosen * (kind == "count")
            days, clocks = (chosen, clocks) if kind == "day" else (days, chosen * (kind == "clock"))
        elif parts := self._parts():
            return parts, lambda cells: split_stamp(_joined([cell_at(cells, place) for place in parts]))
        is_aside = [_NOT_MEASURED.search(self._spelled[at]) or not self._varies(at) for at in moments]
        if clocks and all(is_aside) and (days or any(map(self._varies, clocks))):
            moments = []  # such as when the session began
        if moments:
            place = self._one(moments)
            return [place], lambda cells: self._time_in(cells, place)
        if days and not clocks:  # a spreadsheet's time as a fraction of the day
            clocks = [place for place in counts if all(0 <= value < 1 for value in self._numbers(place))]
        if days and clocks:
            return self._day_and_clock(self._one(days), self._one(clocks))
        self.is_dated = False
        if clocks:
            place = self._one(clocks)
            return [place], self._undated(place)
        if elapsed := [place for place in counts if _ELAPSED.search(self._spelled[place])]:
            self.is_elapsed = True
            return elapsed[:1], lambda cells: _seconds(number(cell_at(cells, elapsed[0]), self._decimal))
        lacking = "The file has dates but no times of day" if days else "No column holds a date or a time"
        raise WrongKind(f"{lacking}: {self._layout.describe()}. Each reading needs its time.")

    def _all(self, kind: str) -> list[int]:
        return [place for place, each in enumerate(self._kinds) if each == kind]

    def _numbers(self, place: int) -> list[float]:
        values = (number(cell_at(cells, place), self._decimal) for cells in self._sample)
        return [value for value in values if value is not None]

    def _day_and_clock(self, day: int, clock: int) -> tuple[list[int], Callable[[list[str]], Stamp | None]]:
        text, known = "", ""

        def stamp(cells: list[str]) -> Stamp | None:
            nonlocal text, known
            if cell_at(cells, day) != text:
                text = cell_at(cells, day)
                known = found.day if (found := self._read(text)) and found.day else text
            time = self._time_in(cells, clock)
            return time and Stamp(known, time.ms, time.offset_ms)

        return [day, clock], stamp

    def _one(self, places: list[int]) -> int:
        """Columns that state their zone outrank the rest; those that agree with each other need no choice."""
        rows = [*self._sample[:3], self._sample[-1]]
        stamps = {place: [self._read(cell_at(cells, place)) for cells in rows] for place in places}
        zoned = [place for place, each in stamps.items() if each[0] and each[0].offset_ms is not None]
        places = [place for place in places if self._varies(place)] or places
        places = [place for place in places if place in zoned] or places
        by_row = zip(*(stamps[place] for place in places), strict=True)
        if not all(set.intersection(*map(_meanings, row)) for row in by_row):
            names = [self._names[place] for place in places]
            choices = names if len(set(names)) == len(names) else [str(place + 1) for place in places]
            message = f"Several columns could be the time: {listed(names)}. Give one as time_column."
            self.questions.append(Question("time_column", message, choices))
        return places[0]

    def _varies(self, place: int) -> bool:
        return len({cell_at(cells, place) for cells in self._sample}) > 1

    def _undated(self, place: int) -> Callable[[list[str]], Stamp | None]:
        """Times of day, or a stopwatch's. `12:30` can be either."""
        first = cell_at(self._sample[0], place)
        start = self._given[1] if self._given else None
        has_two_parts = re.fullmatch(r"\d+:\d\d(?:[.,]\d+)?", first) is not None
        if has_two_parts and self._half is None and self._counts_minutes(place, first, start):
            self.is_elapsed = True
            return lambda cells: _elapsed(stopwatch_ms(cell_at(cells, place)))
        seconds = ":00" * has_two_parts
        if stopwatch_ms(first + seconds) in range(1001):
            self.is_elapsed = start is not None or not (self._given or has_two_parts)
            if self.is_elapsed:
                return lambda cells: _elapsed(stopwatch_ms(cell_at(cells, place) + seconds))
            self.notes.append("The times start at zero, which was taken for midnight.")
        return lambda cells: self._time_in(cells, place)

    def _counts_minutes(self, place: int, first: str, start: int | None) -> bool:
        if self._format or self._is_stopwatch(place):
            return self._format != "hh:mm"
        of_day = stopwatch_ms(first + ":00") or 0
        if of_day >= _NEAR_ZERO_MS and start in (None, of_day):
            return False
        message = (
            f"Times like {quoted(first)} could be minutes and seconds on a stopwatch, or hours and minutes. "
            "Give time_format as mm:ss or hh:mm."
        )
        self.questions.append(Question("time_format", message, list(_FORMATS)))
        return True

    def _is_stopwatch(self, place: int) -> bool:
        """It times laps beside its total, or shows what no clock does."""
        if any(_LAPS.search(self._spelled[other]) for other in self._all("clock") if other != place):
            return True
        cells = (cell_at(cells, place) for cells in self._layout.cells())
        times = (cell for cell in cells if stopwatch_ms(cell) is not None)
        return any(split_stamp(cell) is None or re.search("[.,]", cell) for cell in times)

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
        midnight, ms = self._given or (None, None)
        if midnight is not None and not (self.is_elapsed and ms is None):
            return midnight + (ms or 0) * self.is_elapsed
        if self.is_elapsed:
            message = "The file counts from its start. Give that start as date, like 2026-03-14T22:30:00."
        else:
            message = (
                "The file has times but no date. Give the day of its first row as date, like 2026-03-14."
            )
        self.questions.append(Question("date", message))
        return None


def _parse_format(text: str) -> str:
    if (given := text.strip().lower()) and given not in _FORMATS:
        raise Invalid(f"time_format is {quoted(text)}. Give {' or '.join(_FORMATS)}.")
    return given


def _meanings(stamp: Stamp | None) -> set[int]:
    """The seconds that a stamp can stand for, so that columns can be compared however they are spelled."""
    if stamp is None:
        return {-1}
    midnights = [day_ms(day) for day in readings_of_day(stamp.day).values()] or [0]
    return {(midnight + (stamp.ms or 0) - (stamp.offset_ms or 0)) // 1000 for midnight in midnights}


def _elapsed(ms: int | None) -> Stamp | None:
    return None if ms is None else Stamp("", ms, None)


def _joined(parts: list[str]) -> str:
    year = parts[0] if len(parts[0]) != 2 else "20" + parts[0]
    return f"{year}-{parts[1]}-{parts[2]} {':'.join(parts[3:])}"


def _seconds(value: float | None) -> Stamp | None:
    return Stamp("", round(value * 1000), None) if value is not None and 0 <= value < 1e8 else None
