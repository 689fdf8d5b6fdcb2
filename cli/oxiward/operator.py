"""Commands that act on an installation's database directly, whether or not it is being served."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING

from oxiward.errors import fail

if TYPE_CHECKING:
    from oxiward_core.settings import Settings
    from oxiward_core.work import Work


class StaffRole(StrEnum):
    admin = "admin"
    clinician = "clinician"


@contextmanager
def as_operator(data_dir: Path | None, create: bool = False) -> Iterator[tuple["Work", "Settings"]]:
    """One transaction with an admin's powers. Whatever goes wrong ends the command with its cause."""
    from pydantic import ValidationError
    from sqlalchemy.exc import ArgumentError, DBAPIError

    from oxiward.running import folder
    from oxiward_core.database import Database, cause_of
    from oxiward_core.errors import Refused
    from oxiward_core.settings import Settings
    from oxiward_core.times import system_clock
    from oxiward_core.work import Caller, Work
    from oxiward_migrations import migrate

    try:
        settings = Settings() if data_dir is None else Settings(data_dir=data_dir)
        if not settings.database_url and not settings.database_file.exists():
            if not create:
                fail(f"There is no installation in {settings.data_dir}. Name its folder with --data-dir.")
            folder.prepare(settings.data_dir)
            print(
                f"Made a new, empty ward in {settings.data_dir}. For another, give --data-dir.",
                file=sys.stderr,
            )
        database = Database(settings.database)
        try:
            migrate(database)
            with database.write() as conn:
                yield Work(conn, Caller("system", "Command line", "admin"), system_clock()), settings
        finally:
            database.close()
    except ValidationError as error:
        fail("; ".join(f"{each['loc'][0]}: {each['msg']}" for each in error.errors()))
    except Refused as error:
        fail(str(error))
    except OSError as error:
        fail(f"Cannot use the data folder {error.filename}: {error.strerror}.")
    except ArgumentError:
        fail("OXIWARD_DATABASE_URL is not a database address.")
    except DBAPIError as error:
        fail(f"Cannot use the database: {cause_of(error)}")
