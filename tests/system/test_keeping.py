"""Backup, restore, the move to PostgreSQL and doctor, and the commands' answers to bad input."""

import stat
import threading
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
import trustme
from sqlalchemy import select

from oxiward.running import data_folder
from oxiward_core.base.keyring import Keyring, key_file_in
from oxiward_core.database import Database
from oxiward_core.operations import copying
from oxiward_core.tables.readings import sources
from oxiward_migrations import migrate
from tests.support.commands import run
from tests.support.furnished import Furnished
from tests.support.ward import Ward


def rows(database):
    with database.read() as conn:
        return {each.name: sorted(map(repr, conn.execute(select(each)))) for each in copying.lasting_tables()}


def in_folder(path):
    path.mkdir(exist_ok=True)
    return closing(Database(f"sqlite:///{path / 'oxiward.db'}"))


@pytest.mark.parametrize("into", ["sqlite", "postgres"])
def test_a_restored_backup_equals_its_source_and_carries_on(
    database, database_url, clock, postgres, tmp_path, into
):
    furnished = Furnished(database, clock)
    erased = furnished.ward.another()
    with database.read() as conn:
        used_keys = set(conn.scalars(select(sources.c.key)))
    erased.post("/discharge")
    assert furnished.api.admin.delete(erased.path).is_success

    backup = tmp_path / "ward.backup"
    assert run("backup", backup, database_url=database_url).exit_code == 0
    assert list(tmp_path.iterdir()) == [backup]
    assert stat.S_IMODE(backup.stat().st_mode) == 0o600

    url = postgres.new_url("template0") if into == "postgres" else ""
    keys, new = database.keyring.keys(), tmp_path / "new"
    assert run("restore", backup, data_dir=new, database_url=url, secret_key=",".join(keys)).exit_code == 0
    keyring = Keyring(keys, key_file_in(new))
    with closing(Database(url or f"sqlite:///{new / 'oxiward.db'}", keyring=keyring)) as restored:
        assert rows(restored) == rows(database)
        newcomer = Ward(restored, clock)
        newcomer.stream(spo2=90, seconds=30)
        assert newcomer.open() == {"spo2_low": "urgent"}
        with restored.read() as conn:
            assert (
                conn.scalar(select(sources.c.key).where(sources.c.patient_id == newcomer.id)) not in used_keys
            )

    again = run("restore", backup, data_dir=tmp_path / "new", database_url=url)
    assert again.exit_code == 1
    assert "not empty" in again.stderr or "already" in again.stderr


def test_a_backup_taken_while_frames_are_stored_is_of_one_moment(ward, database_url, clock, tmp_path):
    stop = threading.Event()

    def stream():
        for _ in range(2000):
            if not stop.is_set():
                ward.stream(seconds=5)

    ward.stream(seconds=5)
    streaming = threading.Thread(target=stream)
    streaming.start()
    try:
        assert run("backup", tmp_path / "backup", database_url=database_url).exit_code == 0
    finally:
        stop.set()
        streaming.join()

    assert run("restore", tmp_path / "backup", data_dir=tmp_path / "new").exit_code == 0
    with in_folder(tmp_path / "new") as restored:
        copy = Ward(restored, clock)
        copy.path = ward.path
        assert copy.get()["latest"]["time"] == copy.readings("time")[-1]


def test_one_command_moves_a_stopped_ward_to_postgresql(clock, postgres, tmp_path):
    url = postgres.new_url("template0")
    with in_folder(tmp_path) as old, closing(Database(url, keyring=old.keyring)) as new:
        migrate(old)
        Furnished(old, clock)
        with data_folder.locked(tmp_path):
            assert "in use" in run("move-to-postgres", url, data_dir=tmp_path).stderr
        assert "Copied and checked" in run("move-to-postgres", url, data_dir=tmp_path).stdout
        assert rows(new) == rows(old)


@pytest.mark.parametrize(
    "damage",
    [lambda whole: b"", lambda whole: b"not a backup" * 100, lambda whole: whole[: len(whole) // 2]],
    ids=["empty", "another file", "cut short"],
)
def test_a_damaged_backup_is_refused_and_leaves_no_ward(sqlite, tmp_path, damage):
    backup = tmp_path / "backup"
    run("backup", backup, database_url=sqlite.new_url())
    backup.write_bytes(damage(backup.read_bytes()))
    result = run("restore", backup, data_dir=tmp_path / "new")
    assert result.exit_code == 1
    assert "damaged" in result.stderr
    assert [path.name for path in (tmp_path / "new").iterdir()] == ["lock"]


def test_a_backup_names_the_folder_that_it_may_not_write_in(sqlite, tmp_path, monkeypatch):
    monkeypatch.setattr("os.access", lambda path, _: path != tmp_path)  # root may write anywhere
    result = run("backup", tmp_path / "ward.backup", database_url=sqlite.empty_url())
    assert (result.exit_code, f"may not write in {tmp_path}." in result.stderr) == (1, True)


def test_a_backup_overwrites_nothing(sqlite, tmp_path):
    (tmp_path / "taken").write_text("yesterday's")
    assert "exists already" in run("backup", tmp_path / "taken", database_url=sqlite.new_url()).stderr
    assert (tmp_path / "taken").read_text() == "yesterday's"


@pytest.mark.parametrize(
    ("words", "settings", "cause"),
    [
        (["serve", "--port", 70000], {}, "--port: Input should be less than or equal to 65535"),
        (["serve"], {"mqtt_port": "many"}, "OXIWARD_MQTT_PORT: Input should be a valid integer"),
        (["serve", "--public-url", "ward.example.org"], {}, "--public-url: give a scheme and a host"),
        (["serve", "--tls-cert", __file__], {}, "--tls-cert and --tls-key go together"),
        (["serve", "--tls-cert", __file__, "--tls-key", __file__], {}, "not a PEM certificate"),
        (["serve", "--tls-cert", "absent.pem", "--tls-key", __file__], {}, "absent.pem: No such file"),
        (["serve", "--data-dir", __file__], {}, "must be a folder"),
        (["serve"], {"nats_server": "/absent/nats-server"}, "is not a program"),
        (["migrate"], {"database_url": "mysql://user:hunter2@localhost/ward"}, "looks like postgresql://"),
        (["ingest"], {}, "OXIWARD_BROKER_URL must name"),
        (["ingest"], {"broker_url": "mqtt://localhost,nats://localhost"}, "`oxiward secrets` makes them"),
        (["api"], {}, "There is no ward in"),
        (["backup", "file"], {}, "There is no ward in"),
    ],
)
def test_bad_input_ends_with_its_cause(tmp_path, words, settings, cause):
    result = run(*words, **{"data_dir": tmp_path, "port": 0, "mqtt_port": 0, **settings})
    assert result.exit_code == 1
    assert cause in result.stderr
    assert "hunter2" not in result.output


@pytest.mark.parametrize(
    ("days", "finding"),
    [(-1, "BROKEN  Devices will refuse the certificate"), (5.5, "warning The certificate has 5 days left")],
)
def test_doctor_names_what_is_wrong(tmp_path, days, finding):
    issued = trustme.CA().issue_cert("localhost", not_after=datetime.now(UTC) + timedelta(days=days))
    issued.private_key_and_cert_chain_pem.write_to_path(pem := tmp_path / "both.pem")
    run("migrate", data_dir=tmp_path)
    result = run("doctor", data_dir=tmp_path, tls_cert=pem, tls_key=pem, disk_warning_mb=2**40, prot=80)
    assert result.exit_code == 1
    for words in (
        finding,
        "ingest has stopped",
        "disk is nearly full",
        "OXIWARD_PROT is not a setting",
        "is sound",
    ):
        assert words in result.stdout
