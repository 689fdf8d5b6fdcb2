from sqlalchemy import BigInteger, Boolean, Column, Float, ForeignKey, Index, Integer, Table, Text, text

from oxiward_core.tables.base import Millis, Serial, metadata, of_patient, required

_OPEN = text("resolved_at IS NULL")
_UNSEEN = text("resolved_at IS NOT NULL AND acknowledged_at IS NULL")

alerts = Table(
    "alerts",
    metadata,
    Column("id", Text, primary_key=True),
    of_patient(index=False),
    required("kind", Text),
    required("severity", Text),
    Column("value", Float),
    Column("limit", Float),
    Column("worst", Float),
    required("detail", Text),
    required("opened_at", Millis, index=True),
    Column("resolved_at", Millis),
    required("late", Boolean),
    Column("source", BigInteger),
    Column("acknowledged_at", Millis),
    Column("acknowledged_by", Text),
    Column("snoozed_until", Millis),
    Column("answered_value", Float),
    Column("assignee_id", Text),
    Column("assignee_name", Text),
    Column("remind_at", Millis, index=True),
    required("reminders", Integer),
    required("measured", Boolean, server_default="0"),
    Column("known_at", Millis),
    Column("old_until", Millis),
    Index(None, "patient_id", "opened_at"),
    Index("ix_alerts_ended_unseen", "kind", "patient_id", sqlite_where=_UNSEEN, postgresql_where=_UNSEEN),
    Index(
        "uq_alerts_one_open_of_a_kind",
        "patient_id",
        "kind",
        unique=True,
        sqlite_where=_OPEN,
        postgresql_where=_OPEN,
    ),
)

alert_events = Table(
    "alert_events",
    metadata,
    Column("key", Serial, primary_key=True),
    required("alert_id", Text, ForeignKey("alerts.id", ondelete="CASCADE"), index=True),
    required("type", Text),
    required("at", Millis),
    required("severity", Text),
    Column("value", Float),
    Column("by", Text),
    required("note", Text),
)
