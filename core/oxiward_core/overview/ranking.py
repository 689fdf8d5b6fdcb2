"""Each patient's status, and the order of the ward list."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import groupby
from typing import Any, Literal, get_args

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Row,
    Select,
    bindparam,
    case,
    exists,
    false,
    select,
    union_all,
)

from oxiward_core.base.time_units import SET_BACK_BY
from oxiward_core.care import answering, messages
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.monitors import storage
from oxiward_core.monitors.storage import Concern
from oxiward_core.observations import records
from oxiward_core.rules import danger, news2
from oxiward_core.rules.alert import Severity
from oxiward_core.tables.alerts import alerts
from oxiward_core.tables.patients import monitors, patients

Status = Literal["urgent", "warning", "low", "stale", "waiting", "paused", "ok", "discharged"]
STATUSES: tuple[Status, ...] = get_args(Status)
_Now = int | ColumnElement[int]
BY_NAME = (patients.c.search_text, patients.c.id)
_AT_A_TIME = 5000  # a statement takes only so many parameters
_DUE_A_CALL = select(alerts.c.patient_id).where(alerts.c.resolved_at.is_(None), alerts.c.kind == "call_back")


def status(work: UnitOfWork) -> ColumnElement[int]:
    """The position in STATUSES. `ok` has to be earned by a fresh value; nothing defaults to it."""
    return _status(work.now, work.caller.is_staff)


def _status(now: _Now, for_staff: bool) -> ColumnElement[int]:
    rules: dict[Status, ColumnElement[bool]] = {
        "discharged": patients.c.discharged_at.is_not(None),
        "urgent": (monitors.c.concern >= Concern.URGENT) | _is_due_a_call(for_staff, "urgent"),
        "warning": (monitors.c.concern >= Concern.WARNING) | _is_due_a_call(for_staff, "warning"),
        "low": monitors.c.concern == Concern.LOW,
        "paused": patients.c.paused_until > now,
        "ok": _is_fresh(now),
        "waiting": monitors.c.fresh_until.is_(None),
    }
    return case(
        *((rule, STATUSES.index(name)) for name, rule in rules.items()), else_=STATUSES.index("stale")
    )


@cache
def not_ok() -> Select[str, int, int | None]:
    """Every admitted patient who is not `ok` at `now`, with their status for staff and the end of any pause.

    It reads the records of those alone, so each way in which `status` can say other than `ok` is named here.
    """
    now = bindparam("now", type_=BigInteger)
    is_quiet = (monitors.c.concern == Concern.NONE) & _is_fresh(now)
    doubtful = union_all(
        select(monitors.c.patient_id).where(is_quiet.is_not(True)).correlate(None),
        select(patients.c.id).where(patients.c.paused_until > now).correlate(None),
        _DUE_A_CALL,
    )
    rank = _status(now, for_staff=True)
    found = select(patients.c.id, rank, patients.c.paused_until).join(monitors)
    return found.where(
        patients.c.id.in_(doubtful), patients.c.discharged_at.is_(None), rank != STATUSES.index("ok")
    )


def first(work: UnitOfWork, which: ColumnElement[bool], count: int) -> list[str]:
    """The ids of the `count` most urgent of the caller's patients. Only the statuses needed are scored."""
    rank = status(work)
    is_unwell = rank <= STATUSES.index("low")
    theirs = select(patients.c.id).join(monitors).where(work.caller.sees(), which)
    unwell = theirs.add_columns(
        rank.label("rank"), *monitors.c["state", "saved_at"], *patients.c["on_oxygen", "hypercapnic"]
    )
    ids: list[str] = []
    found = work.conn.execute(unwell.where(is_unwell).order_by("rank", *BY_NAME)).all()
    for _, rows in groupby(found, lambda row: row.rank):
        dangers = dict(_dangers(work, list(rows)))
        ids += sorted(dangers, key=dangers.__getitem__, reverse=True)
        if len(ids) >= count:
            return ids[:count]
    # The well are in order of name, so that a list of them holds still.
    fell_unseen = exists().where(alerts.c.patient_id == patients.c.id, answering.UNREVIEWED_FALL)
    others = theirs.order_by(is_unwell.desc(), messages.HAS_UNREAD.desc(), rank, fell_unseen.desc(), *BY_NAME)
    # Between the two queries a patient may fall ill or recover, and must be neither lost nor doubled.
    return list(dict.fromkeys([*ids, *work.conn.scalars(others.limit(count))]))[:count]


def _is_fresh(now: _Now) -> ColumnElement[bool]:
    return (monitors.c.fresh_until > now) & (monitors.c.saved_at <= now + SET_BACK_BY)


def _is_due_a_call(for_staff: bool, severity: Severity) -> ColumnElement[bool]:
    """It is work for the ward, and says nothing to a patient of their health."""
    due = _DUE_A_CALL.where(alerts.c.severity == severity)
    return patients.c.id.in_(due) if for_staff else false()


def _dangers(work: UnitOfWork, rows: Sequence[Row[*tuple[Any, ...]]]) -> Iterator[tuple[str, danger.Danger]]:
    for start in range(0, len(rows), _AT_A_TIME):
        batch = {row.id: row for row in rows[start : start + _AT_A_TIME]}
        open_alerts, observed = (
            storage.open_alerts(work.conn, batch),
            records.recent(work.conn, batch, work.now),
        )
        for id, row in batch.items():
            memory = storage.as_of(row.state, row.saved_at, work.now)
            # With no time, the last values count however old: falling silent moves nobody down.
            score = news2.current(memory, observed.get(id, {}), row.on_oxygen, row.hypercapnic, None)
            yield id, danger.of(memory, open_alerts.get(id, ()), score, work.now)
