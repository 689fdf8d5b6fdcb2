import os
import sqlite3
from contextlib import closing

import pytest
from typer.testing import CliRunner

from oxiward.main import app
from oxiward_core.base.settings import Settings
from oxiward_core.database import Database
from oxiward_core.times import system_clock
from tests.support.api import Api, secret_of


@pytest.fixture
def folder(tmp_path):
    umask = os.umask(0o022)  # the command tightens it, and runs in this process
    yield tmp_path / "not yet" / "data"
    os.umask(umask)


@pytest.fixture
def run(folder):
    return lambda *words: CliRunner().invoke(app, [*words, "--data-dir", str(folder)])


@pytest.fixture
def api(folder, run):
    run("token", "create", "--name", "first", "--role", "admin")
    database = Database(Settings(data_dir=folder).database)
    yield Api(database, system_clock)
    database.close()


def me(api, token):
    return api.stranger().get("/api/v1/me", headers={"Authorization": f"Bearer {token}"})


def test_a_token_is_printed_alone_before_the_first_start(folder, run):
    result = run("token", "create", "--name", "feed", "--role", "admin")
    assert result.exit_code == 0
    assert result.stderr.startswith(f"Made a new, empty ward in {folder}.")
    assert run("token", "create", "--name", "second", "--role", "admin").stderr == ""
    assert result.stdout.startswith("oxw_")
    assert result.stdout.split() == [result.stdout.removesuffix("\n")]
    assert folder.stat().st_mode & 0o777 == 0o700


def test_a_token_is_limited_listed_and_revoked_beside_a_running_server(api, run):
    ward = api.created("/api/v1/wards", name="North")["id"]
    api.add_ward()
    token = run("token", "create", "--name", "feed", "--role", "clinician", "--ward", "north").stdout.strip()
    caller = me(api, token).json()
    assert (caller["role"], caller["ward_ids"]) == ("clinician", [ward])
    assert run("token", "revoke", caller["id"]).exit_code == 0
    assert me(api, token).status_code == 401
    assert f"{caller['id']}\tclinician\trevoked" in run("token", "list").stdout


def test_bad_input_names_its_cause_and_prints_no_token(api, run):
    for words, cause in (
        (("create", "--name", " ", "--role", "admin"), "name"),
        (("create", "--name", "a", "--role", "admin", "--days", "0"), "days"),
        (("create", "--name", "a", "--role", "clinician", "--ward", "Nowhere"), "no ward named Nowhere"),
        (("revoke", "unknown"), "no such token"),
    ):
        result = run("token", *words)
        assert (result.exit_code, result.stdout) == (1, "")
        assert cause in result.stderr


def test_a_mistyped_folder_is_named_and_not_made(folder, run):
    assert f"no ward in {folder}" in run("token", "list").stderr
    assert not folder.exists()


def test_a_ward_of_another_version_is_not_migrated_under_its_server(folder, run):
    run("token", "create", "--name", "a", "--role", "admin")
    with closing(sqlite3.connect(folder / "oxiward.db")) as database, database:
        database.execute("UPDATE alembic_version SET version_num = 'earlier'")
    for words in (("list",), ("create", "--name", "b", "--role", "admin")):
        assert "oxiward migrate" in run("token", *words).stderr


def test_a_folder_that_is_a_file_or_holds_no_database_is_named(folder, run):
    folder.parent.mkdir()
    folder.write_text("")
    assert str(folder) in run("token", "create", "--name", "a", "--role", "admin").stderr
    folder.unlink()
    folder.mkdir()
    (folder / "oxiward.db").write_text("something else " * 100)
    assert "not a database" in run("token", "list").stderr


def test_a_locked_out_admin_gets_back_in_by_a_command(api, run):
    admin = api.add_person("admin")
    assert f"The admins are: {admin.username}" in run("reset-password", "forgotten").stderr
    for _ in range(6):
        api.stranger().post("/api/v1/sessions", json={"username": admin.username, "password": "wrong"})
    secret = secret_of(run("reset-password", admin.username).stdout.strip())
    browser = api.signed_in("/api/v1/password", secret=secret, password="another simulated phrase")
    assert browser.get("/api/v1/people").status_code == 200
    api.signed_in("/api/v1/sessions", browser, username=admin.username, password="another simulated phrase")
