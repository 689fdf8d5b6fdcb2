"""Where red, infrared and time are in a raw recording: a table, or a serial monitor's log."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice

from oxiward_core.errors import Invalid
from oxiward_core.files.cells import cell_at, listed, number, words
from oxiward_core.files.raw.emotibit import NAMES as EMOTIBIT_NAMES
from oxiward_core.files.raw.emotibit import emotibit_rows, is_emotibit
from oxiward_core.files.raw.light import (
    ENOUGH_ROWS,
    HOW_TO_NAME,
    Channels,
    assume_light,
    counts_up,
    is_row_count,
)
from oxiward_core.files.table import SAMPLE_ROWS, Row, Table, find_column, heading
from oxiward_core.files.time_spellings import split_stamp

_MAX_COLUMNS = 64
_EVIDENCE_ROWS = 3000
_FILLER = (
    r"(?:raw|led|ppg|pleth|adc|val(?:ue)?s?|data|counts?|ch(?:annel)?|sig(?:nal)?"
    r"|light|samples?|buffer|reading|[vd]|mv|au|nm|\d)*"
)
_RED = re.compile(
    rf"{_FILLER}(?:red|r|rd|rot|rouge|rojo|rosso|rood|vermelho|6[56]0|红光?|赤色?|красныи){_FILLER}"
)
_IR = re.compile(
    rf"{_FILLER}(?:n?ir|ired|infra(?:red|rot|rouge|rrojo|rosso|rood|vermelho)|880|9[0-5]0|[红赤]外[光線]?|ик){_FILLER}"
)
_TIME = re.compile(
    r"time|stamp|millis|micros|elapsed|zeit|tiempo|temps|tempo|时间|^(?:t|ts|ticks?|secs?|seconds?|[mu]?s|epoch|date)\b"
)
_SLOT = re.compile(r"LEDC\d(?:_PD\d)?")
_COUNT = re.compile(r"(?:sample ?)?(?:index|idx|n|i|no|nr|num|number|seq|counter)|samples?")
_UNITS_S = {
    "ms": 1e-3,
    "msec": 1e-3,
    "millis": 1e-3,
    "milliseconds": 1e-3,
    "us": 1e-6,
    "μs": 1e-6,
    "micros": 1e-6,
}

# What Arduino's monitor, PlatformIO, PuTTY and their kin put before each line.
_LOG_STAMP = re.compile(
    r"\s*(?:\[([\d :.T/-]+)\]:?|((?:[\d-]{10}[ T])?\d\d:\d\d:\d\d(?:[.:]\d+)?)\s*(?:->|>))\s*"
)
_LOG_LABEL = re.compile(r"""([A-Za-z][A-Za-z_ ]{0,20}?\d?)["']?\s*(?:[=:\[]\s*|\s)(-?\d+(?:\.\d+)?)""")
_LOG_NUMBERS = re.compile(r"[\[(]?\s*(-?[\d.]+(?:[\s,;]+-?[\d.]+)+)[\s,;]*[\])]?")


class RawColumns:
    """`notes` says which columns were assumed."""

    def __init__(self, table: Table, channels: Channels) -> None:
        self._table = table
        self._labels: list[str] = []
        self.notes: list[str] = []
        self._is_emotibit = is_emotibit(table)
        self._is_log = not (table.is_workbook or self._is_emotibit) and self._read_as_log()
        sample = list(islice(self._all_rows(), SAMPLE_ROWS))
        # A Maxim kit lists its registers first, in rows that may be all numbers.
        kit = next((at for at, (_, cells) in enumerate(sample) if any(map(_SLOT.fullmatch, cells))), 0)
        data = self._data_rows(sample[kit:])
        above = [row for row in sample if row[0] < data[0][0]]
        self.titles = [" ".join(cells) for _, cells in above]
        self._start = data[0][0]
        if self._is_emotibit:
            self.names = EMOTIBIT_NAMES
            channels = Channels(channels.red or "PR", channels.ir or "PI")
        else:
            self.names = ["time", *self._labels] if self._labels else self._heading(above)
        is_headed = bool(self.names)
        self.names = self.names or ["time"] * self._is_log + [
            str(place + 1) for place in range(self.width - self._is_log)
        ]
        red, ir = (
            find_column(self.names, choice, flag) if choice.strip() else None
            for choice, flag in zip(channels, ("--red", "--ir"), strict=True)
        )
        self.red, self.ir, self.time = self._by_name(red, ir) if is_headed else self._by_values(red, ir)
        self._check_given([place for place in (red, ir) if place is not None])
        if self._is_log and self.time is None and data[0][1][0]:
            self.time = 0
        name = words(cell_at(self.names, self.time))
        self._is_clock = sum(":" in cell_at(cells, self.time) for _, cells in data) * 2 > len(data)
        self.time_is_count = _COUNT.fullmatch(" ".join(name)) is not None
        stated = next((_UNITS_S[word] for word in name if word in _UNITS_S), None)
        self.time_unit_s = 1.0 if self._is_clock else stated

    def rows(self) -> Iterator[Row]:
        """From the first row of data on."""
        rows = self._all_rows()
        for row in rows:
            if row[0] >= self._start:
                yield row
                break
        yield from rows

    def fits(self, cells: list[str]) -> bool:
        """Whether a row's cells can be trusted to be in their columns."""
        if self._is_ragged or len(cells) == self.width:
            return True
        return len(cells) > self.width and not any(cells[self.width :])

    def clock(self) -> Callable[[list[str]], float | None]:
        """A reader of each row's time, for one pass: a time of day runs on through midnight."""
        place, decimal = self.time, self._table.decimal
        if place is None:
            return lambda cells: None
        if not self._is_clock:
            return lambda cells: number(cell_at(cells, place), decimal)
        days, last = 0, 0.0

        def seconds(cells: list[str]) -> float | None:
            nonlocal days, last
            now = _seconds_of_day(cell_at(cells, place))
            if now is None:
                return None
            days, last = days + round((last - now) / 86_400) * (last > 0), now or 1e-9
            return days * 86_400 + now

        return seconds

    def _data_rows(self, sample: list[Row]) -> list[Row]:
        numeric = [row for row in sample if sum(map(self._is_number, row[1][:_MAX_COLUMNS])) >= 2]
        if not numeric:
            raise Invalid("No row holds two numbers, so there are no red and IR samples.")
        widths = Counter(len(cells) for _, cells in numeric)
        self.width = widths.most_common(1)[0][0]
        self._is_ragged = self._table.is_workbook or widths[self.width] < 0.9 * len(numeric)
        return [row for row in numeric if self.fits(row[1])]

    def _is_number(self, cell: str) -> bool:
        return number(cell, self._table.decimal) is not None

    def _all_rows(self) -> Iterator[Row]:
        if self._is_emotibit:
            return emotibit_rows(self._table)
        return self._log_rows() if self._is_log else self._table.rows()

    def _heading(self, above: list[Row]) -> list[str]:
        for at in reversed(range(len(above))):
            names = [name.lstrip("#% ") for name in above[at][1]]
            if len(names) > self.width and not names[0]:
                del names[0]  # "# red ir", as NumPy writes it
            if (_matching(names, _RED) and _matching(names, _IR)) or any(map(_SLOT.fullmatch, names)):
                return names
        # Start-up messages above bare numbers are not a heading; a row as wide as the data is.
        names = heading(above[-1:], self.width)
        is_prose = self._is_log or (self._table.separator == " " and not _matching(names, _IR))
        is_as_wide = len(names) >= self.width and not any(names[self.width :])
        return names if is_as_wide and not is_prose and not self._is_number(names[-1]) else []

    def _by_name(self, red: int | None, ir: int | None) -> tuple[int, int, int | None]:
        red = self._named(_RED, "red") if red is None else red
        ir = self._named(_IR, "IR") if ir is None else ir
        spelled = [" ".join(words(name)) for name in self.names]
        rows = [cells for _, cells in islice(self.rows(), 20)]
        times = [
            place
            for place, name in enumerate(spelled)
            if _TIME.search(name) and sum(_is_time(cell_at(cells, place)) for cells in rows) * 2 > len(rows)
        ]
        # The board's own count of milliseconds is steadier than the host's clock.
        times.sort(key=lambda place: any(":" in cell_at(cells, place) for cells in rows))
        counts = [place for place, name in enumerate(spelled) if _COUNT.fullmatch(name)]
        return red, ir, next(iter(times + counts), None)

    def _named(self, pattern: re.Pattern[str], what: str) -> int:
        places = _matching(self.names, pattern)
        if len(places) > 1:  # "R" beside "red" is the ratio
            places = [place for place in places if words(self.names[place]) != ["r"]] or places
        if len(places) > 1:
            places = [place for place in places if words(self.names[place]) == [what.lower()]] or places
        if len(places) > 1:
            several = listed([self.names[place] for place in places])
            raise Invalid(f"Several columns could be {what}: {several}. {HOW_TO_NAME}")
        if places:
            return places[0]
        if slots := [name for name in self.names if _SLOT.fullmatch(name)]:
            raise Invalid(
                f"This is a Maxim EV kit's log, whose columns {listed(slots)} are slots that can hold "
                f"any colour, or ambient light. It does not say which are red and IR. {HOW_TO_NAME}"
            )
        raise Invalid(f"No column is named for {what}: the file has {listed(self.names)}. {HOW_TO_NAME}")

    def _by_values(self, red: int | None, ir: int | None) -> tuple[int, int, int | None]:
        known = [place for place in (red, ir) if place is not None]
        columns = self._numbers()
        if missing := [self.names[place] for place in known if place not in columns]:
            raise Invalid(f"Column {listed(missing)} holds no numbers.")
        assumed, counter = assume_light(columns, known)
        red = assumed.pop(0) if red is None else red
        ir = assumed.pop(0) if ir is None else ir
        if len(known) < 2:
            self.notes.append(
                f"The file has no heading, so column {self.names[red]} was taken for red and column "
                f"{self.names[ir]} for IR. If they are not, {HOW_TO_NAME.lower()}"
            )
        cells = next(self.rows())[1]
        clock = next((place for place, cell in enumerate(cells) if ":" in cell and _is_time(cell)), None)
        is_mere_count = counter is not None and clock is not None and is_row_count(columns[counter])
        return red, ir, clock if counter is None or is_mere_count else counter

    def _check_given(self, places: list[int]) -> None:
        if self.red == self.ir:
            raise Invalid(f"Red and IR are the same column. {HOW_TO_NAME}")
        for place, values in self._numbers().items() if places else ():
            if place in places and len(values) >= ENOUGH_ROWS and counts_up(values):
                raise Invalid(f"Column {listed([self.names[place]])} only counts up, so it is not light.")

    def _numbers(self) -> dict[int, list[float]]:
        """The first values of each column that mostly holds numbers."""
        rows = [cells for _, cells in islice(self.rows(), _EVIDENCE_ROWS) if self.fits(cells)]
        columns = {
            place: [
                value
                for cells in rows
                if (value := number(cell_at(cells, place), self._table.decimal)) is not None
            ]
            for place in range(min(self.width, _MAX_COLUMNS))
        }
        fullest = max(map(len, columns.values()))
        return {place: values for place, values in columns.items() if len(values) * 2 > fullest}

    def _read_as_log(self) -> bool:
        lines = [line for line in islice(self._table.source.lines(), SAMPLE_ROWS) if line.strip()]
        labelled = [labels for line in lines if len(labels := tuple(_labelled(_unstamped(line)[1]))) >= 2]
        labelled = [
            labels for labels in labelled if _matching(list(labels), _RED) + _matching(list(labels), _IR)
        ]
        if len(labelled) * 4 > len(lines):
            self._labels = list(Counter(labelled).most_common(1)[0][0])
            return True
        return sum(bool(_LOG_STAMP.match(line)) or line[0] in "([" for line in lines) * 2 > len(lines)

    def _log_rows(self) -> Iterator[Row]:
        """The monitor's stamp, then the line's values."""
        for at, line in enumerate(self._table.source.lines(), 1):
            stamp, text = _unstamped(line)
            if self._labels:
                values = _labelled(text)
                cells = [values.get(label, "") for label in self._labels] if values else [text]
                if not any(cells):
                    cells = [text]
            else:
                bare = _LOG_NUMBERS.fullmatch(text)
                cells = re.split(r"[\s,;]+", bare[1] if bare else text)
                if (
                    not bare
                    and sum(map(self._is_number, cells)) * 2 < len(cells)
                    and self._is_number(cells[-1])
                ):
                    cells = [text]
            if text:
                yield at, [stamp, *cells]


def _matching(names: list[str], pattern: re.Pattern[str]) -> list[int]:
    return [place for place, name in enumerate(names) if pattern.fullmatch(_bare(name))]


def _bare(name: str) -> str:
    """Without a unit in brackets, unless the brackets hold the name, as in `LED1 (red)`."""
    whole = "".join(words(name[:60]))
    if _RED.fullmatch(whole) or _IR.fullmatch(whole):
        return whole
    return "".join(words(re.sub(r"[(\[].*", "", name[:60])))


def _unstamped(line: str) -> tuple[str, str]:
    stamp = _LOG_STAMP.match(line)
    return (stamp[1] or stamp[2], line[stamp.end() :].strip()) if stamp else ("", line.strip())


def _labelled(text: str) -> dict[str, str]:
    return {label.strip(): value for label, value in _LOG_LABEL.findall(text[:500])}


def _is_time(cell: str) -> bool:
    return (_seconds_of_day(cell) if ":" in cell else number(cell)) is not None


def _seconds_of_day(cell: str) -> float | None:
    if short := re.fullmatch(r"(\d{1,4}):(\d\d[.,]\d+)", cell):  # minutes and seconds, as a stopwatch shows
        return int(short[1]) * 60 + float(short[2].replace(",", "."))
    stamp = split_stamp(cell)
    return (
        None if stamp is None or stamp.ms is None else (stamp.ms - (stamp.offset_ms or 0)) % 86_400_000 / 1000
    )
