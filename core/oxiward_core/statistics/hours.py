"""Each hour's tallies: those that were kept if the readings are still the same, else counted afresh."""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import msgspec
from sqlalchemy import Connection, bindparam, func, select

from oxiward_core.base.reading import VITALS
from oxiward_core.base.time_units import END_OF_TIME, HOUR
from oxiward_core.database import execute_many
from oxiward_core.readings import codec, rows, very_low
from oxiward_core.readings.block import Block, join
from oxiward_core.rules.plausibility import Spell
from oxiward_core.statistics import tally, tally_codec
from oxiward_core.statistics.tally import QUARTER, Tally
from oxiward_core.tables.readings import tallies

# Part of each stamp. When the counting changes, raise it and ask for a review of everyone's every hour.
METHOD = 1
_WITHIN = (tallies.c.patient_id == bindparam("patient")) & tallies.c.hour.between(
    bindparam("start"), bindparam("end")
)
_KEPT = select(*tallies.c["hour", "stamp", "data"]).where(_WITHIN)
_STAMPS = select(*tallies.c["hour", "stamp"]).where(_WITHIN)
_SUM_OF_STAMPS = select(func.sum(tallies.c.stamp % 2**40)).where(_WITHIN)
_DELETE = f"DELETE FROM {tallies.name} WHERE patient_id = ? AND hour = ?"
_KEEP = (
    f"INSERT INTO {tallies.name} (patient_id, hour, stamp, data) VALUES (?, ?, ?, ?) "
    "ON CONFLICT (patient_id, hour) DO UPDATE SET stamp = excluded.stamp, data = excluded.data"
)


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
    spells = very_low.spells(conn, [patient_id], start, end).get(patient_id, ())
    found = {
        hour: tally_codec.unpack(data)
        for hour, stamp, data in conn.execute(_KEPT, _within(patient_id, start, end)).all()
        if stamps.get(hour) == stamp and not very_low.in_hour(spells, hour)  # kept tallies know of none
    }
    afresh = count(conn, patient_id, sorted(stamps.keys() - found), spells)
    return _by_quarter(found | {hour.start: hour.quarters for hour in afresh})


def kept(conn: Connection, patient_id: str, start: int, end: int) -> tuple[dict[int, Tally], str]:
    """Like `quarters`, but as they stood when they were last kept; and the `kept_stamp` of just these."""
    found = conn.execute(_KEPT, _within(patient_id, start, end)).all()
    stamp = f"{start} {end} {sum(row.stamp % 2**40 for row in found) if found else None}"
    return _by_quarter({hour: tally_codec.unpack(data) for hour, _, data in found}), stamp


def kept_stamp(conn: Connection, patient_id: str, start: int, end: int) -> str:
    """Changes when `kept` does."""
    return f"{start} {end} {conn.scalar(_SUM_OF_STAMPS, _within(patient_id, start, end))}"


def changes(conn: Connection, patient_id: str, changed: Collection[int] | None) -> Changes:
    """That follow from a change in these hours, or in any.

    An hour's tallies depend on the hour before. One that has none yet is left until it is sealed.
    """
    start, end = (min(changed), max(changed) + 2 * HOUR - 1) if changed else (0, END_OF_TIME)
    stamps = stamps_of(conn, patient_id, start, end)
    had: dict[int, int] = dict(conn.execute(_STAMPS, _within(patient_id, start, end)).all())
    stale = [hour for hour in stamps if stamps[hour] != had.get(hour)]
    if changed:
        stale = [hour for hour in stale if hour in changed or hour in had]
    return Changes(stale, list(had.keys() - stamps))


def count(
    conn: Connection, patient_id: str, hours: list[int], spells: Sequence[Spell] = ()
) -> Iterator[Hour]:
    decoded: dict[int, list[tuple[rows.Stored, Block]]] = {}
    for hour in hours:
        decoded = {
            each: decoded[each] if each in decoded else _decoded(conn, patient_id, each, spells)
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
    execute_many(conn, _DELETE, [(patient_id, hour) for hour in gone])
    execute_many(
        conn, _KEEP, [(patient_id, start, stamp, tally_codec.pack(four)) for start, stamp, four in hours]
    )


def _within(patient_id: str, start: int, end: int) -> dict[str, object]:
    return {"patient": patient_id, "start": rows.hour_of(start), "end": end}


def _by_quarter(by_hour: dict[int, list[Tally]]) -> dict[int, Tally]:
    return {hour + i * QUARTER: each for hour, four in by_hour.items() for i, each in enumerate(four)}


def _decoded(
    conn: Connection, patient_id: str, hour: int, spells: Sequence[Spell]
) -> list[tuple[rows.Stored, Block]]:
    found = rows.fetch(conn, [patient_id], hour, hour + HOUR - 1)
    own = very_low.in_hour(spells, hour)
    return [(each, codec.unpack(each.data, (*VITALS, "spot")).believed(each.origin, own)) for each in found]


def stamps_of(conn: Connection, patient_id: str, start: int, end: int) -> dict[int, int]:
    counts = rows.counts(conn, patient_id, start - HOUR, end)
    return {hour: _stamp(counts, hour) for hour in counts if hour >= start}


def _stamp(counts: rows.Counts, hour: int) -> int:
    """A source only ever gains readings, and packing changes no count, so counts tell what is stored."""
    basis = [METHOD, hour, *(sorted(counts.get(each, {}).items()) for each in (hour - HOUR, hour))]
    return int.from_bytes(hashlib.blake2b(msgspec.msgpack.encode(basis), digest_size=7).digest())
