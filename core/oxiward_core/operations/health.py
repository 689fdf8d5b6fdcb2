"""Whether the ward is being watched, and if not, why."""

from collections.abc import Container
from dataclasses import dataclass

from sqlalchemy import Connection, bindparam, select

from oxiward_core.base.time_units import SECOND
from oxiward_core.database.shards import COUNT
from oxiward_core.notify import chain
from oxiward_core.notify import health as delivery
from oxiward_core.operations import liveness
from oxiward_core.tables.system import shards

MAX_LAG = 10 * SECOND

_STALE = "Values may be out of date, and new alerts may not be raised."
STOPPED = f"Readings are not being stored: ingest has stopped. {_STALE}"
NO_BROKER = f"Readings are not arriving: the link to the broker is lost. {_STALE}"
NO_GATE = "Devices that lose their connection cannot connect again: the broker is not admitting them."

_LEASED = select(*shards.c["connected_at", "heard_until"]).where(shards.c.lease_until >= bindparam("now"))


@dataclass(frozen=True)
class Health:
    ready: bool
    """A frame published now would be stored."""
    faults: list[str]


def check(conn: Connection, now: int) -> Health:
    alive = liveness.alive(conn, now)
    cause = why_not_ready(conn, now, alive)
    faults = [cause] if cause else []
    faults += delivery.faults(conn, now)
    faults += sorted({fault for workers in alive.values() for fault in workers.values() if fault})
    return Health(cause is None, faults)


def has_endpoints(conn: Connection) -> bool:
    return bool(chain.listeners(conn))


def lags(conn: Connection, now: int) -> dict[int, int]:
    """For each shard, the age of the newest probe that came through the broker and was stored."""
    heard = select(shards).where(shards.c.heard_until.is_not(None))
    return {row.shard: max(0, now - row.heard_until) for row in conn.execute(heard)}


def why_not_ready(conn: Connection, now: int, alive: Container[str] | None = None) -> str | None:
    """Give `alive` if it has been read already."""
    alive = liveness.alive(conn, now) if alive is None else alive
    leased = conn.execute(_LEASED, {"now": now}).all()
    if len(leased) < COUNT:
        return STOPPED
    if any(row.connected_at is None for row in leased):
        return NO_BROKER
    lag = max(abs(now - row.heard_until) for row in leased)
    if lag > MAX_LAG:
        return f"Readings are {lag // SECOND} seconds behind: ingest is stalled or overloaded. {_STALE}"
    return None if "gate" in alive else NO_GATE
