"""Each hour's tallies: those that were kept if the readings are still the same, else counted afresh."""

import hashlib
import zlib
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
from sqlalchemy import ColumnElement, Connection, func, select

from oxiward_core.base.reading import VITALS
from oxiward_core.base.time_units import END_OF_TIME, HOUR
from oxiward_core.database import upsert
from oxiward_core.readings import codec, rows
from oxiward_core.readings.block import Block, join
from oxiward_core.statistics import tally
from oxiward_core.statistics.tally import QUARTER, Tally
from oxiward_core.tables.readings import tallies

METHOD = 1  # part of each stamp: raise it when the counting changes, and every hour is counted again
_decode = msgspec.msgpack.Decoder(list[Tally]).decode


class Hour(NamedTuple):
    start: int
    stamp: int
    quarters: list[Tally]


class Changes(NamedTuple):
    stale: list[int]
    """Hours whose tallies are missing or out of date."""
    gone: list[int]
    """Hours that have tallies, and no longer any readings."""


def quarters(conn: Connection, patient_id: str, start: int, end: int) -> dict[int, Tally]:
    """The tallies of the hours that overlap these times, by the start of each quarter."""
    start, end = rows.hour_of(start), rows.hour_of(end) + HOUR - 1
    stamps = stamps_of(conn, patient_id, start, end)
    query = select(tallies.c.hour, tallies.c.stamp, tallies.c.data).where(_within(patient_id, start, end))
    found = {
        hour: _decode(zlib.decompress(data))
        for hour, stamp, data in conn.execute(query).all()
        if stamps.get(hour) == stamp
    }
    found |= {hour.start: hour.quarters for hour in count(conn, patient_id, sorted(stamps.keys() - found))}
    return _by_quarter(found)


def kept(conn: Connection, patient_id: str, start: int, end: int) -> dict[int, Tally]:
    """Like `quarters`, but as they stood when they were last kept."""
    query = select(tallies.c.hour, tallies.c.data).where(_within(patient_id, start, end))
    return _by_quarter({hour: _decode(zlib.decompress(data)) for hour, data in conn.execute(query).all()})


def kept_stamp(conn: Connection, patient_id: str, start: int, end: int) -> str:
    """Changes when `kept` does."""
    query = select(func.sum(tallies.c.stamp % 2**40)).where(_within(patient_id, start, end))
    return f"{start} {end} {conn.scalar(query)}"


def changes(conn: Connection, patient_id: str) -> Changes:
    stamps = stamps_of(conn, patient_id, 0, END_OF_TIME)
    query = select(tallies.c.hour, tallies.c.stamp).where(tallies.c.patient_id == patient_id)
    had = dict(conn.execute(query).all())
    return Changes([hour for hour in stamps if stamps[hour] != had.get(hour)], list(had.keys() - stamps))


def count(conn: Connection, patient_id: str, hours: list[int]) -> Iterator[Hour]:
    decoded: dict[int, list[tuple[rows.Stored, Block]]] = {}
    for hour in hours:
        decoded = {
            each: decoded[each] if each in decoded else _decoded(conn, patient_id, each)
            for each in (hour - HOUR, hour)
        }
        streams: defaultdict[int, list[Block]] = defaultdict(list)
        typed: list[Block] = []
        for stored, block in decoded[hour - HOUR] + decoded[hour]:
            (typed if stored.origin == "typed" else streams[stored.source]).append(block)
        # From the very rows that were counted, whatever has been stored or withdrawn meanwhile.
        counts = {each: {one.source: one.readings for one, _ in found} for each, found in decoded.items()}
        joined = [join(blocks) for blocks in streams.values()]
        yield Hour(hour, _stamp(counts, hour), tally.of_hour(hour, joined, typed))


def keep(conn: Connection, patient_id: str, hours: list[Hour], gone: list[int]) -> None:
    if gone:
        theirs = tallies.c.patient_id == patient_id
        conn.execute(tallies.delete().where(theirs, tallies.c.hour.in_(gone)))
    if hours:
        insert = upsert(conn, tallies)
        newer = {"stamp": insert.excluded.stamp, "data": insert.excluded.data}
        conn.execute(
            insert.on_conflict_do_update(index_elements=["patient_id", "hour"], set_=newer),
            [
                {"patient_id": patient_id, "hour": start, "stamp": stamp, "data": _encode(four)}
                for start, stamp, four in hours
            ],
        )


def _within(patient_id: str, start: int, end: int) -> ColumnElement[bool]:
    return (tallies.c.patient_id == patient_id) & tallies.c.hour.between(rows.hour_of(start), end)


def _by_quarter(by_hour: dict[int, list[Tally]]) -> dict[int, Tally]:
    return {hour + i * QUARTER: each for hour, four in by_hour.items() for i, each in enumerate(four)}


def _encode(four: list[Tally]) -> bytes:
    return zlib.compress(msgspec.msgpack.encode(four))


def _decoded(conn: Connection, patient_id: str, hour: int) -> list[tuple[rows.Stored, Block]]:
    found = rows.fetch(conn, [patient_id], hour, hour + HOUR - 1)
    return [(stored, codec.unpack(stored.data, VITALS)) for stored in found]


def stamps_of(conn: Connection, patient_id: str, start: int, end: int) -> dict[int, int]:
    counts = rows.counts(conn, patient_id, start - HOUR, end)
    return {hour: _stamp(counts, hour) for hour in counts if hour >= start}


def _stamp(counts: rows.Counts, hour: int) -> int:
    """A source only ever gains readings, and packing changes no count, so counts tell what is stored."""
    basis = [METHOD, hour, *(sorted(counts.get(each, {}).items()) for each in (hour - HOUR, hour))]
    return int.from_bytes(hashlib.blake2b(msgspec.msgpack.encode(basis), digest_size=7).digest())
