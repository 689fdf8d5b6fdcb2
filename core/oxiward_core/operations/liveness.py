"""Which processes are running, as each says of itself."""

from typing import Literal

from sqlalchemy import Connection, bindparam, delete, select, text

from oxiward_core.base.time_units import DAY, SECOND
from oxiward_core.tables.system import parts

Kind = Literal["ingest", "gate", "chores", "upkeep", "keys"]

ALIVE_FOR = 15 * SECOND

_BEAT = text(
    "INSERT INTO parts (kind, worker, seen_at, fault) VALUES (:kind, :worker, :now, :fault) "
    "ON CONFLICT (kind, worker) DO UPDATE SET seen_at = excluded.seen_at, fault = excluded.fault"
)
_SEEN = select(*parts.c["kind", "worker", "fault"]).where(
    parts.c.seen_at.between(bindparam("since"), bindparam("until"))
)


def beat(conn: Connection, kind: Kind, worker: str, now: int, fault: str | None = None) -> None:
    conn.execute(_BEAT, {"kind": kind, "worker": worker, "now": now, "fault": fault})


def leave(conn: Connection, kind: str, worker: str) -> None:
    conn.execute(delete(parts).where(parts.c.kind == kind, parts.c.worker == worker))


def alive(conn: Connection, now: int) -> dict[str, dict[str, str | None]]:
    """For each kind of part, its living workers and the fault that each reports."""
    found: dict[str, dict[str, str | None]] = {}
    for kind, worker, fault in conn.execute(_SEEN, {"since": now - ALIVE_FOR, "until": now + ALIVE_FOR}):
        found.setdefault(kind, {})[worker] = fault
    return found


def prune(conn: Connection, now: int) -> None:
    conn.execute(delete(parts).where(parts.c.seen_at < now - DAY))
