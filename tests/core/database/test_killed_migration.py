"""An upgrade from 0.1.0 that dies leaves a ward that can be upgraded again."""

import tarfile
from contextlib import closing

import pytest
from alembic import command
from sqlalchemy import MetaData, select

from oxiward_core.database import Database
from oxiward_core.operations import stored_secrets
from oxiward_core.tables.notify import endpoints
from oxiward_migrations import configure, migrate
from tests.support.killed_migration import HALF_WAY, WHILE_ENCRYPTING, migrate_until
from tests.support.needs import ROOT

RENAMED = {"loose_readings": "loose_log"}


def everything(database):
    with database.read() as conn:
        (found := MetaData()).reflect(conn)
        return {
            table.name: [row._asdict() for row in conn.execute(select(table))]
            for table in found.sorted_tables
        }


@pytest.fixture
def on_sqlite(tmp_path):
    with tarfile.open(ROOT / "tests/released/0.1.0/data-folder.tar.gz") as archive:
        archive.extraction_filter = getattr(tarfile, "tar_filter", None)
        archive.extractall(tmp_path)
    return f"sqlite:///{tmp_path / 'oxiward.db'}"


@pytest.fixture
def on_postgres(on_sqlite, postgres):
    url = postgres.new_url("template0")
    with closing(Database(on_sqlite)) as source, closing(Database(url)) as target, target.write() as conn:
        command.upgrade(configure(conn), "0001")
        (tables := MetaData()).reflect(conn)
        rows = everything(source)
        for table in tables.sorted_tables:
            if rows[table.name] and table.name != "alembic_version":
                conn.execute(table.insert(), rows[table.name])
    return url


@pytest.mark.parametrize("kind", ["on_sqlite", "on_postgres"])
def test_killed_half_way_it_has_changed_nothing(request, kind):
    url = request.getfixturevalue(kind)
    with closing(Database(url)) as database:
        before = everything(database)
        migrate_until(url, HALF_WAY)
        assert everything(database) == before
        migrate(database)
        after = everything(database)
    assert before["alerts"]
    for table in before.keys() - {"alembic_version"}:
        assert len(after[RENAMED.get(table, table)]) == len(before[table]), table


def test_killed_while_encrypting_it_loses_no_secret_and_finishes_next_time(on_sqlite):
    with closing(Database(on_sqlite)) as database:
        before = {row["url"] for row in everything(database)["endpoints"]}
        migrate_until(on_sqlite, WHILE_ENCRYPTING)
        migrate(database)
        with database.read() as conn:
            found = stored_secrets.survey(conn)
            assert set(conn.scalars(select(endpoints.c.url))) == before != set()
    assert (found.clear, found.unreadable) == (0, [])
