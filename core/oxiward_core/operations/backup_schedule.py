"""Backups that are made unasked, and the log of all of them. Of several workers, one makes each."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Row, select
from sqlalchemy.exc import SQLAlchemyError

from oxiward_core.base.fields import Time
from oxiward_core.base.ids import new_id
from oxiward_core.base.settings import Settings
from oxiward_core.base.time_units import DAY, HOUR, rfc3339
from oxiward_core.database import Database, cause_of, upsert
from oxiward_core.operations.backups import Backups
from oxiward_core.tables.backups import backup_runs
from oxiward_core.times import Clock

RETRY_AFTER = HOUR
ABANDONED_AFTER = 6 * HOUR  # one that never said how it ended: its process was killed
FAILURES_KEPT = 30 * DAY
_DRAFTS = ".oxiward-scheduled-"
_NEWEST_FIRST = select(backup_runs).order_by(backup_runs.c.started_at.desc())
_GOOD = _NEWEST_FIRST.where(backup_runs.c.size.is_not(None))


@dataclass(frozen=True)
class GoodBackup:
    """One that passed its test restore."""

    taken_at: Time
    file: str
    size: int
    encrypted: bool


def last_good(conn: Connection, now: int) -> GoodBackup | None:
    row = _latest(conn, _GOOD, now)
    return GoodBackup(row.started_at, row.file, row.size, row.encrypted) if row else None


def last_fault(conn: Connection, now: int) -> str | None:
    """Why the newest scheduled backup failed, if it did."""
    ended = backup_runs.c.finished_at.is_not(None) | (backup_runs.c.started_at <= now - ABANDONED_AFTER)
    row = _latest(conn, _NEWEST_FIRST.where(backup_runs.c.scheduled, ended), now)
    return (row.fault or "It was interrupted.") if row and row.size is None else None


def note_by_hand(database: Database, path: Path, encrypted: bool, began: int, now: int) -> None:
    run = {"id": new_id(), "file": str(path.absolute()), "size": path.stat().st_size, "encrypted": encrypted}
    # The backup is good though this fails: on a standby, a full disk, or before the upgrade.
    with suppress(SQLAlchemyError), database.write() as conn:
        conn.execute(backup_runs.insert().values(scheduled=False, started_at=began, finished_at=now, **run))


def run_if_due(database: Database, backups: Backups, settings: Settings, clock: Clock) -> Path | None:
    assert settings.backup_dir
    now, folder = clock(), settings.backup_dir.absolute()
    stamp = rfc3339(now)[:19].replace(":", "")
    path = folder / f"oxiward-{stamp}Z.backup"
    with database.write() as conn:
        run_id = _claim(conn, round(settings.backup_every_hours * HOUR), path, bool(backups.passphrase), now)
    if run_id is None:
        return None
    with _recording(database, run_id, path, clock):
        folder.mkdir(mode=0o700, exist_ok=True)
        for place in filter(None, (folder, backups.scratch)):
            for left_by_a_crash in place.glob(f"{_DRAFTS}*"):
                shutil.rmtree(left_by_a_crash, ignore_errors=True)
        replace(backups, draft_prefix=_DRAFTS).write(database, path, now)
    _delete_old(database, run_id, settings.backup_keep, now)
    return path


def withdraw_unfinished(database: Database) -> None:
    """Where one machine runs the ward, a backup from before this start is known to be dead."""
    with database.write() as conn:
        unfinished = backup_runs.update().where(backup_runs.c.finished_at.is_(None))
        conn.execute(unfinished.values(finished_at=backup_runs.c.started_at, fault="It was interrupted."))


def _latest(conn: Connection, query: Any, now: int) -> Row[*tuple[Any, ...]] | None:
    # One from the future was made while the clock was wrong, and says nothing of how long ago.
    return conn.execute(query.where(backup_runs.c.started_at <= now + HOUR).limit(1)).first()


def _claim(conn: Connection, every: int, path: Path, encrypted: bool, now: int) -> str | None:
    runs = conn.execute(_NEWEST_FIRST.where(backup_runs.c.scheduled)).all()
    if last := next((run for run in runs if run.started_at <= now + HOUR), None):
        unfinished = last.finished_at is None
        wait = ABANDONED_AFTER if unfinished else every if last.size else min(every, RETRY_AFTER)
        if now < last.started_at + wait:
            return None
    # Workers that find it due at one moment come to the same id, and one insert wins.
    run_id = str(1 + max((int(run.id) for run in runs), default=0))
    run = {"id": run_id, "started_at": now, "file": str(path), "encrypted": encrypted}
    insert = upsert(conn, backup_runs).values(scheduled=True, **run).on_conflict_do_nothing()
    return run_id if conn.scalar(insert.returning(backup_runs.c.id)) else None


@contextmanager
def _recording(database: Database, run_id: str, path: Path, clock: Clock) -> Iterator[None]:
    def record(**outcome: object) -> None:
        with database.write() as conn:
            own = backup_runs.update().where(backup_runs.c.id == run_id)
            conn.execute(own.values(finished_at=clock(), **outcome))

    try:
        yield
    except Exception as error:
        record(fault=cause_of(error)[:500])
        raise
    record(size=path.stat().st_size)


def _delete_old(database: Database, just_made: str, keep: int, now: int) -> None:
    """Only after a good one, and only files that this schedule wrote."""
    earlier = _GOOD.where(backup_runs.c.scheduled, backup_runs.c.id != just_made)
    with database.read() as conn:
        surplus = conn.execute(earlier.offset(keep - 1)).all()
    for run in surplus:
        Path(run.file).unlink(missing_ok=True)
    stale = backup_runs.c.size.is_(None) & (backup_runs.c.started_at < now - FAILURES_KEPT)
    with database.write() as conn:
        conn.execute(backup_runs.delete().where(stale | backup_runs.c.id.in_([run.id for run in surplus])))
