"""A backup is one SQLite file, whichever database it was taken from, and may be encrypted as a whole."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from sqlalchemy import func, select

from oxiward_core.accounts import preferences
from oxiward_core.base.keyring import Keyring, sync
from oxiward_core.base.settings import sqlite_url
from oxiward_core.database import Database
from oxiward_core.errors import Conflict, Invalid, NotFound
from oxiward_core.operations import copying, encrypted_files, stored_secrets
from oxiward_core.operations.stored_secrets import Survey
from oxiward_core.tables import metadata
from oxiward_core.tables.accounts import audit_log
from oxiward_core.tables.backups import backup_runs

_SPARE_BYTES = 256 * 2**20  # a backup that filled the ward's disk would stop its readings
_ITSELF = "itself"  # the one run that a backup's log holds: its own, which says when it was made


@dataclass(frozen=True)
class Contents:
    rows: dict[str, int]
    secrets: Survey
    made_at: int | None
    """A backup of release 0.1.0 does not say."""
    last_audited_at: int | None
    timezone: str


@dataclass(frozen=True)
class Backups:
    migrate: Callable[[Database], None]
    keyring: Keyring
    passphrase: str | None = field(default=None, repr=False)
    scratch: Path | None = None
    """Where an encrypted backup is for a moment in the clear. By default, the temporary folder."""
    draft_prefix: str = ".oxiward-"

    def write(self, database: Database, path: Path, now: int) -> Contents:
        """The database as it stands at one moment. The file appears only once a test restore has passed."""
        with self._draft_in(self._workplace(path, _size_of(database))) as draft:
            with self._connected(draft) as copy:
                if database.is_sqlite:
                    with database.engine.connect() as conn:
                        conn.exec_driver_sql("VACUUM INTO ?", (str(draft),))
                else:
                    self.migrate(copy)
                    copying.copy(database, copy)
                written = self._settle(copy)
                with copy.write() as conn:
                    run = {"id": _ITSELF, "file": path.name, "encrypted": bool(self.passphrase)}
                    conn.execute(backup_runs.insert().values(scheduled=False, started_at=now, **run))
            return self._publish_tested(draft, written, path)

    def test(self, backup: Path, folder: Path | None = None) -> Contents:
        """Restore it, and throw the result away."""
        with self._opened(backup, folder or self.scratch) as (_, contents):
            return contents

    def restore_to_file(self, backup: Path, path: Path) -> Contents:
        with self._opened(backup, path.parent) as (draft, contents):
            # A log left by the lost database would be replayed into this one.
            for suffix in ("-wal", "-shm"):
                path.with_name(path.name + suffix).unlink(missing_ok=True)
            _make_one_file(draft)
            _publish(draft, path)
        return contents

    def restore_to_database(self, backup: Path, target: Database) -> Contents:
        with self._opened(backup, self.scratch) as (draft, contents), self._connected(draft) as source:
            self.migrate(target)
            copying.copy(source, target)
        return contents

    def _workplace(self, path: Path, size: int) -> Path:
        folder = path.absolute().parent
        if path.exists():
            raise Conflict(f"{path} exists already. Name a new file.")
        if not folder.is_dir():
            raise NotFound(f"There is no folder {path.parent}.")
        if not os.access(folder, os.W_OK):
            raise Invalid(f"Oxiward's user may not write in {folder}. Name a file in a folder where it may.")
        workplace = (self.scratch or Path(tempfile.gettempdir())) if self.passphrase else folder
        copies = 2 if workplace.stat().st_dev == folder.stat().st_dev else 1
        for each in (folder, workplace):
            if (free := shutil.disk_usage(each).free) < (needed := copies * size + _SPARE_BYTES):
                raise Conflict(
                    f"The disk under {each} has {free / 1e6:,.0f} MB free. "
                    f"A backup and its test restore need {needed / 1e6:,.0f} MB."
                )
        return workplace

    def _publish_tested(self, draft: Path, written: Contents, path: Path) -> Contents:
        _make_one_file(draft)
        with self._draft_in(path.absolute().parent) as finished:
            if self.passphrase:
                encrypted_files.encrypt(draft, finished, self.passphrase)
                draft.unlink()
            else:
                draft.rename(finished)
            restored = self.test(finished, draft.parent)
            if restored.rows != written.rows:
                raise Conflict("The test restore did not give back every row, so the backup was not kept.")
            _publish(finished, path)
        return restored

    @contextmanager
    def _opened(self, backup: Path, folder: Path | None) -> Iterator[tuple[Path, Contents]]:
        """A sound copy of the backup, at this version. The backup itself is only read."""
        if not backup.is_file():
            raise NotFound(f"There is no file {backup}.")
        with self._draft_in(folder) as draft:
            if not encrypted_files.is_encrypted(backup):
                _copy_sqlite(backup, draft)
            elif self.passphrase:
                encrypted_files.decrypt(backup, draft, self.passphrase)
            else:
                raise Invalid(f"{backup} is encrypted. Set OXIWARD_BACKUP_PASSPHRASE to its passphrase.")
            with self._connected(draft) as copy:
                contents = self._settle(copy)
            yield draft, contents

    def _settle(self, copy: Database) -> Contents:
        if fault := damage(copy):
            raise Invalid(f"The database is damaged: {fault}")
        self.migrate(copy)
        lasting = copying.lasting_tables()
        with copy.write() as conn:
            made_at = conn.scalar(select(backup_runs.c.started_at).where(backup_runs.c.id == _ITSELF))
            last_audited_at = conn.scalar(select(audit_log.c.at).order_by(audit_log.c.key.desc()).limit(1))
            for table in set(metadata.sorted_tables).difference(lasting):
                conn.execute(table.delete())
            rows = {t.name: conn.execute(select(func.count()).select_from(t)).scalar_one() for t in lasting}
            zone = preferences.get(conn).timezone
            return Contents(rows, stored_secrets.survey(conn), made_at, last_audited_at, zone)

    def _connected(self, draft: Path) -> closing[Database]:
        return closing(Database(sqlite_url(draft), keyring=self.keyring))

    @contextmanager
    def _draft_in(self, folder: Path | None) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(prefix=self.draft_prefix, dir=folder) as private:
            yield Path(private) / "draft.db"


def damage(database: Database) -> str | None:
    """What SQLite finds wrong with its file."""
    with database.read() as conn:
        verdict = conn.exec_driver_sql("PRAGMA quick_check(1)").scalar()
    return None if verdict == "ok" else " ".join(str(verdict).split())


def _size_of(database: Database) -> int:
    used = (
        "(page_count - freelist_count) * page_size "
        "FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
    )
    with database.read() as conn:
        size = used if database.is_sqlite else "pg_database_size(current_database())"
        return int(conn.exec_driver_sql(f"SELECT {size}").scalar_one())


def _copy_sqlite(backup: Path, draft: Path) -> None:
    try:
        with closing(sqlite3.connect(f"{backup.absolute().as_uri()}?mode=ro", uri=True)) as source:
            source.execute("SELECT (SELECT version_num FROM alembic_version), count(*) FROM patients")
            with closing(sqlite3.connect(draft)) as target:
                source.backup(target)
    except sqlite3.Error as error:
        if error.sqlite_errorname.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN")):
            raise Conflict(f"{backup} cannot be copied: {error}.") from None
        raise Invalid(f"{backup} is not an Oxiward backup, or is damaged: {error}.") from None


def _make_one_file(draft: Path) -> None:
    with closing(sqlite3.connect(draft)) as conn:
        conn.execute("PRAGMA journal_mode=DELETE")  # so that it is readable on read-only media


def _publish(draft: Path, path: Path) -> None:
    draft.chmod(0o600)
    sync(draft)
    draft.rename(path)
    sync(path.absolute().parent)
