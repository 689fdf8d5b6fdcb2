"""Raw red and infrared recordings, as people save them."""

import math
import re
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import IO

from oxiward_core.errors import Invalid
from oxiward_core.files.cells import cell_at, is_no_value, number
from oxiward_core.files.raw.columns import RawColumns
from oxiward_core.files.raw.light import Channels
from oxiward_core.files.raw.sample_rate import MAX_RATE, MIN_RATE, Pace, measure_pace
from oxiward_core.files.source import Source
from oxiward_core.files.table import Table, find_column

MAX_BYTES = 16 << 30
MAX_GAP_S = 86_400
MAX_COUNT = 1 << 32
_HEAD_ROWS = 6000
_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9, 86_400.0)  # they differ by more than any two usable rates do
_STATED_RATE = re.compile(
    r"(?:\bfs|sampl\w*[ _]?(?:rate|freq\w*)|^\W*rate)\W{0,3}(?:hz)?\W{0,3}(\d{1,4}(?:\.\d+)?)\b",
    re.IGNORECASE,
)

_Sample = tuple[int, float | None, float | None, float | None, list[str]]  # line, time, red, ir, cells


@dataclass(frozen=True)
class Gap:
    """Samples that were lost."""

    samples: int


class Recording:
    """`notes` says what was assumed or left out; it is complete once `samples` has ended."""

    def __init__(self, table: Table, rate: float | None, channels: Channels) -> None:
        self._table = table
        self._columns = RawColumns(table, channels)
        self.notes = table.notes + self._columns.notes
        head = list(islice(self._rows(), _HEAD_ROWS))
        self._pace = self._measure_pace(head)
        self.rate = self._choose_rate(rate)
        self._scale = self._choose_scale(head)
        table.source.progress = 0.0

    @property
    def progress(self) -> float:
        return self._table.source.progress

    @property
    def names(self) -> list[str]:
        return self._columns.names

    def samples(self) -> Iterator[tuple[int, int] | Gap]:
        """(red, ir) in whole counts, with a Gap wherever samples are missing or unreadable."""
        scale = self._scale
        for row in self._with_gaps():
            if isinstance(row, Gap):
                yield row
            else:
                yield max(0, round(row[0] * scale)), max(0, round(row[1] * scale))
        self._table.source.progress = 1.0

    def column(self, name: str) -> Iterator[float | Gap | None]:
        """Another column, item for item beside `samples`: its number or None, and the same gaps."""
        index = find_column(self.names, name, "The column")
        decimal = self._table.decimal
        return (
            row if isinstance(row, Gap) else number(cell_at(row[2], index), decimal)
            for row in self._with_gaps()
        )

    def _rows(self) -> Iterator[_Sample]:
        columns, decimal = self._columns, self._table.decimal
        time_of = columns.clock()
        for line, cells in columns.rows():
            pair = cell_at(cells, columns.red), cell_at(cells, columns.ir)
            red, ir = number(pair[0], decimal), number(pair[1], decimal)
            if (
                red is None
                and ir is None
                and not (len(cells) >= columns.width and all(map(is_no_value, pair)))
            ):
                continue  # a message in a log, a repeated heading, closing text
            if cells[0].lower() in ("total", "sum", "mean", "average"):
                continue
            if not columns.fits(cells) or max(abs(red or 0), abs(ir or 0)) > MAX_COUNT:
                red = ir = None  # lines that ran together, or one that lost a cell
            yield line, time_of(cells), red, ir, cells

    def _with_gaps(self) -> Iterator[tuple[float, float, list[str]] | Gap]:
        pace = self._pace
        last: float | None = None
        rows = unread = first_unread = 0
        for (line, time, red, ir, cells), following in pairwise(
            chain(self._rows(), [(0, None, None, None, [])])
        ):
            if pace and time is not None and time != last:
                after = following[1]
                stray = last is not None and after is not None and last <= after and not last <= time <= after
                if not stray:
                    if last is not None and (lost := self._lost(pace, time - last, rows, line)):
                        yield Gap(lost)
                    last, rows = time, 0
            rows += 1
            if red is None or ir is None:
                unread, first_unread = unread + 1, first_unread or line
                yield Gap(1)
            else:
                yield red, ir, cells
        if unread:
            self._note(
                f"{unread:,} rows could not be read and count as lost; the first is line {first_unread}."
            )

    def _lost(self, pace: Pace, step: float, rows: int, line: int) -> int:
        if step / pace.period > MAX_GAP_S * self.rate:
            raise Invalid(f"The time jumps by over a day at line {line}. Split the file there.")
        if step < -pace.slack - pace.period:
            self._note(
                "The time goes back, as when a board restarts; each such break counts as one second lost."
            )
            return round(self.rate)
        return pace.lost(step, rows)

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _measure_pace(self, head: list[_Sample]) -> Pace | None:
        times = [time for _, time, *_ in head if time is not None]
        if len(times) < 2 or len(times) < 0.9 * len(head):
            return None
        pace = measure_pace(times)
        if pace is None and measure_pace(times[::-1]):
            raise Invalid("The rows run backwards in time. Sort them oldest first.")
        return pace

    def _timed_rate(self) -> float | None:
        if self._pace is None:
            return None
        period, unit = self._pace.period, self._columns.time_unit_s
        if self._columns.time_is_count or (unit is None and abs(period - 1) < 1e-6):
            return None  # a count of rows shows gaps, but no rate
        rates = (1 / period / each for each in ([unit] if unit else _UNITS_S))
        rate = next((rate for rate in rates if MIN_RATE <= rate <= MAX_RATE), None)
        return rate and (float(round(rate)) if abs(rate - round(rate)) < rate * 3e-4 else round(rate, 3))

    def _choose_rate(self, given: float | None) -> float:
        timed = self._timed_rate()
        if given is not None:
            if not MIN_RATE <= given <= MAX_RATE:
                raise Invalid(f"A rate of {given:g} Hz is outside {MIN_RATE:g} to {MAX_RATE:g}.")
            if timed and abs(timed - given) > 0.02 * given:
                self._note(f"The time column gives {timed:g} Hz, but {given:g} Hz was given and is used.")
            return float(given)
        stated = (float(found[1]) for title in self._columns.titles if (found := _STATED_RATE.search(title)))
        if rate := timed or next((rate for rate in stated if MIN_RATE <= rate <= MAX_RATE), None):
            return rate
        if self._columns.time is None or self._columns.time_is_count:
            raise Invalid("The file has no time column to give the sample rate. Give it with --rate.")
        raise Invalid(
            f"The time column gives no rate of {MIN_RATE:g} to {MAX_RATE:g} Hz. Give it with --rate."
        )

    def _choose_scale(self, head: list[_Sample]) -> float:
        """Turns volts or negated counts into counts. One factor for both channels keeps their ratio."""
        values = [value for row in head for value in row[2:4] if value is not None]
        if not any(row[2] is not None and row[3] is not None for row in head):
            raise Invalid("No row has a number for both red and IR.")
        if min(values) >= 0 and (max(values) >= 2000 or all(value.is_integer() for value in values)):
            return 1.0
        # The start may be open air, so the whole file decides.
        low = high = 0.0
        for row in self._rows():
            if row[2] is not None and row[3] is not None:
                low, high = min(low, row[2], row[3]), max(high, row[2], row[3])
        level, sign = (high, 1.0) if high >= -low else (-low, -1.0)
        if min(high, -low) > level / 4:
            raise Invalid("Red and IR swing about zero, so they were filtered. SpO2 needs the raw counts.")
        if sign < 0:
            self._note("The counts are negative, and were read with the sign turned.")
        if not 1e-12 < level < 2000 or all(value.is_integer() for value in values):
            return sign
        scale = 10.0 ** math.floor(math.log10(250_000 / level))
        self._note(f"The values are small fractions, and were multiplied by {scale:,.0f} to give counts.")
        return sign * scale


def open_recording(path: Path | str, rate: float | None = None, red: str = "", ir: str = "") -> Recording:
    """Raises Invalid, here or while reading, with the cause. What is given overrules the file."""
    return Recording(Table(Source(_rereadable(Path(path)), MAX_BYTES)), rate, Channels(red, ir))


def _rereadable(path: Path) -> Path | IO[bytes]:
    if not path.is_fifo():
        return path
    copy = tempfile.TemporaryFile()  # noqa: SIM115  lives as long as the recording
    with path.open("rb") as pipe:
        shutil.copyfileobj(pipe, copy)
    return copy
