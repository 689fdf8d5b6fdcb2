"""Tells a reader in any process that more than a patient's rule state has changed, such as an alert."""

from collections.abc import Collection

from sqlalchemy import Connection

from oxiward_core.database.connections import execute_many
from oxiward_core.tables.base import new_revision
from oxiward_core.tables.patients import monitors

_RENEW = f"UPDATE {monitors.name} SET revision = ? WHERE patient_id = ?"


def renew(conn: Connection, patient_ids: Collection[str]) -> None:
    """Call it in the transaction that makes the change, with their monitors locked."""
    execute_many(conn, _RENEW, [(new_revision(), id) for id in patient_ids])
