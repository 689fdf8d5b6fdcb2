"""What is kept of a pairing's Bluetooth packets between requests. Change it under the patient's lock."""

import msgspec
from sqlalchemy import Connection, bindparam, exists, select

from oxiward_core.base.time_units import MINUTE
from oxiward_core.database import shards, upsert
from oxiward_core.frames.samples import Sample, as_frames
from oxiward_core.intake.batch import Message, take_apart
from oxiward_core.intake.settling import GIVEN_UP_AFTER, Settling
from oxiward_core.monitors import storage
from oxiward_core.tables.packets import packet_streams
from oxiward_core.tables.patients import monitors, pairings

_BATCH = 100
# Further ahead than `until`, our clock has been set back.
_IS_DUE = ~packet_streams.c.due_at.between(bindparam("since"), bindparam("until"))
_ANY_DUE = select(exists().where(_IS_DUE))


class Stream(msgspec.Struct, array_like=True, gc=False):
    """Stored by position: add new fields at the end, with a default."""

    decoders: dict[str, bytes] = {}
    """Each characteristic's decoder, with the start of a frame that was cut."""
    requests: list[bytes] = []
    """Digests of the latest, by which one that is sent again is known."""
    claimed_until: int | None = None
    newest: Sample | None = None
    newest_came_at: int = 0
    settling: Settling = msgspec.field(default_factory=Settling)


_decode = msgspec.msgpack.Decoder(Stream).decode


def load(conn: Connection, pairing_id: str) -> Stream:
    state = conn.scalar(select(packet_streams.c.state).where(packet_streams.c.pairing_id == pairing_id))
    return _decode(state) if state else Stream()


def save(conn: Connection, pairing_id: str, stream: Stream) -> None:
    due_at = stream.newest_came_at + GIVEN_UP_AFTER if stream.settling.recent else None
    row = {"state": msgspec.msgpack.encode(stream), "due_at": due_at}
    insert = upsert(conn, packet_streams).values(pairing_id=pairing_id, **row)
    conn.execute(insert.on_conflict_do_update(index_elements=["pairing_id"], set_=row))


def _coming_minute(now: int) -> dict[str, int]:
    return {"since": now + 1, "until": now + MINUTE}


def any_to_finish(conn: Connection, now: int) -> bool:
    return bool(conn.scalar(_ANY_DUE, _coming_minute(now)))


def finish_checks(conn: Connection, now: int, patient_id: str | None = None) -> int:
    """End the spot checks whose packets have stopped, or this patient's, and return how many there were."""
    due_at = packet_streams.c.due_at
    wanted = due_at.is_not(None) & (pairings.c.patient_id == patient_id) if patient_id else _IS_DUE
    query = select(pairings).join(packet_streams).where(wanted).params(_coming_minute(now))
    patient_ids = [row.patient_id for row in conn.execute(query.limit(_BATCH))]
    if not patient_ids:
        return 0
    locked = storage.lock(conn, monitors.c.patient_id.in_(patient_ids), now)
    for row in conn.execute(query.where(pairings.c.patient_id.in_(locked))).all():  # as they are now
        stream = load(conn, row.id)
        checks = stream.settling.end(locked[row.patient_id].memory.plan.limits)
        save(conn, row.id, stream)
        for frame in as_frames(checks, now):
            take_apart(conn, [Message(shards.topic(row.shard, row.id), frame, now)], now)
    return len(patient_ids)
