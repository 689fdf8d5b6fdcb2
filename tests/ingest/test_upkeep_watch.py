"""Upkeep that hangs or is killed says nothing, so it is judged by whether it finishes."""

import threading
from unittest.mock import Mock

import pytest

from oxiward_core.base.settings import Settings
from oxiward_core.operations import health, upkeep_watch
from oxiward_ingest import periodic_tasks
from tests.support.server import eventually


@pytest.fixture
def stop(database, monkeypatch):
    monkeypatch.setattr(periodic_tasks, "BEAT_EVERY_S", 0.01)
    before = set(threading.enumerate())
    yield (stop := threading.Event())
    stop.set()
    for thread in set(threading.enumerate()) - before:
        if isinstance(thread, periodic_tasks.PeriodicTask):
            thread.join()


def looks(database, clock, minutes, workers=1):
    with database.write() as conn:
        found = []
        for _ in range(minutes * 4):
            clock.advance(seconds=15)
            found += [upkeep_watch.look(conn, clock()) for _ in range(workers)]
        return found


def test_upkeep_that_never_finishes_is_a_fault_until_it_does(database, clock, stop, monkeypatch, tmp_path):
    def is_shown():
        clock.advance(seconds=4)
        with database.read() as conn:
            return periodic_tasks.UPKEEP_FAILS in health.check(conn, clock()).faults

    monkeypatch.setattr(periodic_tasks, "system_clock", clock)
    looks(database, clock, 30)
    periodic_tasks.start_ingest_tasks(Settings(data_dir=tmp_path), database, "restarted", stop)
    eventually(is_shown)
    periodic_tasks.run_upkeep(database, "another", threading.Event())
    eventually(lambda: not is_shown())


def test_only_time_in_which_the_ward_ran_counts_and_it_counts_once(database, clock):
    assert not any(looks(database, clock, 10, workers=2))
    clock.advance(days=3)
    assert not any(looks(database, clock, 10))
    clock.advance(days=-5)
    assert not any(looks(database, clock, 10))
    assert looks(database, clock, 1)[-1]


@pytest.mark.parametrize("failures", [0, 2])
def test_a_hung_run_exits_and_says_where_it_stood(database, stop, monkeypatch, caplog, failures):
    def stuck_step(_database, _now):
        if run.call_count <= failures:  # its reports of these must not pass for progress
            raise ValueError("spoilt")
        monkeypatch.setattr(periodic_tasks, "UPKEEP_HUNG_AFTER_S", 0.1)
        stop.wait()

    monkeypatch.setattr(periodic_tasks.upkeep, "run", run := Mock(side_effect=stuck_step))
    monkeypatch.setattr(periodic_tasks, "UPKEEP_EVERY_S", 0.01)
    with pytest.raises(SystemExit):
        periodic_tasks.run_upkeep(database, "worker", stop)
    assert "in stuck_step" in caplog.text


def test_a_long_run_that_gets_on_is_left_to_finish(database, stop, monkeypatch):
    def step_by_step(_database, _now):
        for _ in range(20):
            asked.acquire()
            with database.read():
                pass
            done.release()

    def wait(seconds):
        """Each of the watch's waits lasts for one transaction, however loaded the machine is."""
        if isinstance(threading.current_thread(), periodic_tasks.PeriodicTask):
            return threading.Event.wait(stop, seconds)
        if next(steps, None) is None:
            return threading.Event.wait(stop)
        asked.release()
        return not done.acquire()

    asked, done, steps = threading.Semaphore(0), threading.Semaphore(0), iter(range(20))
    monkeypatch.setattr(periodic_tasks.upkeep, "run", step_by_step)
    monkeypatch.setattr(periodic_tasks, "UPKEEP_HUNG_AFTER_S", periodic_tasks.BEAT_EVERY_S)
    monkeypatch.setattr(stop, "wait", wait)
    periodic_tasks.run_upkeep(database, "worker", stop)
    assert next(steps, None) is None
