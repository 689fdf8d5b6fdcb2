from sqlalchemy import JSON, Boolean, Column, ForeignKey, Index, Integer, Table, Text, text

from oxiward_core.tables.base import Millis, Serial, metadata, of_patient, required

_PENDING = text("due_at IS NOT NULL")
_CLAIMED = text("claimed_by IS NOT NULL")
_FINISHED = text("finished_at IS NOT NULL")

endpoints = Table(
    "endpoints",
    metadata,
    Column("id", Text, primary_key=True),
    required("name", Text),
    required("kind", Text),
    required("service", Text),
    required("url", Text),
    required("masked_url", Text),
    Column("secret", Text),
    Column("old_secret", Text),
    Column("old_secret_until", Millis),
    Column("ward_id", Text, ForeignKey("wards.id", ondelete="CASCADE")),
    required("min_severity", Text),
    required("step", Integer),
    required("include_names", Boolean),
    required("enabled", Boolean),
    required("created_at", Millis),
)

# Notifiers that are running. Deleting a silent one frees whatever it had claimed.
notifiers = Table(
    "notifiers",
    metadata,
    Column("id", Text, primary_key=True),
    required("seen_at", Millis),
)

# The outbox while `due_at` is set, and the delivery log afterwards.
deliveries = Table(
    "deliveries",
    metadata,
    Column("key", Serial, primary_key=True),
    required("id", Text, unique=True),
    required("endpoint_id", Text, ForeignKey("endpoints.id", ondelete="CASCADE")),
    of_patient(nullable=True),
    Column("alert_id", Text),  # no foreign key: the end of a withdrawn alert must still go out
    required("type", Text),
    required("notice", Text),
    required("created_at", Millis),
    required("queued_at", Millis),
    required("state", Text),
    Column("due_at", Millis),
    required("retrying", Boolean),
    Column("claimed_by", Text, ForeignKey("notifiers.id", ondelete="SET NULL")),
    required("failures", Integer),  # since it was last queued
    required("attempt_count", Integer),
    required("attempts", JSON),
    Column("finished_at", Millis),
    Index(None, "alert_id", "endpoint_id", "key"),
    Index(None, "endpoint_id", "key"),
    Index(None, "endpoint_id", "retrying", "due_at", "key", sqlite_where=_PENDING, postgresql_where=_PENDING),
    Index(None, "endpoint_id", "state", "finished_at", sqlite_where=_FINISHED, postgresql_where=_FINISHED),
    Index(None, "claimed_by", sqlite_where=_CLAIMED, postgresql_where=_CLAIMED),
    sqlite_autoincrement=True,  # an answer to an erased delivery must not be taken for a new one's
)
