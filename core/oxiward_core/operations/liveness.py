"""Which processes are running, as each says of itself."""

from typing import Literal

from sqlalchemy import Connection, delete, select

from oxiward_core.base.time_units import DAY, SECOND
from oxiward_core.database import upsert
from oxiward_core.tables.system import parts

Kind = Literal["ingest", "gate", "chores", "upkeep", "keys"]

ALIVE_FOR = 15 * SECOND


def beat(conn: Connection, kind: Kind, worker: str, now: int, fault: str | None = None) -> None:
    news = {"seen_at": now, "fault": fault}
    insert = upsert(conn, parts).values(kind=kind, worker=worker, **news)
    conn.execute(insert.on_conflict_do_update(index_elements=["kind", "worker"], set_=news))


def leave(conn: Connection, kind: str, worker: str) -> None:
    conn.execute(delete(parts).where(parts.c.kind == kind, parts.c.worker == worker))


def alive(conn: Connection, now: int) -> dict[str, dict[str, str | None]]:
    """For each kind of part, its living workers and the fault that each reports."""
    found: dict[str, dict[str, str | None]] = {}
    recent = parts.c.seen_at.between(now - ALIVE_FOR, now + ALIVE_FOR)
    for row in conn.execute(select(parts).where(recent)):
        found.setdefault(row.kind, {})[row.worker] = row.fault
    return found


def prune(conn: Connection, now: int) -> None:
    conn.execute(delete(parts).where(parts.c.seen_at < now - DAY))
