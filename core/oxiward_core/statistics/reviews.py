"""Brings tallies up to date where readings have changed, and then has each such patient judged.

The counting is done with no lock held, and a few patients share each short transaction.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

from sqlalchemy import Connection, select

from oxiward_core.database import Database, execute_many, is_outage
from oxiward_core.errors import NotFound
from oxiward_core.statistics import decline, hours
from oxiward_core.tables.patients import patients
from oxiward_core.tables.readings import reviews_due

_PATIENTS_AT_A_TIME = 25
_HOURS_AT_A_TIME = 24
_DONE = f"DELETE FROM {reviews_due.name} WHERE key = ?"


def run(database: Database, now: int) -> None:
    """One patient's fault must not hide the others' declines, and is raised at the end."""
    with database.read() as conn:
        waiting = conn.scalars(select(reviews_due.c.patient_id).distinct()).all()
    groups = [waiting[at : at + _PATIENTS_AT_A_TIME] for at in range(0, len(waiting), _PATIENTS_AT_A_TIME)]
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
    asked: defaultdict[str, dict[int, int | None]] = defaultdict(dict)
    with database.read() as conn:
        query = select(*reviews_due.c["patient_id", "key", "hour"]).where(
            reviews_due.c.patient_id.in_(patient_ids)
        )
        for patient_id, key, hour in conn.execute(query.order_by(reviews_due.c.patient_id)):
            asked[patient_id][key] = hour
        changes = {id: hours.changes(conn, id, _named(each.values())) for id, each in asked.items()}
    while changes:
        with database.read() as conn:
            counted = {
                id: list(hours.count(conn, id, stale[:_HOURS_AT_A_TIME]))
                for id, (stale, _) in changes.items()
            }
        with _writing(database, changes) as conn:
            for id, (_, gone) in changes.items():
                hours.keep(conn, id, counted[id], gone)
        changes = {
            id: hours.Changes(rest, [])
            for id, (stale, _) in changes.items()
            if (rest := stale[_HOURS_AT_A_TIME:])
        }

    fresh: dict[str, decline.Baselines] = {id: {} for id in asked}
    with database.read() as conn:
        doubtful = [id for id in asked if decline.is_worth_judging(conn, id, now, fresh[id])]
    for id in doubtful:
        with _writing(database, [id]) as conn:
            decline.judge(conn, id, now, fresh[id])
    with _writing(database, asked) as conn:
        for id in asked:
            decline.keep(conn, id, fresh[id])
        execute_many(conn, _DONE, sorted((key,) for keys in asked.values() for key in keys))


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
