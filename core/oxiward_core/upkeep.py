"""Slow, periodic work. Each step is a short transaction, so that ingest is never held up for long."""

from collections.abc import Callable
from functools import partial

from sqlalchemy import Connection

from oxiward_core.accounts import sessions
from oxiward_core.database import Database
from oxiward_core.devices import pairings
from oxiward_core.imports import staging
from oxiward_core.intake import faulty_frames
from oxiward_core.notify import outbox
from oxiward_core.operations import retention
from oxiward_core.readings import packing, waves
from oxiward_core.statistics import reviews

_ONCE = (pairings.prune, faulty_frames.prune, sessions.prune, staging.prune)
_IN_BATCHES = (outbox.prune, waves.prune, retention.sweep)


def run(database: Database, now: int) -> None:
    """One step's failure does not keep the rest from running. The first is raised at the end."""
    steps: list[Callable[[Database, int], object]] = [
        packing.run,
        *(partial(_prune, prune, False) for prune in _ONCE),
        *(partial(_prune, prune, True) for prune in _IN_BATCHES),
        retention.expire,
        reviews.run,
    ]
    failures = []
    for step in steps:
        try:
            step(database, now)
        except Exception as error:
            failures.append(error)
    if failures:
        raise failures[0]


def _prune(prune: Callable[[Connection, int], object], repeat: bool, database: Database, now: int) -> None:
    more = True
    while more:
        with database.write() as conn:
            more = bool(prune(conn, now)) and repeat
