"""Where red, infrared and time are in a raw recording: a table, or a serial monitor's log."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice, pairwise

from oxiward_core.errors import Invalid
from oxiward_core.files.cells import cell_at, listed, number, words
from oxiward_core.files.table import SAMPLE_ROWS, Row, Table, heading
from oxiward_core.files.times import split_stamp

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
    def __init__(self, table: Table) -> None:
        self._table = table
        self._labels: list[str] = []
        self._is_log = not table.is_workbook and self._read_as_log()
        sample = list(islice(self._all_rows(), SAMPLE_ROWS)) if self._is_log else table.sample
        numeric = [row for row in sample if sum(self._is_number(cell) for cell in row[1]) >= 2]
        if not numeric:
            raise Invalid("No row holds two numbers, so there are no red and IR samples.")
        widths = Counter(len(cells) for _, cells in numeric)
        self.width = widths.most_common(1)[0][0]
        self._is_ragged = table.is_workbook or widths[self.width] < 0.9 * len(numeric)
        data = [row for row in numeric if self.fits(row[1])]
        above = [row for row in sample if row[0] < data[0][0]]
        self.titles = [" ".join(cells) for _, cells in above]
        self.names = ["time", *self._labels] if self._labels else self._heading(above)
        self._start = data[0][0]
        self.red, self.ir, self.time = self._by_name() if self.names else self._by_place(data)
        if self._is_log and self.time is None and data[0][1][0]:
            self.time = 0
        self.names = self.names or [str(place + 1) for place in range(self.width)]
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

    def _is_number(self, cell: str) -> bool:
        return number(cell, self._table.decimal) is not None

    def _all_rows(self) -> Iterator[Row]:
        return self._log_rows() if self._is_log else self._table.rows()

    def _heading(self, above: list[Row]) -> list[str]:
        for at in reversed(range(len(above))):
            names = [name.lstrip("#% ") for name in above[at][1]]
            if len(names) > self.width and not names[0]:
                del names[0]  # "# red ir", as NumPy writes it
            if _matching(names, _RED) and _matching(names, _IR):
                return names
        # Start-up messages above bare numbers are not a heading; a row as wide as the data is.
        names = heading(above[-1:], self.width)
        is_prose = self._is_log or (self._table.separator == " " and not _matching(names, _IR))
        return names if len(names) == self.width and not is_prose and not self._is_number(names[-1]) else []

    def _by_name(self) -> tuple[int, int, int | None]:
        found = []
        for pattern, what in ((_RED, "red"), (_IR, "IR")):
            places = _matching(self.names, pattern)
            if len(places) > 1:  # "R" beside "red" is the ratio
                places = [place for place in places if words(self.names[place]) != ["r"]] or places
            if len(places) > 1:
                places = [place for place in places if words(self.names[place]) == [what.lower()]] or places
            if not places:
                raise Invalid(
                    f"No column is named for {what}: the file has {listed(self.names)}. "
                    "A raw recording needs columns named red and ir."
                )
            if len(places) > 1:
                several = listed([self.names[place] for place in places])
                raise Invalid(
                    f"Several columns could be {what}: {several}. Name just one of them {what.lower()}."
                )
            found.append(places[0])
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
        return found[0], found[1], next(iter(times + counts), None)

    def _by_place(self, data: list[Row]) -> tuple[int, int, int | None]:
        last = data[-1][1]
        places = [place for place, cell in enumerate(last) if self._is_number(cell)]
        time = next((place for place, cell in enumerate(last) if ":" in cell and _is_time(cell)), None)
        first = [number(cell_at(cells, places[0]), self._table.decimal) or 0 for _, cells in data[1:]]
        steps = [later - earlier for earlier, later in pairwise(first)]
        if len(places) > 2 and len(steps) >= 8 and min(steps) >= 0 and max(steps) > 0:
            time = places.pop(0)  # light goes up and down; only time never falls
        return places[0], places[1], time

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
