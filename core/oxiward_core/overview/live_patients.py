"""What is worked out from patients' rule state for live lists, kept for as long as its inputs are the same.

Every look reads each patient's state and revision again and compares them, so it does not matter which
process wrote, or in what order. What the passing of time changes is kept only until the moment it changes.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

from msgspec import Struct
from sqlalchemy import Connection, Row, bindparam, select

from oxiward_core.base.time_units import END_OF_TIME, MINUTE, SECOND, SET_BACK_BY
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.monitors import storage
from oxiward_core.observations import records
from oxiward_core.overview import ward_list
from oxiward_core.rules import danger, news2, silence
from oxiward_core.rules.alert import Alert
from oxiward_core.rules.memory import FRESH_FOR, Memory
from oxiward_core.tables.patients import monitors, patients

_AT_A_TIME = 5000  # a statement takes only so many parameters
_STATE_LIFE = 10 * SECOND  # so that a rule whose moment is missing from `_moments` still shows soon
_CONTEXT_LIFE = 10 * MINUTE  # the same for a write that renews no revision

_STATES = f"SELECT patient_id, state, saved_at, revision FROM {monitors.name} WHERE patient_id"
_SCALES = select(*patients.c["id", "on_oxygen", "hypercapnic"]).where(
    patients.c.id.in_(bindparam("ids", expanding=True))
)


class _Context(Struct, gc=False):
    """What counts beside the rule state. Writing any of it renews the monitor's revision."""

    revision: int
    since: int
    until: int
    on_oxygen: bool
    hypercapnic: bool
    observed: news2.Observed
    alerts: Sequence[Alert]


class LivePatient(Struct, gc=False):
    """One patient from `since` to `until`. When anything changes, another takes its place."""

    state: bytes
    saved_at: int
    context: _Context
    since: int
    until: int = 0
    _measured: ward_list.Measured | None = None
    _danger: tuple[int, ...] | None = None

    def measured(self) -> ward_list.Measured:
        if self._measured is None:
            context, memory = self.context, self._memory()
            self._measured = ward_list.measured(
                memory, context.observed, context.on_oxygen, context.hypercapnic, self.since
            )
        return self._measured

    def place(self) -> tuple[int, ...]:
        """Among patients of one status, the least comes first."""
        if self._danger is None:
            context, memory = self.context, self._memory()
            score = news2.current(memory, context.observed, context.on_oxygen, context.hypercapnic, None)
            # Everyone's wait grows alike, so it is told at one moment for all.
            self._danger = tuple(-each for each in danger.of(memory, context.alerts, score, END_OF_TIME))
        return self._danger

    def _memory(self) -> Memory:
        now = self.since
        memory = storage.as_of(self.state, self.saved_at, now)
        if self.saved_at <= now + SET_BACK_BY:  # else it was rewound, by an amount that depends on `now`
            self.until = min(now + _STATE_LIFE, *(at for at in _moments(memory) if at > now), END_OF_TIME)
        return memory


class LivePatients:
    def __init__(self) -> None:
        self._known: dict[str, LivePatient] = {}
        self._used: set[str] = set()

    def look(self, work: UnitOfWork, ids: Collection[str]) -> dict[str, LivePatient]:
        now, known, found = work.now, self._known, {}
        for batch in _batches(list(ids)):
            revised = []
            for row in _states(work.conn, batch):
                id, state, saved_at, revision = row
                was = known.get(id)
                if not (was and (had := was.context).revision == revision and had.since <= now < had.until):
                    revised.append(row)
                elif was.state == state and was.saved_at == saved_at and was.since <= now < was.until:
                    found[id] = was
                else:
                    found[id] = LivePatient(state, saved_at, had, now)
            found.update(_read_anew(work, revised) if revised else ())
        known.update(found)
        self._used.update(found)
        return found

    def forget_unused(self) -> None:
        self._known, self._used = {id: self._known[id] for id in self._used}, set()


def _states(conn: Connection, ids: list[str]) -> Sequence[Row[*tuple[Any, ...]]]:
    """For thousands of ids, SQLAlchemy's own IN costs as much as the query."""
    if conn.dialect.name == "sqlite":
        return conn.exec_driver_sql(f"{_STATES} IN ({','.join('?' * len(ids))})", tuple(ids)).all()
    return conn.exec_driver_sql(f"{_STATES} = ANY(%s)", (ids,)).all()


def _batches(ids: list[str]) -> Iterator[list[str]]:
    return (ids[start : start + _AT_A_TIME] for start in range(0, len(ids), _AT_A_TIME))


def _read_anew(work: UnitOfWork, rows: Sequence[Row[*tuple[Any, ...]]]) -> Iterator[tuple[str, LivePatient]]:
    ids, now = [row[0] for row in rows], work.now
    scale = {id: rest for id, *rest in work.conn.execute(_SCALES, {"ids": ids})}
    observed, open_alerts = records.recent(work.conn, ids, now), storage.open_alerts(work.conn, ids)
    for id, state, saved_at, revision in rows:
        theirs = observed.get(id, {})
        lapses = [time + records.GOOD_FOR + 1 for time, _ in theirs.values()]
        own_turn = now + _CONTEXT_LIFE - (now + hash(id)) % _CONTEXT_LIFE  # which spreads the work
        until = min([own_turn, *lapses])
        on_oxygen, hypercapnic = scale[id]
        context = _Context(revision, now, until, on_oxygen, hypercapnic, theirs, open_alerts.get(id, ()))
        yield id, LivePatient(state, saved_at, context, now)


def _moments(memory: Memory) -> Iterator[int]:
    """When something that is shown of this state changes, with no write."""
    latest, link = memory.latest, memory.link
    yield latest.spo2_at - latest.ahead + FRESH_FOR
    yield latest.pulse_at - latest.ahead + FRESH_FOR
    if link:
        yield link.resp_at + FRESH_FOR
    if low := memory.device_low:
        yield low.at + FRESH_FOR
    if due := silence.next_reading_due(memory):
        yield due
