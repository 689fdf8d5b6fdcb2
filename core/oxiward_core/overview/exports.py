"""A patient's readings, alerts and observations as CSV that a spreadsheet opens as it is meant."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from operator import attrgetter
from typing import Any, Literal
from zoneinfo import ZoneInfo

from sqlalchemy import Column, Table, select, tuple_

from oxiward_core.base.reading import EXTRAS, Reading
from oxiward_core.base.time_units import MINUTE, to_datetime
from oxiward_core.care import patients
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.readings import store
from oxiward_core.tables.alerts import alerts
from oxiward_core.tables.observations import observations

Kind = Literal["readings", "alerts", "observations"]
Separator = Literal["comma", "semicolon"]

BATCH = 20_000
_READING = (
    "spo2",
    "pulse",
    "raw_spo2",
    "raw_pulse",
    "spo2_status",
    "pulse_status",
    *EXTRAS,
    "origin",
    "source",
    "spot",
)
_ALERT = (
    "kind", "severity", "value", "limit", "worst", "detail", "late", "resolved_at",
    "acknowledged_at", "acknowledged_by", "assignee_name", "id",
)  # fmt: skip
_OBSERVATION = (
    "spo2", "pulse", "temperature", "resp", "systolic", "diastolic", "consciousness", "on_oxygen", "symptoms",
    "news2", "news2_missing", "note", "by", "recorded_at", "struck_at", "struck_by", "struck_reason", "id",
)  # fmt: skip
_HEADINGS: dict[Kind, tuple[str, ...]] = {
    "readings": ("time", "local_time", *_READING),
    "alerts": ("opened_at", "local_time", *_ALERT),
    "observations": ("time", "local_time", *_OBSERVATION),
}
# Also after a separator or line end: a spreadsheet set for another language splits the cell there.
_FORMULA = re.compile(
    '^(?=\\s*[-+=@\uff0b\uff0d\uff1d\uff20]|[\t\r])|(?<=[,;\t\r\n])(?=[ "]*[=@]|[-+][\\w ]*[(|])'
)

_Open = Callable[[], AbstractContextManager[UnitOfWork]]


def as_csv(
    read: _Open, patient_id: str, kind: Kind, start: int, end: int, separator: Separator
) -> Iterator[bytes]:
    """Oldest first, in pieces. Each piece has a short transaction of its own, however slow the download."""
    with read() as work:
        sheet = Sheet(ZoneInfo(patients.get(work, patient_id).timezone), separator)
    yield "\ufeff".encode() + sheet.lines(
        [_HEADINGS[kind]]
    )  # without the mark, Excel takes UTF-8 for a code page
    if kind == "readings":
        yield from _readings(read, patient_id, start, end, sheet)
    else:
        time = alerts.c.opened_at if kind == "alerts" else observations.c.time
        for rows in _records(read, patient_id, time.table, time, start, end):
            yield sheet.lines(
                [*sheet.times(row[time.name]), *(sheet.field(row, name) for name in _HEADINGS[kind][2:])]
                for row in rows
            )


def as_text(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    return _FORMULA.sub("'", text)


class Sheet:
    def __init__(self, zone: ZoneInfo, separator: Separator) -> None:
        self._zone = zone
        self._separator, self._decimal = (",", ".") if separator == "comma" else (";", ",")
        self._minute, self._local, self._offset = -1, "", ""
        self._cells: dict[object, str] = {}

    def lines(self, rows: Iterable[Sequence[str]]) -> bytes:
        text = io.StringIO()
        csv.writer(text, delimiter=self._separator).writerows(rows)
        return text.getvalue().encode(errors="replace")

    def times(self, moment: int) -> tuple[str, str]:
        """With its offset, for programs; and without, which a spreadsheet takes as a time."""
        minute, ms = divmod(moment, MINUTE)
        if minute != self._minute:
            whole = to_datetime(minute * MINUTE).astimezone(self._zone).isoformat()
            self._minute, self._local, self._offset = minute, whole[:17], whole[19:]
        local = f"{self._local}{ms // 1000:02}"
        return f"{local}.{ms % 1000:03}{self._offset}" if ms % 1000 else local + self._offset, local.replace(
            "T", " "
        )

    def cell(self, value: object) -> str:
        if value is None:
            return ""
        if (known := self._cells.get(value)) is None:
            if isinstance(value, str):
                known = as_text(value)
            else:
                known = repr(int(value) if isinstance(value, bool) else value).removesuffix(".0")
                known = known.replace(".", self._decimal)
            if len(self._cells) < 10_000 and len(known) < 40:
                self._cells[value] = known
        return known

    def field(self, row: Any, name: str) -> str:
        if name.startswith("news2"):
            return self.cell(row["news2"]["total"] if name == "news2" else " ".join(row["news2"]["missing"]))
        value = row[name]
        if name.endswith("_at") and value is not None:
            return self.times(value)[0]
        return self.cell(" ".join(value) if isinstance(value, list) else value)


def _readings(read: _Open, patient_id: str, start: int, end: int, sheet: Sheet) -> Iterator[bytes]:
    values = attrgetter(*_READING)
    following: int | None = start
    while following is not None:
        rows: list[Reading] = []
        previous, start, following = None, following, None
        with read() as work:
            for row in store.read(work.conn, patients.get(work, patient_id).id, start, end):
                if len(rows) >= BATCH and row.time != previous:
                    following = row.time
                    break
                rows.append(row)
                previous = row.time
        yield sheet.lines((*sheet.times(row.time), *map(sheet.cell, values(row))) for row in rows)


def _records(
    read: _Open, patient_id: str, table: Table, time: Column[int], start: int, end: int
) -> Iterator[Sequence[Any]]:
    after = (start, "")
    while True:
        with read() as work:
            mine = table.c.patient_id == patients.get(work, patient_id).id
            query = select(table).where(mine, tuple_(time, table.c.id) > after, time <= end)
            rows = work.conn.execute(query.order_by(time, table.c.id).limit(BATCH // 20)).mappings().all()
        if not rows:
            return
        yield rows
        after = rows[-1][time.name], rows[-1]["id"]
