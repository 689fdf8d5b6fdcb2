"""Clears away credentials and failures that no longer count."""

from sqlalchemy import Connection

from oxiward_core.accounts.sessions import lapsed
from oxiward_core.tables.accounts import failed_tries, known_browsers, sessions, staff_links


def prune(conn: Connection, now: int) -> None:
    conn.execute(sessions.delete().where(lapsed(now)))
    conn.execute(staff_links.delete().where(staff_links.c.expires_at <= now))
    conn.execute(known_browsers.delete().where(known_browsers.c.expires_at <= now))
    conn.execute(failed_tries.delete().where(failed_tries.c.forgiven_at <= now))
