"""Every reading goes in and out through this module, so that the layout on disk is its own affair.

Readings are appended as they come, and packing.py later folds them into one block an hour.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from operator import attrgetter

from msgspec import Struct
from sqlalchemy import Connection, func, select

from oxiward_core.base.reading import VITALS, Origin, RawValues, Reading, Readings
from oxiward_core.base.time_units import END_OF_TIME, HOUR
from oxiward_core.readings import chains, codec, rows
from oxiward_core.tables.readings import blocks, reviews_due, sources

MAX_ROW = 8000
_AT_A_TIME = 1000


class _Row(Struct, gc=False):
    source: int
    first: int
    last: int
    size: int
    parts: list[Readings]


def new_source(conn: Connection, patient_id: str, origin: Origin, now: int, *, hidden: bool = False) -> int:
    """A hidden source can be filled over many transactions, and shows all at once on `reveal`."""
    insert = sources.insert().values(patient_id=patient_id, kind=origin, created_at=now, hidden=hidden)
    key: int = conn.execute(insert.returning(sources.c.key)).scalar_one()
    return key


def reveal(conn: Connection, source: int) -> None:
    conn.execute(sources.update().where(sources.c.key == source).values(hidden=False))


def add(conn: Connection, batch: Iterable[tuple[int, Readings]]) -> None:
    """Store each source's readings.

    The caller has left out those that the source already has, and holds the patient's lock unless the
    source is its own.
    """
    together: dict[tuple[int, int], _Row] = {}
    new: list[_Row] = []
    for source, readings in batch:
        for part in _split(readings):
            times, place = part.times, (source, part.times[0] // HOUR)
            row = together.get(place)
            if row is None or row.size + len(times) > MAX_ROW:
                together[place] = row = _Row(source, times[0], times[-1], 0, [])
                new.append(row)
            else:
                row.first, row.last = min(row.first, times[0]), max(row.last, times[-1])
            row.size += len(times)
            row.parts.append(part)
    chains.append(conn, [(row.source, row.first, row.last, row.size, codec.loose(row.parts)) for row in new])


def raw_values(conn: Connection, source: int, start: int, end: int) -> RawValues:
    """What this source has from `start` to `end`, both included."""
    times, columns = codec.unpack(rows.of_source(conn, source, start, end), (*VITALS, "shift"))
    within = range(bisect_left(times, start), bisect_left(times, end + 1))
    shifts = columns.get("shift") or [None] * len(times)
    return {times[i]: (columns["raw_spo2"][i], columns["raw_pulse"][i], shifts[i]) for i in within}


def read(conn: Connection, patient_id: str, start: int = 0, end: int = END_OF_TIME) -> Iterator[Reading]:
    """The patient's readings from `start` to `end`, both included, ordered by time and source. Streams."""
    for first, last in rows.spans(rows.counts(conn, patient_id, start, end), _AT_A_TIME):
        yield from _read(conn, patient_id, max(start, first), min(end, last))


def read_back(conn: Connection, patient_id: str) -> Iterator[Reading]:
    """The patient's readings, newest first. Streams."""
    for first, last in reversed(list(rows.spans(rows.counts(conn, patient_id, 0, END_OF_TIME), _AT_A_TIME))):
        yield from reversed(_read(conn, patient_id, first, last))


def count(conn: Connection) -> int:
    """Of everyone's readings. It looks at every row."""
    packed = select(func.coalesce(func.sum(blocks.c["count"]), 0)).scalar_subquery()
    return int(conn.execute(select(packed + chains.WAITING_READINGS)).scalar_one())


def remove(conn: Connection, source: int) -> None:
    # The source first: that waits for a packer at work on it, whose new blocks are then seen and deleted.
    patient_id = conn.scalar(sources.delete().where(sources.c.key == source).returning(sources.c.patient_id))
    chains.remove(conn, source)
    conn.execute(blocks.delete().where(blocks.c.source == source))
    if patient_id is not None:
        conn.execute(reviews_due.insert().values(patient_id=patient_id))


def erase(conn: Connection, patient_id: str) -> None:
    for source in conn.scalars(select(sources.c.key).where(sources.c.patient_id == patient_id)).all():
        remove(conn, source)


def _read(conn: Connection, patient_id: str, start: int, end: int) -> list[Reading]:
    found = rows.fetch(conn, [patient_id], start, end)
    readings = [
        reading
        for stored in found
        for reading in codec.unpack(stored.data).rows(stored.origin, stored.source)
        if start <= reading.time <= end
    ]
    if len(found) > 1:
        readings.sort(key=attrgetter("time"))
    return readings


def _split(readings: Readings) -> list[Readings]:
    times = readings.times
    if 0 < len(times) <= MAX_ROW and times[0] // HOUR == times[-1] // HOUR:
        return [readings]
    parts, start = [], 0
    while start < len(times):
        stop = min(bisect_left(times, rows.hour_of(times[start]) + HOUR), start + MAX_ROW)
        parts.append(readings.select(range(start, stop)))
        start = stop
    return parts
