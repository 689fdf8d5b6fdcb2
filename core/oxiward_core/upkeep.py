"""Slow, periodic work. Each step is a short transaction, so that ingest is never held up for long."""

from oxiward_core import pairings, unreadable, waves
from oxiward_core.accounts import upkeep as accounts
from oxiward_core.database import Database
from oxiward_core.notify import outbox


def run(database: Database, now: int) -> None:
    for prune in (pairings.prune, unreadable.prune, accounts.prune, outbox.prune):
        with database.write() as conn:
            prune(conn, now)
    more = True
    while more:
        with database.write() as conn:
            more = waves.prune(conn, now)
