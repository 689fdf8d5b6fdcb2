from sqlalchemy import Boolean, Column, Index, Table, Text, text

from oxiward_core.tables.base import Millis, Serial, metadata, of_patient, required

_UNREAD = text("read_at IS NULL")

messages = Table(
    "messages",
    metadata,
    Column("key", Serial, primary_key=True),  # the order of writing, whatever the clock said
    required("id", Text, unique=True),
    of_patient(),
    required("at", Millis),
    required("from_home", Boolean),
    required("by", Text),
    required("by_role", Text),
    required("text", Text),
    Column("observation_id", Text),
    Column("read_at", Millis),
    Column("read_by", Text),
    Column("read_by_role", Text),
    Index("ix_messages_unread", "patient_id", "from_home", sqlite_where=_UNREAD, postgresql_where=_UNREAD),
)
