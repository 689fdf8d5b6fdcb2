"""What Oxiward needs of PostgreSQL, whatever the server's own settings are."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest
from sqlalchemy import make_url, text
from sqlalchemy.exc import DBAPIError, OperationalError

from oxiward_core.care import stays
from oxiward_core.database import Database, connections, is_outage
from oxiward_core.database.unit_of_work import SYSTEM, UnitOfWork
from oxiward_core.errors import Invalid
from oxiward_core.monitors import storage
from oxiward_core.operations import copying, liveness
from oxiward_migrations import _MIGRATION_LOCK, migrate
from tests.support.server import eventually

on_postgres = pytest.mark.parametrize("database_url", ["postgres"], indirect=True)
FREE_MONITORS = text("SELECT count(*) FROM (SELECT FROM monitors FOR UPDATE SKIP LOCKED) AS free")


def is_free(database):
    with database.read() as conn:
        return conn.scalar(FREE_MONITORS) == 1


def shown(conn, *names):
    return [conn.scalar(text(f"SHOW {name}")) for name in names]


@on_postgres
def test_a_request_that_freezes_does_not_keep_a_patient_from_ingest(ward, monkeypatch):
    monkeypatch.setattr(connections, "WRITE_IDLE_S", 0.2)
    with pytest.raises(DBAPIError), ward.database.write() as conn, storage.changing(conn, ward.id, 0):
        monkeypatch.undo()
        eventually(lambda: is_free(ward.database), 5)
    ward.stream(20, spo2=91)
    assert ward.open() == {"spo2_low": "urgent"}


@on_postgres
def test_nor_does_one_that_freezes_while_sending_many_rows(ward, database_url):
    def is_freed():
        worker.end_frozen_workers()
        return is_free(ward.database)

    with closing(Database(database_url, idle_limit_s=1)) as worker:
        with pytest.raises((psycopg.Error, DBAPIError)), ward.database.write() as conn:
            frozen = conn.connection.driver_connection
            with frozen.pipeline():
                frozen.execute("SELECT patient_id FROM monitors FOR UPDATE").fetchall()
                eventually(is_freed, 5)
        assert is_free(ward.database)


@on_postgres
def test_a_slow_download_is_not_taken_for_a_frozen_request(database):
    with database.write():
        pass
    with database.read() as conn:
        assert shown(conn, "idle_in_transaction_session_timeout", "application_name") == ["0", ""]


@on_postgres
def test_a_wait_for_another_programs_lock_ends_in_an_outage(ward, database_url, monkeypatch):
    monkeypatch.setattr(connections, "LOCK_WAIT_S", 0.1)
    with closing(Database(database_url, idle_limit_s=10)) as worker, ward.database.read() as other:
        other.execute(FREE_MONITORS)
        with pytest.raises(OperationalError, match="lock timeout") as caught, worker.write() as conn:
            conn.execute(text("SET LOCAL statement_timeout = '5s'"))
            with storage.changing(conn, ward.id, 0):
                pass
    assert is_outage(caught.value)


@on_postgres
def test_a_migration_waits_for_another_however_long_it_takes(database, database_url, monkeypatch):
    monkeypatch.setattr(connections, "LOCK_WAIT_S", 0.05)
    with closing(Database(database_url)) as second, database.read() as first:
        first.execute(text(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})"))
        done = threading.Timer(0.3, first.rollback)
        done.start()
        migrate(second)
        done.join()


@on_postgres
def test_a_copy_may_leave_its_target_idle(database, sqlite, monkeypatch):
    monkeypatch.setattr(connections, "WRITE_IDLE_S", 0.001)
    with closing(Database(sqlite.new_url())) as source:
        copying.copy(source, database)


def test_the_servers_defaults_weaken_neither_commits_nor_locks(postgres):
    url = postgres.new_url()
    for setting in ("synchronous_commit = off", "default_transaction_isolation = 'repeatable read'"):
        postgres.run(f"ALTER DATABASE {make_url(url).database} SET {setting}")
    with closing(Database(url)) as database:
        with copying.snapshot(database) as conn:
            assert shown(conn, "transaction_isolation") == ["repeatable read"]
        with database.write() as conn:
            assert shown(conn, "synchronous_commit", "transaction_isolation") == ["on", "read committed"]


def test_a_connection_that_cannot_write_is_not_kept(postgres):
    url = postgres.new_url()
    alter = f"ALTER DATABASE {make_url(url).database}"
    postgres.run(f"{alter} SET default_transaction_read_only = on")
    with closing(Database(url)) as database:
        with pytest.raises(DBAPIError) as caught, database.write() as conn:
            liveness.beat(conn, "gate", "one", 0)
        assert is_outage(caught.value)
        postgres.run(f"{alter} RESET ALL")
        with database.write() as conn:
            liveness.beat(conn, "gate", "one", 0)


@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
def test_a_database_that_cannot_hold_every_name_is_refused(postgres, encoding):
    name = encoding.lower()
    postgres.run(f"CREATE DATABASE {name} ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0")
    with closing(Database(postgres.url_of(name))) as database, pytest.raises(Invalid, match=encoding):
        migrate(database)


@on_postgres
def test_a_patient_who_is_being_readmitted_is_not_erased(ward):
    ward.post("/discharge")
    with ThreadPoolExecutor(1) as other:
        with ward.database.write() as conn:
            stays.readmit(UnitOfWork(conn, SYSTEM, ward.clock()), ward.id, stays.Remark())
            erasing = other.submit(ward.staff.delete, ward.path)
            eventually(lambda: conn.scalar(text("SELECT count(*) FROM pg_locks WHERE NOT granted")))
        assert erasing.result().status_code == 409
    assert ward.get()["discharged_at"] is None
