import threading
from contextlib import closing
from unittest.mock import Mock

import psycopg
import pytest

from oxiward_core import times
from oxiward_core.base.time_units import HOUR
from oxiward_core.database import Database, shards
from oxiward_core.notify import dispatch
from oxiward_core.notify.health import NO_NOTIFIER
from oxiward_core.operations import health, leases, liveness
from oxiward_core.times import system_clock
from oxiward_ingest import periodic_tasks
from tests.support.server import eventually

ALL = set(range(shards.COUNT))


@pytest.fixture
def conn(database):
    with database.write() as conn:
        yield conn


def tick(conn, worker, clock):
    held = leases.renew(conn, worker, clock())
    surplus = sorted(held)[leases.share(conn, clock()) :]
    leases.release(conn, worker, surplus)
    return held.difference(surplus)


def probe(conn, clock):
    tick(conn, "one", clock)
    shards.heard(conn, dict.fromkeys(ALL, clock()))
    leases.mark_connected(conn, "one", ALL, clock())
    liveness.beat(conn, "gate", "one", clock())
    dispatch.check_in(conn, "notifier", clock())


def test_workers_divide_the_shards_and_take_over_a_dead_ones(conn, clock):
    for _ in range(3):
        held = [tick(conn, worker, clock) for worker in "abc"]
    assert sorted(map(len, held)) == [4, 6, 6]
    assert set().union(*held) == ALL

    clock.advance(seconds=14)
    assert [tick(conn, worker, clock) for worker in "bc"] == held[1:]
    clock.advance(seconds=2)
    assert tick(conn, "b", clock) | tick(conn, "c", clock) == ALL
    assert leases.hold(conn, "a", ALL, clock()) == set()


def test_setting_the_clock_back_strands_no_shard_and_claims_no_health(conn, clock):
    probe(conn, clock)
    clock.advance(hours=-1)
    assert not health.check(conn, clock()).ready
    assert tick(conn, "two", clock) == ALL
    leases.release(conn, "two")
    liveness.leave(conn, "ingest", "two")
    probe(conn, clock)
    assert health.check(conn, clock()).ready


def test_a_ward_is_ready_only_once_a_probe_has_come_through_on_every_shard(conn, clock):
    assert health.check(conn, clock()) == health.Health(False, [health.STOPPED, NO_NOTIFIER])
    probe(conn, clock)
    assert health.check(conn, clock()) == health.Health(True, [])
    leases.mark_connected(conn, "one", [7], None)
    assert health.check(conn, clock()) == health.Health(False, [health.NO_BROKER])


def test_a_restarted_worker_is_not_ready_on_the_word_of_its_last_life(conn, clock):
    probe(conn, clock)
    leases.release(conn, "one")
    tick(conn, "one", clock)
    assert not health.check(conn, clock()).ready


def test_an_ingest_that_runs_and_stores_nothing_is_named(conn, clock):
    probe(conn, clock)
    clock.advance(seconds=12)
    tick(conn, "one", clock)
    (fault,) = health.check(conn, clock()).faults
    assert "12 seconds behind" in fault


def test_a_ward_that_admits_no_device_is_not_ready(conn, clock):
    probe(conn, clock)
    liveness.leave(conn, "gate", "one")
    assert health.check(conn, clock()) == health.Health(False, [health.NO_GATE])


def test_a_worker_frozen_while_sending_many_rows_loses_its_locks(postgres, clock):
    with closing(Database(postgres.new_url(), idle_limit_s=1)) as database:
        with database.write() as conn:
            leases.renew(conn, "frozen", clock())
        clock.advance(seconds=16)

        def is_taken_over():
            database.end_frozen_workers()
            with database.write() as conn:
                return leases.renew(conn, "other", clock()) == ALL

        frozen = database.engine.raw_connection()
        with pytest.raises(psycopg.Error), frozen.driver_connection.pipeline():
            frozen.driver_connection.execute("SELECT shard FROM shards FOR UPDATE").fetchall()
            eventually(is_taken_over, 15)
        frozen.invalidate()
        assert is_taken_over()


def test_upkeep_that_keeps_failing_is_a_fault(database, monkeypatch):
    def faults():
        with database.read() as conn:
            return health.check(conn, system_clock()).faults

    monkeypatch.setattr(periodic_tasks.upkeep, "run", Mock(side_effect=ValueError("spoilt")))
    monkeypatch.setattr(periodic_tasks, "UPKEEP_EVERY_S", 0.05)
    monkeypatch.setattr(periodic_tasks, "BEAT_EVERY_S", 0.05)
    stop = threading.Event()
    threading.Thread(target=periodic_tasks.run_upkeep, args=(database, "worker", stop)).start()
    try:
        eventually(lambda: periodic_tasks.UPKEEP_FAILS in faults())
    finally:
        stop.set()
        eventually(
            lambda: not any(isinstance(each, periodic_tasks.PeriodicTask) for each in threading.enumerate())
        )


@pytest.mark.parametrize("database_url", ["postgres"], indirect=True)
def test_upkeep_asks_the_database_for_the_time_and_does_not_go_by_its_supervisors(database_url, monkeypatch):
    monkeypatch.setattr(periodic_tasks.upkeep, "run", run := Mock())
    times.follow(lambda: 0)  # as it is inherited, from before the database's clock was put right
    with closing(Database(database_url)) as database:
        periodic_tasks.run_upkeep(database, "worker", threading.Event())
    assert run.call_args.args[1] == pytest.approx(system_clock(), abs=HOUR)
