"""What a release kept outside a SQLite data folder opens whole too: its backups and PostgreSQL databases.

The backup beside this file is what `oxiward backup` of 0.1.0 made of that release's sample data folder.
"""

import gzip
import json
import tarfile
from contextlib import closing
from pathlib import Path

import pytest
from alembic import command
from sqlalchemy import MetaData, func, select
from sqlalchemy.dialects.postgresql import insert

from oxiward.running import store
from oxiward_core.base.settings import Settings, sqlite_url
from oxiward_core.database import Database
from oxiward_core.operations import encrypted_files
from oxiward_migrations import configure
from tests.released.test_data_folder import as_known_then
from tests.support.api import Api
from tests.support.authenticator import code_at
from tests.support.clock import FakeClock
from tests.support.commands import run
from tests.support.needs import ROOT
from tests.support.ward import ok

FACTS = json.loads((ROOT / "tests/released/0.1.0/data-folder.json").read_text())
ENCRYPTED = sorted(ROOT.glob("tests/released/*/backup.gz.encrypted"))


@pytest.fixture
def backup(tmp_path):
    packed = Path(__file__).with_name("made-by-0.1.0.backup.gz")
    (tmp_path / "old.backup").write_bytes(gzip.decompress(packed.read_bytes()))
    return tmp_path / "old.backup"


def check_whole(facts, **settings):
    with store.existing(Settings(**settings)) as database:
        api = Api(database, FakeClock(facts["now"]))
        client = api.stranger(headers={"Authorization": f"Bearer {facts['token']}"})
        for path, then in facts["replies"].items():
            assert as_known_then(ok(client.get(path)), then) == then, path
        assert api.stranger().post("/api/v1/sessions", json=facts["sign_in"]).status_code == 201
        assert ok(client.get("/api/v1/deliveries", params={"state": "pending"}))["items"]
        mqtt = facts["snoozed"]["mqtt"]
        ok(api.stranger().post("/api/v1/devices/check-in", auth=(mqtt["username"], mqtt["password"])))
        if nurse := facts.get("second_factor"):  # which shows that the stored secrets can still be decrypted
            proof = {"code": code_at(nurse["totp_secret"], facts["now"]), "password": nurse["password"]}
            api.signed_in("/api/v1/sessions", username=nurse["username"], **proof)


@pytest.mark.parametrize("into", ["sqlite", "postgres"])
def test_a_backup_of_0_1_0_is_restored_whole_and_left_as_it_was(backup, into, request, tmp_path):
    url = request.getfixturevalue("postgres").new_url("template0") if into == "postgres" else ""
    before, settings = backup.read_bytes(), {"data_dir": tmp_path / "new", "database_url": url}
    restored = run("restore", backup, **settings)
    assert (restored.exit_code, backup.read_bytes()) == (0, before), restored.output
    assert "does not say when it was made. The last entry in its audit log is from " in restored.stdout
    check_whole(FACTS, **settings)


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
    check_whole(FACTS, **settings)


@pytest.mark.parametrize("into", ["sqlite", "postgres"])
@pytest.mark.parametrize("saved", ENCRYPTED, ids=lambda path: path.parent.name)
def test_an_encrypted_backup_of_a_release_is_restored_whole_with_its_key(saved, into, request, tmp_path):
    facts, backup = json.loads(saved.with_name("data-folder.json").read_text()), tmp_path / "backup"
    encrypted_files.decrypt(saved, tmp_path / "packed", facts["backup_passphrase"])
    backup.write_bytes(gzip.decompress((tmp_path / "packed").read_bytes()))
    with tarfile.open(saved.with_name("data-folder.tar.gz")) as archive:
        (key := tmp_path / "key").write_bytes(archive.extractfile("secrets/database.key").read())
    url = request.getfixturevalue("postgres").new_url("template0") if into == "postgres" else ""
    settings = {"data_dir": tmp_path / "new", "database_url": url}
    if url:
        settings["secret_key"] = key.read_text().strip()
    restored = run("restore", backup, *(() if url else ("--key-file", key)), **settings)
    assert restored.exit_code == 0, restored.output
    check_whole(facts, **settings)
