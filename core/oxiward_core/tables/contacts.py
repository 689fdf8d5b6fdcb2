from sqlalchemy import Boolean, Column, Index, Table, Text

from oxiward_core.tables.base import Millis, Serial, metadata, of_patient, required

contacts = Table(
    "contacts",
    metadata,
    Column("key", Serial, primary_key=True),
    required("id", Text, unique=True),
    of_patient(index=False),
    required("at", Millis),
    required("outcome", Text),
    required("note", Text),
    required("by", Text),
    Column("call_back_at", Millis),
    Index(None, "patient_id", "key"),
)

# Only those that are waiting. One that falls due leaves, in the transaction that opens its alert.
call_backs = Table(
    "call_backs",
    metadata,
    Column("id", Text, primary_key=True),
    of_patient(),
    required("due_at", Millis),
    required("by", Text),
    required("retry", Boolean),
    required("urgent", Boolean),
    required("watched_at", Millis),  # in the future only if the server's clock has been set back
)
