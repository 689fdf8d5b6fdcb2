"""Encrypted backups, and the schedule."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import pytest

from oxiward.running import store
from oxiward_core.database import Database
from oxiward_core.errors import Invalid, Refused
from oxiward_core.operations import backup_schedule, encrypted_files
from oxiward_core.operations.backups import Backups
from oxiward_web.app import create_app
from tests.support.api import Api
from tests.support.commands import run
from tests.support.ward import ok

PASSPHRASE = "a simulated backup passphrase"
HOUR_S = 3600


class Scheduled:
    def __init__(self, database, clock, folder):
        self.api = Api(database, clock, create_app, backup_dir=folder, backup_keep=2, data_dir=folder / "no")
        self.settings, self.folder = self.api.services.settings, folder
        self.backups = replace(store.backups(self.settings), keyring=database.keyring)

    def look(self, hours_on=0):
        self.api.clock.advance(hours_on * HOUR_S)
        return backup_schedule.run_if_due(self.api.database, self.backups, self.settings, self.api.clock)

    def health(self):
        return ok(self.api.admin.get("/api/v1/health"))

    def warnings(self):
        return " ".join(self.health()["warnings"])


@pytest.fixture
def scheduled(sqlite, clock, tmp_path):
    with closing(Database(sqlite.new_url())) as database:
        yield Scheduled(database, clock, tmp_path / "backups")


def test_an_encrypted_backup_shows_nothing_and_needs_its_passphrase(sqlite, clock, tmp_path):
    backup, new = tmp_path / "ward.backup", tmp_path / "new"
    with closing(Database(url := sqlite.new_url())) as database:
        (api := Api(database, clock)).enrol(name="Simulated Findable")
        made = run("backup", backup, database_url=url, backup_passphrase=PASSPHRASE, data_dir=tmp_path)
        assert made.exit_code == 0
    assert list(tmp_path.iterdir()) == [backup]
    assert not [word for word in (b"Findable", b"SQLite", b"patients") if word in backup.read_bytes()]

    assert "Set OXIWARD_BACKUP_PASSPHRASE" in run("restore", backup, data_dir=new).stderr
    assert "not the passphrase" in run("restore", backup, data_dir=new, backup_passphrase="x" * 16).stderr
    assert [path.name for path in new.iterdir()] == ["lock"]
    assert run("restore", backup, data_dir=new, backup_passphrase=PASSPHRASE).exit_code == 0
    with closing(Database(f"sqlite:///{new}/oxiward.db")) as database:
        api = Api(database, clock)
        assert [each["name"] for each in ok(api.admin.get("/api/v1/patients"))["items"]] == [
            "Simulated Findable"
        ]


def test_a_restore_says_when_the_backup_was_made_and_who_is_no_longer_watched(scheduled, tmp_path):
    ok(scheduled.api.admin.patch("/api/v1/preferences", json={"timezone": "Asia/Tokyo"}))
    moved = shutil.copyfile(scheduled.look(8), tmp_path / "moved")  # its name and its file's time say nothing
    made = "The backup was made on Monday 21 December 2026 at 03:00 (Asia/Tokyo)."
    practice, real = (run("restore", moved, *flags, data_dir=tmp_path / "new") for flags in (["--test"], []))
    assert made in practice.stdout and "not being watched" not in practice.stdout
    assert made in real.stdout and "not being watched" in real.stdout and "Pair them again" in real.stdout


def test_no_chunk_can_be_changed_moved_dropped_or_added(tmp_path, monkeypatch):
    monkeypatch.setattr(encrypted_files, "CHUNK_BYTES", 84)
    monkeypatch.setattr(encrypted_files, "_stretched", lambda _, salt: (salt * 2, salt))  # it is slow
    clear, sealed, back = (tmp_path / name for name in ("clear", "sealed", "back"))
    for size in (0, 83, 85, 3 * 84):
        clear.write_bytes(os.urandom(size))
        encrypted_files.encrypt(clear, sealed, PASSPHRASE)
        encrypted_files.decrypt(sealed, back, PASSPHRASE)
        assert back.read_bytes() == clear.read_bytes()
    whole = sealed.read_bytes()
    head, a, b, c, end = whole[:-316], whole[-316:-216], whole[-216:-116], whole[-116:-16], whole[-16:]
    for body in (a + b + c, a + b + end, b + a + c + end, a + b[::-1] + c + end, a + b + c + end + b"x", b""):
        sealed.write_bytes(head + body)
        with pytest.raises(Invalid, match="damaged"):
            encrypted_files.decrypt(sealed, back, PASSPHRASE)


def test_the_schedule_keeps_the_newest_and_deletes_only_its_own(scheduled):
    assert "No backup is on record" in scheduled.warnings()
    first = scheduled.look()
    foreign = shutil.copy(first, scheduled.folder / "oxiward-2020-01-01T000000Z.backup")
    (scheduled.folder / ".oxiward-scheduled-killed").mkdir()
    assert scheduled.look(23) is None
    second, third = scheduled.look(1), scheduled.look(24)
    assert sorted(scheduled.folder.iterdir()) == [foreign, second, third]
    assert scheduled.health()["last_backup"]["file"] == str(third)
    assert "It passed a test restore" in scheduled.api.admin.get("/admin").text
    assert ok(scheduled.api.clinician().get("/api/v1/health"))["last_backup"] is None
    scheduled.api.clock.advance(30 * HOUR_S)
    assert "The last good backup is 30 hours old" in scheduled.warnings()
    assert scheduled.look(-24 * 365), "a clock that was put right must not hold the backups up"


@pytest.mark.parametrize("fault", ["damaged", "MB free"])
def test_a_failed_backup_is_reported_tried_again_and_costs_no_good_one(scheduled, monkeypatch, fault):
    good, test = scheduled.look(), Backups.test

    def cut_short_first(self, backup, folder):
        os.truncate(backup, backup.stat().st_size // 2)
        return test(self, backup, folder)

    with monkeypatch.context() as patch:
        if fault == "damaged":
            patch.setattr(Backups, "test", cut_short_first)
        else:
            nearly_full = shutil.disk_usage("/")._replace(free=10**8)
            patch.setattr(shutil, "disk_usage", lambda _: nearly_full)
        for hours_on in (24, 1):
            with pytest.raises(Refused):
                scheduled.look(hours_on)
    assert fault in scheduled.warnings()
    assert (list(scheduled.folder.iterdir()), scheduled.health()["last_backup"]["file"]) == (
        [good],
        str(good),
    )
    assert (scheduled.look(0.5), bool(scheduled.look(0.5))) == (None, True)
    assert "failed" not in scheduled.warnings()


@pytest.mark.parametrize("database_url", ["postgres"], indirect=True)
def test_of_several_workers_one_makes_the_backup(database, clock, tmp_path):
    scheduled = Scheduled(database, clock, tmp_path)
    with ThreadPoolExecutor(4) as pool:
        made = [path for path in pool.map(scheduled.look, [0] * 4) if path]
    assert len(made) == 1
    assert list(tmp_path.iterdir()) == made
