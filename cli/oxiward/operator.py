"""Commands that act on an installation's database directly, whether or not it is being served."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING

from oxiward import options
from oxiward.errors import fail

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from oxiward_core.base.settings import Settings
    from oxiward_core.database import Database
    from oxiward_core.database.unit_of_work import UnitOfWork


class StaffRole(StrEnum):
    admin = "admin"
    clinician = "clinician"


@dataclass(frozen=True)
class Operator:
    """Transactions with an admin's powers."""

    settings: "Settings"
    database: "Database"

    def read(self) -> AbstractContextManager["UnitOfWork"]:
        return _work(self.database.read())

    def write(self) -> AbstractContextManager["UnitOfWork"]:
        return _work(self.database.write())


@contextmanager
def as_operator(data_dir: Path | None, create: bool = False) -> Iterator[Operator]:
    """Whatever goes wrong ends the command with its cause."""
    from pydantic import ValidationError

    from oxiward.running import store

    settings = options.settings_from(data_dir=data_dir)
    is_new = create and not settings.database_url and not settings.database_file.exists()
    opened = store.existing_or_new if create else store.existing
    with options.plain_failures(), opened(settings) as database:
        if is_new:
            made = f"Made a new, empty ward in {settings.data_dir}. For another, give --data-dir."
            print(made, file=sys.stderr)
        try:
            yield Operator(settings, database)
        except ValidationError as error:
            fail("; ".join(f"{each['loc'][0]}: {each['msg']}" for each in error.errors()))


@contextmanager
def _work(transaction: AbstractContextManager["Connection"]) -> Iterator["UnitOfWork"]:
    from oxiward_core.database.unit_of_work import Caller, UnitOfWork
    from oxiward_core.times import system_clock

    with transaction as conn:
        yield UnitOfWork(conn, Caller("system", "Command line", "admin"), system_clock())
