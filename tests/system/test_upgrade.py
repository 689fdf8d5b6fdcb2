"""What 0.1.0 kept outside a SQLite data folder opens whole too: its backups, and its PostgreSQL databases.

The backup beside this file is what `oxiward backup` of 0.1.0 made of that release's sample data folder.
"""

import gzip
import json
from contextlib import closing
from pathlib import Path

import pytest
from alembic import command
from sqlalchemy import MetaData, func, select
from sqlalchemy.dialects.postgresql import insert

from oxiward.running import store
from oxiward_core.base.settings import Settings, sqlite_url
from oxiward_core.database import Database
from oxiward_migrations import configure
from tests.released.test_data_folder import as_known_then
from tests.support.api import Api
from tests.support.clock import FakeClock
from tests.support.commands import run
from tests.support.needs import ROOT
from tests.support.ward import ok

FACTS = json.loads((ROOT / "tests/released/0.1.0/data-folder.json").read_text())


@pytest.fixture
def backup(tmp_path):
    packed = Path(__file__).with_name("made-by-0.1.0.backup.gz")
    (tmp_path / "old.backup").write_bytes(gzip.decompress(packed.read_bytes()))
    return tmp_path / "old.backup"


def check_whole(**settings):
    with store.existing(Settings(**settings)) as database:
        api = Api(database, FakeClock(FACTS["now"]))
        client = api.stranger(headers={"Authorization": f"Bearer {FACTS['token']}"})
        for path, then in FACTS["replies"].items():
            assert as_known_then(ok(client.get(path)), then) == then, path
        assert api.stranger().post("/api/v1/sessions", json=FACTS["sign_in"]).status_code == 201
        assert ok(client.get("/api/v1/deliveries", params={"state": "pending"}))["items"]
        mqtt = FACTS["snoozed"]["mqtt"]
        ok(api.stranger().post("/api/v1/devices/check-in", auth=(mqtt["username"], mqtt["password"])))


@pytest.mark.parametrize("into", ["sqlite", "postgres"])
def test_a_backup_of_0_1_0_is_restored_whole_and_left_as_it_was(backup, into, request, tmp_path):
    url = request.getfixturevalue("postgres").new_url("template0") if into == "postgres" else ""
    before, settings = backup.read_bytes(), {"data_dir": tmp_path / "new", "database_url": url}
    restored = run("restore", backup, **settings)
    assert (restored.exit_code, backup.read_bytes()) == (0, before), restored.output
    assert "does not say when it was made. The last entry in its audit log is from " in restored.stdout
    check_whole(**settings)


def test_a_postgresql_database_of_0_1_0_is_upgraded_whole(backup, postgres, tmp_path):
    settings = {"data_dir": tmp_path / "none", "database_url": postgres.new_url("template0")}
    with (
        closing(Database(sqlite_url(backup))) as source,
        closing(Database(settings["database_url"])) as target,
        source.read() as old,
        target.write() as new,
    ):
        command.upgrade(configure(new), "0001")
        tables = MetaData()
        tables.reflect(new)
        for table in tables.sorted_tables:
            if rows := old.execute(select(table)).mappings().all():
                new.execute(insert(table).on_conflict_do_nothing(), rows)
                if (key := table.autoincrement_column) is not None:
                    sequence = func.pg_get_serial_sequence(table.name, key.name)
                    new.execute(select(func.setval(sequence, func.max(key))))
    assert run("migrate", **settings).exit_code == 0
    check_whole(**settings)
