"""Opening the ward's database from a command."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager

from sqlalchemy import make_url
from sqlalchemy.exc import ArgumentError

from oxiward.running import data_folder
from oxiward_core.base.settings import Settings
from oxiward_core.database import Database
from oxiward_core.errors import Conflict, Invalid, NotFound
from oxiward_core.operations.backups import Backups
from oxiward_migrations import is_current, migrate, revision_of


def connect(settings: Settings) -> closing[Database]:
    try:
        kind = make_url(settings.database).get_backend_name()
    except (ArgumentError, ValueError):
        kind = None
    if kind not in ("sqlite", "postgresql", "postgres"):
        raise Invalid("A database's URL looks like postgresql://user:password@host/name.")
    return closing(Database(settings.database, keyring=settings.keyring()))


@contextmanager
def migrated(settings: Settings) -> Iterator[Database]:
    if not settings.database_url:
        data_folder.prepare(settings.data_dir)
    with connect(settings) as database:
        migrate(database)
        yield database


def as_found(settings: Settings) -> closing[Database]:
    """The database as it stands. Nothing is created."""
    if not settings.database_url and not settings.database_file.is_file():
        raise NotFound(f"There is no ward in {settings.data_dir}. Give --data-dir or OXIWARD_DATABASE_URL.")
    return connect(settings)


@contextmanager
def existing(settings: Settings) -> Iterator[Database]:
    with as_found(settings) as database:
        check_version(database)
        yield database


@contextmanager
def existing_or_new(settings: Settings) -> Iterator[Database]:
    """An empty database gets its tables. One that has them may be in use, and is left at its version."""
    if not settings.database_url:
        data_folder.prepare(settings.data_dir)
    with connect(settings) as database:
        with database.read() as conn:
            is_empty = revision_of(conn) is None
        if is_empty:
            migrate(database)
        check_version(database)
        yield database


def backups(settings: Settings) -> Backups:
    # The data folder holds the same records in the clear already.
    scratch = settings.data_dir if os.access(settings.data_dir, os.W_OK) else None
    return Backups(migrate, settings.keyring(), settings.backup_passphrase, scratch)


def check_version(database: Database) -> None:
    with database.read() as conn:
        if not is_current(conn):
            raise Conflict("The database's tables are not of this version. Run `oxiward migrate`.")
