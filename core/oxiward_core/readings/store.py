"""Every reading goes in and out through this module, so that the layout on disk is its own affair."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from operator import attrgetter

import msgspec
from sqlalchemy import Connection, func, select

from oxiward_core.readings.model import Origin, Reading, Readings
from oxiward_core.tables.readings import blocks, sources
from oxiward_core.times import END_OF_TIME, HOUR, MINUTE

BLOCK_SPAN = HOUR
_WINDOW = 20 * MINUTE
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Readings).decode


def new_source(conn: Connection, patient_id: str, origin: Origin, now: int, *, hidden: bool = False) -> int:
    """A hidden source can be filled over many transactions, and shows all at once on `reveal`."""
    insert = sources.insert().values(patient_id=patient_id, kind=origin, created_at=now, hidden=hidden)
    key: int = conn.execute(insert.returning(sources.c.key)).scalar_one()
    return key


def reveal(conn: Connection, source: int) -> None:
    conn.execute(sources.update().where(sources.c.key == source).values(hidden=False))


def add(conn: Connection, batch: Iterable[tuple[int, Readings]]) -> None:
    """Store each source's readings. The caller has left out those that the source already has."""
    rows = [
        {"source": source, "first": part.times[0], "last": part.times[-1], "data": _encode(part)}
        for source, readings in batch
        for part in _split(readings)
    ]
    if rows:
        conn.execute(blocks.insert(), rows)


def stored_times(conn: Connection, source: int, start: int, end: int) -> set[int]:
    """The times from `start` to `end`, both included, at which this source has a reading."""
    found = _blocks(conn, [source], start, end)
    return {time for _, readings in found for time in readings.times if start <= time <= end}


def read(conn: Connection, patient_id: str, start: int = 0, end: int = END_OF_TIME) -> Iterator[Reading]:
    """The patient's readings from `start` to `end`, both included, ordered by time and source. Streams."""
    origins = _origins(conn, patient_id)
    while start <= end:
        following = blocks.c.source.in_(origins) & (blocks.c.last >= start)
        next_last = conn.scalar(select(func.min(blocks.c.last)).where(following))
        if next_last is None:
            return
        stop = min(end, next_last + _WINDOW)
        rows = [
            row
            for source, readings in _blocks(conn, origins, start, stop)
            for row in readings.rows(origins[source], source)
            if start <= row.time <= stop
        ]
        yield from sorted(rows, key=attrgetter("time", "source"))
        start = stop + 1


def read_back(conn: Connection, patient_id: str) -> Iterator[Reading]:
    """The patient's readings, newest first. Streams."""
    origins = _origins(conn, patient_id)
    end = END_OF_TIME
    while True:
        earlier = blocks.c.source.in_(origins) & (blocks.c.first <= end)
        last = conn.scalar(select(func.max(blocks.c.last)).where(earlier))
        if last is None:
            return
        end = min(end, last)
        yield from reversed(list(read(conn, patient_id, end - _WINDOW, end)))
        end -= _WINDOW + 1


def remove(conn: Connection, source: int) -> None:
    conn.execute(blocks.delete().where(blocks.c.source == source))
    conn.execute(sources.delete().where(sources.c.key == source))


def erase(conn: Connection, patient_id: str) -> None:
    for source in conn.scalars(select(sources.c.key).where(sources.c.patient_id == patient_id)).all():
        remove(conn, source)


def _origins(conn: Connection, patient_id: str) -> dict[int, Origin]:
    query = select(sources.c.key, sources.c.kind).where(sources.c.patient_id == patient_id, ~sources.c.hidden)
    return dict(conn.execute(query).all())


def _blocks(conn: Connection, keys: Iterable[int], start: int, end: int) -> list[tuple[int, Readings]]:
    query = select(blocks.c.source, blocks.c.data).where(
        blocks.c.source.in_(list(keys)), blocks.c.last.between(start, end + BLOCK_SPAN), blocks.c.first <= end
    )
    return [(source, _decode(data)) for source, data in conn.execute(query)]


def _split(readings: Readings) -> Iterator[Readings]:
    start = 0
    while start < len(readings):
        stop = bisect_right(readings.times, readings.times[start] + BLOCK_SPAN)
        yield readings.select(range(start, stop))
        start = stop
