import hashlib
import json
import tarfile
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from oxiward_core import intake
from oxiward_core.database import Database
from oxiward_core.errors import Conflict
from oxiward_core.tables import metadata
from oxiward_migrations import migrate
from tests.support.api import Api
from tests.support.clock import FakeClock
from tests.support.needs import ROOT
from tests.support.server import Device, Server, eventually
from tests.support.ward import ok

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/data-folder.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def facts(release):
    return json.loads((release / "data-folder.json").read_text())


@pytest.fixture
def folder(release, tmp_path):
    (tmp_path / "data").mkdir(mode=0o700)
    with tarfile.open(release / "data-folder.tar.gz") as archive:
        archive.extraction_filter = getattr(tarfile, "tar_filter", None)
        archive.extractall(tmp_path / "data")
    return tmp_path / "data"


@pytest.fixture
def api(folder, facts):
    database = Database(f"sqlite:///{folder / 'oxiward.db'}")
    migrate(database)
    yield Api(database, FakeClock(facts["now"]))
    database.close()


def as_known_then(now, then):
    """`now` without the fields that were added since."""
    if isinstance(then, dict) and isinstance(now, dict):
        return {key: as_known_then(now[key], then[key]) for key in then if key in now}
    if isinstance(then, list) and isinstance(now, list) and len(now) == len(then):
        return list(map(as_known_then, now, then))
    return now


def test_all_that_a_release_stored_reads_the_same(api, facts):
    client = api.stranger(headers={"Authorization": f"Bearer {facts['token']}"})
    for path, then in facts["replies"].items():
        assert as_known_then(ok(client.get(path)), then) == then, path
    assert api.stranger().post("/api/v1/sessions", json=facts["sign_in"]).status_code == 201
    assert ok(client.get("/api/v1/deliveries", params={"state": "pending"}))["items"]


def test_a_fall_that_began_under_a_release_alerts_on_time(api, facts):
    def open_after(seconds):
        frame = {"v": 1, "t": api.clock() + 1000, "spo2": [93] * seconds}
        api.clock.advance(seconds)
        message = intake.Message(facts["falling"]["mqtt"]["topic"], json.dumps(frame).encode(), api.clock())
        with api.database.write() as conn:
            intake.take(conn, [message], api.clock())
        patient = ok(api.admin.get(f"/api/v1/patients/{facts['falling']['patient_id']}"))
        return [alert["kind"] for alert in patient["alerts"]]

    assert (open_after(7), open_after(1)) == ([], ["spo2_low"])


def test_serve_opens_the_folder_stores_what_its_broker_held_and_admits_its_devices(folder, facts, tmp_path):
    paired = facts["snoozed"]
    with Server(tmp_path, data_dir=folder, webhook_allow="") as server:

        def stored():
            return [reading["raw_spo2"] for reading in server.readings(paired["patient_id"])]

        eventually(lambda: stored().count(77.5) == 3)
        device = Device(
            paired["patient_id"],
            paired | {"mqtt": paired["mqtt"] | {"host": "127.0.0.1", "port": server.mqtt_port}},
        )
        device.publish({"v": 1, "spo2": 88.5})
        device.close()
        eventually(lambda: 88.5 in stored())


def test_released_migrations_are_never_edited(release):
    for line in (release / "migrations.sha256").read_text().splitlines():
        digest, path = line.split()
        assert hashlib.sha256((ROOT / path).read_bytes()).hexdigest() == digest, path


def test_the_migrations_build_the_tables_that_the_code_uses(database):
    with database.read() as conn:
        assert compare_metadata(MigrationContext.configure(conn), metadata) == []


def test_a_database_from_a_later_version_is_left_alone(api):
    with api.database.write() as conn:
        conn.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(Conflict, match="newer Oxiward"):
        migrate(api.database)
