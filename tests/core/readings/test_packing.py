import random
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import func, select

from oxiward_core import upkeep
from oxiward_core.base.time_units import DAY, END_OF_TIME, HOUR, MINUTE
from oxiward_core.readings import chains, codec, packing, rows, store, summaries
from oxiward_core.tables.readings import loose, sources, tallies
from tests.support.clock import START
from tests.support.readings import put, row_counts, stored, tidy
from tests.support.server import eventually
from tests.support.ward import ok


def wandering(count, seed=0):
    rng = random.Random(seed)
    return [
        rng.choice([None, 60, -999]) if rng.random() < 0.03 else rng.randrange(930, 990) / 10
        for _ in range(count)
    ]


def prepared(ward):
    with ward.database.read() as conn:
        return [packing.prepare(conn, job, ward.clock()) for job in packing.due(conn, ward.clock())]


def rows_in_log(ward):
    with ward.database.read() as conn:
        return conn.scalar(select(func.count()).select_from(loose))


def commit(ward, folds):
    with ward.database.write() as conn:
        return len(packing.commit(conn, folds))


def test_frames_become_one_block_an_hour_and_read_the_same_throughout(ward):
    ward.clock.advance(minutes=20)
    for _ in range(2):
        ward.stream(300, spo2=wandering(300), frame_seconds=100, pi=[1.25] * 100, reason=["weak"] * 100)
        before = ward.readings()
        tidy(ward, minutes=5)
        assert (ward.readings(), row_counts(ward)[0]) == (before, 0)
        ward.clock.advance(minutes=-5)
    assert row_counts(ward) == (0, 2)
    tidy(ward, hours=2)
    assert (ward.readings(), row_counts(ward)) == (before, (0, 1))


def test_a_frame_sent_again_after_packing_is_a_repeat_and_a_late_one_joins_its_hour(ward):
    first, late = ({"t": START - 2 * HOUR + at, "spo2": [97] * 5} for at in (10_000, 0))
    ward.publish(first)
    tidy(ward)
    assert (ward.publish(first, late).duplicates, row_counts(ward)) == (5, (1, 1))
    tidy(ward)
    assert row_counts(ward) == (0, 1)
    assert [row.time - late["t"] for row in stored(ward)] == [
        *range(0, 5000, 1000),
        *range(10_000, 15_000, 1000),
    ]


def test_an_hour_with_more_readings_than_a_block_holds_loses_none(ward, monkeypatch):
    for module, name, limit in (
        (codec, "MAX_READINGS", 400),
        (packing, "_FULL", 200),
        (store, "MAX_ROW", 100),
    ):
        monkeypatch.setattr(module, name, limit)
    put(ward, START - 2 * HOUR, wandering(950), step=10)
    before = stored(ward)
    for _ in range(3):
        tidy(ward)
        assert stored(ward) == before
    assert row_counts(ward) == (0, 3)


def test_of_two_workers_that_prepared_the_same_block_one_writes_it(ward):
    source = put(ward, START - 2 * HOUR, wandering(50))
    one, other = prepared(ward), prepared(ward)
    put(ward, START - 2 * HOUR + 20_500, [90], source)  # arrives meanwhile, among the very same times
    before = stored(ward)
    assert (commit(ward, one), commit(ward, other)) == (1, 0)
    assert (stored(ward), row_counts(ward)) == (before, (1, 1))
    with ward.database.read() as conn:
        assert chains.earliest(conn) == START - 2 * HOUR + 20_500


def test_a_patient_erased_while_being_packed_leaves_nothing(ward):
    source = put(ward, START - 3 * HOUR, wandering(50))
    tidy(ward)
    put(ward, START - 2 * HOUR, wandering(50), source)
    folds = prepared(ward)
    ward.post("/discharge")
    ok(ward.staff.delete(ward.path))
    assert (commit(ward, folds), row_counts(ward)) == (0, (0, 0))
    tidy(ward)
    with ward.database.read() as conn:
        assert conn.scalar(select(func.count()).select_from(tallies)) == 0


def test_packed_rows_wait_in_the_log_for_older_ones_and_are_neither_read_twice_nor_left_by_erasure(ward):
    other = ward.another()
    put(other, START, [96] * 5)  # its minute has not come
    source = put(ward, START - 2 * HOUR, [97] * 5)
    tidy(ward)
    put(ward, START - 2 * HOUR + 5000, [95] * 5, source)
    assert (rows_in_log(ward), [row.raw_spo2 for row in stored(ward)]) == (3, [97] * 5 + [95] * 5)
    with ward.database.write() as conn:
        assert store.count(conn) == 15
        store.erase(conn, ward.id)
    assert (rows_in_log(ward), len(stored(other))) == (1, 5)


def test_a_source_that_sends_again_after_the_log_was_emptied_loses_nothing(ward, monkeypatch):
    monkeypatch.setattr(chains, "_SWEPT_READINGS", 10)
    sources = [None] * 3
    for at in range(0, 18, 6):
        for i in range(at, at + 6):
            sources[i % 3] = put(ward, START - 2 * HOUR + 5000 * i, [80 + i] * 5, sources[i % 3])
        sources.reverse()
        assert [row.raw_spo2 for row in stored(ward)] == [80 + i // 5 for i in range(5 * (at + 6))]
        tidy(ward)
        assert rows_in_log(ward) == 0


def test_the_log_is_swept_past_a_hidden_source_a_damaged_row_and_times_that_have_not_come(ward):
    damaged = ward.another()
    put(ward, START - HOUR, [80], origin="import", hidden=True)
    source = put(damaged, START - HOUR, [97])
    with ward.database.write() as conn:
        conn.execute(loose.update().where(loose.c.source == source).values(data=b"\x09"))
    put(ward, START + 400 * DAY, [96])  # before the clock was set back
    put(ward, START - 2 * HOUR, [95])
    with pytest.raises(ValueError, match="format 9"):
        tidy(ward)
    assert (rows_in_log(ward), [row.raw_spo2 for row in stored(ward)]) == (2, [95, 96])


def test_a_late_reading_has_its_own_hour_and_the_next_counted_again_and_no_other(ward):
    def stamps():
        with ward.database.read() as conn:
            return conn.scalars(select(tallies.c.stamp).order_by(tallies.c.hour)).all()

    source = put(ward, START - 5 * HOUR, [97] * 240, step=MINUTE)
    tidy(ward)
    before = stamps()
    put(ward, START - 3 * HOUR - 1000, [90], source)
    tidy(ward)
    assert [old == new for old, new in zip(before, stamps(), strict=True)] == [True, False, False, True]


def test_readers_see_each_reading_once_while_two_workers_pack_beside_a_writer(ward):
    start, done = START - 3 * HOUR, threading.Event()
    source = put(ward, start, [97] * 10)

    def pack():
        while not done.wait(0.005):
            upkeep.run(ward.database, START)

    with ThreadPoolExecutor() as pool:
        workers = [pool.submit(pack) for _ in range(2)]
        try:
            for count in range(10, 150, 10):
                withdrawn = put(ward, start - HOUR, [80] * 10, origin="import")
                put(ward, start + 1000 * count, [97] * 10, source)
                times = [row.time for row in stored(ward, start)]
                assert times == list(range(start, start + 1000 * (count + 10), 1000))
                with ward.database.write() as conn:
                    store.remove(conn, withdrawn)
        finally:
            done.set()
    assert [worker.result() for worker in workers] == [None, None]
    tidy(ward)
    assert row_counts(ward) == (0, 1)


def test_nothing_expires_until_a_period_is_set_and_then_only_whole_hours_past_it(ward):
    put(ward, START - 2 * DAY - 90 * MINUTE, [97] * 180, step=MINUTE)
    tidy(ward, minutes=10)
    assert len(stored(ward)) == 180
    ok(ward.staff.patch("/api/v1/preferences", json={"retention_days": 2}))
    tidy(ward)
    assert [row.time for row in stored(ward)] == list(
        range(START - 2 * DAY, START - 2 * DAY + 90 * MINUTE, MINUTE)
    )
    with ward.database.read() as conn:
        assert conn.scalar(select(func.min(tallies.c.hour))) == START - 2 * DAY


def test_a_hidden_source_shows_nowhere_and_is_swept_after_a_day(ward):
    put(ward, START - HOUR, [80] * 10, origin="import", hidden=True)
    tidy(ward, hours=23)
    assert (stored(ward), ward.get("/chart")["spo2"]["time"], row_counts(ward)) == ([], [], (1, 0))
    tidy(ward, hours=2)
    with ward.database.read() as conn:
        assert (row_counts(ward), conn.scalars(select(sources.c.kind)).all()) == ((0, 0), ["device"])


def test_a_failing_step_of_upkeep_does_not_stop_the_others(ward, monkeypatch):
    put(ward, START - HOUR, [80], origin="import", hidden=True)
    monkeypatch.setattr(packing, "run", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        tidy(ward, days=2)
    assert row_counts(ward) == (0, 0)


def test_minutes_and_sparklines_agree_with_the_readings_packed_late_imported_or_withdrawn(ward):
    start = START - 3 * HOUR + 45 * MINUTE

    def check():
        by_minute = {}
        for row in stored(ward):
            if row.spo2 is not None:
                by_minute.setdefault(row.time - row.time % MINUTE, []).append(row.spo2)
        with ward.database.read() as conn:
            kept = rows.fetch(conn, [ward.id], 0, END_OF_TIME, "by_minute")
            cells = zip(*summaries.summed(kept, ["spo2"], MINUTE)["spo2"], strict=True)
            found = {
                first - first % MINUTE: (low, high, total / count, count)
                for first, _, low, high, total, count in cells
            }
            lines = summaries.sparklines(conn, [ward.id, "nobody"], start, start + HOUR, 60)
        assert found == {
            minute: (
                min(values),
                max(values),
                pytest.approx(sum(values) / len(values), abs=2e-3),
                len(values),
            )
            for minute, values in by_minute.items()
        }
        lowest = [min(by_minute.get(start + i * MINUTE, [None])) for i in range(60)]
        assert lines == {ward.id: lowest, "nobody": [None] * 60}

    device = put(ward, start + 30_000, wandering(1200))
    check()
    tidy(ward)
    put(ward, start, wandering(30, 1), device)
    imported = put(ward, start + 500, [value and value - 5 for value in wandering(400, 2)], origin="import")
    check()
    tidy(ward)
    check()
    with ward.database.write() as conn:
        store.remove(conn, imported)
    check()


def test_an_estimated_time_is_kept_and_marked_and_its_frame_is_still_safe_to_send_twice(ward):
    frame = {"t": START - HOUR, "t_estimated": True, "spo2": [97, 97]}
    ward.publish(frame, frame, {"t": START - HOUR + 2000, "spo2": 97})
    tidy(ward)
    assert [(row.time - frame["t"], row.placed) for row in stored(ward)] == [
        (0, True),
        (1000, True),
        (2000, False),
    ]


@pytest.mark.parametrize("database_url", ["postgres"], indirect=True)
def test_an_erasure_and_the_sweep_of_the_log_do_not_deadlock(ward, monkeypatch):
    def is_waiting():
        with ward.database.read() as conn:
            here = "SELECT 1 FROM pg_stat_activity WHERE datname = current_database()"
            return conn.exec_driver_sql(f"{here} AND wait_event_type = 'Lock'").first()

    older, newer = (put(ward, START - 2 * HOUR, [97] * 5) for _ in range(2))
    put(ward.another(), START - 2 * HOUR, [96] * 5)
    with monkeypatch.context() as patch:
        patch.setattr(chains, "sweep", lambda *_: False)
        tidy(ward)
    with ThreadPoolExecutor() as pool:
        with ward.database.write() as conn:
            store.remove(conn, newer)
            sweeping = pool.submit(packing.run, ward.database, ward.clock())
            eventually(lambda: sweeping.done() or is_waiting())
            store.remove(conn, older)
        sweeping.result()
    tidy(ward)
    assert (rows_in_log(ward), stored(ward)) == (0, [])
