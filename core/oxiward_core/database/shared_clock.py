"""Machines that share a PostgreSQL database tell the time by its clock.

By their own, a worker whose clock was wrong would take every lease, and date its patients' readings wrongly.
"""

import time
from typing import Any

from sqlalchemy import Engine, event
from sqlalchemy.exc import DisconnectionError

from oxiward_core import times

_ASK_EVERY_S = 1
_NOW = "SELECT (extract(epoch FROM clock_timestamp()) * 1000)::bigint"


def follow(engine: Engine) -> None:
    asked_at = float("-inf")

    @event.listens_for(engine, "checkout")
    def ask(connection: Any, *_: object) -> None:
        nonlocal asked_at
        if time.monotonic() - asked_at < _ASK_EVERY_S:
            return
        asked_at = time.monotonic()
        try:
            times.follow(lambda: int(connection.execute(_NOW).fetchone()[0]))
            connection.rollback()
        except connection.Error as error:
            raise DisconnectionError(str(error)) from None
