"""Frames that were set aside, kept for a while so that someone can see what a device is sending."""

from pydantic import BaseModel
from sqlalchemy import Connection, bindparam, select

from oxiward_core.base.fields import Time
from oxiward_core.base.time_units import DAY
from oxiward_core.tables.patients import pairings, unreadable_frames

KEPT_FOR = 7 * DAY
KEPT_FRAMES = 100
KEPT_BYTES = 16 * 1024
# Built once, since some devices have a fault in every frame.
_INSERT = unreadable_frames.insert()
_COUNT = (
    pairings.update()
    .where(pairings.c.id == bindparam("pairing"))
    .values(unreadable_count=pairings.c.unreadable_count + 1)
    .returning(pairings.c.unreadable_count)
)


class UnreadableFrame(BaseModel):
    at: Time
    reason: str
    size: int
    text: str
    """Its first 16 KiB."""


def keep(conn: Connection, pairing_id: str, payload: bytes, reason: str, at: int) -> None:
    count = conn.scalar(_COUNT, {"pairing": pairing_id})
    if count is None:
        return  # its patient was erased
    row = {
        "at": at,
        "reason": reason.replace("\0", ""),
        "size": len(payload),
        "payload": payload[:KEPT_BYTES],
    }
    conn.execute(_INSERT, {"pairing_id": pairing_id, **row})
    if count % KEPT_FRAMES == 0:
        own = unreadable_frames.c.pairing_id == pairing_id
        newest = select(unreadable_frames.c.key).where(own).order_by(unreadable_frames.c.key.desc())
        conn.execute(
            unreadable_frames.delete().where(own, unreadable_frames.c.key.not_in(newest.limit(KEPT_FRAMES)))
        )


def newest(conn: Connection, pairing_id: str) -> list[UnreadableFrame]:
    query = select(unreadable_frames).where(unreadable_frames.c.pairing_id == pairing_id)
    return [
        UnreadableFrame(
            at=row.at, reason=row.reason, size=row.size, text=row.payload.decode(errors="replace")
        )
        for row in conn.execute(query.order_by(unreadable_frames.c.key.desc()).limit(KEPT_FRAMES))
    ]


def prune(conn: Connection, now: int) -> None:
    conn.execute(unreadable_frames.delete().where(unreadable_frames.c.at < now - KEPT_FOR))
