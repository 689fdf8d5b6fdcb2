"""A patient's readings, a page at a time."""

import msgspec
from pydantic import BaseModel, Field

from oxiward_core.base.fields import Time
from oxiward_core.base.reading import Origin, Status
from oxiward_core.base.time_units import END_OF_TIME
from oxiward_core.care import patients
from oxiward_core.database.paging import Page, Paging
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.readings import store


class ReadingView(BaseModel):
    time: Time
    spo2: float | None = Field(description="Validated; null unless `spo2_status` is `accepted`.")
    pulse: float | None
    raw_spo2: float | None
    raw_pulse: float | None
    spo2_status: Status
    pulse_status: Status
    origin: Origin
    placed: bool = Field(description="Timed by its arrival, or by its device's estimate: not by a set clock.")
    pi: float | None
    quality: float | None
    resp: float | None
    ratio: float | None
    pvi: float | None
    rmssd: float | None
    irregular: bool | None
    reason: str | None
    spot: bool | None = Field(description="True for a device's spot check.")


def page(
    work: UnitOfWork, patient_id: str, paging: Paging, start: int = 0, end: int = END_OF_TIME
) -> Page[ReadingView]:
    patients.get(work, patient_id)
    # Two sources can share a millisecond, so the cursor names the source too.
    time, source = paging.after() or (-1, "")
    last_seen = (time, int(source) if source.isdecimal() else 0)
    rows = store.read(work.conn, patient_id, max(start, time), end)
    unseen = (row for row in rows if (row.time, row.source) > last_seen)
    items, cursor = paging.cut(unseen, lambda row: (row.time, str(row.source)))
    return Page(items=[ReadingView(**msgspec.structs.asdict(row)) for row in items], next=cursor)
