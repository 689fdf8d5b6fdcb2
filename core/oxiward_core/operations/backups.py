"""A backup is one SQLite file, whichever database it was taken from."""

import os
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from oxiward_core.base.keyring import Keyring
from oxiward_core.base.settings import sqlite_url
from oxiward_core.database import Database
from oxiward_core.errors import Conflict, Invalid, NotFound
from oxiward_core.operations import copying
from oxiward_core.tables import metadata

Migrate = Callable[[Database], None]


def back_up(database: Database, path: Path, migrate: Migrate) -> None:
    """Write the database as it stands at one moment. The file appears only once it is whole."""
    if path.exists():
        raise Conflict(f"{path} exists already. Name a new file.")
    if not path.absolute().parent.is_dir():
        raise NotFound(f"There is no folder {path.parent}.")
    with _draft_in(path.absolute().parent) as draft:
        with closing(Database(sqlite_url(draft), keyring=database.keyring)) as copy:
            if database.is_sqlite:
                with database.engine.connect() as conn:
                    conn.exec_driver_sql("VACUUM INTO ?", (str(draft),))
            else:
                migrate(copy)
                copying.copy(database, copy)
            _settle(copy, migrate)
        _publish(draft, path)


def restore_to_file(backup: Path, path: Path, keyring: Keyring, migrate: Migrate) -> None:
    if path.exists():
        raise Conflict(f"There is a ward in {path.parent} already. Restore into a new --data-dir.")
    with _opened(backup, path.parent, keyring, migrate) as draft:
        # A log left by the lost database would be replayed into this one.
        for suffix in ("-wal", "-shm"):
            path.with_name(path.name + suffix).unlink(missing_ok=True)
        _publish(draft, path)


def restore_to_database(backup: Path, target: Database, migrate: Migrate) -> None:
    with (
        _opened(backup, None, target.keyring, migrate) as draft,
        closing(Database(sqlite_url(draft))) as source,
    ):
        migrate(target)
        copying.copy(source, target)


def damage(database: Database) -> str | None:
    """What SQLite finds wrong with its file."""
    with database.read() as conn:
        verdict = conn.exec_driver_sql("PRAGMA quick_check(1)").scalar()
    return None if verdict == "ok" else " ".join(str(verdict).split())


@contextmanager
def _opened(backup: Path, folder: Path | None, keyring: Keyring, migrate: Migrate) -> Iterator[Path]:
    """A sound copy of the backup, at this version. The backup itself is only read."""
    if not backup.is_file():
        raise NotFound(f"There is no file {backup}.")
    with _draft_in(folder) as draft:
        try:
            with closing(sqlite3.connect(f"{backup.absolute().as_uri()}?mode=ro", uri=True)) as source:
                source.execute("SELECT (SELECT version_num FROM alembic_version), count(*) FROM patients")
                with closing(sqlite3.connect(draft)) as target:
                    source.backup(target)
        except sqlite3.Error as error:
            if error.sqlite_errorname.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN")):
                raise Conflict(f"{backup} cannot be copied: {error}.") from None
            raise Invalid(f"{backup} is not an Oxiward backup, or is damaged: {error}.") from None
        with closing(Database(sqlite_url(draft), keyring=keyring)) as copy:
            _settle(copy, migrate)
        yield draft


def _settle(copy: Database, migrate: Migrate) -> None:
    if fault := damage(copy):
        raise Invalid(f"The database is damaged: {fault}")
    migrate(copy)
    with copy.write() as conn:
        for table in set(metadata.sorted_tables).difference(copying.lasting_tables()):
            conn.execute(table.delete())


@contextmanager
def _draft_in(folder: Path | None) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix=".oxiward-", dir=folder) as private:
        yield Path(private) / "draft.db"


def _publish(draft: Path, path: Path) -> None:
    with closing(sqlite3.connect(draft)) as conn:
        conn.execute("PRAGMA journal_mode=DELETE")  # so that it is one file, readable on read-only media
    draft.chmod(0o600)
    _sync(draft)
    draft.rename(path)
    _sync(path.absolute().parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
