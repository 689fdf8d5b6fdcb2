"""Brings tallies up to date where readings have changed, and then has each such patient judged.

The counting is done with no lock held, and a few patients share each short transaction.
"""

import random
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager

from sqlalchemy import Connection, Executable, select

from oxiward_core.database import Database, execute_many, is_outage
from oxiward_core.errors import NotFound
from oxiward_core.readings import rows
from oxiward_core.statistics import decline, hours
from oxiward_core.tables.patients import patients
from oxiward_core.tables.readings import reviews_due

_PATIENTS_AT_A_TIME = 25
_HOURS_AT_A_TIME = 24
_DONE = f"DELETE FROM {reviews_due.name} WHERE key = ?"
_ASK_AGAIN = f"INSERT INTO {reviews_due.name} (patient_id) VALUES (?)"
_REQUESTS = select(*reviews_due.c["patient_id", "key", "hour"]).order_by(reviews_due.c.key)

Requests = dict[str, dict[int, int | None]]
"""The hour that each names, by patient and key."""


def run(database: Database, now: int) -> None:
    """One patient's fault must not hide the others' declines, and is raised at the end."""
    with database.read() as conn:
        waiting = conn.scalars(select(reviews_due.c.patient_id).distinct()).all()
    groups = [waiting[at : at + _PATIENTS_AT_A_TIME] for at in range(0, len(waiting), _PATIENTS_AT_A_TIME)]
    random.shuffle(groups)  # so that two workers seldom review the same patient at once
    failure = None
    while groups:
        group = groups.pop()
        try:
            _review(database, group, now)
        except Exception as error:
            if is_outage(error):
                raise
            if len(group) > 1:
                groups += [[patient_id] for patient_id in group]
            elif not isinstance(error, NotFound):  # else erased meanwhile
                failure = failure or error
    if failure:
        raise failure


def _review(database: Database, patient_ids: Sequence[str], now: int) -> None:
    with database.read() as conn:
        asked = _asked(conn, _REQUESTS.where(reviews_due.c.patient_id.in_(patient_ids)))
    named = {id: _named(each.values()) for id, each in asked.items()}
    _count(database, asked, named)

    fresh: dict[str, decline.Baselines] = {id: {} for id in asked}
    present = rows.hour_of(now)
    uncounted = {id for id, changed in named.items() if changed and present not in changed}
    with database.read() as conn:
        doubtful = [
            id
            for id in asked
            if decline.is_worth_judging(conn, id, now, fresh[id], present if id in uncounted else now)
        ]
    # Counting everyone's unfinished hour would add a quarter to the counting.
    _count(database, asked, {id: {present} for id in doubtful if id in uncounted})
    for id in doubtful:
        with database.write() as conn:
            decline.judge(conn, id, now, fresh[id])
    with _writing(database, asked) as conn:
        _close(conn, asked)
        for id in asked:
            decline.keep(conn, id, fresh[id])


def _count(database: Database, asked: Requests, named: Mapping[str, set[int] | None]) -> None:
    """Keep the tallies that follow from changes in the named hours. It renews the requests in `asked`."""
    if not named:
        return
    with database.read() as conn:
        changes = {id: hours.changes(conn, id, changed) for id, changed in named.items()}
    while changes := {id: each for id, each in changes.items() if each.stale or each.gone}:
        with database.read() as conn:
            counted = {
                id: list(hours.count(conn, id, stale[:_HOURS_AT_A_TIME]))
                for id, (stale, _) in changes.items()
            }
        with _writing(database, changes) as conn:
            asked |= _close(conn, {id: asked[id] for id in changes}, renew=True)
            for id, (_, gone) in changes.items():
                hours.keep(conn, id, counted[id], gone)
        changes = {id: hours.Changes(stale[_HOURS_AT_A_TIME:], []) for id, (stale, _) in changes.items()}


def _close(conn: Connection, asked: Requests, *, renew: bool = False) -> Requests:
    """Delete these requests, or put a new one in the place of each patient's.

    Every write of a review does so. If one is gone already, another worker has been at the same patient, and
    the older of the two counts may be the one that is kept. That patient is then reviewed again.
    """
    theirs = _REQUESTS.where(reviews_due.c.patient_id.in_(asked))
    there = _asked(conn, theirs.with_for_update())
    held = {id: dict(each.items() & there.get(id, {}).items()) for id, each in asked.items()}
    execute_many(conn, _ASK_AGAIN, [(id,) for id in asked if held[id] != asked[id]])
    renewed = {}
    if renew:  # before the old ones go, or SQLite would give out their keys again
        new = [{"patient_id": id, "hour": _only(set(each.values()))} for id, each in asked.items()]
        renewed = _asked(conn, reviews_due.insert().values(new).returning(*_REQUESTS.selected_columns))
    execute_many(conn, _DONE, [(key,) for each in held.values() for key in each])
    return renewed


def _asked(conn: Connection, query: Executable) -> Requests:
    found: Requests = {}
    for patient_id, key, hour in conn.execute(query):
        found.setdefault(patient_id, {})[key] = hour
    return found


def _only(changed: set[int | None]) -> int | None:
    return changed.pop() if len(changed) == 1 else None


def _named(changed: Collection[int | None]) -> set[int] | None:
    return None if None in changed else {hour for hour in changed if hour is not None}


@contextmanager
def _writing(database: Database, patient_ids: Collection[str]) -> Iterator[Connection]:
    """An erasure comes wholly before or after, and so cannot deadlock with it."""
    with database.write() as conn:
        these = select(patients.c.id).where(patients.c.id.in_(patient_ids)).order_by(patients.c.id)
        if len(conn.scalars(these.with_for_update(read=True, key_share=True)).all()) < len(patient_ids):
            raise NotFound("There is no such patient.")
        yield conn
