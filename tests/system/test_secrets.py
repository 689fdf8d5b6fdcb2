"""No secret is in the database's files or in a backup, and losing the key loses nothing else."""

import shutil
import sqlite3
import stat
import subprocess
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path

import pytest
from alembic import command
from sqlalchemy import select
from standardwebhooks import Webhook

from oxiward_core.base.keyring import Keyring, Unreadable, key_file_in, new_key
from oxiward_core.base.settings import Settings
from oxiward_core.database import Database
from oxiward_core.operations import safeguards
from oxiward_core.tables.notify import endpoints, push_keys
from oxiward_core.times import system_clock
from oxiward_migrations import configure
from oxiward_web.app import create_app
from tests.support.api import PASSWORD, Api
from tests.support.authenticator import code_at, enrol
from tests.support.commands import run
from tests.support.needs import ROOT
from tests.support.push import Browser
from tests.support.server import Receiver, Server, eventually
from tests.support.ward import Ward, ok

OLD_SECRETS = ["hidden-path", "whsec_hidden"]
OLD_ENDPOINT = (
    "INSERT INTO endpoints (id, name, kind, service, url, masked_url, secret, min_severity, step, "
    "include_names, enabled, created_at) VALUES ('{0}', 'Pager {0}', 'webhook', 'Webhook', "
    "'http://127.0.0.1:9/hidden-path-{0}', 'http://127.0.0.1:9', 'whsec_hidden{0}', 'info', 0, TRUE, TRUE, 0)"
)


def opened(folder, **settings):
    chosen = Settings(data_dir=folder, **settings)
    return closing(Database(chosen.database, keyring=chosen.keyring()))


def api_on(database, clock, folder):
    return Api(database, clock, create_app, data_dir=folder, webhook_allow="127.0.0.1")


def found_in(paths, secrets):
    contents = {path: path.read_bytes() for path in paths if path.is_file()}
    assert contents
    return {(path.name, each) for path in contents for each in secrets if each.encode() in contents[path]}


def files_of(folder):
    """Copied by another process, since closing a database's file drops this one's locks on it."""
    copy = tempfile.mkdtemp(dir=folder.parent)
    subprocess.run(["cp", "-r", folder, copy], check=True)
    return list(Path(copy).rglob("*"))


def warnings(api):
    return " ".join(ok(api.admin.get("/api/v1/health"))["warnings"])


def give_one_of_each(api):
    """Returns the secrets, and the admin who has a second factor."""
    hook = api.created("/api/v1/webhooks", url="http://127.0.0.1:9/hidden-path", name="Pager")
    newer = ok(api.admin.post(f"/api/v1/webhooks/{hook['id']}/rotate-secret", json={}))
    mail = {"host": "127.0.0.1", "port": 9, "sender": "ward@ward.test", "username": "ward"}
    ok(api.admin.put("/api/v1/gateways/email", json=mail | {"password": "hidden-mail-password"}))
    sms = {"provider": "clicksend", "account": "simulated", "password": "hidden-sms-password"}
    ok(api.admin.put("/api/v1/gateways/sms", json=sms))
    admin = enrol(api, api.person("admin", name="Simulated Lead"))
    phone = Browser("http://127.0.0.1:9").subscription
    ok(admin.post("/api/v1/push/subscriptions", json=phone))
    with api.database.read() as conn:
        push_key = conn.scalar(select(push_keys.c.private_key))
    secrets = ["hidden-", hook["secret"][6:], newer["secret"][6:], push_key, admin.secret]
    return [*secrets, phone["endpoint"], *phone["keys"].values(), *admin.recovery_codes], admin


@pytest.fixture
def folder(sqlite, tmp_path):
    (folder := tmp_path / "data").mkdir()
    shutil.copy(sqlite.folder / "template.db", folder / "oxiward.db")
    assert run("migrate", data_dir=folder).exit_code == 0
    return folder


@pytest.fixture
def released(tmp_path):
    with tarfile.open(ROOT / "tests/released/0.1.0/data-folder.tar.gz") as archive:
        archive.extraction_filter = getattr(tarfile, "tar_filter", None)
        archive.extractall(tmp_path / "data")
    return tmp_path / "data"


def test_no_secret_is_in_the_files_or_a_backup_and_a_restore_without_the_key_names_them(
    folder, clock, tmp_path
):
    backup, new = tmp_path / "ward.backup", tmp_path / "new"
    with opened(folder) as database:
        api = api_on(database, clock, folder)
        secrets, admin = give_one_of_each(api)
        ward = Ward(database, clock, api, name="Simulated Findable")
        ward.stream(5)
        assert run("backup", backup, data_dir=folder).exit_code == 0
        found = found_in([backup, *files_of(folder)], [*secrets, "Simulated Findable"])
        assert found == {(name, "Simulated Findable") for name in ("ward.backup", "oxiward.db-wal")}
        assert found_in([backup], database.keyring.keys()) == set()
    assert stat.S_IMODE(key_file_in(folder).stat().st_mode) == 0o600

    assert "key that is not here" not in run("restore", backup, "--test", data_dir=folder).stdout
    with_key = run("restore", backup, "--key-file", key_file_in(folder), data_dir=tmp_path / "whole")
    assert (with_key.exit_code, "key that is not here" in with_key.stdout) == (0, False)
    without = run("restore", backup, data_dir=new)
    assert without.exit_code == 0
    with opened(new) as database:
        api = api_on(database, clock, new)
        for words in (
            "the address of the endpoint “Pager”",
            "the signing secret of the endpoint “Pager”",
            "“Phone of Simulated Lead”",
            "the password for sending “email”",
            "the password for sending “sms”",
            "the key that signs pushes",
            "the second factor of “Simulated Lead”",
        ):
            assert words in without.stdout
            assert words in warnings(api)
            assert words in api.admin.get("/admin").text
        assert len(ok(api.admin.get(f"{ward.path}/readings"))["items"]) == 5
        newcomer = Ward(database, clock, api)
        newcomer.stream(spo2=90, seconds=30)
        assert newcomer.open() == {"spo2_low": "urgent"}
        for path in ("/", "/admin/endpoints", "/admin/deliveries", "/admin/people", "/account"):
            assert api.admin.get(path).status_code == 200, path

        assert run("key", "add", key_file_in(folder), data_dir=new).exit_code == 0
        assert "cannot be decrypted" not in warnings(api)
        code = code_at(admin.secret, clock())
        api.signed_in("/api/v1/sessions", username=admin.username, password=PASSWORD, code=code)

        assert run("reset-second-factor", admin.username, data_dir=new).exit_code == 0
        api.signed_in("/api/v1/sessions", username=admin.username, password=PASSWORD)


def test_the_upgrade_of_a_released_folder_leaves_no_clear_copy(released, clock, tmp_path):
    old_backup = released / "before.backup"
    with closing(sqlite3.connect(released / "oxiward.db", isolation_level=None)) as before:
        (signing,) = before.execute("SELECT secret FROM endpoints").fetchone()
        secrets = [signing[6:], *OLD_SECRETS]
        # Copies in free pages and in the log, which stays while this connection does.
        before.executescript("PRAGMA journal_mode=WAL; PRAGMA secure_delete=OFF")
        for number in range(200):
            before.execute(OLD_ENDPOINT.format(number))
        before.execute("PRAGMA wal_checkpoint")
        before.execute("DELETE FROM endpoints WHERE name LIKE 'Pager __%'")
        before.execute("VACUUM INTO ?", [str(old_backup)])
        queued = before.execute("SELECT * FROM deliveries").fetchall()
        assert {name for name, _ in found_in(files_of(released), secrets)} >= {"oxiward.db", "oxiward.db-wal"}

        assert run("backup", tmp_path / "first.backup", data_dir=released).exit_code == 0
        assert run("migrate", data_dir=released).exit_code == 0
        assert {name for name, _ in found_in(files_of(released), secrets)} == {"before.backup"}
        assert len(before.execute("SELECT * FROM deliveries").fetchall()) == len(queued) > 0

    with opened(released) as database:
        assert f"{old_backup} is from before" in warnings(api_on(database, clock, released))
    assert run("restore", old_backup, data_dir=tmp_path / "new").exit_code == 0
    assert found_in([tmp_path / "first.backup", *(tmp_path / "new").iterdir()], secrets) == set()
    for each in (released, tmp_path / "new"):
        with opened(each) as database, database.read() as conn:
            assert {signing, "whsec_hidden7"} <= set(conn.scalars(select(endpoints.c.secret)))


def test_a_running_ward_follows_a_rotation_and_outlives_the_loss_of_its_key(tmp_path):
    with Server(tmp_path, backup_dir=tmp_path / "backups") as server, Receiver() as hook, Receiver() as other:
        folder, settings = server.data_dir, {"data_dir": server.data_dir}
        server.add_webhook(hook)
        old = key_file_in(folder).read_text()
        assert run("key", "rotate", **settings).exit_code == 0
        with_old_key = Database(f"sqlite:///{folder}/oxiward.db", keyring=Keyring(old.split()))
        with closing(with_old_key), with_old_key.read() as conn:
            assert isinstance(conn.scalar(select(endpoints.c.url)), Unreadable)
        server.pair().send([97] * 5 + [90] * 25)
        call = hook.wait_for("alert.opened")
        Webhook(hook.secret).verify(call.body, call.headers)
        assert Path(eventually(lambda: server.get("/api/v1/health")["last_backup"])["file"]).is_file()

        kept = shutil.copy(key_file_in(folder), tmp_path / "kept.key")
        key_file_in(folder).write_text(new_key())
        eventually(lambda: "Alerts cannot be sent to “Webhook at" in server.faults())
        assert "some cannot be decrypted" in server.client.get("/admin").text
        server.add_webhook(other)
        (device := server.pair()).send([97] * 5 + [90] * 25)
        other.wait_for("alert.opened", patient_id=device.patient_id)
        assert not hook.of("alert.opened", patient_id=device.patient_id)
        assert run("key", "add", kept, **settings).exit_code == 0
        hook.wait_for("alert.opened", patient_id=device.patient_id)
        assert not [key for key in key_file_in(folder).read_text().split() if key in server.log]


def test_several_machines_on_postgresql_upgrade_with_no_key_then_get_one_and_rotate_it(
    postgres, clock, tmp_path
):
    url, folder, first, second = postgres.new_url("template0"), tmp_path / "none", new_key(), new_key()
    settings = {"database_url": url, "data_dir": folder}

    def urls(keys):
        with opened(folder, database_url=url, secret_key=keys) as database, database.read() as conn:
            return list(conn.scalars(select(endpoints.c.url).order_by(endpoints.c.id)))

    def in_its_files():
        postgres.run("CHECKPOINT")
        with database.read() as conn:
            table = conn.exec_driver_sql("SELECT pg_relation_filepath('endpoints')").scalar()
        return found_in((postgres.server.pgdata / table).parent.iterdir(), OLD_SECRETS)

    with opened(folder, database_url=url) as database:
        with database.write() as conn:
            command.upgrade(configure(conn), "0001")
            for number in range(3):
                conn.exec_driver_sql(OLD_ENDPOINT.format(number))
            conn.exec_driver_sql("ANALYZE endpoints")
        migrated = run("migrate", **settings)
        assert (migrated.exit_code, "OXIWARD_SECRET_KEY" in migrated.stderr) == (0, True)
        assert run("backup", tmp_path / "backup", **settings).exit_code == 0
        assert run("key", "rotate", **settings).exit_code == 1
        assert not folder.exists()  # a key made on one machine would stop the others' alerts
        assert safeguards.NO_KEY in warnings(api_on(database, clock, folder))
        assert (clear := urls(""))[0] == "http://127.0.0.1:9/hidden-path-0"
        assert len(in_its_files()) == 4  # each in the table, and in the planner's samples

        safeguards.report_as_worker(database, "without", system_clock())
        assert "lack this key" in run("key", "rotate", secret_key=first, **settings).stderr
        with database.write() as conn:
            conn.exec_driver_sql("DELETE FROM parts")
        assert "6 of 6" in run("key", "rotate", secret_key=first, **settings).stdout
        assert (in_its_files(), urls(first)) == (set(), clear)

    assert run("key", "rotate", secret_key=second, **settings).exit_code == 1
    assert run("key", "rotate", secret_key=f"{second},{first}", **settings).exit_code == 0
    assert urls(second) == clear
    assert all(isinstance(each, Unreadable) for each in urls(first))


def test_a_key_file_that_cannot_be_read_stops_no_start(folder):
    key_file_in(folder).unlink()
    key_file_in(folder).mkdir()  # even root cannot read that
    started = run("migrate", data_dir=folder)
    assert (started.exit_code, "database.key cannot be read" in started.stderr) == (0, True)


@pytest.mark.parametrize("keys", [[], [new_key()]], ids=["no key", "a key"])
def test_any_text_comes_back_as_it_was(keys):
    keyring = Keyring(keys)
    for secret in ("plain", "encrypted:", "encrypted:none:x", "encrypted:00000000:AAAA", "пароль 🔑"):
        assert keyring.decrypt(keyring.encrypt(secret)) == secret


def test_a_changed_secret_is_unreadable_and_a_short_key_is_refused():
    keyring = Keyring([new_key()])
    stored = keyring.encrypt("a secret")
    for damaged in (stored[:-8] + "AAAAAAAA", stored[:-5], stored[:19], stored[:19] + "é"):
        assert keyring.decrypt(damaged) == Unreadable(damaged)
    refused = run("migrate", secret_key="hunter2")
    assert ("OXIWARD_SECRET_KEY: a key has 32" in refused.stderr, "hunter2" in refused.output) == (
        True,
        False,
    )


def test_an_address_entered_again_is_still_a_fault_while_what_sends_to_it_is_lost(folder, clock):
    def fault():
        safeguards.report_as_worker(database, "worker", clock())
        faults = ok(api.admin.get("/api/v1/health"))["faults"]
        return " ".join(each for each in faults if "lacks the secret key" in each)

    mail = {"host": "127.0.0.1", "port": 9, "sender": "ward@ward.test", "username": "ward", "password": "x"}
    with opened(folder) as database:
        api = api_on(database, clock, folder)
        ok(api.admin.put("/api/v1/gateways/email", json=mail))
        ok(api.admin.get("/api/v1/push/key"))
    key_file_in(folder).write_text(new_key())
    with opened(folder) as database:
        api = api_on(database, clock, folder)
        api.created("/api/v1/webhooks", url="http://127.0.0.1:9/", name="Pager")
        assert fault() == ""
        api.created("/api/v1/webhooks", url="nurse@ward.test")
        nurse, phone = api.person("clinician", name="Simulated Nurse"), Browser("http://127.0.0.1:9")
        ok(nurse.post("/api/v1/push/subscriptions", json=phone.subscription))
        assert all(name in fault() for name in ("nurse@ward.test", "Simulated Nurse"))
        assert "Pager" not in fault()

        ok(api.admin.put("/api/v1/gateways/email", json=mail))
        ok(api.admin.post("/api/v1/push/key"))
        ok(nurse.post("/api/v1/push/subscriptions", json=phone.subscription))
        assert fault() == ""
