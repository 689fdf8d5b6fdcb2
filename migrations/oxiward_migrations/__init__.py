"""Alembic revisions, and the call that applies them."""

from pathlib import Path
from typing import TYPE_CHECKING

from sqlalchemy import Connection, inspect, text

from oxiward_core.database import Database
from oxiward_core.errors import Conflict, Invalid
from oxiward_core.operations import stored_secrets

# Alembic is large and slow to load, so it is loaded only when there is something to apply.
if TYPE_CHECKING:
    from alembic.config import Config

_MIGRATION_LOCK = 0x6F786977


def revisions() -> list[str]:
    """Oldest first. Each file's name begins with its revision."""
    return sorted(path.name.partition("_")[0] for path in Path(__file__).parent.glob("versions/[0-9]*.py"))


def revision_of(conn: Connection) -> str | None:
    if not inspect(conn).has_table("alembic_version"):
        return None
    revision: str | None = conn.scalar(text("SELECT version_num FROM alembic_version"))
    return revision


def is_current(conn: Connection) -> bool:
    return revision_of(conn) == revisions()[-1]


def configure(conn: Connection) -> "Config":
    from alembic.config import Config

    config = Config(attributes={"connection": conn})
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    return config


def migrate(database: Database) -> None:
    """Bring the schema up to date, all or nothing. Safe to call from several processes at once.

    Then encrypt the secrets that are not under the present key. SQLite is given a key if it has none.
    """
    with database.write(unhurried=True) as conn:
        if not database.is_sqlite:
            if (encoding := conn.scalar(text("SHOW server_encoding"))) != "UTF8":
                raise Invalid(f"The database's encoding is {encoding}. Create it with ENCODING 'UTF8'.")
            conn.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _MIGRATION_LOCK})
        if (current := revision_of(conn)) is not None and current not in revisions():
            raise Conflict(f"The database was made by a newer Oxiward (schema {current}). Upgrade Oxiward.")
        if not is_current(conn):
            from alembic import command

            command.upgrade(configure(conn), "head")
    if database.keyring.one_machine:
        database.keyring.make_first_key()
    stored_secrets.encrypt_all(database)
