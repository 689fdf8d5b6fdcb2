"""The log of loose rows, as an upgrade or a copy between databases leaves it."""

from contextlib import closing

import pytest
from alembic import command
from sqlalchemy import text
from sqlalchemy.exc import DBAPIError

from oxiward_core.base.time_units import END_OF_TIME, HOUR
from oxiward_core.database import Database, is_outage
from oxiward_core.readings import chains, codec, store
from oxiward_core.tables.readings import loose
from oxiward_migrations import configure, migrate
from tests.support.clock import START
from tests.support.readings import judged, put, stored

ADD_AS_RELEASED = text(
    "INSERT INTO loose_readings (source, first, key, last, count, data) VALUES (1, :t, :key, :t, 1, :data)"
)


@pytest.fixture(params=["sqlite", "postgres"])
def released(request, tmp_path):
    """With the tables of 0.1.0."""
    url = f"sqlite:///{tmp_path / 'oxiward.db'}"
    if request.param == "postgres":
        url = request.getfixturevalue("postgres").new_url("template0")
    with closing(Database(url)) as database:
        with database.write() as conn:
            command.upgrade(configure(conn), "0001")
        yield database


def test_a_worker_of_0_1_0_left_running_through_the_upgrade_cannot_ack_what_nobody_would_find(released):
    def add_as_released(time, key):
        with released.write() as conn:
            conn.execute(ADD_AS_RELEASED, {"t": time, "key": key, "data": codec.loose([judged(time, [80])])})

    add_as_released(START, 2**61)
    add_as_released(START + 1000, 7)
    migrate(released)
    with pytest.raises(DBAPIError) as refusal:
        add_as_released(START + 2000, 2**60)
    assert is_outage(refusal.value)  # so its frames stay in the broker
    with released.write() as conn:
        store.add(conn, [(1, judged(START + 2000, [80]))])
        assert list(store.raw_values(conn, 1, 0, END_OF_TIME)) == [START, START + 1000, START + 2000]


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_a_chain_that_outlived_its_rows_never_leads_to_another_patients(ward):
    """PostgreSQL's sweep passes over a chain that is locked. Copied to SQLite, its keys are used again."""
    other, start = ward.another(), START - 2 * HOUR
    source = put(ward, start, [97])
    put(ward, start + 1000, [97], source)
    with ward.database.write() as conn:
        chains.mark_packed(conn, {source: 2})
        conn.execute(loose.delete())
    put(ward, start + 2000, [80], source)
    put(other, start + 3000, [99])
    assert [row.raw_spo2 for row in stored(ward)] == [80]

    put(ward, start + 4000, [80], source)
    with ward.database.write() as conn:
        store.remove(conn, source)
    assert (stored(ward), len(stored(other))) == ([], 1)
