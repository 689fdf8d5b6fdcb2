import sqlite3
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import pytest

from oxiward_core.database import Database
from oxiward_core.errors import Invalid
from tests.support.files import one_database
from tests.support.ward import ok


@one_database
def test_an_erased_record_is_gone_from_the_free_pages(ward):
    for _ in range(20):
        ward.post("/notes", text="Simulated confidence. " * 180)
    ward.post("/discharge")
    ok(ward.staff.delete(ward.path))
    with ward.database.engine.connect() as conn:
        conn.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")
    assert Path(ward.database.engine.url.database).read_bytes().count(b"confidence") == 0


@one_database
def test_a_commit_asks_for_the_disks_own_cache_to_be_flushed(database):
    with database.read() as conn:
        found = [conn.exec_driver_sql(f"PRAGMA {name}").scalar() for name in ("synchronous", "fullfsync")]
    assert found == [2, 1]


def test_a_sqlite_without_returning_is_refused_by_name(monkeypatch, tmp_path):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    with pytest.raises(Invalid, match=r"3\.35"):
        Database(f"sqlite:///{tmp_path}/ward.db")


def test_an_eager_writer_waits_its_turn_and_then_writes_all_or_nothing(sqlite):
    url = sqlite.new_url()
    other, eager = Database(url), Database(url, eager=True)

    def write_and_fail():
        with eager.write() as conn:
            conn.exec_driver_sql("INSERT INTO preferences VALUES ('phone', '1')")
            raise LookupError(conn.exec_driver_sql("PRAGMA busy_timeout").scalar())

    with ThreadPoolExecutor(1) as pool:
        with other.write():
            waiting = pool.submit(write_and_fail)
            assert not wait([waiting], 0.1).done
        assert waiting.exception().args == (15_000,)
    with other.read() as conn:
        assert conn.exec_driver_sql("SELECT count(*) FROM preferences").scalar() == 0
