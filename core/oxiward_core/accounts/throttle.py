"""Slows guessing. Each failure is forgiven after a while, so nobody is shut out for good."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from sqlalchemy import Connection, case, select

from oxiward_core.base.ids import digest
from oxiward_core.base.time_units import SECOND
from oxiward_core.database import Database, upsert
from oxiward_core.errors import Refused, TooManyTries
from oxiward_core.tables.accounts import failed_tries


@dataclass(frozen=True)
class Allowance:
    """So many failures at once, and then one each time that an earlier one is forgiven."""

    failures: int
    forgive_one_every: int


USUAL = Allowance(10, 30 * SECOND)


@contextmanager
def counting(database: Database, key: str, now: int) -> Iterator[None]:
    """Refuse if `key` has failed too often, and count a refusal raised inside. Not within a transaction."""
    check(database, key, now, USUAL)
    try:
        yield
    except TooManyTries:
        raise
    except Refused:
        count(database, {key: USUAL}, now)
        raise


def check(database: Database, key: str, now: int, allowance: Allowance) -> None:
    with database.read() as conn:
        wait = _wait(conn, key, now, allowance)
    most = allowance.failures * allowance.forgive_one_every
    if wait > most:  # more than guessing can run up: the clock was set back
        wait = allowance.forgive_one_every
        with database.write() as conn:
            ahead = failed_tries.update().where(failed_tries.c.forgiven_at > now + 2 * most)
            conn.execute(ahead.values(forgiven_at=now + most))
    if wait > 0:
        raise TooManyTries(math.ceil(wait / SECOND))


def check_within(conn: Connection, key: str, now: int, allowance: Allowance) -> None:
    """With `count_within` under one lock, guesses sent at one moment get no more than the allowance."""
    wait = _wait(conn, key, now, allowance)
    if wait > allowance.failures * allowance.forgive_one_every:  # the clock was set back
        forgive(conn, key)
    elif wait > 0:
        raise TooManyTries(math.ceil(wait / SECOND))


def forgive(conn: Connection, key: str) -> None:
    conn.execute(failed_tries.delete().where(failed_tries.c.digest == digest(key)))


def count(database: Database, keys: dict[str, Allowance], now: int) -> None:
    with database.write() as conn:
        count_within(conn, keys, now)


def count_within(conn: Connection, keys: dict[str, Allowance], now: int) -> None:
    owed_from = case((failed_tries.c.forgiven_at > now, failed_tries.c.forgiven_at), else_=now)
    for key, allowance in sorted(keys.items()):
        cost = allowance.forgive_one_every
        insert = upsert(conn, failed_tries).values(digest=digest(key), forgiven_at=now + cost)
        conn.execute(
            insert.on_conflict_do_update(index_elements=["digest"], set_={"forgiven_at": owed_from + cost})
        )


def _wait(conn: Connection, key: str, now: int, allowance: Allowance) -> int:
    forgiven_at = conn.scalar(select(failed_tries.c.forgiven_at).where(failed_tries.c.digest == digest(key)))
    return int(forgiven_at or now) - now - (allowance.failures - 1) * allowance.forgive_one_every
