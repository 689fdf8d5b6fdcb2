import time

import pytest
from sqlalchemy import event
from sqlalchemy.exc import DBAPIError

from oxiward_core.accounts import audit, deferred_writes, throttle
from oxiward_core.database.unit_of_work import SYSTEM, Caller, UnitOfWork
from oxiward_core.errors import NotFound, TooManyTries
from tests.support.api import Api


@pytest.fixture
def api(database, clock):
    return Api(database, clock)


def entries(api, **filters):
    answer = api.admin.get("/api/v1/audit", params=filters)
    assert answer.status_code == 200, answer.text
    return answer.json()["items"]


def soon(condition):
    deadline = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return result


def test_the_database_refuses_to_change_or_remove_an_entry(database):
    with database.write() as conn:
        audit.record(UnitOfWork(conn, SYSTEM, 1), "patient.viewed", "p")
    replace = "REPLACE INTO audit_log VALUES (1, 2, '', '', '', NULL, '')"
    for statement in (
        "UPDATE audit_log SET action = 'nothing'",
        "DELETE FROM audit_log",
        replace if database.is_sqlite else "TRUNCATE audit_log",
    ):
        with pytest.raises(DBAPIError, match="append-only"), database.write() as conn:
            conn.exec_driver_sql(statement)


def test_entries_are_filtered_and_paged_latest_first(api, clock):
    nurse = Caller("nurse", "Simulated nurse", "clinician")
    for caller, action, patient in (
        (nurse, "chart.viewed", "a"),
        (nurse, "chart.changed", "b"),
        (SYSTEM, "chart.viewed", "b"),
    ):
        clock.advance(minutes=1)
        with api.database.write() as conn:
            audit.record(UnitOfWork(conn, caller, clock()), action, patient)

    def minutes(**filters):
        return [int(entry["at"][14:16]) for entry in entries(api, **{"action": "chart"} | filters)]

    assert minutes() == [3, 2, 1]
    assert minutes(action="chart.viewed") == [3, 1]
    assert minutes(action="viewed", patient_id="b") == [3]
    assert minutes(actor_id="nurse") == [2, 1]
    assert minutes(**{"from": "2026-12-20T11:02:00+01:00", "to": "2026-12-20T10:02:00Z"}) == [2]
    assert minutes(action="%") == minutes(action="char") == []
    first = api.admin.get("/api/v1/audit?action=chart&limit=2").json()
    assert minutes(cursor=first["next"]) == [1]


def test_the_same_view_is_noted_once_in_five_minutes(api, clock):
    one, other, nurse = api.enrol(), api.enrol(), api.clinician()
    for patient, wait in ((one, 0), (other, 0), (one, 299), (one, 1)):
        clock.advance(seconds=wait)
        nurse.get(f"/api/v1/patients/{patient}")
    noted = entries(api, actor_id=nurse.id, action="viewed")
    assert [(entry["patient_id"], entry["at"][11:16]) for entry in noted] == [
        (one, "10:05"),
        (other, "10:00"),
        (one, "10:00"),
    ]


def test_a_locked_database_delays_the_entry_and_not_the_clinician(api, clock):
    patient, nurse = api.enrol(), api.person()
    clock.advance(minutes=2)  # so that the session's last use is due to be written too
    with api.database.write() as conn:
        if not api.database.is_sqlite:
            conn.exec_driver_sql("LOCK audit_log, sessions IN EXCLUSIVE MODE")
        for _ in range(3):
            assert nurse.get(f"/api/v1/patients/{patient}").status_code == 200
    clock.advance(minutes=10)
    (entry,) = soon(lambda: entries(api, actor_id=nurse.id, action="viewed"))
    assert (entry["patient_id"], entry["at"]) == (patient, "2026-12-20T10:02:00Z")


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_a_full_database_does_not_hide_a_patient(api, clock):
    patient, nurse = api.enrol(), api.clinician()

    def cap(connection, *_):
        connection.execute("PRAGMA max_page_count = 1")

    event.listen(api.database.engine, "checkout", cap)
    for _ in range(1000):
        clock.advance(minutes=5)
        assert nurse.get(f"/api/v1/patients/{patient}").status_code == 200
        if deferred_writes.flush(api.database):
            break
    assert deferred_writes.flush(api.database), "the database never filled"
    event.remove(api.database.engine, "checkout", cap)
    api.database.engine.dispose()
    soon(lambda: not deferred_writes.flush(api.database))
    views = (clock() - 1_797_760_800_000) // 300_000
    assert len(entries(api, actor_id=nurse.id, action="viewed")) == views


def test_only_refusals_count_towards_a_limit_and_each_is_forgiven(database):
    def guess(now, key="code"):
        with throttle.counting(database, key, now):
            raise NotFound("no")

    for _ in range(10):
        with throttle.counting(database, "code", 0):
            pass
        with pytest.raises(NotFound):
            guess(0)
    for now, key, outcome in (
        (29_999, "code", TooManyTries),
        (29_999, "other", NotFound),
        (30_000, "code", NotFound),
        (30_000, "code", TooManyTries),
    ):
        with pytest.raises(outcome):
            guess(now, key)
