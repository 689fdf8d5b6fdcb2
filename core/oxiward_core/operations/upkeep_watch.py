"""How long the ward has run since any worker's upkeep last finished.

Upkeep cannot report that it hangs or is killed, so ingest keeps this count. It is added up from look to look,
and stored: a stop or a jump of the clock adds next to nothing, and a restart forgets nothing.
"""

from sqlalchemy import Connection, select

from oxiward_core.base.time_units import MINUTE, SECOND
from oxiward_core.database import upsert
from oxiward_core.tables.system import counters

OVERDUE_AFTER = 30 * MINUTE  # a large ward's run takes minutes when it has an outage to catch up on
_LONGEST_STEP = 15 * SECOND
_LOOKED_AT, _WAITED = "upkeep looked at", "upkeep waited"


def look(conn: Connection, now: int) -> bool:
    """Whether upkeep is overdue. Any number of workers may look, each every few seconds."""
    # A first look after the clock was set back adds nothing.
    step = min(max(0, now - _locked(conn, _LOOKED_AT, now)), _LONGEST_STEP)
    waited = _locked(conn, _WAITED, 0) + step
    _set(conn, _LOOKED_AT, now)
    _set(conn, _WAITED, waited)
    return waited > OVERDUE_AFTER


def note_finished(conn: Connection) -> None:
    _set(conn, _WAITED, 0)


def _locked(conn: Connection, name: str, default: int) -> int:
    value: int | None = conn.scalar(select(counters.c.value).where(counters.c.name == name).with_for_update())
    return default if value is None else value


def _set(conn: Connection, name: str, value: int) -> None:
    insert = upsert(conn, counters).values(name=name, value=value)
    conn.execute(insert.on_conflict_do_update(index_elements=["name"], set_={"value": value}))
