"""Notifications wait here, written in the same transaction as the event that they tell of."""

from collections.abc import Sequence

from sqlalchemy import Connection

from oxiward_core.alerts.alert import Event


def enqueue(conn: Connection, events: Sequence[Event], now: int) -> None:
    """Queue each event, in order, for every endpoint that should hear of it."""
