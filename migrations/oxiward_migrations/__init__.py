"""Alembic revisions, and the call that applies them."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, text

from oxiward_core.database import Database
from oxiward_core.errors import Conflict, Invalid
from oxiward_core.operations import stored_secrets

_MIGRATION_LOCK = 0x6F786977


def configure(conn: Connection) -> Config:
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
        config = configure(conn)
        known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
        current = MigrationContext.configure(conn).get_current_revision()
        if current is not None and current not in known:
            raise Conflict(f"The database was made by a newer Oxiward (schema {current}). Upgrade Oxiward.")
        command.upgrade(config, "head")
    if database.keyring.one_machine:
        database.keyring.make_first_key()
    stored_secrets.encrypt_all(database)
