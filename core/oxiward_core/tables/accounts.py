from sqlalchemy import Column, Table, Text

from oxiward_core.tables.base import Millis, Serial, metadata, required

# No foreign keys, and no patient's name: the log outlives an erased record.
audit_log = Table(
    "audit_log",
    metadata,
    Column("key", Serial, primary_key=True),
    required("at", Millis),
    required("actor_id", Text),
    required("actor_name", Text),
    required("action", Text),
    Column("patient_id", Text, index=True),
    required("detail", Text),
)
