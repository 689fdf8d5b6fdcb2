"""An import is written in short transactions, out of sight, so that live readings never wait long for it."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any, Protocol

from sqlalchemy import ColumnElement, Connection, select
from sqlalchemy.exc import SQLAlchemyError

from oxiward_core.base.ids import new_id
from oxiward_core.base.reading import Origin, Readings
from oxiward_core.base.time_units import MINUTE
from oxiward_core.care import patients
from oxiward_core.database import upsert
from oxiward_core.database.unit_of_work import UnitOfWork
from oxiward_core.errors import Conflict
from oxiward_core.files.oximetry.streams import TYPED
from oxiward_core.readings import store
from oxiward_core.tables.imports import imports

ABANDONED_AFTER = 2 * MINUTE
TURN_WAIT_S = 30.0
_UNFINISHED = imports.c.saved_at.is_(None)


class Transactions(Protocol):
    """Someone who can open transactions, for work that needs more than one."""

    def read(self) -> AbstractContextManager[UnitOfWork]: ...
    def write(self) -> AbstractContextManager[UnitOfWork]: ...


class Stage:
    def __init__(self, access: Transactions, patient_id: str) -> None:
        self.id = new_id()
        self.sources: dict[str, int] = {}
        self._access, self._patient_id = access, patient_id

    def add(self, streams: dict[str, Readings]) -> None:
        with self._access.write() as work:
            self.update(work)
            for name in streams.keys() - self.sources.keys():
                origin: Origin = "typed" if name == TYPED else "import"
                self.sources[name] = store.new_source(
                    work.conn, self._patient_id, origin, work.now, hidden=True
                )
                self.update(work, sources=list(self.sources.values()))
            store.add(work.conn, [(self.sources[name], readings) for name, readings in streams.items()])

    def update(self, work: UnitOfWork, **values: Any) -> None:
        change = imports.update().where(imports.c.id == self.id).values(touched_at=work.now, **values)
        if not work.conn.execute(change).rowcount:
            raise Conflict("The import was interrupted, and nothing of it was kept. Send the file again.")


@contextmanager
def staged(access: Transactions, patient_id: str, file_name: str) -> Iterator[Stage]:
    """A patient's imports take turns, or one file sent twice at once would be stored twice.

    Whatever has no `saved_at` when the block ends is thrown away.
    """
    stage = Stage(access, patient_id)
    deadline = time.monotonic() + TURN_WAIT_S
    while not _take_turn(access, stage.id, patient_id, file_name):
        if time.monotonic() > deadline:
            raise Conflict("Another file is being imported for this patient. Try again in two minutes.")
        time.sleep(0.2)
    try:
        yield stage
    finally:
        with suppress(SQLAlchemyError), access.write() as work:  # failing this, `prune` does it later
            _discard(work.conn, imports.c.id == stage.id)


def prune(conn: Connection, now: int) -> None:
    """Throw away what a server that was stopped in the middle of an import left behind."""
    _discard(conn, imports.c.touched_at < now - ABANDONED_AFTER)


def _take_turn(access: Transactions, import_id: str, patient_id: str, file_name: str) -> bool:
    with access.write() as work:
        patients.admitted(work, patient_id)
        prune(work.conn, work.now)
        insert = upsert(work.conn, imports).values(
            id=import_id,
            patient_id=patient_id,
            file_name=file_name,
            by=work.caller.name,
            sources=[],
            touched_at=work.now,
        )
        return work.conn.scalar(insert.on_conflict_do_nothing().returning(imports.c.id)) is not None


def _discard(conn: Connection, which: ColumnElement[bool]) -> None:
    for import_id, sources in conn.execute(
        select(imports.c.id, imports.c.sources).where(_UNFINISHED, which).with_for_update()
    ).all():
        for source in sources:
            store.remove(conn, source)
        conn.execute(imports.delete().where(imports.c.id == import_id))
